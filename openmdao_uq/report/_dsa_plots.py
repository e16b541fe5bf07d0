"""Plots of what narrowing inputs would gain, and of how a small risk comes about."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..core._estimate import Estimate
from ._plots import COLORS, LIMIT, caption, panels, ranked_bars

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Curves:
    """One output entry's zeta at the fractions `kept`, for some of its `inputs` by label."""

    label: str
    inputs: int
    kept: np.ndarray
    main: Mapping[str, Estimate]
    total: Mapping[str, Estimate]


def zeta_curves(outputs: Sequence[Curves]) -> Figure:
    """A row for each output: the main-effect and the total-effect curves, with 95% bands."""
    figure, grid = panels(len(outputs), 2, (4.8, 3.4))
    for (left, right), curves in zip(grid, outputs, strict=True):
        right.sharey(left)
        for axes, effect, series in ((left, "main", curves.main), (right, "total", curves.total)):
            axes.axhline(0, color="#999999", linewidth=0.8)
            for color, (label, zeta) in zip(COLORS, series.items(), strict=False):
                axes.plot(curves.kept, zeta.value, color=color, label=caption(label, most=28))
                axes.fill_between(curves.kept, zeta.low, zeta.high, color=color, alpha=0.2, lw=0)
            title = f"{caption(curves.label, most=30)}: {effect} effect"
            axes.set(title=title, xlabel="fraction of the input's variance kept", xlim=(0, 1))
        left.set_ylabel("zeta: share of variance removed")
        shown = len(curves.total)
        note = f"largest {shown} of {curves.inputs}" if shown < curves.inputs else None
        # Given outright, since a legend would skip labels that start with an underscore.
        lines = right.lines[1:]
        names = [str(line.get_label()) for line in lines]
        right.legend(
            lines,
            names,
            title=note,
            frameon=False,
            fontsize="small",
            loc="upper left",
            bbox_to_anchor=(1, 1),
        )
    return figure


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
