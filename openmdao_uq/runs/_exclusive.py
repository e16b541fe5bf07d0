"""One study at a time on a problem, since each sets its values."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from openmdao.core.problem import Problem

_owners: dict[int, int] = {}
"""The thread that is studying each problem, by the problem's id."""
_lock = threading.Lock()


@contextmanager
def exclusive(problem: Problem) -> Iterator[None]:
    """Claim a problem for this thread, which may claim it again inside the block."""
    with _lock:
        first = id(problem) not in _owners
        if _owners.setdefault(id(problem), threading.get_ident()) != threading.get_ident():
            raise ValueError(
                "This Problem is already under study in another thread, and the two studies would "
                "overwrite each other's values. Build a Problem for each, or run them in turn."
            )
    try:
        yield
    finally:
        if first:
            del _owners[id(problem)]
