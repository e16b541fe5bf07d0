"""Plots of what narrowing inputs would gain."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..core._estimate import Estimate
from ._plots import COLORS, caption, panels

if TYPE_CHECKING:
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
