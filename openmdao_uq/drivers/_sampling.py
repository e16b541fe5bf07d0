"""Monte Carlo and SDES drivers."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from ..core._model import Model
from ..core._sizes import MOST_RUNS, limit_values
from ..inputs._designs import DESIGNS
from ..methods._study import Study
from ..methods.sampling._monte_carlo import DEFAULT_CAP, Sampler, monte_carlo, sdes
from ..results._sampling import SamplingResult, SDESResult
from ..runs._gradients import GradientUse
from ._base import StudyDriver


class MonteCarloDriver(StudyDriver):
    """Mean, spread, risks and quantiles by sampling. It assumes nothing about the model.

    With ``gradients=True`` every run takes a gradient, which sharpens ``sensitivities``.

    Parameters
    ----------
    inputs : dict or Inputs
        A distribution for each uncertain variable.
    outputs : list of str, or dict of name to units
        The variables to study. A name may pick entries, as ``"stress[0:3]"`` does.
    samples : int, optional
        The number of runs; 256 by default. With `tolerance` it is the maximum, 65,536 by default.
    design : {"sobol", "lhs", "random"}
        Scrambled Sobol' points (best at powers of 2), a Latin hypercube, or independent draws.
    strata : int
        Cut every input into this many equally likely slices, and share the runs among the resulting
        cells, of which there may be at most 2**20. The default, 1, does not stratify.
    tolerance : float, optional
        Add runs until the 95% half-widths of every mean and std are below this fraction of the std.
    **options
        Those that all drivers share, such as ``seed``.

    Returns
    -------
    SamplingResult
        From `analyze`, or as ``uq_result``. ``result[output]`` has ``mean``, ``std``, ``risk``,
        ``quantile``, ``sensitivities`` and ``second_moment``.

    References
    ----------
    Melchers and Ahammed (2003), "Numerical Estimation of Sensitivities for Complex
    Probabilistically-Described Systems", doi:10.4203/ccp.77.120.

    Examples
    --------
    >>> def lift(rho, v):
    ...     return 0.5 * rho * v**2
    >>> inputs = {"rho": uq.Normal(1.2, 0.05), "v": uq.Uniform(60, 80)}
    >>> result = uq.analyze(lift, uq.MonteCarloDriver(inputs, "lift", samples=512, seed=0))
    >>> f"{result['lift'].mean:.0f}, {result['lift'].risk(lower=2500):.1f}"
    '2960, 0.2'
    """

    _gradient_use: ClassVar[GradientUse] = "on request"
    _default_samples = 256

    def _declare_method_options(self) -> None:
        self._declare_count(
            "samples", None, 2, MOST_RUNS, "How many runs, or with a tolerance the maximum."
        )
        self.options.declare("design", "sobol", values=DESIGNS, desc="How to place the points.")
        self._declare_count("strata", 1, 1, MOST_RUNS, "Equally likely slices of every input.")
        self._declare_tolerance("The 95% half-width of mean and std, as a fraction of the std.")

    def _sampler(self, study: Study) -> Sampler:
        options = study.options
        default = self._default_samples if options["tolerance"] is None else DEFAULT_CAP
        if options["tolerance"] is None:
            d, m = len(study.space), len(study.outputs)
            sloped = options["gradients"] is True and self._gradient_use == "on request"
            each = d + m + (m * d if sloped else 0)
            limit_values("samples", options["samples"] or default, each)
        plan = (options[name] for name in ("design", "strata", "tolerance", "seed"))
        return Sampler(study.space, options["samples"] or default, *plan)

    def _study(self, model: Model, study: Study) -> SamplingResult:
        return SamplingResult(study, *monte_carlo(model, self._sampler(study)))


class SDESDriver(MonteCarloDriver):
    """Sampling enhanced by sensitivity derivatives: the same statistics from far fewer runs.

    SDES stands for sensitivity derivative enhanced sampling. A Taylor model from one gradient
    serves as control variate, so only what it misses is left to sampling. Without total
    derivatives, finite differences cost one more run for each input. With `strata`, each cell takes
    a run and a gradient of its own.

    Parameters
    ----------
    inputs : dict or Inputs
        Continuous distributions.
    outputs : list of str, or dict of name to units
        The variables to study. A name may pick entries, as ``"stress[0:3]"`` does.
    samples : int, optional
        The number of runs; 64 by default. With `tolerance` it is the maximum, 65,536 by default.
    order : {1, 2}
        The order of the Taylor model. The second order takes one more run and gradient for each
        input.
    control : {"fitted", "taylor"}
        "fitted" scales the Taylor model to the samples, and drops it where it does not help.
        "taylor" uses it as it is.
    **options
        Those that all drivers share, such as ``seed``.

    Returns
    -------
    SDESResult
        From `analyze`, or as ``uq_result``. ``result[output]`` has all that it has from
        `MonteCarloDriver`, and ``improvement`` and ``linear_share``.

    References
    ----------
    Cao, Hussaini and Zang, "Exploitation of Sensitivity Derivatives for Improving Sampling
    Methods".

    Examples
    --------
    >>> def lift(rho, v):
    ...     return 0.5 * rho * v**2
    >>> inputs = {"rho": uq.Normal(1.2, 0.05), "v": uq.Uniform(60, 80)}
    >>> result = uq.analyze(lift, uq.SDESDriver(inputs, "lift", samples=64, seed=0))
    >>> round(result["lift"].linear_share["v"], 2)
    0.94
    """

    _gradient_use = "at the nominal point"
    _default_samples = 64

    def _declare_method_options(self) -> None:
        super()._declare_method_options()
        declare = self.options.declare
        declare("order", 1, values=(1, 2), desc="Order of the Taylor model.")
        declare("control", "fitted", values=("fitted", "taylor"), desc="Whether to fit its weight.")

    def _study(self, model: Model, study: Study) -> SDESResult:
        order, fitted = study.options["order"], study.options["control"] == "fitted"
        runs, findings = sdes(model, self._sampler(study), order, fitted)
        assert findings.linearization is not None
        findings.linearization.warn_if_doubtful(study.outputs, np.arange(len(study.outputs)))
        return SDESResult(study, runs, findings)
