"""The result of `StatisticsComp.verify`: a sampling study, set beside what the optimizer saw."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from ..core._estimate import Estimate, rearrange, reliability_index, round_to_error
from ..core._messages import listing, warn
from ..methods.statistics import _verification
from ..methods.statistics._statistic import Statistic
from ..report._tables import Cell, Table, interval
from ._sampling import SampledOutput, SamplingResult, SDESResult


class Verification(SamplingResult, kind="verification"):
    """An independent estimate of a component's statistics at one design.

    ``result[name]`` is the `Estimate` of the statistic with that name, and ``result[output]`` has
    all that `MonteCarloDriver` gives for a model's output.
    """

    @property
    def statistics(self) -> dict[str, Estimate]:
        """The new estimate of each statistic, by name."""
        return {name: check["estimate"] for name, check in self._checks.items()}

    @property
    def claimed(self) -> dict[str, Any]:
        """The component's own value of each statistic, by name."""
        return {name: np.asarray(check["claimed"])[()] for name, check in self._checks.items()}

    @property
    def contradicted(self) -> list[str]:
        """The names of the statistics whose claimed values the new runs rule out."""
        return [name for name, check in self._checks.items() if np.any(check["contradicted"])]

    def __getitem__(self, name: str) -> Any:
        return self._checks[name]["estimate"] if name in self._checks else super().__getitem__(name)

    @property
    def _checks(self) -> dict[str, dict[str, Any]]:
        return self._findings["checks"]

    def _compare(self, claims: Mapping[str, tuple[Statistic, np.ndarray]]) -> None:
        """Estimate each statistic, and warn where the claimed value, flattened, is ruled out."""
        self._findings["checks"] = {
            name: _check(self._output(self, statistic.output), statistic, claimed)
            for name, (statistic, claimed) in claims.items()
        }
        if wrong := [row for row in self._rows() if row[-1]]:
            label, _, claimed, _, bounds, _ = wrong[0]
            warn(
                f"New runs contradict {listing(self.contradicted)}: the optimizer saw {claimed} "
                f"for {label!r}, which is {bounds} with 95% confidence. It has exploited its "
                "fixed points, or the method does not suit the model. Raise samples or change "
                "method, and optimize again from this design."
            )

    def _rows(self) -> list[list[Cell]]:
        """One for each entry, with those that are contradicted first."""
        rows: list[list[Cell]] = []
        for name, check in self._checks.items():
            estimates = rearrange(check["estimate"], np.ravel)
            for i, (claimed, wrong) in enumerate(
                np.broadcast(check["claimed"], check["contradicted"])
            ):
                label, estimate = f"{name}[{i}]" if estimates.value.size > 1 else name, estimates[i]
                (shown,) = round_to_error(estimate.error, claimed)
                verdict = "contradicted" if wrong else ""
                rows.append([label, check["units"], shown, estimate, interval(estimate), verdict])
        return sorted(rows, key=lambda row: not row[-1])

    def _tables(self) -> list[Table]:
        header = ["statistic", "units", "claimed", "from new runs", "95% interval", "verdict"]
        table = Table("The optimizer's statistics against new runs", header, self._rows())
        return [table, *SamplingResult._tables(self)]

    def _summary(self) -> list[str]:
        verdict = (
            f"New runs contradict the optimizer's value of {listing(self.contradicted)}."
            if self.contradicted
            else "New runs agree with the optimizer's statistics, as far as their intervals tell."
        )
        return [verdict, *super()._summary()]


class SDESVerification(Verification, SDESResult, kind="sdes verification"):
    """A `Verification` that the gradient has sharpened."""


def _check(output: Any, statistic: Statistic, claimed: np.ndarray) -> dict[str, Any]:
    shape = output._columns.shape
    claimed = claimed.reshape(shape)
    if statistic.has_limits:
        upper, lower = statistic.limits(shape)
        risk, is_risk = output.risk(upper=upper, lower=lower), statistic.kind == "risk"
        estimate = risk if is_risk else reliability_index(risk)
        wrong = _verification.contradicts_risk(risk, claimed if is_risk else special.ndtr(-claimed))
    else:
        estimate = _estimate(output, statistic)
        wrong = _verification.contradicts_value(estimate, claimed, output.std.value)
    return {
        "units": statistic.units(output.units),
        "claimed": claimed,
        "estimate": estimate,
        "contradicted": np.asarray(wrong),
    }


def _estimate(output: SampledOutput, statistic: Statistic) -> Estimate:
    if statistic.kind == "mean_plus_std":
        return _verification.mean_plus_std(output.mean, output.std, statistic.k)
    if statistic.kind == "quantile":
        return output.quantile(statistic.arguments["level"])
    if statistic.kind == "cvar":
        columns, distribution = output._flat, output._result._output_distribution
        return output._shaped(distribution.tail_mean(columns, *statistic.tail))
    return output.mean if statistic.kind == "mean" else output.std
