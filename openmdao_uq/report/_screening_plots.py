"""Plots of elementary effects, and of how Sobol' indices settle."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core._estimate import Estimate
from ._plots import COLORS, caption, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "osD^vP<>X*"
_FAINT = "#b0b0b0"


@dataclass(frozen=True)
class EffectsPanel:
    """The effects (k,) on one output entry."""

    label: str
    units: str | None
    mu_star: Estimate
    sigma: Estimate
    influential: np.ndarray
    """The numbers of the inputs that matter to it, strongest first."""


def effects(labels: Sequence[str], outputs: Sequence[EffectsPanel]) -> Figure:
    """Mean absolute effect against sigma, with 95% intervals, in a panel for each output entry."""
    figure, grid = panels(len(outputs), 1, (7.5, 3.8))
    for axes, output in zip(grid.flat, outputs, strict=True):
        _scatter(axes, labels, output)
        axes.set(
            title=caption(output.label, most=60),
            xlabel=caption("mean absolute effect, mu_star", output.units),
            ylabel=caption("spread of the effects, sigma", output.units),
        )
    return figure


def _scatter(axes: Axes, labels: Sequence[str], output: EffectsPanel) -> None:
    named, unnamed = np.split(output.influential, [len(_MARKERS)])
    for n, i in enumerate(named):
        x, y = output.mu_star[i], output.sigma[i]
        style: dict[str, Any] = {"color": COLORS[n % len(COLORS)], "clip_on": False}
        axes.errorbar(
            x.value, y.value, _error_bars(y), _error_bars(x), "none", elinewidth=0.8, **style
        )
        axes.plot(x.value, y.value, _MARKERS[n], label=caption(labels[i], most=28), **style)
    dropped = np.delete(np.arange(len(labels)), output.influential)
    for rest, color, words in (
        (unnamed, "#333333", "also kept"),
        (dropped, _FAINT, "minor"),
    ):
        if len(rest):
            x, y, label = output.mu_star[rest], output.sigma[rest], f"{len(rest)} {words}"
            axes.plot(x.value, y.value, ".", color=color, label=label, clip_on=False)
    # Without a floor, the round-off in a linear model's sigma would fill the plot.
    right, top = axes.get_xlim()[1], axes.get_ylim()[1] * np.any(output.sigma.value)
    axes.set(xlim=(0, right), ylim=(0, max(top, right / 10)))
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")


def _error_bars(estimate: Estimate) -> np.ndarray:
    sides = [[estimate.value - estimate.low], [estimate.high - estimate.value]]
    return np.nan_to_num(np.abs(sides), posinf=0)


def convergence(
    runs: Sequence[int], labels: Sequence[str], outputs: Mapping[str, Mapping[str, Estimate]]
) -> Figure:
    """Indices (h, k) and their intervals against runs (h,): a row an output, a column a series."""
    figure, grid = panels(len(outputs), 2, (4.8, 3.2))
    for row, (output, series) in zip(grid, outputs.items(), strict=True):
        final = [*series.values()][-1].value[-1]
        largest = np.argsort(-final, kind="stable")[: len(COLORS)]
        for axes, (name, history) in zip(row, series.items(), strict=True):
            for color, i in zip(COLORS, largest, strict=False):
                index, label = history[:, i], caption(labels[i], most=28)
                axes.plot(runs, index.value, ".-", color=color, label=label)
                band = np.clip([index.low, index.high], -1, 2)
                axes.fill_between(runs, *band, color=color, alpha=0.15, linewidth=0)
            top = min(1.05, 1.6 * np.nan_to_num(final).max() + 0.05)
            axes.set(xscale="log", xlabel="runs", ylabel=name, ylim=(-top / 10, top))
            axes.set_title(caption(output))
            ticks = runs[:: -(1 + len(runs) // 7)]
            axes.set_xticks(ticks, [f"{count:,}" for count in ticks])
            axes.minorticks_off()
        title = f"largest {len(largest)} of {len(labels)}" if len(largest) < len(labels) else None
        row[-1].legend(
            loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small", title=title
        )
    return figure
