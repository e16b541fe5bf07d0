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

    DSA stands for distributional sensitivity analysis. It fits a surrogate as `HDMRDriver` does,
    and its result has the same statistics and indices too.

    Parameters
    ----------
    inputs : dict or Inputs
        Continuous, independent distributions.
    outputs : list of str, or dict of name to units
        The variables to study. A name may pick entries, as ``"stress[0:3]"`` does.
    triangular : {"shape", "mode"}
        Whether a triangular input keeps its shape or its mode as it narrows.
    runs : int, optional
        The number of new runs. With `tolerance` it is the maximum, 2,000 by default. With neither
        option, runs are added until a tolerance of 0.001 is met, up to 512.
    **options
        Those of `HDMRDriver`.

    Returns
    -------
    DSAResult
        From `analyze`, or as ``uq_result``. ``result[output]`` has all that it has from
        `HDMRDriver`, and ``eta``, ``total_eta``, ``zeta``, ``total_zeta`` and ``variance_removed``.

    References
    ----------
    Opgenoord (2016), "Uncertainty Budgeting Methods for Conceptual Aircraft Design", S.M. thesis,
    MIT, chapter 3.

    Examples
    --------
    >>> def lift(rho, v):
    ...     return 0.5 * rho * v**2
    >>> inputs = {"rho": uq.Normal(1.2, 0.05), "v": uq.Uniform(60, 80)}
    >>> result = uq.analyze(lift, uq.DSADriver(inputs, "lift", runs=20, seed=0))
    >>> round(result["lift"].variance_removed("v", variance_kept=0.5), 2)
    0.47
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
