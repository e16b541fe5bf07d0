"""Pictures of inputs as they were declared."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from ..inputs._base import Distribution
from ..inputs._boxes import bounding_values
from ..inputs._fields import FieldVariable
from ..inputs._marginals import Marginal
from ..inputs._space import Space
from ._plots import COLORS, caption, grid_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS, _DRAWS = 24, 8


def declared(inputs: Mapping[str, Distribution]) -> Figure:
    """A panel for each of the first inputs. An array has a curve for each of its first entries."""
    shown = [*inputs.items()][:_MOST_PANELS]
    figure, every = grid_of(len(shown))
    for axes, (key, own) in zip(every, shown, strict=True):
        space = Space.of({"x": own})
        (variable,) = space.variables
        relative = (variable.of if isinstance(variable, FieldVariable) else variable).relative
        name = caption(f"{relative} on {key}" if relative else key, own.units)
        if space.fields:
            _draws(axes, own, name)
            continue
        for marginal, color in zip(dict.fromkeys(space.marginals), COLORS, strict=False):
            density(axes, marginal, color=color)
        axes.set_xlabel(name)
    return figure


def density(axes: Axes, marginal: Marginal, color: str, width: float = 3) -> None:
    """One input's density; its probabilities if it is discrete, or its bounds on the cdf."""
    z = np.linspace(-3.3, 3.3, 401)
    if marginal.box:
        p = special.ndtr(z)
        axes.fill_betweenx(p, *bounding_values(marginal.box, z), color=color, alpha=0.35)
        axes.set(ylabel="probability below", ylim=(0, 1))
    elif marginal.discrete:
        x, weights = (own[marginal.atoms[1] > 1e-4] for own in marginal.atoms)
        shown = x if marginal.numeric else [str(marginal.outcome(code)) for code in x]
        axes.vlines(shown, 0, weights, color=color, linewidth=width)
        axes.set(ylabel="probability", ylim=(0, 1.02))
    else:
        low, high = marginal.from_normal(z[[0, -1]])
        x = np.linspace(1.05 * low - 0.05 * high, 1.05 * high - 0.05 * low, len(z))
        axes.plot(x, marginal.pdf(x), color=color)[0].sticky_edges.y.append(0)
        axes.set_ylabel("probability density")
    if marginal.numeric:
        axes.locator_params(axis="x", nbins=4)


def _draws(axes: Axes, field: Distribution, name: str) -> None:
    for draw in field.sample(_DRAWS, seed=0):
        axes.plot(draw.ravel(), color=COLORS[0], alpha=0.6, linewidth=1)
    axes.set(xlabel=f"entry, in {_DRAWS} draws", ylabel=name)
