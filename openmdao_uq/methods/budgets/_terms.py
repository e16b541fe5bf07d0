"""A budget laid over a study's inputs and outputs, entry by entry."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...core._limits import Limits, per_entry
from ...core._messages import listing, suggest
from ...core._variables import Layout, UnknownName
from ...inputs._space import Space
from ._curves import Curve, Table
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
    curve: Curve


class Target(NamedTuple):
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
class Terms:
    """A `Budget`, checked against the inputs in `space` and laid out by column."""

    space: Space
    levers: list[DesignVariable]
    targets: list[Target]
    total_cost: float
    cost_weight: float
    linearized: bool

    @classmethod
    def of(cls, budget: Budget, space: Space, outputs: Layout) -> Terms:
        """`outputs` has the budget's outputs, and no others."""
        if space.correlation:
            raise ValueError(
                "A budget changes each input on its own, which it cannot do with the correlated "
                f"inputs {listing(next(iter(space.correlation)))}. Model them by independent ones."
            )
        space.require_moments("A budget")
        levers = [
            DesignVariable(kind, column, curve)
            for name, curves in budget._curves.items()
            for column in _priced_columns(name, space)
            for kind, curve in curves.items()
        ]
        counts = Counter((lever.kind, space.labels[lever.column]) for lever in levers)
        if twice := [label for (_, label), count in counts.items() if count > 1]:
            raise ValueError(f"Input {twice[0]!r} has two costs. Keep one.")
        if twice := [label for label, count in Counter(outputs.labels).items() if count > 1]:
            raise ValueError(f"Output {listing(twice)} is in the budget twice. Keep one.")
        levers.sort(key=lambda lever: lever.column)
        targets = [t for name in budget._targets for t in _targets(budget, name, outputs)]
        settings = budget._total_cost, budget._cost_weight, budget._linearized
        return cls(space, levers, targets, *settings)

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
    def limits(self) -> Limits:
        return Limits(*np.array([(target.upper, target.lower) for target in self.targets]).T)

    @property
    def variables(self) -> list[str]:
        """The name of what each lever changes."""
        moment = {"shift": "mean", "shrink": "std"}
        return [f"{self.space.labels[i]}:{moment[kind]}" for kind, i, _ in self.levers]

    def name(self, quantity: Quantity) -> str:
        kind, j = quantity
        return kind if quantity == COST else f"{self.targets[j].label}:{kind}"

    def budget(self, quantity: Quantity) -> float:
        """The most that a quantity may be; infinite if it has no budget."""
        kind, j = quantity
        most = {"std": self.targets[j].max_std, "risk": self.targets[j].max_risk}
        return self.total_cost if quantity == COST else most.get(kind, np.inf)

    def reach(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest means and stds that can be bought, each (2, d)."""
        space = self.space
        low, high = (np.array([space.mean, space.std]) for _ in range(2))
        for kind, i, curve in self.levers:
            if kind == "shift":
                low[0, i], high[0, i] = space.mean[i] + curve.low, space.mean[i] + curve.high
            else:
                low[1, i] = space.std[i] * (1 - curve.high)
        return low, high

    def to_data(self) -> dict[str, Any]:
        """Plain data, in which a cost function is a table of its values."""
        levers = [[kind, column, curve.points] for kind, column, curve in self.levers]
        data = vars(self) | {"levers": levers, "targets": [t._asdict() for t in self.targets]}
        return {key: value for key, value in data.items() if key != "space"}

    @classmethod
    def from_data(cls, space: Space, data: dict[str, Any]) -> Terms:
        levers = [
            DesignVariable(kind, i, Table("A cost", points)) for kind, i, points in data["levers"]
        ]
        targets = [Target(**target) for target in data["targets"]]
        settings = data["total_cost"], data["cost_weight"], data["linearized"]
        return cls(space, levers, targets, *settings)


def require_budget(budget: Any) -> None:
    if not isinstance(budget, Budget):
        raise TypeError(f"budget must be a uq.Budget, but got {budget!r}.")
    if not budget._targets:
        raise ValueError("The budget has no outputs. Call budget.add_output(name, ...) first.")


def entries_of(key: str, layout: Layout) -> list[int]:
    """The columns of a label, variable or slice of a variable; none if any is not there."""
    try:
        return layout.columns(key).ravel().tolist()
    except UnknownName:
        return []


def _priced_columns(name: str, space: Space) -> list[int]:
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
    return [
        Target(outputs.labels[j], outputs.units[j], **{k: float(v[i]) for k, v in fields.items()})
        for i, j in enumerate(columns.flat)
    ]
