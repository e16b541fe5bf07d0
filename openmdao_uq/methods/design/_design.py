"""A design study from end to end."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core._model import Model, Runs
from ._conclusions import optimum_of, standing_of
from ._findings import DesignFindings
from ._history import RunHistory
from ._search import DesignSearch
from ._spec import Criterion, DesignSpec

DEFAULT_RUNS, MOST_COLUMNS = 500, 120
"""The cap on runs, and the most design entries and inputs that one surrogate can follow."""

_ROUGHLY = 0.05
"""The share of their size to which the risks of the starting design are integrated."""


def design(
    model: Model,
    spec: DesignSpec,
    asked: dict[str, Sequence[Criterion]],
    options: dict,
    earlier: Runs | None,
) -> tuple[Runs, DesignFindings]:
    """An optimum for each set of criteria in turn, from one pool of runs.

    Each set is under the words that open the warnings about it.
    """
    runs = DEFAULT_RUNS if options["runs"] is None else options["runs"]
    history = RunHistory(model, spec, earlier, runs)
    search = DesignSearch(spec, history, options["tolerance"], options["seed"])
    optima = [
        optimum_of(search.optimize(criteria), history, model.outputs, title)
        for title, criteria in asked.items()
    ]
    before, n = standing_of(search.at_start(), _ROUGHLY), len(spec.design)
    ranges = spec.low[:n], spec.high[:n], np.array([spec.space.mean, spec.space.std])
    return history.runs, DesignFindings(spec.design, spec.variables, *ranges, before, optima)
