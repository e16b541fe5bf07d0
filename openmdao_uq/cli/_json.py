"""A result as JSON, under the names that Python uses."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..core._estimate import Estimate
from ..results._morris import MorrisResult
from ..results._result import Result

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


def as_json(result: Result) -> str:
    document = {"version": VERSION, "method": result._study.method}
    document |= {name: getattr(result, name) for name in _FACTS}
    document["failures"] = [{"inputs": x, "reason": why} for x, why in result.failures]
    document |= {name: getattr(result, name) for name in _FINDINGS if hasattr(result, name)}
    if isinstance(result, MorrisResult):
        document["influential"] = result.influential()
    document["outputs"] = {name: _statistics(result[name]) for name in result}
    return json.dumps(_plain(document), indent=2, allow_nan=False)


def _statistics(output: Any) -> dict[str, Any]:
    """The units, and every public property: all that can be had without arguments."""
    kinds = {name: getattr(type(output), name, None) for name in dir(output) if name[0] != "_"}
    names = [name for name, kind in kinds.items() if isinstance(kind, property | cached_property)]
    return {name: getattr(output, name) for name in ("units", *names)}


def _plain(value: Any) -> Any:
    if isinstance(value, Estimate):
        value = vars(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
