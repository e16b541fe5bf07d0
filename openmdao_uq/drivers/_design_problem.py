"""A problem's own optimization, and the options that amend it, as a design study."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from openmdao.core.problem import Problem

from ..core._limits import FlatLimits
from ..core._model import Runs
from ..core._requirements import NamedLimits, limits_by_column
from ..core._units import conversion
from ..core._variables import Layout, split_key
from ..inputs._inputs import Inputs
from ..methods.budgets._spec import BudgetSpec, declared_outputs, purchases
from ..methods.design import _criteria
from ..methods.design._design import MOST_COLUMNS
from ..methods.design._spec import DesignSpec
from ..methods.design._spending import Spending
from ..runs._baseline import baseline_point
from ..runs._binding import Binding
from ..runs._catalog import Catalog, Location
from ..runs._closure import covers_design, freedom, left_open
from ..runs._design_columns import DesignColumns
from ..runs._design_variables import Ranges, laid_out, listed_variables, own_variables
from ..runs._limits import DeclaredEntries, declared_entries
from ..runs._openmdao import depends_on

_SHIFT, _SHRINK = 8.0, 2.0
"""In an input's stds, changes of its mean and std over which the model may change altogether."""


class DesignProblem:
    """All is checked as it is made, before any run.

    Attributes
    ----------
    spec : DesignSpec
    binding : Binding
        Its inputs are the design's entries, and the uncertain inputs that do not act on those.
    criteria : list
        The objective and then the constraints, for each value of ``risk``.
    """

    def __init__(
        self, problem: Problem, inputs: Inputs, outputs: Mapping[str, str | None], options: Any
    ) -> None:
        self._problem, self._options, budget = problem, options, options["budget"]
        listed, space = options["design_vars"], Catalog(problem).space(inputs)[0]
        space.require_moments("OUUDriver")
        variables = own_variables(problem) if listed is None else listed_variables(listed)
        priced = [space.labels[each.column] for each in purchases(budget, space)] if budget else []
        units = {key: own.units for key, own in variables.items()}
        self._columns = columns = DesignColumns(problem, inputs, units, [*dict.fromkeys(priced)])
        space = columns.space
        ranges = laid_out(variables, columns.design, columns.found[: len(columns.design)])
        start = np.append(ranges.start, columns.found[len(columns.design) :])

        objective, objective_units, maximized = self._objective()
        own = {} if options["optimize"] else declared_entries(problem, "constraint")
        limits = {name: each.bounds._asdict() | {"units": each.units} for name, each in own.items()}
        given = options["limits"] or {}
        outputs = outputs_among({objective: objective_units, **outputs}, budget, limits, given)
        self.binding = Binding(problem, self._stand_ins(start, ranges), outputs)
        self._refuse_what_cannot_be_done()

        layout = self.binding.outputs
        terms = BudgetSpec.among(budget, space, layout) if budget else None
        statistic = _criteria.objective_of(objective, options)
        first = _criteria.objective_criterion(statistic, _scalar(objective, layout), maximized)
        own_units = objective_units or self._location(objective).units
        unit = conversion(f"Output {objective!r}", own_units, layout.units[first.column])[0]
        self.spec = self._spec(start, ranges, terms, inputs, unit)
        flat, risks = _amended(layout, limits, given), _criteria.risks_in(options["risk"])
        _criteria.warn_of_likely_failure(risks)
        self.criteria = [
            [
                first,
                *_criteria.constraints(layout, flat, risk, _aliases(own, layout)),
                *_criteria.budgeted(terms, layout),
            ]
            for risk in risks
        ]

    def in_columns(self, runs: Runs) -> Runs:
        """The runs of a study of the inputs alone, which had the design as it stands."""
        return self.spec.parameters.as_columns(runs, self._columns.found)

    def _objective(self) -> tuple[str, str | None, bool]:
        """Its key and units, and whether it is maximized."""
        if self._options["minimize"] is not None:
            return self._options["minimize"], None, False
        declared = declared_entries(self._problem, "objective")
        found = [
            (name, own, i) for name, own in declared.items() for i in np.flatnonzero(own.per_unit)
        ]
        if len(found) != 1:
            raise ValueError(
                f"The problem has {len(found) or 'no'} objectives, and a design needs one. "
                "Name it, as in minimize='fuel'."
            )
        name, own, i = found[0]
        return name if len(own.per_unit) == 1 else f"{name}[{i}]", own.units, own.per_unit[i] < 0

    def _refuse_what_cannot_be_done(self) -> None:
        binding, model, options = self.binding, self._problem.model, self._options
        free, equalities = freedom(model)
        # A few equalities among all the design variables are trim conditions, and hold in the mean.
        least, sources = min(free, 1 + free / 3), binding.sources_written()
        if options["design_vars"] is not None:
            has_all = len(self._columns.design) >= free and covers_design(model, sources)
            least = np.inf if has_all else free / 3
        if options["optimize"]:
            binding.refuse_design_variables("Choose other design_vars and inputs")
        elif sum(equalities.values()) >= least and (found := left_open(model, equalities, sources)):
            raise ValueError(
                f"{found}. If that is physics, as in dymos and Aviary, it must hold in every case: "
                "pass optimize=True, and name the variables that are chosen beforehand in "
                "design_vars. If it need hold only in the mean, list all in design_vars."
            )
        if len(binding.studied) > MOST_COLUMNS:
            raise ValueError(
                f"OUUDriver follows at most {MOST_COLUMNS} design entries and inputs together, and "
                f"this study has {len(binding.studied)}. Screen the inputs with MorrisDriver, or "
                "use StatisticsComp."
            )

    def _stand_ins(self, start: np.ndarray, ranges: Ranges) -> Inputs:
        """The binding's inputs, about a point far enough within the bounds to check totals at."""
        columns, inset = self._columns, 0.02 * ranges.sizes * (ranges.low < ranges.high)
        centre = columns.parameters.apply(columns.space.nominal[None], start[None])[0, : len(inset)]
        return columns.as_inputs(centre.clip(ranges.low + inset, ranges.high - inset), ranges.sizes)

    def _spec(
        self,
        start: np.ndarray,
        ranges: Ranges,
        terms: BudgetSpec | None,
        inputs: Inputs,
        unit: float,
    ) -> DesignSpec:
        parameters, space = self._columns.parameters, self._columns.space
        low, high = terms.full_range() if terms else np.zeros((2, 2, len(space)))
        chosen = parameters.adjustable
        return DesignSpec(
            parameters,
            self._columns.design,
            ranges.columns,
            start,
            np.append(ranges.low, low[:, chosen]),
            np.append(ranges.high, high[:, chosen]),
            np.append(ranges.sizes, np.outer([_SHIFT, _SHRINK], space.std[chosen])),
            Spending(terms, parameters, start, unit),
            _as_found(self._problem, self._columns.inputs),
            self._reached(inputs),
        )

    def _location(self, output: str) -> Location:
        return self.binding.catalog.locate(split_key(output)[0], "Output")

    def _reached(self, inputs: Inputs) -> np.ndarray:
        """Which outputs the inputs may move. An optimizer or a builder may move any."""
        found, outputs = self.binding.catalog.space(inputs)[1], self.binding.outputs
        reached, sources = np.ones(len(outputs), dtype=bool), [at.source for at in found.values()]
        if not self._options["optimize"] and all(split_key(key)[0] in found for key in inputs):
            for v in outputs.variables:
                source = self._location(v.name).source
                reached[outputs.columns(v.key)] = depends_on(self._problem.model, source, sources)
        return reached


def outputs_among(
    named: Mapping[str, str | None], budget: Any, *limits: NamedLimits
) -> dict[str, str | None]:
    """Each output once, in the first units stated. One that has several keys is taken whole."""
    stated = [*declared_outputs(budget, required=False).items()] if budget else []
    stated += named.items()
    stated += [(key, own.get("units")) for each in limits for key, own in each.items()]
    outputs = {}
    for name in dict.fromkeys(split_key(key)[0] for key, _ in stated):
        own = [(key, units) for key, units in stated if split_key(key)[0] == name]
        keys = {key for key, _ in own}
        outputs[keys.pop() if len(keys) == 1 else name] = next((u for _, u in own if u), None)
    return outputs


def _amended(outputs: Layout, declared: NamedLimits, given: NamedLimits) -> FlatLimits:
    """The declared limits, with each side that is given in its place."""
    own, new = limits_by_column(outputs, declared), limits_by_column(outputs, given)
    found, one_side = (
        FlatLimits(*np.where(np.isfinite(new), new, own)),
        np.isfinite(new).sum(0) == 1,
    )
    for j in np.flatnonzero(one_side & ((found.lower > found.upper) | (own.lower == own.upper))):
        raise ValueError(
            f"The problem holds {outputs.labels[j]!r} from {own.lower[j]:g} to {own.upper[j]:g}, "
            "which does not go with the one side that limits has. Give both sides in limits."
        )
    return found


def _scalar(key: str, outputs: Layout) -> int:
    if (columns := outputs.columns(key)).ndim:
        raise ValueError(
            f"The objective {key!r} has {columns.size} entries. Choose one, as in "
            f"minimize={outputs.labels[columns.flat[0]]!r}."
        )
    return int(columns)


def _aliases(constraints: Mapping[str, DeclaredEntries], outputs: Layout) -> dict[str, list[int]]:
    """The columns of each constraint that was declared under another name than its variable's."""
    return {
        alias: outputs.columns(name).ravel()[entries].tolist()
        for name, own in constraints.items()
        for alias, entries in own.names.items()
        if alias != name
    }


def _as_found(problem: Problem, inputs: Inputs) -> np.ndarray | None:
    """The inputs that leave the model alone. A Factor on a design entry of 0 cannot be bound."""
    try:
        binding = Binding(problem, inputs, {})
    except ValueError:
        return None
    x = baseline_point(binding)
    return None if x is None else binding.fields.project(x[None])[0][0]
