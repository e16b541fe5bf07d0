"""The driver for distributional sensitivity analysis."""

from __future__ import annotations

from typing import ClassVar

from ..core._model import Model
from ..methods._study import Study
from ..methods.dsa._findings import DSAFindings
from ..methods.dsa._indices import TRIANGULAR, check
from ..results._dsa import DSAResult
from ._hdmr import HDMRDriver


class DSADriver(HDMRDriver):
    """Rank inputs by what narrowing them would gain, where Sobol' indices assume fixing them.

    It fits a surrogate as `HDMRDriver` does, and the result has all that one of those has.

    Parameters
    ----------
    inputs : dict or Inputs
        Continuous, independent distributions.
    outputs : list of str, or dict of name to units
    triangular : {"shape", "mode"}
        What a triangular input keeps as it narrows.
    **options
        Those of `HDMRDriver`. With neither `runs` nor `tolerance`, runs are added until a
        tolerance of 0.001 is met, up to 512.

    References
    ----------
    Opgenoord, "Uncertainty Budgeting Methods for Conceptual Aircraft Design", chapter 3.
    """

    # Zeta is a difference of variances, often a tenth the size of the index itself.
    _default_tolerance: ClassVar[float] = 0.001

    def _declare_method_options(self) -> None:
        super()._declare_method_options()
        self.options.declare(
            "triangular", "shape", values=TRIANGULAR, desc="What a triangular input keeps."
        )

    def _study(self, model: Model, study: Study) -> DSAResult:
        check(study.space, study.options["triangular"])
        fit = self._fit(model, study)
        return DSAResult(study, fit.runs, DSAFindings(fit, study.space, study.options))
