"""The driver that bounds statistics over inputs that are known only to lie in intervals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..core._model import Model
from ..core._sizes import MOST_FITTED_RUNS
from ..inputs._inputs import with_intervals
from ..methods._study import Study
from ..methods.hdmr import warn_if_uncovered
from ..methods.intervals._fitting import bound
from ..results._intervals import IntervalResult
from ._base import Outputs
from ._reusing import ReusingDriver


class IntervalDriver(ReusingDriver):
    """Bounds on every statistic, when some inputs or their parameters are only an `Interval`.

    It fits one surrogate over all that the inputs can reach, with a few runs where the bounds lie.
    Each bound is then found by optimizing over the intervals, with no further runs.

    Parameters
    ----------
    inputs : dict or Inputs
        A distribution or an `Interval` for each uncertain variable. One at least has an interval.
    outputs : list of str, or dict of name to units
        The variables to study. A name may pick entries, as ``"stress[0:3]"`` does.
    runs : int, optional
        The number of new runs. With `tolerance` it is the maximum, 2,000 by default. With neither
        option, runs are added until a tolerance of 0.01 is met, up to 256.
    tolerance : float, optional
        Add runs until the 95% half-widths of the bounds on mean and std are below this share of
        the output's spread, which is its std over all that the inputs can reach.
    reuse : Result, list of Result or True, optional
        Start from the runs of earlier studies of this model and these inputs, in any
        distributions. True takes all that the `store` holds. `runs` then counts only new runs.
    **options
        Those that all drivers share, such as ``seed``.

    Returns
    -------
    IntervalResult
        From `analyze`, or as ``uq_result``. ``result[output]`` has ``mean``, ``std``, ``risk`` and
        ``quantile``, each with a ``lower`` and an ``upper`` `Estimate`, and ``pinching``.

    References
    ----------
    Ferson and Tucker (2006), "Sensitivity analysis using probability bounding".

    Eldred, Swiler and Tang (2011), "Mixed aleatory-epistemic uncertainty quantification with
    stochastic expansions and optimization-based interval estimation".

    Examples
    --------
    >>> inputs = {"x": uq.Normal(uq.Interval(0, 1), 1), "c": uq.Interval(0, 0.5)}
    >>> result = uq.analyze(lambda x, c: x + c, uq.IntervalDriver(inputs, "y", runs=8, seed=0))
    >>> print(f"{result['y'].risk(upper=3):.4f}")
    from 0.0013 to 0.0668
    """

    _takes_intervals = True

    def __init__(self, inputs: Mapping[str, Any], outputs: Outputs, **options: Any) -> None:
        super().__init__(inputs, outputs, **options)
        if not with_intervals(self._inputs):
            raise ValueError(
                "IntervalDriver needs an input with a uq.Interval. Without one, use HDMRDriver."
            )

    def _declare_method_options(self) -> None:
        self._declare_count("runs", None, 0, MOST_FITTED_RUNS, "How many runs, or the maximum.")
        self._declare_tolerance("The 95% half-width of the bounds, over the output's spread.")
        self._declare_reuse()

    def _study(self, model: Model, study: Study) -> IntervalResult:
        found = bound(model, study.space, study.options, reused := self._reused(model, study))
        if reused is not None:
            warn_if_uncovered(study.space, found.fit.runs)
        return IntervalResult(study, found.fit.runs, found)
