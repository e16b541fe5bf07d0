"""Tables and plots of sensitivities and tangent planes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..core._estimate import Estimate, exact
from ..inputs._jacobians import movable
from ..inputs._space import Space
from ..propagation.sensitivities._tangent_plane import Plane
from . import _plots
from ._tables import Cell, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class SensitivitiesReport:
    """For some output entries, by label, derivatives (2 d,) by the inputs' means and stds."""

    space: Space
    of: str
    method: str
    units: str | None
    entries: Mapping[str, Estimate]

    def tables(self) -> list[Table]:
        space, d, tables = self.space, len(self.space), []
        for label, both in self.entries.items():
            mean, std = both[:d], both[d:]
            rows: list[list[Cell]] = [
                [space.labels[i], space.units[i], mean[i], std[i]]
                for i in _ranked(space, np.hypot(mean.value, std.value) * space.spread)
            ]
            title = f"Derivatives of the {self.of} of {label} (method: {self.method})"
            tables.append(Table(title, ["input", "per", "by its mean", "by its std"], rows))
        return tables

    def figure(self) -> Figure:
        space, d, able = self.space, len(self.space), np.flatnonzero(movable(self.space))
        series = {
            f"{self.of} of {label}": {
                "input's std": both[d + able] * exact(space.spread[able]),
                "input's mean": both[able] * exact(space.spread[able]),
            }
            for label, both in self.entries.items()
        }
        units = None if self.of == "risk" else self.units
        quantity = _plots.caption("derivative times the input's std", units)
        return _plots.rankings(quantity, [space.labels[i] for i in able], series)


def plane_table(space: Space, label: str, plane: Plane) -> Table:
    rows: list[list[Cell]] = [
        [space.labels[i], float(plane.point[i]), plane.slope[i], plane.cosines[i]]
        for i in _ranked(space, np.abs(plane.cosines.value))
    ]
    title = f"Tangent plane where {label} is {plane.value} (misfit {plane.relative_misfit:.2g})"
    return Table(title, ["input", "point", "gradient", "cosine"], rows)


def _ranked(space: Space, sizes: np.ndarray) -> np.ndarray:
    """The inputs that have derivatives, largest first."""
    order = np.argsort(-sizes, kind="stable")
    return order[movable(space)[order]]
