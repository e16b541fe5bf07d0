"""Drivers that make a surrogate, and take Sobol' indices from it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

from ..core._model import Model
from ..core._sizes import MOST_DEGREE, MOST_FITTED_RUNS
from ..methods._study import Study
from ..methods.hdmr import Decomposition
from ..methods.hdmr._fitting import GRIDS, METHODS, fit_collocation, fit_more, takes_reuse
from ..methods.hdmr._reuse import warn_if_uncovered
from ..results._hdmr import HDMRResult
from ..runs._gradients import GradientUse
from ..surrogates._fit import Fit
from ..surrogates.regression._sample_size import LEAST_RUNS, REGRESSIONS
from ._base import Outputs, StudyDriver
from ._reusing import ReusingDriver


class HDMRDriver(ReusingDriver):
    """Sobol' indices, moments and a surrogate, from few runs of a smooth model.

    HDMR stands for high-dimensional model representation. The surrogate is a polynomial, fitted to
    the values and the total derivatives of each run, so about 25 runs are often enough.

    Parameters
    ----------
    inputs : dict or Inputs
        A distribution for each uncertain variable.
    outputs : list of str, or dict of name to units
        The variables to study. A name may pick entries, as ``"stress[0:3]"`` does.
    runs : int, optional
        The number of new runs. With `tolerance` it is the maximum, 2,000 by default. With neither
        option, runs are added until a tolerance of 0.01 is met, up to 512.
    tolerance : float, optional
        Add runs until the 95% half-widths of all indices, and of mean and std as fractions of
        the std, are below this.
    method : {"auto", "sparse", "random", "cut", "quadrature"}
        "auto" fits a Bayesian and a sparse regression, and chooses by cross-validation.
        "sparse" is the second alone, and "random" is least squares on all terms (RS-HDMR). "cut"
        interpolates on lines and planes through the nominal point, and "quadrature" on a tensor
        Gauss grid; these two use values alone.
    max_order : int, optional
        The most inputs in one term. 2 for "random" and "cut", and otherwise unlimited.
    degree : int, optional
        The highest degree in any one input. 3 for "random", and otherwise what the runs support.
    points : int, optional
        The number of Gauss points for each input, with "cut" and "quadrature". By default it is
        `degree` + 1, or 5 if there is no `degree`.
    groups : dict, optional
        Maps a new label to a list of inputs, which then share one index under that label.
    reuse : Result, list of Result or True, optional
        Start from the runs of earlier studies of this model and these inputs, in any
        distributions. True takes all that the `store` holds. `runs` then counts only new runs and
        may be 0, and those are placed where the fit is least sure.
    **options
        Those that all drivers share, such as ``seed``.

    Returns
    -------
    HDMRResult
        From `analyze`, or as ``uq_result``. ``result[output]`` has ``mean``, ``std``, ``risk``,
        ``quantile``, ``sensitivities``, ``first_order``, ``total_order``, ``interaction`` and
        ``fit_error``, and ``result.surrogate`` is an `HDMR`.

    References
    ----------
    Opgenoord (2016), "Uncertainty Budgeting Methods for Conceptual Aircraft Design", S.M. thesis,
    MIT, sections 3.3 and 4.3.

    Sudret (2008), "Global sensitivity analysis using polynomial chaos expansions",
    doi:10.1016/j.ress.2007.04.002.

    Examples
    --------
    >>> def lift(rho, v):
    ...     return 0.5 * rho * v**2
    >>> inputs = {"rho": uq.Normal(1.2, 0.05), "v": uq.Uniform(60, 80)}
    >>> result = uq.analyze(lift, uq.HDMRDriver(inputs, "lift", runs=20, seed=0))
    >>> round(result["lift"].first_order["v"], 3)
    0.938
    """

    _default_tolerance: ClassVar[float] = 0.01

    def __init__(self, inputs: Mapping[str, Any], outputs: Outputs, **options: Any) -> None:
        super().__init__(inputs, outputs, **options)
        self._refuse_too_few_runs(options)

    @property
    def _gradient_use(self) -> GradientUse:  # type: ignore[override]
        return "at every point" if self.options["method"] in REGRESSIONS else "on request"

    def _declare_method_options(self) -> None:
        _declare_surrogate_options(self, 0, MOST_FITTED_RUNS)
        self._declare_reuse()
        self.options.declare("method", "auto", values=METHODS, desc="How to make the surrogate.")
        self._declare_count("max_order", None, 1, None, "The most inputs in one term.")
        self._declare_count("degree", None, 1, MOST_DEGREE, "The highest degree in any one input.")

    def _limit_counts(self, options: Mapping[str, Any]) -> None:
        super()._limit_counts(options)
        self._refuse_too_few_runs(options)
        if options["reuse"] and not takes_reuse(options):
            raise ValueError(
                f"method={options['method']!r} needs the points of its own grid, and cannot reuse "
                "others. Use method='auto'."
            )

    def _refuse_too_few_runs(self, options: Mapping[str, Any]) -> None:
        runs, reuse = options.get("runs"), options.get("reuse")
        if runs is not None and runs < LEAST_RUNS and reuse in (None, False):
            raise ValueError(f"runs={runs} is too few. Give {LEAST_RUNS} or more, or reuse.")

    def _fit(self, model: Model, study: Study) -> Fit:
        reused = self._reused(model, study)
        fit, _ = fit_more(model, study.space, study.options, self._default_tolerance, reused)
        if reused is not None:
            warn_if_uncovered(study.space, fit.runs)
        return fit

    def _study(self, model: Model, study: Study) -> HDMRResult:
        fit = self._fit(model, study)
        return HDMRResult(study, fit.runs, Decomposition(fit, study.space, study.options))


class CollocationDriver(StudyDriver):
    """Sobol' indices, moments and a surrogate, from interpolation on a grid.

    Parameters
    ----------
    inputs : dict or Inputs
        A distribution for each uncertain variable.
    outputs : list of str, or dict of name to units
        The variables to study. A name may pick entries, as ``"stress[0:3]"`` does.
    grid : {"tensor", "sparse", "adaptive"}, optional
        Gauss points, Smolyak's grid, or a sparse grid that grows where it gains most. By default
        "tensor" if `points` is given, and otherwise "sparse".
    points : int, optional
        The number of Gauss points for each input in a tensor grid; 5 by default, and at most 65.
    level : int, optional
        The level of a sparse grid; 2 by default, and at most 11. Levels 1, 2, 3, 4, ... have 3, 5,
        9, 13, ... points on each axis.
    tolerance : float, optional
        Refine the grid until the 95% half-widths of all indices, and of mean and std as fractions
        of the std, are below this. An adaptive grid has 0.01 by default.
    runs : int, optional
        The most runs to make; 2,000 by default when refining.
    groups : dict, optional
        Maps a new label to a list of inputs, which then share one index under that label.
    **options
        Those that all drivers share.

    Returns
    -------
    HDMRResult
        From `analyze`, or as ``uq_result``. ``result[output]`` has ``mean``, ``std``, ``risk``,
        ``quantile``, ``sensitivities``, ``first_order``, ``total_order``, ``interaction`` and
        ``fit_error``, and ``result.surrogate`` is an `HDMR`.

    References
    ----------
    Tang, Iaccarino and Eldred (2010), "Global Sensitivity Analysis for Stochastic Collocation".

    Sudret (2008), "Global sensitivity analysis using polynomial chaos expansions",
    doi:10.1016/j.ress.2007.04.002.

    Examples
    --------
    >>> def lift(rho, v):
    ...     return 0.5 * rho * v**2
    >>> inputs = {"rho": uq.Normal(1.2, 0.05), "v": uq.Uniform(60, 80)}
    >>> result = uq.analyze(lift, uq.CollocationDriver(inputs, "lift", points=4))
    >>> result.runs, round(result["lift"].first_order["v"], 3)
    (16, 0.938)
    """

    _gradient_use = "on request"

    def _declare_method_options(self) -> None:
        # Its runs are a cap, and its grids have their own limit.
        _declare_surrogate_options(self, LEAST_RUNS, None)
        self.options.declare("grid", None, values=GRIDS, allow_none=True, desc="The kind of grid.")
        self._declare_count("level", None, 1, MOST_DEGREE, "The level of a sparse grid.")

    def _study(self, model: Model, study: Study) -> HDMRResult:
        fit = fit_collocation(model, study.space, study.options)
        return HDMRResult(study, fit.runs, Decomposition(fit, study.space, study.options))


def _declare_surrogate_options(driver: StudyDriver, least_runs: int, most_runs: int | None) -> None:
    driver._declare_count(
        "runs", None, least_runs, most_runs, "How many runs, or with a tolerance the maximum."
    )
    driver._declare_tolerance("The 95% half-width of indices, and of moments over the std.")
    driver._declare_count("points", None, 2, MOST_DEGREE, "Gauss points for each input.")
    driver.options.declare(
        "groups", None, types=Mapping, allow_none=True, desc="Inputs to treat as one, by label."
    )
