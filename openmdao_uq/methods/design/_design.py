"""A design study from end to end."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...core._model import Model, Runs
from ._conclusions import optimum_of, standing_of
from ._findings import DesignFindings
from ._history import RunHistory
from ._region import TrustRegion
from ._search import DesignSearch
from ._spec import Criterion, DesignSpec

DEFAULT_RUNS, MOST_COLUMNS = 500, 120
"""The cap on runs, and the most design entries and inputs that one surrogate can follow."""

_ROUGHLY = 0.05
"""The share of their size to which the risks of the starting design are integrated."""


def design(
    model: Model,
    spec: DesignSpec,
    asked: Sequence[Sequence[Criterion]],
    options: Mapping[str, Any],
    earlier: Runs | None,
) -> tuple[Runs, DesignFindings]:
    """An optimum for each set of criteria in turn, from one pool of runs."""
    runs = DEFAULT_RUNS if options["runs"] is None else options["runs"]
    history = RunHistory(model, spec, earlier, runs)
    aims, region = (options["tolerance"], options["seed"]), TrustRegion(spec, history.dead)
    history.start(*region.bounds(), options["seed"])
    optima = []
    for k, criteria in enumerate(asked):
        title = f"For risk={options['risk'][k]}: " if len(asked) > 1 else ""
        ending = DesignSearch(spec, criteria, history, region, *aims).optimize()
        optima.append(optimum_of(ending, history, model.outputs, title))
    start = DesignSearch(spec, criteria, history, TrustRegion(spec, []), *aims).centre()
    before, n = standing_of(start, _ROUGHLY), len(spec.design)
    ranges = spec.low[:n], spec.high[:n], np.array([spec.space.mean, spec.space.std])
    return history.runs, DesignFindings(spec.design, spec.variables, *ranges, before, optima)
