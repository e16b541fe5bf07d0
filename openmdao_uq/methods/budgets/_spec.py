"""A budget laid over a study's inputs and outputs, entry by entry."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...core._limits import FlatLimits, per_entry
from ...core._messages import listing, suggest
from ...core._variables import Layout, entries_of, split_key
from ...inputs._space import Space
from ._curves import CostCurve, TabulatedCurve
from ._declaration import Budget


class Quantity(NamedTuple):
    """The "cost", or the "mean", "std" or "risk" of one output entry."""

    kind: str
    entry: int = 0


COST = Quantity("cost")


class DesignVariable(NamedTuple):
    """One thing that can be bought: the "shift" or "shrink" of the input in a column."""

    kind: str
    column: int
    curve: CostCurve


@dataclass(frozen=True)
class Target:
    """What is asked of one output entry. A limit or budget that was left out is infinite."""

    label: str
    units: str | None
    upper: float
    lower: float
    max_risk: float
    max_std: float
    risk_weight: float
    std_weight: float
    mean_weight: float

    @property
    def limited(self) -> bool:
        """Whether it has a limit, and so a risk."""
        return bool(np.isfinite([self.upper, self.lower]).any())


@dataclass(frozen=True)
class BudgetSpec:
    """A `Budget`, checked against the inputs in `space` and laid out by column."""

    space: Space
    design_variables: list[DesignVariable]
    targets: list[Target]
    total_cost: float
    cost_weight: float
    linearized: bool

    @classmethod
    def of(cls, budget: Budget, space: Space, outputs: Layout) -> BudgetSpec:
        """`outputs` has the budget's outputs, and no others."""
        if space.correlation:
            raise ValueError(
                "A budget changes each input on its own, which it cannot do with the correlated "
                f"inputs {listing(next(iter(space.correlation)))}. Model them by independent ones."
            )
        return cls.among(budget, space, outputs)

    @classmethod
    def among(cls, budget: Budget, space: Space, outputs: Layout) -> BudgetSpec:
        """As `of`, for inputs that keep their correlations, and among any further outputs."""
        space.require_moments("A budget")
        design_variables = purchases(budget, space)
        if twice := [label for label, count in Counter(outputs.labels).items() if count > 1]:
            raise ValueError(f"Output {listing(twice)} is in the budget twice. Keep one.")
        targets = [t for name in budget._targets for t in _targets(budget, name, outputs)]
        settings = budget._total_cost, budget._cost_weight, budget._linearized
        return cls(space, design_variables, targets, *settings)

    @property
    def quantities(self) -> dict[str, Quantity]:
        """All that a plan has, by name."""
        every = [
            Quantity(kind, j)
            for j, target in enumerate(self.targets)
            for kind in ("mean", "std", "risk")[: 2 + target.limited]
        ]
        return {self.name(quantity): quantity for quantity in [*every, COST]}

    @property
    def limits(self) -> FlatLimits:
        return FlatLimits(*np.array([(target.upper, target.lower) for target in self.targets]).T)

    @property
    def variable_names(self) -> list[str]:
        """The name of what each design variable changes."""
        moment = {"shift": "mean", "shrink": "std"}
        return [f"{self.space.labels[i]}:{moment[kind]}" for kind, i, _ in self.design_variables]

    def tabulated(self) -> BudgetSpec:
        """With tables in place of the user's cost functions, which may not pickle."""
        variables = [
            variable._replace(curve=TabulatedCurve("A cost", variable.curve.points))
            for variable in self.design_variables
        ]
        return replace(self, design_variables=variables)

    def name(self, quantity: Quantity) -> str:
        kind, j = quantity
        return kind if quantity == COST else f"{self.targets[j].label}:{kind}"

    def budget(self, quantity: Quantity) -> float:
        """The most that a quantity may be; infinite if it has no budget."""
        kind, j = quantity
        most = {"std": self.targets[j].max_std, "risk": self.targets[j].max_risk}
        return self.total_cost if quantity == COST else most.get(kind, np.inf)

    def full_range(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest means and stds that can be bought, each (2, d)."""
        space = self.space
        low, high = (np.array([space.mean, space.std]) for _ in range(2))
        for kind, i, curve in self.design_variables:
            if kind == "shift":
                low[0, i], high[0, i] = space.mean[i] + curve.low, space.mean[i] + curve.high
            else:
                low[1, i] = space.std[i] * (1 - curve.high)
        return low, high


def purchases(budget: Budget, space: Space) -> list[DesignVariable]:
    """All that a budget can buy of these inputs, in their order."""
    found = [
        DesignVariable(kind, column, curve)
        for name, curves in budget._curves.items()
        for column in _priced_columns(name, space)
        for kind, curve in curves.items()
    ]
    counts = Counter((variable.kind, space.labels[variable.column]) for variable in found)
    if twice := [label for (_, label), count in counts.items() if count > 1]:
        raise ValueError(f"Input {twice[0]!r} has two costs. Keep one.")
    return sorted(found, key=lambda variable: variable.column)


def require_budget(budget: Any, with_outputs: bool = True) -> None:
    if not isinstance(budget, Budget):
        raise TypeError(f"budget must be a uq.Budget, but got {budget!r}.")
    if with_outputs and not budget._targets:
        raise ValueError("The budget has no outputs. Call budget.add_output(name, ...) first.")


def declared_outputs(budget: Budget, required: bool = True) -> dict[str, str | None]:
    """The units of each output. It is the budget's own dict, which grows with `add_output`."""
    require_budget(budget, required)
    return budget._units


def _priced_columns(name: str, space: Space) -> list[int]:
    imprecise = set(entries_of(name, space)) & set(space.imprecise)
    if imprecise or any(split_key(name)[0] == field.of.name for field in space.fields):
        raise ValueError(
            f"There is a cost for {name!r}, but a Field or an input with an interval cannot be "
            "shifted or shrunk. Remove the cost, or declare an ordinary distribution."
        )
    if not (columns := entries_of(name, space)):
        raise ValueError(
            f"There is a cost for {name!r}, which is not an uncertain input. "
            f"{suggest(name, dict.fromkeys(space.keys + space.labels))}"
        )
    if space.discrete[columns].any():
        raise ValueError(
            f"There is a cost for {name!r}, but a discrete input cannot be shifted or shrunk. "
            "Remove the cost, or make the input continuous."
        )
    return columns


def _targets(budget: Budget, name: str, outputs: Layout) -> list[Target]:
    columns = outputs.columns(name)
    fields = {
        key: per_entry(f"{key} of {name!r}", columns.shape, value)
        for key, value in budget._targets[name].items()
    }
    fields |= FlatLimits.checked(name, columns.shape, fields["upper"], fields["lower"])._asdict()
    return [
        Target(outputs.labels[j], outputs.units[j], **{k: float(v[i]) for k, v in fields.items()})
        for i, j in enumerate(columns.flat)
    ]
