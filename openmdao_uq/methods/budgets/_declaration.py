"""What users declare: the cost of changing each input, and the budgets on outputs and cost."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core._limits import check_limits
from ...core._messages import warn
from ._curves import CostCurve, Formula, TabulatedCurve

Prices = Callable[[float], float] | ArrayLike | Mapping[float, float]

_DEFAULT_SHRINK = 0.99
"""The default `max_shrink` for a cost that is a function."""

_FULL_SHRINK = 1 - 1e-6
"""What a shrink of 1 is taken as, so that every planned input is still a distribution."""


@dataclass(frozen=True, eq=False)
class Cost:
    """What it costs to change one input. What is left out cannot be changed.

    Each cost is a function of one float, or a table of (change, cost) points joined by straight
    lines. A table starts from (0, 0) and sets its own range. A function should be smooth, apart
    from a kink at zero.

    Parameters
    ----------
    shift : callable or table, optional
        The cost of moving the mean by ``d``, in the input's units and of either sign.
    shrink : callable or table, optional
        The cost of removing the fraction ``s`` of the standard deviation.
    max_shift : (float, float) or float, optional
        The lowest and highest ``d``, or one size for both. A callable `shift` needs it.
    max_shrink : float, optional
        The highest ``s``, up to 1. For a callable `shrink`, 0.99 by default.

    Examples
    --------
    >>> either_way = uq.Cost(shift=lambda d: 0.3 * d if d > 0 else -0.1 * d, max_shift=(-30, 50))
    >>> from_table = uq.Cost(shrink=[(0.25, 1), (0.5, 3), (0.9, 12)])
    """

    shift: Prices | None = None
    shrink: Prices | None = None
    _: KW_ONLY
    max_shift: ArrayLike | None = None
    max_shrink: float | None = None

    def _curves(self, name: str) -> dict[str, CostCurve]:
        """The checked curves of the input `name`, by "shift" and "shrink"."""
        ranges = {"shift": self._shift_range(name), "shrink": self._shrink_range(name)}
        curves: dict[str, CostCurve] = {}
        for kind, allowed in ranges.items():
            prices, title = getattr(self, kind), f"The {kind} cost of {name!r}"
            if prices is None:
                if allowed is not None:
                    warn(f"{title} is left out, so max_{kind} has no effect. Give {kind}= too.")
            elif not callable(prices):
                curves[kind] = TabulatedCurve.of(
                    title, prices, allowed, _FULL_SHRINK * (kind == "shrink")
                )
            elif allowed is None and kind == "shift":
                raise ValueError(f"{title} is a function, so it needs max_shift=(lowest, highest).")
            else:
                curves[kind] = Formula(title, prices, *(allowed or (0.0, _DEFAULT_SHRINK)))
        return curves

    def _shift_range(self, name: str) -> tuple[float, float] | None:
        if self.max_shift is None:
            return None
        given = _numbers(self.max_shift)
        allowed = given * [-1, 1] if given.ndim == 0 else given
        if not (
            allowed.shape == (2,) and allowed[0] <= 0 <= allowed[1] and 0 < np.ptp(allowed) < np.inf
        ):
            raise ValueError(
                f"max_shift of {name!r} must be the lowest and highest change of its mean, on "
                f"either side of 0, such as (-30, 50), but got {self.max_shift!r}."
            )
        return float(allowed[0]), float(allowed[1])

    def _shrink_range(self, name: str) -> tuple[float, float] | None:
        if self.max_shrink is None:
            return None
        if not (isinstance(self.max_shrink, numbers.Real) and 0 < self.max_shrink <= 1):
            raise ValueError(
                f"max_shrink of {name!r} must be a fraction of its std, above 0 and at most 1, "
                f"but got {self.max_shrink!r}."
            )
        return 0.0, min(float(self.max_shrink), _FULL_SHRINK)


class Budget:
    """Limits on risk, spread and cost, and what to minimize within them.

    By default the plan is the cheapest that meets every budget. In general it minimizes the
    weighted sum of the cost and of each output's risk, std and mean. Each term is divided by its
    budget or, lacking one, by 1 (cost, risk) or the starting std; a mean is divided by its starting
    size, or by the starting std where that is larger.

    Parameters
    ----------
    costs : dict of name to Cost
        By input or by the label of one entry. Each entry of an array is changed, and paid for,
        on its own. An input without a cost stays as it is.
    total_cost : float, optional
        The most that may be spent.
    cost_weight : float
        The weight of the cost in what is minimized; 1 by default.
    risk_method : {"integrated", "linearized"}
        Integrate each risk on the surrogate, or extrapolate it from the start by the changes in
        the output's mean and std, which is accurate only for small changes.

    References
    ----------
    Opgenoord (2016), "Uncertainty Budgeting Methods for Conceptual Aircraft Design", S.M. thesis,
    MIT, chapter 4.

    Examples
    --------
    >>> budget = uq.Budget({"T_metal": uq.Cost(shrink=lambda s: 20 * s**2)}, total_cost=18)
    >>> budget.add_output("MTOW", upper=180200, max_risk=0.04, max_std=450)
    """

    def __init__(
        self,
        costs: Mapping[str, Cost],
        total_cost: float | None = None,
        cost_weight: float = 1.0,
        *,
        risk_method: str = "integrated",
    ) -> None:
        if not isinstance(costs, Mapping):
            raise TypeError(f"costs must map inputs to uq.Cost objects, but got {costs!r}.")
        for name, cost in costs.items():
            if not (isinstance(name, str) and isinstance(cost, Cost)):
                raise TypeError(
                    f"The cost of {name!r} must be a uq.Cost(shift=..., shrink=...) under an "
                    f"input's name, but got {cost!r}."
                )
        self._curves = {name: cost._curves(name) for name, cost in costs.items()}
        if not any(self._curves.values()):
            raise ValueError("costs lets no input change. Give one a uq.Cost with shift or shrink.")
        if risk_method not in ("integrated", "linearized"):
            raise ValueError(f"risk_method is 'integrated' or 'linearized', not {risk_method!r}.")
        self._linearized = risk_method == "linearized"
        self._total_cost = float(_checked("total_cost", total_cost, "the budget", scalar=True))
        self._cost_weight = float(_checked("cost_weight", cost_weight, "the budget", scalar=True))
        self._units: dict[str, str | None] = {}
        self._targets: dict[str, dict[str, np.ndarray]] = {}

    def add_output(
        self,
        name: str,
        *,
        upper: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        max_risk: ArrayLike | None = None,
        max_std: ArrayLike | None = None,
        risk_weight: ArrayLike = 0.0,
        std_weight: ArrayLike = 0.0,
        mean_weight: ArrayLike = 0.0,
        units: str | None = None,
    ) -> None:
        """Set the budgets of one output. For an array they hold for each entry, and broadcast.

        Parameters
        ----------
        name : str
        upper, lower : float, optional
            The output's limits. Its risk is the probability of being past either.
        max_risk : float, optional
            A probability strictly between 0 and 1.
        max_std : float, optional
        risk_weight, std_weight, mean_weight : float
            Weights in the objective. A negative `mean_weight` rewards a higher mean.
        units : str, optional
            Of the limits, `max_std` and the results. By default, the model's.
        """
        if not isinstance(name, str):
            raise TypeError(f"An output's name must be a string, but got {name!r}.")
        if name in self._targets:
            raise ValueError(f"Output {name!r} is already in the budget. Give all in one call.")
        given: dict[str, Any] = {
            "max_risk": max_risk,
            "max_std": max_std,
            "risk_weight": risk_weight,
            "std_weight": std_weight,
            "mean_weight": mean_weight,
        }
        target = {key: _checked(key, value, repr(name)) for key, value in given.items()}
        if upper is None and lower is None and (max_risk is not None or np.any(risk_weight)):
            raise ValueError(
                f"{'risk_weight' if max_risk is None else 'max_risk'} of {name!r} needs a limit "
                "to be at risk of passing. Give upper=, lower= or both."
            )
        if upper is not None or lower is not None:
            check_limits(name, upper, lower)
        target["upper"] = np.array(np.inf if upper is None else upper, dtype=float)
        target["lower"] = np.array(-np.inf if lower is None else lower, dtype=float)
        self._targets[name], self._units[name] = target, units

    def __repr__(self) -> str:
        return f"<Budget on {list(self._targets)}, with costs for {list(self._curves)}>"


# For each number: its value if left out, the test that it must pass, and that test in words.
_AT_LEAST_ZERO = (lambda v: (v >= 0) & (v < np.inf), "a finite number, 0 or more")
_RULES: dict[str, tuple[float, Callable[[np.ndarray], np.ndarray], str]] = {
    "max_risk": (np.inf, lambda v: (v > 0) & (v < 1), "between 0 and 1, such as 0.04 for 4%"),
    "max_std": (np.inf, lambda v: (v > 0) & (v < np.inf), "a positive number"),
    "total_cost": (np.inf, *_AT_LEAST_ZERO),
    "cost_weight": (0.0, *_AT_LEAST_ZERO),
    "risk_weight": (0.0, *_AT_LEAST_ZERO),
    "std_weight": (0.0, *_AT_LEAST_ZERO),
    "mean_weight": (0.0, np.isfinite, "a finite number"),
}


def _checked(key: str, value: Any, owner: str, scalar: bool = False) -> np.ndarray:
    default, holds, rule = _RULES[key]
    if value is None:
        return np.array(default)
    values = _numbers(value)
    if (scalar and values.ndim) or not holds(values).all():
        raise ValueError(f"{key} of {owner} must be {rule}, but got {value!r}.")
    return values


def _numbers(value: Any) -> np.ndarray:
    try:
        return np.array(value, dtype=float)
    except (TypeError, ValueError):
        return np.array(np.nan)
