"""The result of a reliability study."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core._estimate import Estimate, exact, stacked
from ..core._messages import warn
from ..methods.reliability._findings import PointFindings, ReliabilityFindings, RiskFindings
from ..report._reliability import ReliabilityReport, estimator
from ._derivatives import Sensitivities, by_input
from ._result import Result
from ._views import Output

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ReliabilityOutput(Output):
    """The risk that one output passes its limit. Each entry of an array has its own."""

    @property
    def probability(self) -> Estimate:
        """P(y > upper or y < lower). The interval includes the error of any surrogate.

        Failed runs count as safe in ``.low`` and as past the limit in ``.high``.
        """
        return self._shaped(stacked([entry.probability for entry in self._entries]))

    @property
    def reliability_index(self) -> Estimate:
        """``-norm.ppf(probability)``, which equals `beta` if the limit is a plane."""
        return self._shaped(stacked([entry.reliability_index for entry in self._entries]))

    @property
    def beta(self) -> Estimate:
        """The distance to the nearest design point, in standard normal coordinates.

        It is negative if the inputs' medians are past the limit. If no design point was found,
        it is the `reliability_index`.
        """
        return self._shaped(stacked([entry.beta for entry in self._entries]))

    @property
    def design_point(self) -> Mapping[str, Estimate]:
        """By label, the likeliest inputs at which the output is on its limit; NaN if none."""
        return self._of_point(0, lambda point: point.x)

    @property
    def design_points(self) -> list[Mapping[str, Estimate]]:
        """All that were found, nearest first. Each is a different way of passing the limit."""
        count = max(len(entry.points) for entry in self._entries)
        return [self._of_point(k, lambda point: point.x) for k in range(count)]

    @property
    def importance(self) -> Mapping[str, Estimate]:
        """By label, the importance factors at the nearest design point. They sum to 1."""
        return self._of_point(0, lambda point: point.importance)

    @property
    def sound(self) -> Any:
        """False if the method failed a test of its own; ``result.warnings`` says which."""
        sound = np.reshape([entry.sound for entry in self._entries], self._columns.shape)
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
        entries = [entry.sensitivities for entry in self._entries]
        return Sensitivities(self, "risk", estimator(self._entries), entries)

    @property
    def _entries(self) -> list[RiskFindings]:
        return [self._result._findings.entries[j] for j in self._columns.flat]

    def _of_point(
        self, k: int, field: Callable[[PointFindings], Estimate]
    ) -> Mapping[str, Estimate]:
        none = exact(np.full(len(self._result._study.space), np.nan))
        found = [field(e.points[k]) if k < len(e.points) else none for e in self._entries]
        return by_input(self, stacked(found))


class ReliabilityResult(Result):
    """The result of `ReliabilityDriver`. Its ``x`` and ``y`` crowd around the limits."""

    _kind, _findings_type, _report_type = "reliability", ReliabilityFindings, ReliabilityReport
    _findings: ReliabilityFindings
    _report: ReliabilityReport

    def __getitem__(self, output: str) -> ReliabilityOutput:
        return ReliabilityOutput(self, output)

    @property
    def probability(self) -> Estimate:
        """The chance that any entry of any output is past its limits."""
        return self._findings.probability

    @property
    def governing(self) -> str:
        """The label of the output entry that is likeliest to be past its limits."""
        return self._study.outputs.labels[self._findings.ranking[0]]

    @property
    def sound(self) -> bool:
        """Whether the probability of every output passed the method's own tests."""
        return all(entry.sound for entry in self._findings.entries)

    def plot(self, output: str | None = None) -> Figure:
        """Draw the importance factors, and the runs around the design points.

        Parameters
        ----------
        output : str, optional
            The label of one entry of an array. By default, those at most risk.
        """
        return self._report.risks(self._report.drawn(output) if output else self._report.active())

    def plot_convergence(self, output: str | None = None) -> Figure:
        """Draw the probability and its interval against the runs made so far.

        Parameters
        ----------
        output : str, optional
            The label of one entry of an array whose entries were studied one by one. By default,
            those at most risk. For ``limits``, the plot is of the chance that any is broken.
        """
        return self._report.convergence(self._report.drawn(output))
