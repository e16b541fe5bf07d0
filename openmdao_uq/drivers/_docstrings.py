"""Shared options are described once, and copied into the docstring of each class that has them."""

from __future__ import annotations

import inspect
import re
from collections.abc import Collection, Iterable

_MORE = re.compile(r"^\*\*options\n(?:    .*\n)*", re.MULTILINE)
_ENTRY = re.compile(r"^(\w+(?:, \w+)*) : .*\n(?:    .*\n)*", re.MULTILINE)
_PARAMETERS = re.compile(r"^Parameters\n-+\n((?:.+\n)+)", re.MULTILINE)


def inherit_options(cls: type, sources: Iterable[type], left_out: Collection[str] = ()) -> None:
    """Put the options of `sources` that a class does not describe in place of "**options"."""
    docstring = _docstring(cls)
    if not _MORE.search(docstring):  # as when Python runs without docstrings
        return
    known, inherited = {*_entries(docstring), *left_out, "inputs", "outputs"}, dict[str, str]()
    for source in sources:
        for name, entry in _entries(_docstring(source)).items():
            inherited.setdefault(name, entry)
    text = "".join(dict.fromkeys(entry for name, entry in inherited.items() if name not in known))
    cls.__doc__ = _MORE.sub(lambda _: text, docstring)


def _docstring(cls: type) -> str:
    return inspect.cleandoc(cls.__doc__ or "") + "\n"


def _entries(docstring: str) -> dict[str, str]:
    """The text of each parameter, by its name."""
    section = "".join(_PARAMETERS.findall(docstring))
    return {name: e[0] for e in _ENTRY.finditer(section) for name in e[1].split(", ")}
