"""The opening of a report, for someone who decides: requirements, ranges and their causes."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from ..core._estimate import Estimate, stacked
from ..core._limits import FlatLimits
from ..core._messages import suggest
from ..core._requirements import NamedLimits, requirements_on
from ..core._variables import Layout, entries_of, split_key
from ..inputs._fields import modes_key
from ..methods._study import Study
from ..methods.derived._requirements import Assessment
from ..propagation._distribution import OutputDistribution
from ._numbers import joined, percent, percent_interval, rounded, with_units
from ._tables import Cell, Table, interval

if TYPE_CHECKING:
    from collections.abc import Callable

LEVELS = (0.1, 0.5, 0.9)

_MOST_ROWS, _MOST_SENTENCES, _MOST_CAUSES = 8, 3, 6

_VAGUE = 0.25
"""The error at which a share in the failures is no longer worth showing."""


class Source(Protocol):
    """What a brief needs of a report."""

    @property
    def study(self) -> Study: ...

    @property
    def varies(self) -> np.ndarray: ...

    def leading(self, most: int) -> list[int]: ...

    def shares(self, j: int, groups: Mapping[str, np.ndarray]) -> np.ndarray | None: ...

    def cheap_model(self, j: int) -> Callable[[np.ndarray], np.ndarray] | None: ...

    def values(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]: ...

    def histories(self, columns: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]: ...


class Governing(NamedTuple):
    """The entry of a requirement that is nearest to being broken, and its limit on that side."""

    column: int
    limit: float
    side: int


class Brief:
    """The findings that matter to a decision, in the names that the reader knows."""

    def __init__(
        self,
        source: Source,
        of: OutputDistribution,
        limits: NamedLimits | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        self.source, self.study, self.of = source, source.study, of
        self._labels = checked_labels(labels or {}, self.study.space, self.study.outputs)
        self.assessment = None
        if limits is not None:
            self.assessment = Assessment(of, requirements_on(self.study.outputs, limits))

    @cached_property
    def governing(self) -> dict[int, Governing]:
        """By the number of each requirement that limits anything, with the riskiest first."""
        if (found := self.assessment) is None:
            return {}
        order = np.argsort([-risk.value for risk in found.risks], kind="stable").tolist()
        limiting = [i for i in order if len(found.requirements[i].columns)]
        return {i: Governing(*found.governing(found.requirements[i])) for i in limiting}

    @cached_property
    def entries(self) -> list[int]:
        """The output columns to show, with those of the riskiest requirements first."""
        limited = [own.column for own in self.governing.values()]
        owners = {self.study.outputs.variable_at(j).key for j in limited}
        others = [
            j
            for j in self.source.leading(_MOST_ROWS)
            if self.study.outputs.variable_at(j).key not in owners
        ]
        return list(dict.fromkeys(limited + others))[:_MOST_ROWS]

    def verdict(self) -> list[str]:
        """Whether the requirements are met, and what to work on."""
        if (found := self.assessment) is None:
            return []
        count, met = len(found.requirements), 1 - found.risk
        which = {1: "its requirement", 2: "both requirements"}.get(
            count, f"all {count} requirements"
        )
        doubt = f" (with 95% confidence, {bounds})" if (bounds := percent_interval(met)) else ""
        sentences = [f"The chance that the design meets {which} is {percent(met.value)}{doubt}."]
        if failed := len(self.study.ledger.failures):
            sentences.append(
                f"The model failed in {failed:,} of its runs, and the interval allows for those to "
                "lie on either side of a limit."
            )
        if count > 1 and found.risk.value and self.governing:
            worst = next(iter(self.governing))
            sentences.append(
                f"{self.name(found.requirements[worst].name)} is the likeliest to be broken: it is "
                f"in {percent(found.shares[worst].value)} of the failing cases."
            )
        if causes := self._largest(self.group_names(self._inputs), self._in_failures):
            sentences.append(f"The failures come mostly from {causes}.")
        return sentences

    def sentences(self) -> list[str]:
        """The range of each of the first outputs, its margin, and what causes its spread."""
        shown = [j for j in self.entries if self.source.varies[j]] or self.entries
        return [self._describe(j) for j in shown[: _MOST_SENTENCES - 2 * bool(self.governing)]]

    def requirements_table(self) -> Table:
        header = ["requirement", "limit", "baseline", "chance met", "95% interval"]
        header += ["margin to limit", "margin needed for 90%", "share of failures"]
        rows: list[list[Cell]] = []
        for i, (j, limit, side) in self.governing.items():
            found = self.assessment
            assert found is not None
            requirement, met = found.requirements[i], 1 - found.risks[i]
            name, margins = self.name(requirement.name), list[Cell]([None, None])
            if len(requirement.columns) == 1 or not self._place(j):
                name = self.output_name(j)
            else:
                name += f", worst at {self._place(j)}"
            if (baseline := self.baseline(j)) is not None:
                needed = self.percentiles(j).value[1 + side] - baseline
                margins = [self.number(j, side * v) for v in (limit - baseline, needed)]
            k = int(np.flatnonzero(requirement.columns == j)[0])
            bounds = _bounds(*(ends[k] for ends in requirement.limits))
            share = (
                percent(found.shares[i].value)
                if found.risk.value and len(self.governing) > 1
                else None
            )
            start = [
                name,
                with_units(bounds, self.study.outputs.units[j]),
                self.number(j, baseline),
            ]
            rows.append([*start, percent(met.value), percent_interval(met), *margins, share])
        return Table("Requirements", header, rows)

    def ranges_table(self) -> Table:
        rows = [
            [self.output_name(j), self.study.outputs.units[j], self.number(j, self.baseline(j))]
            + [self.number(j, value) for value in self.percentiles(j).value]
            for j in self.entries
        ]
        title = "Ranges (an output stays below P10, P50 and P90 in 10%, 50% and 90% of the cases)"
        return Table(title, ["output", "units", "baseline", "P10", "P50", "P90"], rows)

    def causes_table(self) -> Table:
        """The inputs to work on: by their shares in the failures, or else in the first variance."""
        title, shares = "What to work on: the inputs' shares in the failures", self._in_failures
        varying, groups = [j for j in self.entries if self.source.varies[j]], self._inputs
        if shares is None and varying:
            title = f"What to work on: shares in the variance of {self.output_name(varying[0])}"
            shares = self.source.shares(varying[0], groups)
        shares = np.empty(0) if shares is None else shares
        rows, names, columns = list[list[Cell]](), self.group_names(groups), [*groups.values()]
        for k in np.argsort(-shares, kind="stable")[:_MOST_CAUSES]:
            if shares[k] >= 0.02:
                notes = self._notes(columns[k][0])
                rows.append([names[k], f"{shares[k]:.0%}", *map(notes.get, ("group", "source"))])
        return Table(title, ["input", "share", "group", "source"], rows)

    def errors_table(self) -> Table:
        rows = [
            [self.study.outputs.labels[j], *(interval(self.percentiles(j)[k]) for k in range(3))]
            for j in self.entries
        ]
        return Table("95% intervals of the ranges", ["output", "P10", "P50", "P90"], rows, True)

    def percentiles(self, j: int) -> Estimate:
        return stacked(self.of.quantile(np.array([j]), level)[0] for level in LEVELS)

    def baseline(self, j: int) -> float | None:
        found = self.study.baseline
        return None if found is None or np.isnan(found.y[0, j]) else float(found.y[0, j])

    def number(self, j: int, value: float | None) -> str | None:
        spread = self.of.moments[1].value[j] if self.source.varies[j] else 0.0
        return None if value is None else rounded(value, spread)

    def name(self, key: str) -> str:
        """What the reader calls a variable, or some of its entries."""
        if (name := entry_name(self._labels, key)) != key:
            return name
        series, _, part = key.rpartition(":")
        if any(v.axis and v.key == series for v in self.study.outputs.variables):
            return f"{self.name(series)} ({part})"
        return key

    def output_name(self, j: int) -> str:
        variable = self.study.outputs.variable_at(j)
        outputs = self.study.outputs
        is_axis = any(v.axis and v.axis.name == variable.key for v in outputs.variables)
        if is_axis and j == outputs.columns(variable.key).flat[-1]:
            return f"{self.name(variable.key)} (final)"
        if variable.axis is None:
            return self.name(self.study.outputs.labels[j])
        return f"{self.name(variable.key)} at {self._place(j)}"

    @cached_property
    def input_names(self) -> list[str]:
        names = []
        for variable in self.study.space.variables:
            own = variable.origin and variable.origin.notes.get("label")
            for label in variable.labels:
                entry = label.removeprefix(variable.name) if len(variable.labels) > 1 else ""
                given = self.name(label)
                names.append(given if given != label or not own else own + entry)
        return names

    def group_names(self, groups: Mapping[str, np.ndarray]) -> list[str]:
        """What the reader calls some groups, of which most are one input."""
        labels = self.study.space.labels
        return [
            self.input_names[columns[0]] if name == labels[columns[0]] else self.name(name)
            for name, columns in groups.items()
        ]

    @cached_property
    def table_groups(self) -> dict[str, np.ndarray]:
        """The columns of the inputs, by the group that their table gives; empty if it has none."""
        names = [self._notes(i).get("group") for i in range(len(self.study.space))]
        every = np.array([name or "other" for name in names])
        return (
            {str(n): np.flatnonzero(every == n) for n in dict.fromkeys(every)} if any(names) else {}
        )

    @property
    def _in_failures(self) -> np.ndarray | None:
        """The inputs' shares in the failures, if enough cases fail to rank them."""
        if self.assessment is None:
            return None
        found = self.assessment.importance
        shares = np.array([found.value[columns].sum() for columns in self._inputs.values()])
        return shares if shares.any() and found.error.max() < _VAGUE else None

    @cached_property
    def _inputs(self) -> dict[str, np.ndarray]:
        """The columns of each input, of which a field has several."""
        return self.study.space.groups()

    def _describe(self, j: int) -> str:
        name, units = self.output_name(j), self.study.outputs.units[j]

        def amount(value: float) -> str:
            return with_units(str(self.number(j, value)), units)

        low, middle, high = self.percentiles(j).value
        if not self.source.varies[j]:
            return f"{name} does not vary: it is {amount(middle)}."
        words = f"{name} is between {self.number(j, low)} and {amount(high)} in 8 cases out of 10."
        if (baseline := self.baseline(j)) is not None:
            sides = [own.side for own in self.governing.values() if own.column == j]
            side = sides[0] if sides else 1
            ends = (baseline, -np.inf) if side > 0 else (np.inf, baseline)
            met = 1 - self.of.risk(np.array([j]), FlatLimits(*np.reshape(ends, (2, 1)))).value[0]
            margin = high - baseline if side > 0 else baseline - low
            words += (
                f" In {percent(met)} of cases it is at or {'below' if side > 0 else 'above'} its "
                f"baseline of {amount(baseline)}."
            )
            if margin > 0:
                words += f" A margin of {amount(margin)} covers 90% of cases."
        groups = self.study.space.groups(self.study.options.get("groups"))
        if causes := self._largest(self.group_names(groups), self.source.shares(j, groups)):
            words += f" Its variance comes mostly from {causes}."
        return words

    def _largest(self, names: list[str], shares: np.ndarray | None) -> str | None:
        if shares is None:
            return None
        order = [i for i in np.argsort(-shares, kind="stable")[:3] if shares[i] >= 0.05]
        return joined([f"{names[i]} ({min(shares[i], 1):.0%})" for i in order]) if order else None

    def _place(self, j: int) -> str:
        """Where an entry is in its array."""
        outputs = self.study.outputs
        variable = outputs.variable_at(j)
        if (axis := variable.axis) is None:
            return outputs.labels[j].removeprefix(variable.name)
        position = axis.grid[j - int(outputs.columns(variable.key).flat[0])]
        return with_units(f"{position:.4g}", axis.units)

    def _notes(self, i: int) -> Mapping[str, str]:
        origin = self.study.space.variable_at(i).origin
        return origin.notes if origin else {}


def _bounds(upper: float, lower: float) -> str:
    if np.isfinite([upper, lower]).all():
        return f"{lower:,.6g} to {upper:,.6g}"
    return f"at most {upper:,.6g}" if np.isfinite(upper) else f"at least {lower:,.6g}"


def entry_name(labels: Mapping[str, str], key: str) -> str:
    """What the reader calls a variable, or some entries of it."""
    name = split_key(key)[0]
    return labels.get(key, labels.get(name, name) + key.removeprefix(name))


def checked_labels(labels: Mapping[str, str], inputs: Layout, outputs: Layout) -> dict[str, str]:
    if not isinstance(labels, Mapping):
        raise TypeError(f"labels must be a dict such as {{'pt.fuelburn': 'Fuel'}}, not {labels!r}.")
    axes = [v.axis.name for v in outputs.variables if v.axis]
    for name in labels:
        is_input = entries_of(name, inputs) or entries_of(modes_key(name), inputs)
        if not (entries_of(name, outputs) or is_input or name in axes):
            known = outputs.keys + inputs.keys
            raise ValueError(
                f"labels has {name!r}, which is no input or output. {suggest(name, known)}"
            )
    return {name: str(label) for name, label in labels.items()}
