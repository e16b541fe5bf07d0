"""Plots of how a small risk comes about."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..core._estimate import Estimate
from ._plots import COLORS, LIMIT, caption, panels, ranked_bars

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Risk:
    """One limit: its importance factors (d,), design points (k, d), and which runs passed it."""

    title: str
    importance: Estimate
    points: np.ndarray
    passed: np.ndarray
    """1, 0, or NaN for a failed run."""


def risks(
    labels: Sequence[str],
    units: Sequence[str | None],
    x: np.ndarray,
    nominal: np.ndarray,
    views: Sequence[Risk],
) -> Figure:
    """A row for each risk: its importance factors, and the runs in its two leading inputs."""
    figure, grid = panels(len(views), 2, (5.2, 3.8))
    for (left, right), risk in zip(grid, views, strict=True):
        ranked_bars(left, labels, {"importance": risk.importance}, most=12)
        left.set(xlabel="importance factor", xlim=(0, None))
        leading = np.argsort(-risk.importance.value, kind="stable")[:2]
        _scatter(right, x[:, leading], risk.passed, nominal[leading], risk.points[:, leading])
        names = [caption(labels[i], units[i], 30) for i in leading]
        right.set(xlabel=names[0], ylabel=names[1] if len(names) > 1 else "run")
        right.set_title(caption(risk.title, most=60), fontsize="medium")
    return figure


def _scatter(
    axes: Axes, x: np.ndarray, passed: np.ndarray, nominal: np.ndarray, points: np.ndarray
) -> None:
    if x.shape[1] == 1:
        x = np.column_stack([x, np.arange(len(x))])
        nominal, points = np.append(nominal, 0), np.column_stack([points, 0 * points])
    kinds = (("within", passed == 0, COLORS[0]), ("past", passed == 1, LIMIT))
    for name, rows, color in (*kinds, ("failed", np.isnan(passed), "#000000")):
        if rows.any():
            across, up = x[rows][:3000].T
            axes.scatter(across, up, s=6, color=color, alpha=0.5, linewidths=0, label=name)
    axes.plot(*nominal, "o", color="white", mec="black", label="nominal")
    if len(points):
        axes.plot(*points.T, "*", ms=13, color=COLORS[5], mec="black", label="design point")
    axes.locator_params(axis="x", nbins=5)
    axes.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
