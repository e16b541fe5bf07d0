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
    finds the same indices from far fewer.

    Parameters
    ----------
    inputs : dict or Inputs
        Any distributions. Correlated inputs must share a group.
    outputs : list of str, or dict of name to units
    samples : int, optional
        Rounded to a power of 2; 256 by default. With `tolerance`, the cap; 16,384 by default.
    tolerance : float, optional
        Double the samples until every index's 95% half-width is below this.
    second_order : bool
        Also estimate the interaction of each pair, in ``samples * (2 * d + 2)`` runs.
    groups : dict, optional
        A new label to a list of the inputs that share one index under it.
    screen : bool
        Screen first, as `MorrisDriver` does, so that d counts only the influential inputs.
    repeats, threshold
        Of the screening.
    **options
        Those that all drivers share, such as ``seed``. Only the screening uses gradients.

    References
    ----------
    Li, Götz, Schaeffner and Platz, "Approach to prove the efficiency of the Monte Carlo method
    combined with the Elementary Effect method to quantify uncertainty of a beam structure with
    piezo-elastic supports".
    """

    _title = "A Sobol' study"

    def _declare_method_options(self) -> None:
        declare = self.options.declare
        self._declare_count(
            "samples", None, 4, None, "Each takes d + 2 runs. With a tolerance, the most."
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
