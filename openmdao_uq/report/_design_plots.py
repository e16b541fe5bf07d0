"""The figures of a design study."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core._arrays import ratio
from ..core._estimate import stacked
from ..methods.design._findings import DesignFindings
from ._plots import COLORS, LIMIT, caption, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS = 15

_AFTER: dict[str, Any] = {"color": COLORS[0], "marker": "o", "linestyle": "none"}
_BEFORE: dict[str, Any] = _AFTER | {"color": COLORS[4], "markerfacecolor": "white"}


def changes(found: DesignFindings, name: Callable[[str], str]) -> Figure:
    """The design variables and the risks, before and after."""
    risks = len(found.optimum.risk_rows)
    rows = min(max(len(found.design), risks), _MOST_ROWS)
    figure, grid = panels(1, 1 + bool(risks), (5.2, 1.6 + 0.34 * rows))
    _variables(grid[0, 0], found, name)
    if risks:
        _risks(grid[0, 1], found, name)
    handles, labels = grid[0, -1].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=3, frameon=False)
    return figure


def curve(found: DesignFindings, objective: str, units: str | None) -> Figure:
    """The objective of each design against the largest risk that it was allowed."""
    figure, grid = panels(1, 1, (6.0, 3.8))
    axes, optima = grid[0, 0], found.optima
    risks = np.array(
        [max((own.criteria[k].risk for k in own.risk_rows), default=1) for own in optima]
    )
    values, order = stacked(own.standing.statistics[0] for own in optima), np.argsort(risks)
    good = np.array([own.converged for own in optima])
    own = order[good[order]]
    axes.errorbar(risks[own], values.value[own], 2 * values.error[own], marker="o", color=COLORS[0])
    if not good.all():
        style = {"color": LIMIT, "label": "infeasible, or not converged"}
        axes.plot(risks[~good], values.value[~good], "x", **style)
        axes.legend(frameon=False)
    axes.set(xscale="log", xlabel="risk allowed", ylabel=caption(objective, units, 50))
    axes.invert_xaxis()
    return figure


def _variables(axes: Axes, found: DesignFindings, name: Callable[[str], str]) -> None:
    """Each in a window around its two values, which ends at a bound if one is near."""
    before, after = found.before.values, found.optimum.standing.values
    least, most = np.minimum(before, after), np.maximum(before, after)
    room = np.maximum(most - least, 0.1 * np.abs(after))
    low, high = np.maximum(found.low, least - room), np.minimum(found.high, most + room)
    first, last = (ratio(v - low, high - low, 0.5) for v in (before, after))
    shown = np.sort(np.argsort(-np.abs(last - first), kind="stable")[:_MOST_ROWS])
    rows = np.arange(len(shown))
    axes.hlines(rows, 0, 1, color="0.85", zorder=0)
    for end, is_bound in enumerate((low == found.low, high == found.high)):
        bounded = rows[is_bound[shown]]
        axes.plot(np.full(len(bounded), end), bounded, "|", color="0.4", markersize=10)
    axes.plot(first[shown], rows, label="before", **_BEFORE)
    axes.plot(last[shown], rows, label="after", **_AFTER)
    names = [
        f"{caption(name(found.design.labels[i]), most=28)}: {before[i]:.4g} → {after[i]:.4g}"
        for i in shown
    ]
    axes.set_yticks(rows, names)
    axes.set(
        xticks=[],
        xlabel="value, each on its own scale; ticks mark bounds",
        ylim=(len(shown) - 0.5, -0.5),
    )
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.tick_params(length=0)


def _risks(axes: Axes, found: DesignFindings, name: Callable[[str], str]) -> None:
    """A risk that is far below what is allowed is drawn at the left edge."""
    optimum = found.optimum
    allowed = np.array([each.risk for each in optimum.criteria])
    shares = np.maximum(found.before.statistics.value, optimum.standing.statistics.value) / allowed
    shown = sorted(sorted(optimum.risk_rows, key=lambda row: -shares[row])[:_MOST_ROWS])
    rows, least = np.arange(len(shown)), allowed[shown].min() / 100
    axes.vlines(allowed[shown], rows - 0.35, rows + 0.35, color=LIMIT, label="allowed")
    series = ("before", found.before, _BEFORE, -0.12), ("after", optimum.standing, _AFTER, 0.12)
    for label, standing, style, shift in series:
        own = standing.statistics[shown]
        value, low, high = np.maximum([own.value, own.low, own.high], least)
        axes.errorbar(
            value,
            rows + shift,
            xerr=[value - low, high - value],
            label=label,
            clip_on=False,
            **style,
        )
    axes.set_yticks(rows, [caption(name(optimum.criteria[row].name), most=28) for row in shown])
    axes.set(
        xscale="log",
        xlim=(least, 1),
        xlabel="risk, with 95% interval",
        ylim=(len(shown) - 0.5, -0.5),
    )
