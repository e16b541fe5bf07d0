"""Catching what one thread prints, while the others go on printing."""

from __future__ import annotations

import io
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO


class _ThreadedStdout:
    """Stands in for `sys.stdout`, and sends what each thread prints to that thread's buffer."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream
        self.buffers: dict[int, list[io.StringIO]] = {}

    def __getattr__(self, name: str) -> Any:
        own = self.buffers.get(threading.get_ident())
        return getattr(own[-1] if own else self.stream, name)


_stdout_lock = threading.Lock()


@contextmanager
def captured_stdout() -> Iterator[io.StringIO]:
    """Like `contextlib.redirect_stdout`, but for this thread alone."""
    buffer = io.StringIO()
    with _stdout_lock:
        current: Any = sys.stdout
        router = current if isinstance(current, _ThreadedStdout) else _ThreadedStdout(current)
        own = router.buffers.setdefault(threading.get_ident(), [])
        own.append(buffer)
        sys.stdout = router
    try:
        yield buffer
    finally:
        with _stdout_lock:
            own.pop()
            if sys.stdout is router and not any(router.buffers.values()):
                sys.stdout = router.stream
