"""The result of a reliability study."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from ..core._estimate import Estimate, exact, reliability_index, stacked
from ..core._messages import warn
from ..report import _dsa_plots
from ..report._tables import Cell, Table, interval
from ._derivatives import Sensitivities, by_input
from ._result import Result
from ._views import Output

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Entry = dict[str, Any]


class ReliabilityOutput(Output):
    """The risk that one output passes its limit. Each entry of an array has its own."""

    @property
    def probability(self) -> Estimate:
        """P(y > upper or y < lower), by importance sampling.

        Failed runs count as safe in ``.low`` and as past the limit in ``.high``.
        """
        return self._shaped(stacked([_probability(entry) for entry in self._entries]))

    @property
    def reliability_index(self) -> Estimate:
        """``-norm.ppf(probability)``, which equals `beta` if the limit is a plane."""
        return self._shaped(stacked([_index(entry) for entry in self._entries]))

    @property
    def beta(self) -> Estimate:
        """The distance to the nearest design point, in standard normal coordinates.

        It is negative if the inputs' medians are past the limit. If no design point was found,
        it is the `reliability_index`.
        """
        return self._shaped(stacked([_beta(entry) for entry in self._entries]))

    @property
    def design_point(self) -> Mapping[str, Estimate]:
        """By label, the likeliest inputs at which the output is on its limit; NaN if none."""
        return self._of_point("x", 0)

    @property
    def design_points(self) -> list[Mapping[str, Estimate]]:
        """All that were found, nearest first. Each is a different way of passing the limit."""
        count = max(len(entry["points"]) for entry in self._entries)
        return [self._of_point("x", k) for k in range(count)]

    @property
    def importance(self) -> Mapping[str, Estimate]:
        """By label, the importance factors at the nearest design point. They sum to 1."""
        return self._of_point("importance", 0)

    @property
    def sound(self) -> Any:
        """False if the search failed or the weights degenerated; ``result.warnings`` says which."""
        sound = np.reshape([entry["sound"] for entry in self._entries], self._columns.shape)
        return sound if sound.ndim else bool(sound)

    def sensitivities(self, of: str = "risk") -> Sensitivities:
        """Derivatives of `probability` by every input's mean and std, with no new model runs."""
        if of != "risk":
            raise ValueError(
                f"A reliability study has sensitivities only of='risk', not {of!r}. "
                "Use MonteCarloDriver or HDMRDriver."
            )
        if not np.all(self.sound):
            with self._keeping_warnings():
                warn(f"The risk of {self.name!r} is not sound, and nor are its sensitivities.")
        return self._sensitivities

    @property
    def _sensitivities(self) -> Sensitivities:
        entries = [entry["sensitivities"] for entry in self._entries]
        return Sensitivities(self, "risk", "importance sampling", entries)

    @property
    def _entries(self) -> list[Entry]:
        return [self._result._findings["entries"][j] for j in self._columns.flat]

    def _of_point(self, field: str, k: int) -> Mapping[str, Estimate]:
        none = exact(np.full(len(self._result._study.space), np.nan))
        found = [e["points"][k][field] if k < len(e["points"]) else none for e in self._entries]
        return by_input(self, stacked(found))


class ReliabilityResult(Result, kind="reliability"):
    """The result of `ReliabilityDriver`. Its ``x`` and ``y`` crowd around the design points."""

    _output = ReliabilityOutput

    def plot(self, output: str | None = None) -> Figure:
        """Draw the importance factors, and the runs around the design points.

        Parameters
        ----------
        output : str, optional
            The label of one entry of an array. By default, those at most risk.
        """
        space, runs, views = self._study.space, self._samples, []
        for j in self._drawn(output):
            entry, y = self._findings["entries"][j], runs.y[:, j]
            points = entry["points"]
            views.append(
                _dsa_plots.Risk(
                    f"P({self._event(j)}) = {_probability(entry)}",
                    points[0]["importance"] if points else exact(np.zeros(len(space))),
                    np.reshape([point["x"].value for point in points], (-1, len(space))),
                    np.where(np.isnan(y), np.nan, (y > entry["upper"]) | (y < entry["lower"])),
                )
            )
        return _dsa_plots.risks(space.labels, space.units, runs.x, space.nominal, views)

    def _drawn(self, output: str | None, most: int = 4) -> list[int]:
        columns = self._study.outputs.columns(output or self._study.outputs.keys[0]).ravel()
        return sorted(columns.tolist(), key=self._safety)[:most]

    def _safety(self, j: int) -> float:
        return _index(self._findings["entries"][j]).value

    def _event(self, j: int) -> str:
        entry, outputs = self._findings["entries"][j], self._study.outputs
        units = f" {outputs.units[j]}" if outputs.units[j] else ""
        sides = [(sign, entry[side]) for sign, side in ((">", "upper"), ("<", "lower"))]
        tests = [f"{sign} {limit:.6g}{units}" for sign, limit in sides if np.isfinite(limit)]
        return f"{outputs.labels[j]} {' or '.join(tests)}"

    def _tables(self) -> list[Table]:
        entries, rows = self._findings["entries"], list[list[Cell]]()
        for j in self._drawn(None, len(entries)):
            risk, points = _probability(entries[j]), entries[j]["points"]
            beta = _beta(entries[j]).value
            first_order: list[Cell] = [beta, float(special.ndtr(-beta))] if points else [None] * 2
            verdict = None if entries[j]["sound"] else "not sound: see the warning"
            if not entries[j]["rare_probability"].value:
                verdict = f"{'always' if risk.value else 'never'} in these runs"
            rows.append([self._event(j), risk, interval(risk), *first_order, verdict])
        header = ["event", "probability", "95% interval", "beta", "by FORM alone", ""]
        tables = [Table("Risk (± one standard error)", header, rows)]
        for j in self._drawn(None):
            if entries[j]["points"]:
                tables.append(self._design_table(j))
                tables += self[self._study.outputs.labels[j]]._sensitivities._tables()
        return tables

    def _design_table(self, j: int) -> Table:
        space, points = self._study.space, self._findings["entries"][j]["points"]
        shown, importance = points[:3], points[0]["importance"].value
        rows: list[list[Cell]] = [
            [space.labels[i], space.units[i], f"{importance[i]:.3f}", f"{space.nominal[i]:.6g}"]
            for i in range(len(space))
        ]
        for i, row in enumerate(rows):
            row += [f"{point['x'].value[i]:.6g}" for point in shown]
        header = ["input", "units", "importance", "nominal"]
        header += [f"at beta {point['beta'].value:.3f}" for point in shown]
        count = f"{len(points)} design points" if len(points) > 1 else "Design point"
        order = np.argsort(-importance, kind="stable")
        return Table(
            f"{count} of {self._study.outputs.labels[j]}", header, [rows[i] for i in order]
        )

    def _summary(self) -> list[str]:
        return [sentence for j in self._drawn(None) for sentence in self._describe(j)]

    def _describe(self, j: int) -> list[str]:
        entry, labels = self._findings["entries"][j], self._study.space.labels
        risk, points = _probability(entry), entry["points"]
        sentences = [
            f"The probability that {self._event(j)} is {risk.value:.3g}, and with 95% confidence "
            f"{interval(risk)}."
        ]
        if points:
            shares = points[0]["importance"].value
            order = np.argsort(-shares, kind="stable")[:3]
            named = ", ".join(f"{labels[i]} ({shares[i]:.0%})" for i in order if shares[i] > 0.005)
            sentences.append(
                f"The likeliest point on the limit is {points[0]['beta'].value:.2f} standard "
                f"deviations out{f', mostly by way of {named}' if named else ''}."
            )
        if len(points) > 1:
            sentences.append(f"The search found {len(points)} ways of reaching the limit.")
        return sentences + ["This figure is not sound: see the warnings."] * (not entry["sound"])

    def _figures(self) -> list[Figure]:
        output = self[self._study.outputs.keys[0]]
        found = all(entry["points"] for entry in output._entries)
        return [self.plot(), *([output._sensitivities.plot()] if found else [])]


def _probability(entry: Entry) -> Estimate:
    rare = entry["rare_probability"]
    return 1 - rare if entry["inverted"] else rare


def _index(entry: Entry) -> Estimate:
    return _signed(entry, reliability_index(entry["rare_probability"]))


def _beta(entry: Entry) -> Estimate:
    return _signed(entry, entry["points"][0]["beta"]) if entry["points"] else _index(entry)


def _signed(entry: Entry, distance: Estimate) -> Estimate:
    return -distance if entry["inverted"] else distance
