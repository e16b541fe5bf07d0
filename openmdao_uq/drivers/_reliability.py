"""The driver for risks too small to sample."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core._limits import FlatLimits
from ..core._messages import listing
from ..core._model import Model
from ..core._requirements import checked, limits_by_column
from ..core._sizes import MOST_RUNS
from ..core._variables import Layout, split_key
from ..methods._study import Study
from ..methods.reliability._plan import METHODS, RunPlan, require_runs
from ..methods.reliability._reliability import reliability
from ..results._reliability import ReliabilityResult
from ._base import Outputs
from ._reusing import ReusingDriver


class ReliabilityDriver(ReusingDriver):
    """The probability that outputs pass their limits, however small, with an honest interval.

    It fits a surrogate to values and total derivatives, runs the model where the fit's doubt
    matters most to the risk, and tests the fit on new runs before it stops. That takes dozens of
    runs. A limit that is too rough to fit is sampled instead, which takes thousands.

    Parameters
    ----------
    inputs : dict or Inputs
        A distribution for each uncertain variable. They may be correlated, or discrete.
    output : str, or dict of one name to its units
        The output that `upper` and `lower` are for. Each entry of an array is a risk of its own,
        with its own share of `runs`. With `limits`, leave it out.
    upper, lower : array_like
        The risk is P(y > upper or y < lower). Give either or both.
    limits : Limits or dict, optional
        Limits on several outputs, in place of those three. The runs are chosen for the chance that
        any entry of any is broken, so a limit that is far from active costs none.
    method : {"auto", "surrogate", "sampling"}
        "surrogate" only fits. "sampling" finds the likeliest points on the limit (FORM) and
        corrects their answer by importance sampling; it needs continuous inputs. "auto" fits
        first, and goes on by sampling if it must.
    runs : int, optional
        The most runs; 20,000 by default. For "sampling" without a `tolerance`, 1,000 by default.
    tolerance : float, optional
        Stop once the 95% half-width is below this fraction of the probability. Without `runs`
        it is 0.1 by default, except for "sampling". With `runs` alone, a fit stops at 0.02.
    reuse : Result, list of Result or True, optional
        Start the fit from the runs of earlier studies of this model and these inputs. True takes
        all that the `store` holds. `runs` then counts only new runs, and may be 0.
    **options
        Those that all drivers share, such as ``seed``.

    Returns
    -------
    ReliabilityResult
        From `analyze`, or as ``uq_result``. It has ``probability``, the chance that any limit is
        broken, and the ``governing`` limit. ``result[output]`` has its own ``probability``,
        ``reliability_index``, ``beta``, ``design_point``, ``design_points``, ``importance``,
        ``sound`` and ``sensitivities``.

    References
    ----------
    Echard, Gayton and Lemaire (2011), "AK-MCS: An active learning reliability method combining
    Kriging and Monte Carlo Simulation", doi:10.1016/j.strusafe.2011.01.002.

    Hasofer and Lind (1974), "Exact and invariant second-moment code format".

    Melchers and Ahammed (2003), "Numerical Estimation of Sensitivities for Complex
    Probabilistically-Described Systems", doi:10.4203/ccp.77.120.

    Examples
    --------
    >>> inputs = {"load": uq.Normal(100, 12), "strength": uq.Normal(180, 16)}
    >>> driver = uq.ReliabilityDriver(inputs, "margin", lower=0, seed=0)
    >>> result = uq.analyze(lambda load, strength: strength - load, driver)
    >>> f"{result['margin'].probability:.0e}, {result['margin'].beta:.2f}"
    '3e-05, 4.00'
    """

    def __init__(
        self, inputs: Mapping[str, Any], output: Outputs | None = None, **options: Any
    ) -> None:
        limits = options.get("limits")
        if limits is None and output is None:
            raise ValueError(
                "ReliabilityDriver needs an output and a limit, as in 'stress', upper=200, or "
                "limits={'stress': {'upper': 200}}."
            )
        if isinstance(output, Mapping) and any(isinstance(v, Mapping) for v in output.values()):
            raise TypeError("Give limits by name, as in ReliabilityDriver(inputs, limits=limits).")
        super().__init__(inputs, _outputs_of(limits) if output is None else output, **options)
        self._refuse_conflicts(self._plain_options(0))

    def _declare_method_options(self) -> None:
        declare = self.options.declare
        declare("upper", None, desc="The risk is of being above this.")
        declare("lower", None, desc="The risk is of being below this.")
        declare(
            "limits",
            None,
            check_valid=lambda _, value: value is None or checked(value),
            desc="Limits on several outputs.",
        )
        declare("method", "auto", values=METHODS, desc="How to estimate the risk.")
        self._declare_count("runs", None, 0, MOST_RUNS, "The most runs.")
        self._declare_tolerance("The 95% half-width, as a fraction of the probability.")
        self._declare_reuse()

    def _limit_counts(self, options: Mapping[str, Any]) -> None:
        super()._limit_counts(options)
        self._refuse_conflicts(options)

    def _refuse_conflicts(self, options: Mapping[str, Any]) -> None:
        if options["limits"] is None and len(self._outputs) > 1:
            raise ValueError(
                f"With upper and lower, ReliabilityDriver takes one output, not "
                f"{listing(self._outputs)}. For several, give limits={{'name': {{'upper': 1}}}}."
            )
        sides = [side for side in ("upper", "lower") if options[side] is not None]
        if options["limits"] is not None and sides:
            raise ValueError(f"Give limits or {sides[0]}, and not both. Put {sides[0]} in limits.")
        if options["reuse"] and options["method"] == "sampling":
            raise ValueError(
                "method='sampling' needs runs at points of its own, and cannot reuse others. "
                "Use method='auto'."
            )
        require_runs(options)

    def _study(self, model: Model, study: Study) -> ReliabilityResult:
        limits, together = self._flat_limits(study.outputs), self.options["limits"] is not None
        plan = RunPlan.of(model, study.space, study.options, together)
        reused = self._reused(model, study)
        return ReliabilityResult(study, *reliability(model, study.space, limits, plan, reused))

    def _flat_limits(self, outputs: Layout) -> FlatLimits:
        if self.options["limits"] is None:
            key, sides = outputs.keys[0], (self.options["upper"], self.options["lower"])
            return FlatLimits.checked(key, outputs.columns(key).shape, *sides)
        limits = limits_by_column(outputs, self.options["limits"])
        if not np.isfinite(limits).any():
            raise ValueError("All the limits are infinite. Give at least one that is finite.")
        return limits


def _outputs_of(limits: Any) -> dict[str, str | None]:
    """Each in its limits' units. A variable that several limits name is whole, and in its own."""
    names = [split_key(key)[0] for key in checked(limits)]
    outputs: dict[str, str | None] = {}
    for name, (key, own) in zip(names, limits.items(), strict=True):
        outputs |= {name: None} if names.count(name) > 1 else {key: own.get("units")}
    return outputs
