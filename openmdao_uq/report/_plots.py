"""The house style, and the plots that several methods share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..core._estimate import Estimate
from ._tables import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLORS = ("#2a6f97", "#e08e45", "#5b9a68", "#8d6cab", "#7f7f7f", "#c9a227", "#4fb0c6")
LIMIT = "#c0392b"


def panels(
    rows: int, columns: int, size: tuple[float, float] = (4.8, 3.0)
) -> tuple[Figure, np.ndarray]:
    """A figure with a (rows, columns) array of axes, each `size` inches."""
    import matplotlib.pyplot as plt

    inches = (size[0] * columns, size[1] * rows)
    figure, grid = plt.subplots(rows, columns, figsize=inches, squeeze=False, layout="constrained")
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_prop_cycle(color=COLORS)
    return figure, grid


def grid_of(count: int, size: tuple[float, float] = (3.4, 2.5)) -> tuple[Figure, list[Axes]]:
    """A figure with so many axes, in rows of three."""
    figure, grid = panels(-(-count // 3), min(count, 3), size if count > 1 else (4.8, 3.0))
    for axes in grid.flat[count:]:
        axes.remove()
    return figure, [*grid.flat[:count]]


def caption(name: str, units: str | None = None, most: int = 40) -> str:
    """A name as plot text: shortened in the middle, and never read as mathematics."""
    name = shortened(name, most)
    return (f"{name} ({units})" if units else name).replace("$", r"\$")


@dataclass(frozen=True)
class Histogram:
    """Values of one output entry, and any limits on it."""

    label: str
    units: str | None
    values: np.ndarray
    weights: np.ndarray | None = None
    limits: Sequence[tuple[float, str]] = ()
    """Each limit, with the words for its legend."""


def distributions(samples: Sequence[Histogram]) -> Figure:
    """A row for each sample: its histogram, and its distribution function."""
    figure, grid = panels(len(samples), 2)
    for (left, right), sample in zip(grid, samples, strict=True):
        values = sample.values
        if len(values):
            left.hist(values, bins(values), weights=sample.weights, density=True)
            right.ecdf(values, sample.weights)
        for axes, quantity in ((left, "probability density"), (right, "probability below")):
            axes.set(xlabel=caption(sample.label, sample.units), ylabel=quantity)
            axes.locator_params(axis="x", nbins=5)
            for limit, words in sample.limits:
                axes.axvline(limit, color=LIMIT, linestyle="--", label=words)
        if sample.limits:
            right.legend(loc="upper left", fontsize="small", framealpha=0.9)
    return figure


def bins(values: np.ndarray) -> list[float]:
    """Histogram edges, also for values that hardly vary."""
    low, high = values.min(), values.max()
    pad = 0.0 if high - low > 1e-12 * abs(high) else 1e-6 * abs(high) or 0.5
    return np.linspace(
        low - pad, high + pad, int(np.clip(np.sqrt(2 * len(values)), 6, 40))
    ).tolist()


def ranked_bars(
    axes: Axes, labels: Sequence[str], series: Mapping[str, Estimate], most: int = 15
) -> None:
    """Horizontal bars with 95% intervals, for the inputs largest in the last series (k,)."""
    order = np.argsort(-np.abs([*series.values()][-1].value), kind="stable")[:most]
    height, rows = 0.8 / len(series), np.arange(len(order))
    for i, (name, estimate) in enumerate(series.items()):
        shown = estimate[order]
        bars = np.nan_to_num(np.abs([shown.value - shown.low, shown.high - shown.value]), posinf=0)
        style = {"elinewidth": 1, "ecolor": "#333333"}
        centres = rows + (i + 0.5) * height - 0.4
        axes.barh(centres, shown.value, height, xerr=bars, label=name, error_kw=style)
    axes.set_yticks(rows, [caption(labels[i]) for i in order])
    axes.set_ylim(len(order) - 0.5, -0.5)
    if len(order) < len(labels):
        axes.set_ylabel(f"largest {len(order)} of {len(labels)}")
    if len(series) > 1:
        axes.legend(loc="lower right", frameon=False)


def rankings(
    quantity: str, labels: Sequence[str], outputs: Mapping[str, Mapping[str, Estimate]]
) -> Figure:
    """`ranked_bars` of some series, in a panel for each output entry."""
    figure, grid = panels(len(outputs), 1, (7.5, 1.3 + 0.3 * min(len(labels), 15)))
    for axes, (output, series) in zip(grid.flat, outputs.items(), strict=True):
        ranked_bars(axes, labels, series)
        axes.set(title=caption(output), xlabel=quantity)
    return figure
