"""A result as JSON, under the names that Python uses."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core._estimate import Estimate
from ..results._comparison import Comparison
from ..results._design import OptimalDesign
from ..results._morris import MorrisResult
from ..results._plan_front import Front
from ..results._requirements import Requirements
from ..results._result import Result, study_of

VERSION = 1
_FACTS = (
    "runs",
    "check_runs",
    "gradient_runs",
    "failed_runs",
    "stored_runs",
    "options",
    "warnings",
)
_FINDINGS = ("samples", "screened_out", "runs_saved")
_STATISTICS = (
    *("eta", "first_order", "fit_error", "history", "improvement", "linear_share", "mean", "mu"),
    *("mu_star", "screened_total", "second_moment", "sigma", "std", "total_bound", "total_eta"),
    "total_order",
)
"""These three are the keys of version 1. A result has those of them that its method finds."""


_ADDED_FINDINGS = (
    *("cost", "costs", "feasible", "conflicts", "shadow_prices"),
    *("probability", "governing", "sound"),
)
_ADDED_STATISTICS = (
    *("baseline", "grid", "probability", "reliability_index", "beta", "design_point"),
    *("importance", "sound"),
)
"""Keys that a reader of version 1 may not know, and can pass over."""


def as_json(found: Result | Comparison, requirements: Requirements | None = None) -> str:
    result = found.differences if isinstance(found, Comparison) else found
    document: dict[str, Any] = {"version": VERSION, "method": study_of(result).method}
    document |= {name: getattr(result, name) for name in _FACTS}
    document |= {"reused_runs": result.reused_runs} if result.reused_runs else {}
    document["failures"] = [{"inputs": x, "reason": why} for x, why in result.failures]
    document |= {
        name: getattr(result, name) for name in _FINDINGS + _ADDED_FINDINGS if hasattr(result, name)
    }
    if isinstance(result, MorrisResult):
        document["influential"] = result.influential()
    if isinstance(result, OptimalDesign):
        document |= _design(result) | {"before": vars(result.before)}
        document["curve"] = [_design(each) for each in result.curve]
    names = [] if isinstance(result, Front) else list(result)
    # Correlated inputs have no indices, and only a design goes on without putting them in groups.
    lacks = (
        ("first_order", "total_order")
        if isinstance(result, OptimalDesign) and result.inputs.correlation
        else ()
    )
    document["outputs"] = {name: _statistics(result[name], lacks) for name in names}
    for name, output in found.items() if isinstance(found, Comparison) else ():
        document["outputs"][name]["probability_lower"] = output.probability_lower
    if requirements is not None:
        each = {name: vars(own) for name, own in requirements.items()}
        document |= {"risk": requirements.risk, "requirements": each}
        document["importance"] = requirements.importance
    return json.dumps(_plain(document), indent=2, allow_nan=False)


def _design(design: OptimalDesign) -> dict[str, Any]:
    names = "variables", "objective", "risks", "feasible", "converged", "cost"
    return {name: getattr(design, name) for name in names}


def _statistics(output: Any, lacks: tuple[str, ...]) -> dict[str, Any]:
    names = [name for name in _STATISTICS if hasattr(type(output), name) and name not in lacks]
    names += [name for name in _ADDED_STATISTICS if getattr(output, name, None) is not None]
    return {name: getattr(output, name) for name in ("units", *names)}


def _plain(value: Any) -> Any:
    if isinstance(value, Estimate):
        value = {name: getattr(value, name) for name in ("value", "error", "low", "high")}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
