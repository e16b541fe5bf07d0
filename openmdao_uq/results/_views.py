"""Arrays seen by name: samples by label, estimates by output and by input."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..core._estimate import Estimate, rearrange
from ..core._limits import FlatLimits
from ..core._messages import collect_warnings, suggest
from ..core._units import conversion
from ..core._variables import Layout, UnknownName
from ..inputs._space import Space

T = TypeVar("T")


class Named(Mapping[str, Any]):
    """A read-only mapping that lists some names and looks values up on demand."""

    def __init__(self, names: Sequence[str], look_up: Callable[[str], Any]) -> None:
        self._names, self._look_up = names, look_up

    def __getitem__(self, name: str) -> Any:
        return self._look_up(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return repr(dict(self))


def input_samples(space: Space, x: np.ndarray) -> Named:
    """Points (n, d) by label, or by whole variable."""
    return Named(space.labels, partial(space.values, x))


def output_samples(outputs: Layout, y: np.ndarray) -> Named:
    """Values (n, m) by output, or by the label of one entry."""
    return Named(outputs.keys, lambda name: np.take(y, outputs.columns(name), axis=1))


def by_output_and_input(
    space: Space, outputs: Layout, slopes: np.ndarray
) -> dict[str, dict[str, np.ndarray]]:
    """Gradients (n, m, d) by output and then by continuous input, each shaped like both."""
    keys = [key for key in space.keys if not space.discrete[space.columns(key)].any()]
    parts = {output: slopes[:, outputs.columns(output)] for output in outputs.keys}
    return {o: {key: part[..., space.columns(key)] for key in keys} for o, part in parts.items()}


class Output:
    """One output's part of a result.

    Attributes
    ----------
    name : str
    units : str or None
    """

    def __init__(self, result: Any, name: str) -> None:
        self._result, self.name = result, name
        self._columns = result._study.outputs.columns(name)
        self.units = result._study.outputs.units[self._columns.flat[0]]

    @property
    def baseline(self) -> Any:
        """The value in the model as it was found, or None if that is not known.

        There every `Factor` is 1, every `Offset` is 0, and the other inputs have the model's own
        values, which need not be their means.
        """
        found = self._result._study.baseline
        if found is None or np.isnan(values := found.y[0, self._columns]).any():
            return None
        return values.copy() if values.ndim else float(values)

    def _checked_limits(
        self, upper: ArrayLike | None, lower: ArrayLike | None, units: str | None
    ) -> FlatLimits:
        """Limits that a user has given in `units`, in the output's own."""
        given = FlatLimits.checked(self.name, self._columns.shape, upper, lower)
        scale, shift = conversion(f"Output {self.name!r}", units, self.units)
        return FlatLimits(*(scale * side + shift for side in given))

    def _required_baseline(self) -> Any:
        if self.baseline is None:
            raise ValueError(
                f"{self.name!r} has no baseline, and so no margin: the model's own values were far "
                "from the inputs' distributions or not given, or it failed there. Set them before "
                "the study, or use quantile."
            )
        return self.baseline

    @contextmanager
    def _keeping_warnings(self) -> Iterator[None]:
        """Keep the warnings about an answer on the result, in case they are switched off."""
        with collect_warnings() as messages:
            yield
        self._result.warnings.extend(m for m in messages if m not in self._result.warnings)

    def __repr__(self) -> str:
        hidden = ["name", "units"]
        if not self._result._study.outputs.variable_at(self._columns.flat[0]).axis:
            hidden += ["grid", "max", "min", "final"]
        shown = [n for n in dir(self) if not n.startswith("_") and n not in hidden]
        return f"<{self.name!r}, with {', '.join(shown)}>"

    def _pick(self, estimate: Estimate) -> Estimate:
        """This output's part of an estimate (m,) for all outputs."""
        return estimate[self._columns]

    def _shaped(self, estimate: Estimate) -> Estimate:
        """Give this output's shape to an estimate for its flattened entries."""
        return rearrange(estimate, lambda field: field.reshape(self._columns.shape))

    def _by_label(self, estimate: Estimate, labels: Sequence[str] | None = None) -> Named:
        """This output's part of an estimate (m, k), by label: the inputs' by default."""
        return by_label(self._pick(estimate), self._result._study.space, labels)


def chosen(kind: str, plots: Mapping[str, T]) -> T:
    """What draws the kind of plot that a user has asked for."""
    if not isinstance(kind, str) or kind not in plots:
        raise ValueError(f"There is no plot of kind {kind!r}. {suggest(kind, plots)}")
    return plots[kind]


def check_interaction(labels: tuple[str, ...], known: Collection[str]) -> None:
    """Refuse labels that are not different ones among the `known` inputs and groups."""
    for label in labels:
        if label not in known:
            raise UnknownName(f"There is no input or group {label!r}. {suggest(label, known)}")
    if not labels or len(set(labels)) < len(labels):
        raise ValueError(f"interaction needs different inputs or groups, not {labels}.")


def by_label(estimate: Estimate, space: Space, labels: Sequence[str] | None = None) -> Named:
    """An estimate (..., k) by the labels of its last axis."""
    names = list(space.labels if labels is None else labels)
    position = {label: i for i, label in enumerate(names)}

    def look_up(name: str) -> Estimate:
        if name in position:
            return estimate[..., position[name]]
        if any(name in (v.key, v.name) for v in space.variables):
            entries = [space.labels[i] for i in space.columns(name).flat]
            if all(entry in position for entry in entries):
                columns = np.reshape(
                    [position[entry] for entry in entries], space.columns(name).shape
                )
                return estimate[..., columns]
        raise UnknownName(f"There is no input or group {name!r} here. {suggest(name, names)}")

    return Named(names, look_up)
