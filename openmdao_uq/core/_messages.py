"""Warnings, and the wording that errors share."""

from __future__ import annotations

import difflib
import inspect
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

GRAVE = "These results may be wrong altogether. "
"""How a warning begins that a result shows before its numbers, and that is printed even where a
library has switched all warnings off."""

_NOT_USERS = {"openmdao_uq", "openmdao", "functools", "contextlib"}
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class UQWarning(UserWarning):
    """A number is doubtful, or a study did not go as asked.

    Examples
    --------
    To stop at the first doubt:

    >>> import warnings
    >>> warnings.simplefilter("error", uq.UQWarning)
    """


def warn(message: str) -> None:
    """Issue a `UQWarning` at the user's line, and note it for the result being built."""
    message, collected = printable(message), _collected.get()
    if collected is not None:
        if message in collected:
            return
        collected.append(message)
    if message.startswith(GRAVE) and _is_hidden(message):
        print(f"UQWarning: {message}", file=sys.stderr)
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] in _NOT_USERS:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UQWarning, stacklevel=level)


def warn_of_constant(
    outputs: Iterable[str], finding: str = "does not vary beyond round-off"
) -> None:
    """Name the outputs, if there are any, that vary only by round-off."""
    if names := listing(outputs):
        warn(
            f"Output {names} {finding}. Check that it depends on the inputs: a solver may hold it "
            "fixed, and a model that only its optimizer closes needs the optimize option."
        )


def _is_hidden(message: str) -> bool:
    """Whether a filter for all warnings, and not one for ours, would ignore a message."""
    for action, pattern, category, *_ in warnings.filters:
        if issubclass(UQWarning, category) and (pattern is None or pattern.match(message)):
            return action == "ignore" and category is not UQWarning and pattern is None
    return False


@contextmanager
def collect_warnings(messages: list[str] | None = None) -> Iterator[list[str]]:
    """Yield the list, new or given, that gathers each distinct message passed to `warn`."""
    messages = [] if messages is None else messages
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def printable(text: str) -> str:
    """The text with "?" for any byte that Python could not decode, as in some file names."""
    return text.encode(errors="replace").decode()


def listing(names: Iterable[object], limit: int = 6) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [repr(name) for name in names]
    rest = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest


def suggest(name: object, valid: Iterable[str]) -> str:
    """A sentence that offers the valid names nearest to a wrong one."""
    valid, name = list(valid), str(name)
    leaves = {v: re.split("[.:]", v.lower())[-1] for v in (name, *valid)}
    near = [v for v in valid if leaves[v] == leaves[name]]
    near += difflib.get_close_matches(name, valid, n=4, cutoff=0.5)
    if near:
        return f"Did you mean {listing(dict.fromkeys(near), 4)}?"
    return f"Valid names are {listing(valid, 8)}." if valid else "There are none to choose from."
