"""The result of screening."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from ..core._estimate import Estimate
from ..methods.morris._screening import MorrisFindings
from ..methods.morris._selection import check_threshold, influential
from ..report._morris import MorrisReport
from ._result import Result
from ._views import Output

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MorrisOutput(Output):
    """The elementary effects on one output, in its units per range of each input or group."""

    @property
    def mu(self) -> Mapping[str, Estimate]:
        """The mean effect, with its sign."""
        return self._by_group(self._result._findings.mu)

    @property
    def mu_star(self) -> Mapping[str, Estimate]:
        """The mean absolute effect: how much each input matters."""
        return self._by_group(self._result._findings.mu_star)

    @property
    def sigma(self) -> Mapping[str, Estimate]:
        """The standard deviation of the effects: a sign of curvature or interaction."""
        return self._by_group(self._result._findings.sigma)

    @property
    def total_bound(self) -> Mapping[str, Estimate]:
        """An estimate of an upper bound on each total Sobol' index. It may exceed 1.

        From gradients it holds for a continuous output. From steps it is close to the index itself.
        """
        return self._by_group(self._result._findings.total_bound)

    def _by_group(self, estimate: Estimate) -> Mapping[str, Estimate]:
        return self._by_label(estimate, self._result._findings.labels)


class MorrisResult(Result):
    """The result of `MorrisDriver`."""

    _kind, _findings_type, _report_type = "morris", MorrisFindings, MorrisReport
    _findings: MorrisFindings
    _report: MorrisReport

    def __getitem__(self, output: str) -> MorrisOutput:
        return MorrisOutput(self, output)

    def influential(self, threshold: float | None = None) -> list[str]:
        """The labels of the inputs and groups that matter to any output, strongest first.

        An input is left out if, for every output entry, it causes less than `threshold` of the
        standard deviation that the strongest input causes, and it and all weaker inputs together
        cause less than `threshold` of the variance.

        Parameters
        ----------
        threshold : float, optional
            From 0 to 1. By default the driver's option, which is 0.05 unless set.
        """
        threshold = self._study.options["threshold"] if threshold is None else threshold
        check_threshold("threshold", threshold)
        return [self._findings.labels[i] for i in influential(self._findings.caused_std, threshold)]

    def plot(self, output: str | None = None) -> Figure:
        """Draw each input's mean absolute effect against its sigma.

        Parameters
        ----------
        output : str, optional
            One output, or the label of one entry. By default, the first few entries.
        """
        return self._report.effects(self._report.drawn(output))
