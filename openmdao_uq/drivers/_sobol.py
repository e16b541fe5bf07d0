"""The driver for Sobol' indices by sampling."""

from __future__ import annotations

from ..core._model import Model
from ..methods._study import Study
from ..methods.sobol._sampling import SobolSettings, balanced
from ..methods.sobol._screened import sobol_study
from ..results._sobol import SobolResult
from ._morris import ScreeningDriver

_DEFAULT_SAMPLES, _DEFAULT_CAP = 256, 2**14


class SobolDriver(ScreeningDriver):
    """Each input's share of the variance, by sampling. It assumes nothing about the model.

    It takes ``samples * (d + 2)`` runs for d inputs or groups. For a smooth model, `HDMRDriver`
    finds the same indices from far fewer. Only the screening uses gradients.

    Parameters
    ----------
    inputs : dict or Inputs
        Any distributions. Correlated inputs must share a group.
    outputs : list of str, or dict of name to units
        The variables to study. A name may pick entries, as ``"stress[0:3]"`` does.
    samples : int, optional
        The size of the base sample, rounded to a power of 2; 256 by default. With `tolerance` it is
        the maximum, 16,384 by default.
    tolerance : float, optional
        Start with 64 samples, and double them until every index's 95% half-width is below this.
    second_order : bool
        Also estimate the interaction of each pair, in ``samples * (2 * d + 2)`` runs; False by
        default.
    groups : dict, optional
        Maps a new label to a list of inputs, which then share one index under that label.
    screen : bool
        Screen first, as `MorrisDriver` does, so that d counts only the influential inputs; False by
        default.
    repeats : int
        How many base points the screening takes; 10 by default.
    threshold : float
        Screening drops inputs that cause less than this fraction of the std that the strongest
        causes; 0.05 by default.
    **options
        Those that all drivers share, such as ``seed``.

    Returns
    -------
    SobolResult
        From `analyze`, or as ``uq_result``. ``result[output]`` has ``mean``, ``std``,
        ``first_order``, ``total_order``, ``interaction``, ``screened_total`` and ``history``.

    References
    ----------
    Sobol' (2001), "Global sensitivity indices for nonlinear mathematical models and their Monte
    Carlo estimates", doi:10.1016/S0378-4754(00)00270-6.

    Saltelli and others (2010), "Variance based sensitivity analysis of model output. Design and
    estimator for the total sensitivity index", doi:10.1016/j.cpc.2009.09.018.

    Jansen (1999), "Analysis of variance designs for model output",
    doi:10.1016/S0010-4655(98)00154-4.

    Li, Götz, Schaeffner and Platz (2017), "Approach to prove the efficiency of the Monte Carlo
    method combined with the Elementary Effect method to quantify uncertainty of a beam structure
    with piezo-elastic supports".

    Examples
    --------
    >>> def lift(rho, v):
    ...     return 0.5 * rho * v**2
    >>> inputs = {"rho": uq.Normal(1.2, 0.05), "v": uq.Uniform(60, 80)}
    >>> result = uq.analyze(lift, uq.SobolDriver(inputs, "lift", samples=256, seed=0))
    >>> result.runs, round(result["lift"].total_order["rho"], 2)
    (1024, 0.06)
    """

    _title = "A Sobol' study"

    def _declare_method_options(self) -> None:
        declare = self.options.declare
        self._declare_count(
            "samples", None, 4, None, "Each takes d + 2 runs. With a tolerance, the maximum."
        )
        self._declare_tolerance("The 95% half-width of every index.")
        declare("second_order", False, types=bool, desc="Estimate the interactions of pairs too.")
        declare("screen", False, types=bool, desc="Spend runs only on the influential inputs.")
        super()._declare_method_options()

    def _study(self, model: Model, study: Study) -> SobolResult:
        options, groups = study.options, self._groups(study)
        capped = options["tolerance"] is not None
        samples = options["samples"] or (_DEFAULT_CAP if capped else _DEFAULT_SAMPLES)
        settings = SobolSettings(
            balanced(samples, capped),
            options["tolerance"],
            options["second_order"],
            options["seed"],
        )
        screen = self._screen(study) if options["screen"] else None
        return SobolResult(study, *sobol_study(model, study.space, groups, settings, screen))
