"""Any Python value as text that is the same in every process, so that changes can be found.

A fingerprint is a tree. A leaf is a short text. A branch is a dict of the fingerprints of a
container's items or an object's attributes, with what kind of thing it is under the key `KIND`.
"""

from __future__ import annotations

import functools
import hashlib
import io
import json
import logging
import numbers
import os
import random
import types
from collections.abc import Callable, Iterator, Mapping, Set
from concurrent.futures import Executor
from contextlib import suppress
from enum import Enum
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from openmdao.core.driver import Driver
from openmdao.core.problem import Problem
from openmdao.core.system import System
from openmdao.recorders.case_recorder import CaseRecorder
from openmdao.solvers.solver import Solver

Tree = str | dict[str, Any] | None
"""None stands for a part that changes as the model runs, and so is equal to anything."""

KIND = ""

_OPEN = "(other keys)"
"""The key that marks a dict to which running the model adds keys, which then do not count."""

_WIDEST, _DEEPEST, _MOST_LEAVES = 100, 4, 2000
"""A branch that is wider, lies deeper or is larger is replaced by its digest."""

_DEEPEST_READ = 12
"""This also ends the reading of objects that refer to each other."""

_NOT_DATA = ("'", '"', "<", "a ", "None", "absent")
"""How the texts of strings, objects and containers begin, and those of what is not there yet."""

_SERVICES = (
    *(System, Driver, Solver, CaseRecorder, Executor, io.IOBase, logging.Logger),
    *(np.random.Generator, np.random.RandomState, random.Random),
)
"""Things that a model may refer to, but whose state is not part of its definition."""


class Change(NamedTuple):
    """Where two fingerprints first differ, and what each has there."""

    path: tuple[str, ...]
    old: str
    new: str
    in_data: bool
    """Whether both are numbers, arrays or enums, and held by no object."""


def text(value: Any) -> str:
    """A number, a string, an array or a container of them in a few words; an object's type."""
    if isinstance(value, np.ndarray) and value.size > 1000 and value.dtype != object:
        return f"{value.size:,} values (digest {digest(value.tobytes())})"
    if isinstance(value, np.ndarray | np.generic):
        value = np.squeeze(value).tolist()
    if isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, list | tuple):
        words = f"[{', '.join(map(text, value))}]"
    elif isinstance(value, float):
        words = f"{value + 0.0:.15g}"
    else:
        words = repr(value) if isinstance(value, int | str | None) else type(value).__name__
    return words if len(words) <= 80 else f"{words[:40]}... (digest {digest(words)})"


def digest(data: bytes | Tree) -> str:
    if not isinstance(data, bytes):
        data = (data if isinstance(data, str) else json.dumps(data)).encode(errors="replace")
    return hashlib.sha256(data).hexdigest()[:12]


def fingerprint(value: Any) -> Tree:
    return Fingerprints().of(value)


class Fingerprints:
    """Makes the fingerprints of many values, and reads an object that they share only once.

    `of_problem` gives the fingerprint of a `Problem` that a value refers to.
    """

    def __init__(self, of_problem: Callable[[Problem], Tree] = lambda _: "<Problem>") -> None:
        self._of_problem = of_problem
        self._made: dict[tuple[int, int], tuple[Any, Tree]] = {}

    def of(self, value: Any, depth: int = 0) -> Tree:
        key = id(value), depth
        if key not in self._made:
            if isinstance(value, Problem):
                return self._of_problem(value)
            # The value is kept too, so that no other can take its id.
            self._made[key] = value, _leaf(value) or self._branch(value, depth)
        return self._made[key][1]

    def _branch(self, value: Any, depth: int) -> Tree:
        if depth > _DEEPEST_READ:
            return _type_only(value)
        if isinstance(value, list | tuple) and len(value) > _WIDEST:
            with suppress(TypeError, ValueError, RecursionError):  # far quicker, for plain data
                return (
                    f"a table of {len(value)} (digest {digest(json.dumps(value, sort_keys=True))})"
                )
        try:
            kind, parts = _parts(value, lambda item: digest(self.of(item, depth + 1)))
        except Exception:  # it cannot be pickled, as a lock or a socket cannot
            return _type_only(value)
        branch = {KIND: kind} | {name: self.of(part, depth + 1) for name, part in parts.items()}
        if depth < _DEEPEST and len(parts) <= _WIDEST and _size(branch) <= _MOST_LEAVES:
            return branch
        return f"{kind} (digest {digest(branch)})"


def settled(before: Tree, after: Tree) -> Tree:
    """The fingerprint from before some runs, less the counters and caches that they changed."""
    if before == after:
        return before
    if isinstance(before, dict) and isinstance(after, dict) and before[KIND] == after[KIND]:
        kept = {name: settled(tree, after.get(name)) for name, tree in before.items()}
        return kept if before.keys() - {_OPEN} == after.keys() else kept | {_OPEN: None}
    return None


def changes(old: Tree, new: Tree, path: tuple[str, ...] = ()) -> Iterator[Change]:
    """Every difference between two fingerprints."""
    if old is None or new is None or old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict) and old[KIND] == new[KIND]:
        absent, in_object = None if _OPEN in old | new else "absent", old[KIND].startswith("<")
        for name in old | new:
            for change in changes(old.get(name, absent), new.get(name, absent), (*path, name)):
                yield change._replace(in_data=change.in_data and not in_object)
    else:
        before, now = (tree if isinstance(tree, str) else tree[KIND] for tree in (old, new))
        yield Change(
            path, before, now, not (before.startswith(_NOT_DATA) or now.startswith(_NOT_DATA))
        )


def leaves(tree: Tree, name: str) -> Iterator[tuple[str, str]]:
    """The texts in a fingerprint, by dotted name."""
    if isinstance(tree, str):
        yield name, tree
    elif tree is not None:
        for key in tree.keys() - {KIND}:
            yield from leaves(tree[key], f"{name}.{key}")


def _leaf(value: Any) -> str | None:
    if isinstance(value, Enum):
        return f"{type(value).__name__}.{value.name or value.value}"
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufU":
        return text(value) + (f" of shape {value.shape}" if value.ndim > 1 else "")
    if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
        return f"{value.size:,} values (digest {digest(value.tobytes())})"
    if isinstance(value, int | float | str | None):
        return text(value)
    if isinstance(value, numbers.Number | range | slice):
        return repr(value)
    if isinstance(value, bytes | bytearray):
        return f"{len(value):,} bytes (digest {digest(bytes(value))})"
    if isinstance(value, os.PathLike):
        return text(str(value))
    if isinstance(value, type | types.ModuleType | types.BuiltinFunctionType | np.ufunc):
        return f"<{value.__name__}>"
    return _type_only(value) if isinstance(value, _SERVICES) else None


def _parts(value: Any, digest_of: Callable[[Any], str]) -> tuple[str, dict[str, Any]]:
    """What kind of thing a container or an object is, and what it holds."""
    if isinstance(value, np.ndarray):
        value = value.tolist() if value.ndim else [value.item()]
    if isinstance(value, Set):
        value = sorted(value, key=digest_of)
    if isinstance(value, list | tuple):
        return f"a list of {len(value)}", {str(i): item for i, item in enumerate(value)}
    if isinstance(value, Mapping):
        # Named settings come first, so that a cache that grows beside them does not hide them.
        items = [
            (0, key, item)
            if isinstance(key, str) and key
            else (1, _leaf(key) or digest_of(key), item)
            for key, item in value.items()
        ]
        items.sort(key=itemgetter(0, 1))
        rest = {"(the rest)": items[_WIDEST - 1 :]} if len(items) >= _WIDEST else {}
        return "a dict", {name: item for _, name, item in items[: _WIDEST - 1]} | rest
    if isinstance(value, types.FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        parts = dict(zip(value.__code__.co_freevars, cells, strict=True))
        defaults = value.__defaults__, value.__kwdefaults__
        return "<function>", parts | {"code": _code(value.__code__), "defaults": defaults}
    if isinstance(value, types.MethodType):
        return "<method>", {"function": value.__func__, "self": value.__self__}
    if isinstance(value, functools.partial):
        return "<partial>", {"func": value.func, "args": value.args, "keywords": value.keywords}
    return _type_only(value), _attributes(value)


def _attributes(value: Any) -> dict[str, Any]:
    """What pickle would keep of an object, which leaves out what its class calls temporary."""
    reduced = value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return {"name": reduced}
    _, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
    named: dict[str, Any] = {}
    if isinstance(state, dict) and all(isinstance(name, str) and name for name in state):
        named, state = dict(sorted(state.items())), None
    others = {
        "(arguments)": arguments,
        "(state)": state,
        "(items)": [*(items or ()), *(pairs or ())],
    }
    return named | others


def _code(code: types.CodeType) -> bytes:
    """What a function computes, without its file, its lines or the address of its inner code."""
    constants = [_code(c) if isinstance(c, types.CodeType) else c for c in code.co_consts]
    return code.co_code + digest(fingerprint([constants, code.co_names])).encode()


def _size(tree: Tree) -> int:
    return sum(map(_size, tree.values())) if isinstance(tree, dict) else 1


def _type_only(value: Any) -> str:
    return f"<{type(value).__name__}>"
