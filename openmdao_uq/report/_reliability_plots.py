"""Plots of how a small risk comes about."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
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
    courses: Sequence[tuple[str, np.ndarray]] = (),
) -> Figure:
    """A row for each risk: its importance factors, and the runs in its two leading inputs.

    A third column has any `courses`, as `convergence` draws them.
    """
    figure, grid = panels(len(views), 2 + bool(courses), (4.6 if courses else 5.2, 3.8))
    for axes, course in zip_longest(grid[:, 2] if courses else (), courses):
        if course is None:
            axes.remove()
        else:
            _course(axes, *course)
    for (left, right), risk in zip(grid[:, :2], views, strict=True):
        ranked_bars(left, labels, {"importance": risk.importance}, most=12)
        left.set(xlabel="importance factor", xlim=(0, None))
        leading = np.argsort(-risk.importance.value, kind="stable")[:2]
        _scatter(right, x[:, leading], risk.passed, nominal[leading], risk.points[:, leading])
        names = [caption(labels[i], units[i], 30) for i in leading]
        right.set(xlabel=names[0], ylabel=names[1] if len(names) > 1 else "run")
        right.set_title(caption(risk.title, most=60), fontsize="medium")
    return figure


def convergence(courses: Sequence[tuple[str, np.ndarray]]) -> Figure:
    """A row for each event: the runs so far (k, 4), and its risk with the ends of the interval."""
    figure, grid = panels(len(courses), 1, (6.0, 3.6))
    for axes, course in zip(grid[:, 0], courses, strict=True):
        _course(axes, *course)
    return figure


def _course(axes: Axes, name: str, course: np.ndarray) -> None:
    runs, risk, low, high = course.T
    if risk[-1] > 0:
        bottom = max(min(low.min(), risk.min()) / 1.5, risk[-1] / 30)
        axes.set(yscale="log", ylim=(bottom, min(1.5 * high.max(), 30 * high[-1], 1.5)))
        low, risk = np.maximum(low, bottom / 10), np.maximum(risk, bottom / 10)
    axes.fill_between(runs, low, high, alpha=0.25, linewidth=0, label="95% interval")
    axes.plot(runs, risk, "o-", ms=3, color=COLORS[0], label="estimate")
    if runs[-1] > 20 * max(runs[0], 10):
        axes.set_xscale("log")
    else:
        axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="model runs", ylabel=caption(name, most=45))
    axes.legend(frameon=False, fontsize="small")


def _scatter(
    axes: Axes, x: np.ndarray, passed: np.ndarray, nominal: np.ndarray, points: np.ndarray
) -> None:
    if x.shape[1] == 1:
        x = np.column_stack([x, np.arange(len(x))])
        nominal, points = np.append(nominal, 0), np.column_stack([points, 0 * points])
    size, alpha = (6, 0.5) if len(x) > 200 else (24, 0.85)
    kinds = (("within", passed == 0, COLORS[0]), ("past", passed == 1, LIMIT))
    for name, rows, color in (*kinds, ("failed", np.isnan(passed), "#000000")):
        if rows.any():
            across, up = x[rows][:3000].T
            axes.scatter(across, up, s=size, color=color, alpha=alpha, linewidths=0, label=name)
    axes.plot(*nominal, "o", color="white", mec="black", label="nominal")
    if len(points):
        axes.plot(*points.T, "*", ms=13, color=COLORS[5], mec="black", label="design point")
    axes.locator_params(axis="x", nbins=5)
    axes.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
