"""A result as JSON, under the names that Python uses."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ..core._estimate import Estimate
from ..core._requirements import NamedLimits
from ..propagation._bounds import Bounds
from ..results._comparison import Comparison
from ..results._design import OptimalDesign
from ..results._intervals import IntervalResult
from ..results._morris import MorrisResult
from ..results._plan_front import Front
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
    *("importance", "sound", "shapley", "pinching"),
)
"""Keys that a reader of version 1 may not know, and can pass over."""


def as_json(found: Result | Comparison, limits: NamedLimits) -> str:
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
    document["outputs"] = {name: _statistics(result[name], _lacking(result)) for name in names}
    for name, output in found.items() if isinstance(found, Comparison) else ():
        document["outputs"][name]["probability_lower"] = output.probability_lower
    if limits:
        requirements = result.requirements(limits)
        each = {name: vars(own) for name, own in requirements.items()}
        document |= {"risk": requirements.risk, "requirements": each}
        document["importance"] = requirements.importance
        if isinstance(result, IntervalResult):
            document["risk_bounds"] = result.risk(limits)
    return json.dumps(_plain(document), indent=2, allow_nan=False)


def _design(design: OptimalDesign) -> dict[str, Any]:
    names = "variables", "objective", "risks", "feasible", "converged", "cost"
    return {name: getattr(design, name) for name in names}


def _lacking(result: Result) -> tuple[str, ...]:
    """Correlated inputs that share no group have Shapley effects, and no Sobol' indices."""
    study = study_of(result)
    space = result.inputs if isinstance(result, OptimalDesign) else study.space
    apart = space.correlation and (
        isinstance(result, OptimalDesign)
        or not study.space.is_independent(study.space.groups(study.options.get("groups")))
    )
    return ("first_order", "total_order") if apart else ("shapley",)


def _statistics(output: Any, lacks: tuple[str, ...]) -> dict[str, Any]:
    names = [name for name in _STATISTICS if hasattr(type(output), name) and name not in lacks]
    added = [name for name in _ADDED_STATISTICS if name not in lacks]
    for name in added:
        with suppress(ValueError):  # as where a discrete input has no Shapley effect
            names += [] if getattr(output, name, None) is None else [name]
    return {name: getattr(output, name) for name in ("units", *names)}


def _plain(value: Any) -> Any:
    if isinstance(value, Estimate):
        value = {name: getattr(value, name) for name in ("value", "error", "low", "high")}
    if isinstance(value, Bounds):
        value = value._asdict()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
