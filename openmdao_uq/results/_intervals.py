"""The result of a study of inputs with intervals."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ..core._estimate import Estimate, exact, rearrange, stacked
from ..core._model import Runs
from ..core._requirements import NamedLimits, joined, requirements_on
from ..methods.intervals import IntervalFindings
from ..propagation._bounds import Bounds, IntervalDistribution
from ..report._brief import Brief
from ..report._intervals import IntervalReport
from ..surrogates._named_fit import NamedFit
from ._hdmr import HDMR, HDMRResult, cases_on
from ._requirements import Requirements
from ._result import Result
from ._statistics import levels_in
from ._views import Output, by_label, chosen

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class IntervalOutput(Output):
    """The bounds on one output's statistics. None of them runs the model.

    Each has a ``lower`` and an ``upper`` `Estimate`, shaped like the output. The two ends, and
    the entries of an array, may be reached at different values of the intervals.
    """

    @property
    def mean(self) -> Bounds:
        """Bounds on the mean. If every input is a bare interval, they are the output's range."""
        return self._each(self._of.mean)

    @property
    def std(self) -> Bounds:
        """Bounds on the standard deviation that the random inputs cause."""
        return self._each(self._of.std)

    @property
    def fit_error(self) -> Any:
        """The surrogate's rms error at points that it has not seen, over the output's spread."""
        error = self._of.fit.fit_error[self._columns]
        return error if error.ndim else float(error)

    @property
    def pinching(self) -> Mapping[str, Estimate]:
        """By input with an interval: the share of the p-box's area that knowing it would remove.

        The p-box is the band between the bounds on the cdf. Each interval is taken to turn out at
        its middle. Where inputs interact, the shares need not sum to 1.
        """
        found, space = stacked(map(self._of.pinching, self._columns.flat)), self._of.space
        shaped = rearrange(found, lambda field: field.reshape(*self._columns.shape, -1))
        return by_label(shaped, space, [space.labels[i] for i in space.imprecise])

    def risk(
        self,
        *,
        upper: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        units: str | None = None,
    ) -> Bounds:
        """Bounds on the probability of being above `upper` or below `lower`, given in `units`."""
        limits = self._checked_limits(upper, lower, units)
        place = {j: np.array([k]) for k, j in enumerate(self._columns.ravel().tolist())}
        return self._each(lambda j: self._of.risk(np.array([j]), limits.select(place[j])))

    def quantile(self, p: ArrayLike) -> Bounds:
        """Bounds on the quantile at probability `p`. A list of probabilities adds an axis."""
        levels = levels_in(self.name, p)
        found = [self._each(partial(self._of.quantile, p=level)) for level in levels.flat]
        return Bounds(*map(stacked, zip(*found, strict=True))) if levels.ndim else found[0]

    def margin(self, p: ArrayLike) -> Bounds:
        """Bounds on ``quantile(p) - baseline``, the margin to add to the `baseline`."""
        baseline = exact(self._required_baseline())
        return Bounds(*(end - baseline for end in self.quantile(p)))

    @property
    def _of(self) -> IntervalDistribution:
        return self._result._findings.bounds

    def _each(self, bounds: Callable[[int], Bounds]) -> Bounds:
        ends = zip(*map(bounds, self._columns.ravel().tolist()), strict=True)
        return Bounds(*(self._shaped(stacked(end)) for end in ends))


class IntervalResult(Result):
    """The result of `IntervalDriver`, and of `HDMR.statistics` for inputs with intervals."""

    _kind, _findings_type, _report_type = "intervals", IntervalFindings, IntervalReport
    _findings: IntervalFindings
    _report: IntervalReport

    def __getitem__(self, output: str) -> IntervalOutput:
        return IntervalOutput(self, output)

    @cached_property
    def surrogate(self) -> HDMR:
        """The surrogate itself. Its ``statistics`` takes narrower intervals, or distributions."""
        return HDMR(NamedFit(self._study.space, self._study.outputs, self._findings.fit))

    def risk(self, limits: NamedLimits) -> Bounds:  # type: ignore[override]
        """Bounds on the chance that any entry of any output is past its limits."""
        return self._findings.bounds.risk(*joined(requirements_on(self._study.outputs, limits)))

    def worst_case(self, limits: NamedLimits) -> HDMRResult:
        """An ordinary result, with the intervals where they make breaking a limit likeliest.

        Its ``inputs`` say where that is.
        """
        report = self._report.worst_case(limits)
        return HDMRResult(report.study, report.runs, report.found)

    def requirements(self, limits: NamedLimits) -> Requirements:
        """As `Result.requirements`, for the `worst_case`."""
        worst, report = self.worst_case(limits), replace(self._report, limits=limits)
        preface = [*report.verdict(), "What follows is for the worst values of the intervals."]
        return Requirements(Brief(worst._report, worst._distribution, limits), preface)

    def plot(
        self,
        output: str | None = None,
        *,
        kind: str = "p-box",
        upper: ArrayLike | None = None,
        lower: ArrayLike | None = None,
    ) -> Figure:
        """Draw the bounds on the cdf, beside what knowing each interval would gain.

        Parameters
        ----------
        output : str, optional
            One output, or the label of one entry. By default, the first few entries.
        kind : {"p-box", "fit"}
            "fit" draws predicted against actual values instead.
        upper, lower : array_like, optional
            Limits on that output, to mark on its p-box.
        """
        report, limits = self._report, None
        if upper is not None or lower is not None:
            limits = {self._only(output): {"upper": upper, "lower": lower}}
        draw = chosen(kind, {"p-box": replace(report, limits=limits).boxes, "fit": report.parity})
        return draw(report.drawn(output))

    def _only(self, output: str | None) -> str:
        if output is None and len(keys := self._study.outputs.keys) > 1:
            raise ValueError(
                f"Say which output the limit is for, as in plot({keys[0]!r}, upper=1)."
            )
        return output or self._study.outputs.keys[0]

    @property
    def _distribution(self) -> NoReturn:
        raise ValueError(
            "With intervals, an output has no one distribution. Choose values for them with "
            "result.surrogate.statistics, or take result.worst_case(limits)."
        )

    def _page(self, title: Any, limits: NamedLimits | None, labels: Any) -> str:
        return self._report.page(title, limits, labels)

    def _cases(self) -> Runs:
        return cases_on(self._findings.fit, self._study.space)
