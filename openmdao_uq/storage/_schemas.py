"""Version 1 of saved results: the key under which each attribute of each class is stored.

The keys here never change, whatever the attributes come to be called. A key may be added if its
attribute has a default, which older files then get. Any other change needs a new `VERSION` in
`_files.py`, and a step that brings older data to the new form.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields
from types import NoneType, UnionType
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

import numpy as np

from ..core._limits import FlatLimits
from ..core._model import Ledger, Runs
from ..core._replicates import Replicates
from ..core._variables import Layout
from ..inputs._space import Space
from ..inputs._strata import Strata
from ..methods._study import Study
from ..methods.budgets._curves import TabulatedCurve
from ..methods.budgets._findings import (
    Evidence,
    FrontFindings,
    Optimum,
    PlanFindings,
    UnmetBudget,
    VerifyingRuns,
)
from ..methods.budgets._spec import BudgetSpec, DesignVariable, Target
from ..methods.calibration._findings import CalibrationFindings
from ..methods.calibration._measurements import Measurements
from ..methods.design._findings import DesignFindings, DesignOptimum, Standing
from ..methods.design._spec import Criterion
from ..methods.dsa._findings import DSAFindings
from ..methods.hdmr import Decomposition
from ..methods.intervals import IntervalFindings
from ..methods.morris._screening import MorrisFindings
from ..methods.reliability._findings import PointFindings, ReliabilityFindings, RiskFindings
from ..methods.sampling._findings import Linearization, SamplingFindings
from ..methods.sobol._indices import Indices
from ..methods.sobol._sampling import History
from ..methods.sobol._screened import SobolFindings
from ..methods.verification import Check, VerificationFindings
from ..propagation._sample_moments import SampleMoments
from ..surrogates._fit import Fit
from ..surrogates._named_fit import NamedFit
from ..surrogates._point_masses import PointMasses
from ..surrogates._taylor import Taylor
from ..surrogates.polynomials._expansion import Expansion

_INLINE = ""
"""In place of a key: the attribute's own keys are stored beside those of its owner."""

_LEFT_OUT_IF_NONE = {
    "improvement",
    "interaction",
    "rest",
    "surrogate",
    "limits",
    "risks",
    "baseline",
    "sampled",
    "masses",
    "reused_runs",
    "convergence",
    "joint",
}


_LEFT_OUT_IF = {"estimator": "sampling", "together": False}
"""Other keys that are left out at the value that older files imply."""


def _keys(same: str = "", **renamed: str) -> dict[str, str]:
    """Keys by attribute: those that have the attribute's name, and the others."""
    return {name: name for name in same.split()} | renamed


_SAMPLING = _keys(moments=_INLINE, replicates=_INLINE, linearization=_INLINE)

_SCHEMAS: dict[type, dict[str, str]] = {
    Study: _keys("method space outputs options ledger warnings versions baseline"),
    Ledger: _keys("runs check_runs gradient_runs failures gradients")
    | _keys("stored_runs stored_failures reused_runs"),
    Runs: _keys("x y gradients"),
    Replicates: _keys("blocks cells"),
    Fit: _keys("expansion fit_error held_out sampled masses"),
    PointMasses: _keys("values starts ends doubt latent"),
    Taylor: _keys("value slope curvature"),
    SampleMoments: _keys("mean second_moment std improvement"),
    Linearization: _keys("taylor linear_share nonlinearity"),
    SamplingFindings: _SAMPLING,
    Check: _keys("units claimed estimate contradicted"),
    VerificationFindings: _SAMPLING | _keys("checks surrogate limits risks"),
    Decomposition: _keys("fit"),
    DSAFindings: _keys("fit"),
    IntervalFindings: _keys("fit"),
    Measurements: _keys("known conditions tests columns values noise"),
    CalibrationFindings: _keys("prior data r_hat effective"),
    MorrisFindings: _keys("mu mu_star sigma total_bound labels stepped flat", caused_std="reach"),
    Indices: _keys("mean std first_order total_order interaction rest"),
    History: _keys("samples runs first_order total_order"),
    SobolFindings: _keys("samples history labels kept screening_runs runs_saved", indices=_INLINE),
    PointFindings: _keys("beta x importance"),
    RiskFindings: _keys("upper lower inverted rare_probability sound points sensitivities")
    | _keys("convergence", method="estimator"),
    ReliabilityFindings: _keys("entries joint together"),
    Target: _keys("label units upper lower max_risk max_std risk_weight std_weight mean_weight"),
    BudgetSpec: _keys("targets total_cost cost_weight linearized", design_variables="levers"),
    VerifyingRuns: _keys("sampled runs findings"),
    Evidence: _keys("surrogate columns fit_runs refits refitted verified", spec="terms"),
    UnmetBudget: _keys("budget nearest against"),
    Optimum: _keys(
        "lines changes costs objective prices conflicts missed", design="choice", reference="aim"
    ),
    PlanFindings: _keys(evidence=_INLINE, optimum=_INLINE),
    Criterion: _keys("name kind column upper lower risk k limits_a_risk"),
    Standing: _keys("values statistics"),
    DesignOptimum: _keys("criteria standing surrogate baseline feasible converged")
    | _keys("prices conflicts costs"),
    DesignFindings: _keys("design variables low high moments before optima shown"),
    FrontFindings: _keys("axes budgets values", evidence="grounds", optima="plans"),
}

Context = Mapping[str, Any]
"""The "space", "runs" and "options" of a study, which are stored once for all that holds them."""


class _Form(NamedTuple):
    """How to write and read a class that is not stored attribute by attribute."""

    write: Callable[[Any], Any]
    read: Callable[[Any, Context], Any]


def _write_named_fit(named: NamedFit) -> dict[str, Any]:
    parts = {"space": named.space, "outputs": named.outputs, "runs": named.fit.runs}
    return to_data(parts | {"fit": named.fit})


def _read_named_fit(data: dict[str, Any], _: Context) -> NamedFit:
    space, runs = Space.from_data(data["space"]), from_data(Runs, data["runs"], {})
    fit = from_data(Fit, data["fit"], {"space": space, "runs": runs})
    return NamedFit(space, Layout.from_data(data["outputs"]), fit)


_FORMS: dict[type, _Form] = {
    Space: _Form(Space.to_data, lambda data, _: Space.from_data(data)),
    Layout: _Form(Layout.to_data, lambda data, _: Layout.from_data(data)),
    FlatLimits: _Form(np.array, lambda data, _: FlatLimits(*data)),
    Expansion: _Form(
        Expansion.to_data,
        lambda data, context: Expansion.from_data(context["space"].marginals, data),
    ),
    NamedFit: _Form(_write_named_fit, _read_named_fit),
    # A cost function is stored as a table of its values.
    DesignVariable: _Form(
        lambda variable: [variable.kind, variable.column, variable.curve.points],
        lambda data, _: DesignVariable(data[0], data[1], TabulatedCurve("A cost", data[2])),
    ),
}

_FROM_CONTEXT: dict[str, Callable[[Context], Any]] = {
    "space": lambda context: context["space"],
    "runs": lambda context: context["runs"],
    "options": lambda context: context["options"],
    "strata": lambda context: Strata(context["space"], context["options"]["strata"]),
}
"""The attributes that a schema may leave out."""


def to_data(value: Any) -> Any:
    """Nested dicts and lists of numbers, strings, numeric arrays and estimates."""
    if type(value) in _FORMS:
        return _FORMS[type(value)].write(value)
    if type(value) in _SCHEMAS:
        data: dict[str, Any] = {}
        for attribute, key in _SCHEMAS[type(value)].items():
            part = to_data(getattr(value, attribute))
            if key == _INLINE:
                data |= part or {}
            elif key in _LEFT_OUT_IF and part == _LEFT_OUT_IF[key]:
                continue
            elif part is not None or key not in _LEFT_OUT_IF_NONE:
                data[key] = part
        return data
    if isinstance(value, Mapping):
        return {key: to_data(item) for key, item in value.items()}
    return [to_data(item) for item in value] if isinstance(value, list) else value


def from_data(kind: Any, data: Any, context: Context) -> Any:
    """The inverse of `to_data`, for a value whose type annotation is `kind`."""
    kind, origin = _without_none(kind), get_origin(_without_none(kind))
    if data is None:
        return None
    if kind in _FORMS:
        return _FORMS[kind].read(data, context)
    if kind in _SCHEMAS:
        return _read_attributes(kind, data, context)
    if origin is list:
        return [from_data(get_args(kind)[0], item, context) for item in data]
    if origin is dict:
        return {key: from_data(get_args(kind)[1], item, context) for key, item in data.items()}
    return data


def _read_attributes(kind: Any, data: dict[str, Any], context: Context) -> Any:
    schema, hints = _SCHEMAS[kind], get_type_hints(kind)
    left_out = [field.name for field in fields(kind) if field.name not in schema]
    values = {name: _FROM_CONTEXT[name](context) for name in left_out}
    for attribute, key in schema.items():
        hint = hints[attribute]
        if key == _INLINE and data.keys() & _SCHEMAS[_without_none(hint)].values():
            values[attribute] = from_data(hint, data, context)
        elif key in data:
            values[attribute] = from_data(hint, data[key], context)
        elif key in _LEFT_OUT_IF_NONE:
            values[attribute] = None
    return kind(**values)


def _without_none(kind: Any) -> Any:
    """X, for the annotation ``X | None``."""
    if get_origin(kind) is UnionType:
        return next(option for option in get_args(kind) if option is not NoneType)
    return kind
