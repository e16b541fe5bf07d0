"""A user's function of named inputs and outputs, as a `Derivation`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ...core._derivation import Derivation
from ...core._messages import suggest
from ...core._model import Runs
from ...core._variables import Layout, UnknownName, Variable, entries_of
from ...inputs._space import Space

_PROBED = (7, 5)
"""Trying a function on so many cases shows whether it takes them along its first axis."""


class Cases(Mapping[str, Any]):
    """The inputs and outputs of some cases by name, with the case as first axis unless `single`."""

    def __init__(
        self, space: Space, outputs: Layout, x: np.ndarray, y: np.ndarray, single: bool = False
    ) -> None:
        self._space, self._outputs, self._x, self._y = space, outputs, x, y
        self._rows: slice | int = 0 if single else slice(None)
        self.read: set[int] = set()

    def __getitem__(self, name: str) -> Any:
        if columns := entries_of(name, self._outputs):
            self.read.update(columns)
            return np.take(self._y, self._outputs.columns(name), axis=1)[self._rows]
        if _is_input(name, self._space):
            return self._space.values(self._x, name)[self._rows]
        raise UnknownName(f"There is no input or output {name!r}. {suggest(name, self)}")

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(self._space.entries.keys + self._outputs.keys))

    def __len__(self) -> int:
        return len([*iter(self)])


def derivation_of(
    name: str,
    function: Callable[[Mapping[str, Any]], Any],
    units: str | None,
    space: Space,
    outputs: Layout,
    runs: Runs,
) -> Derivation:
    """`runs` are successful cases to try the function on, and it must be finite in them all."""
    if not (isinstance(name, str) and name.strip() and "[" not in name):
        raise ValueError(f"A derived output needs a name without brackets, not {name!r}.")
    if entries_of(name, outputs) or _is_input(name, space):
        raise ValueError(f"There is already an input or output {name!r}. Choose another name.")
    if not callable(function):
        raise TypeError(f"{name!r} needs a function, such as lambda v: v['a'] / v['b'].")
    read: set[int] = set()

    def call(x: np.ndarray, y: np.ndarray, single: bool) -> np.ndarray:
        cases = Cases(space, outputs, x, y, single)
        with np.errstate(all="ignore"):
            values = np.asarray(function(cases), dtype=float)
        read.update(cases.read)
        return values

    def one_by_one(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.array([call(x[i : i + 1], y[i : i + 1], True) for i in range(len(x))])

    def together(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return call(x, y, False)

    evaluate = together if _is_vectorized(name, together, runs) else one_by_one
    values = evaluate(runs.x, runs.y)
    if not values.size:
        raise ValueError(f"The function for {name!r} gives no values.")
    if len(bad := np.flatnonzero(~np.isfinite(values).reshape(len(runs), -1).all(axis=1))):
        raise ValueError(
            f"{name!r} is NaN or infinite in {len(bad)} of {len(runs)} cases, the first at "
            f"{space.describe(runs.x[bad[0]])}. Give it a finite value there, as with np.where."
        )
    # A function that takes one case at a time may branch, and so read others elsewhere.
    reads = np.array(sorted(read) if evaluate is together else range(len(outputs)), dtype=int)
    new = Layout([Variable(name, values.shape[1:], units)])
    return Derivation(
        outputs, new, reads, lambda x, y: evaluate(x, y).reshape(len(x), -1), outputs.variables
    )


def _is_input(name: str, space: Space) -> bool:
    return bool(entries_of(name, space) or entries_of(name, space.entries))


def _is_vectorized(
    name: str, function: Callable[[np.ndarray, np.ndarray], np.ndarray], runs: Runs
) -> bool:
    several, alone = np.arange(_PROBED[0]) % len(runs), np.zeros(_PROBED[1], dtype=int)
    try:
        together = function(runs.x[several], runs.y[several])
        apart = [function(runs.x[alone + i], runs.y[alone + i]) for i in several[:3]]
    except Exception:  # if it fails on one case too, that error is the one to show
        return False
    if together.shape[:1] != several.shape or apart[0].shape != (len(alone), *together.shape[1:]):
        return False
    if not np.allclose(together[:3], [own[0] for own in apart], 1e-9, 0, equal_nan=True):
        raise ValueError(
            f"The function for {name!r} mixes the cases, which are along the first axis of every "
            "value. Give indices, sums and means another axis, as in v['h'][:, :1], and pass "
            "statistics in as numbers."
        )
    return True
