"""From one record of a table to a distribution, or to a constant."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ...core._messages import warn
from ...core._origin import Constant
from .._distributions import (
    Distribution,
    Factor,
    Interval,
    LogNormal,
    Normal,
    Offset,
    Triangular,
    Uniform,
)
from ._amounts import Amounts
from ._columns import NOTES, PARAMETERS, SHAPES, SPREADS, plain
from ._discrete import choice_of
from ._families import BOUNDED, FAMILIES, SAME_PARAMETER, Form
from ._numbers import Numbers
from ._percentages import Percentages, Plain
from ._records import Record
from ._units import UnitSystem

Values = dict[str, Any]

_ALWAYS_READ = {"name", "distribution", "units", "relative", "active", "factor", "offset", *NOTES}


class Entry:
    """Interprets a record that has been taken apart, and notes which of its cells that took."""

    def __init__(self, record: Record, numbers: Numbers, system: UnitSystem) -> None:
        self._record, self._reader = record, Amounts(record, numbers, system)
        self.family, self._used = record.family, set(_ALWAYS_READ)
        self._ends = [Entry(own, numbers, system) for own in record.at_ends()]
        self._made_from: tuple[Form, Values]

    def unused(self) -> list[str]:
        """The titles of the filled cells that have had no effect, and have not been checked."""
        record = self._record
        roles = [role for role in record.cells if role not in self._used]
        return [record.columns[role].title if role in record.columns else role for role in roles]

    def constant(self) -> Constant | None:
        """The value of a constant input, if the table gives one."""
        record = self._record
        role = next((r for r in ("mean", "nominal", "mode", "values") if r in record.cells), None)
        if role is None:
            return None
        cell = record.cells[role]
        self._used.add(role)
        if isinstance(cell, bool) or re.match(r"(?!nan$|inf)[^\W\d]", str(cell), re.IGNORECASE):
            return Constant(record.name, cell, None, None)
        amounts = {"mean": self._reader.of(role, cell)}
        values, units, relative = Percentages(
            record, *self._reader.in_common_units(amounts)
        ).worked_out()
        if not np.isfinite(values["mean"]).all():
            raise record.error(role, "a constant must be a finite number")
        return Constant(record.name, np.asarray(values["mean"]).tolist(), units, relative)

    def distribution(self) -> Distribution:
        made: Distribution
        if self.family == "discrete":
            made, units, relative, used = choice_of(self._record, self._reader)
            self._used |= used
        elif self._ends:
            made, (_, units, relative) = self._with_intervals()
        else:
            made, (_, units, relative) = self._continuous(row := self._numbers()), row
        if self.family == "interval":
            made = Interval(**self._made_from[1])
        if relative == "factor" and units:
            raise self._record.error("units", "a factor has none. Clear this cell")
        made.units = units
        return made if relative is None else {"factor": Factor, "offset": Offset}[relative](made)

    def _with_intervals(self) -> tuple[Distribution, Plain]:
        """Each end of the intervals is read as a row of its own, with all the usual checks."""
        record, rows = self._record, [end._numbers() for end in self._ends]
        for end, row in zip(self._ends, rows, strict=True):
            end._continuous(row)
            self._used |= end._used
        (form, first), (_, last) = (end._made_from for end in self._ends)
        role, *more = (
            r for r in PARAMETERS if record.cells.get(r) != self._ends[0]._record.cells.get(r)
        )
        if self.family == "interval" or form.make not in (Normal, LogNormal, Uniform, Triangular):
            raise record.error(
                role,
                "only the mean and std of a normal or lognormal input, and the bounds and mode of "
                "a uniform or triangular one, can be intervals. Give one number",
            )
        if rows[0][1:] != rows[1][1:]:
            raise record.error(role, "the two ends of its interval must have the same units")
        ends = {p: np.sort(np.broadcast_arrays(first[p], last[p]), axis=0) for p in first}
        if len(moving := [p for p, own in ends.items() if np.ptp(own, 0).any()]) > 1 + len(more):
            raise record.error(
                role,
                f"its interval would move {' and '.join(moving)} together, and a distribution's "
                "intervals vary each by itself. Give each its own number or interval",
            )
        try:
            given: Values = {
                p: Interval(*own) if p in moving else first[p] for p, own in ends.items()
            }
            return form.make(**given), rows[0]
        except (TypeError, ValueError) as error:
            raise record.error(role, str(error)) from None

    def _numbers(self) -> Plain:
        """The cells that this family could use. A column with a vague title may hold words."""
        record, cells = self._record, self._record.cells
        own = {p for form in FAMILIES[self.family].forms for p in (*form.required, *form.optional)}
        own |= {*SAME_PARAMETER.get(self.family, ()), *PARAMETERS, "halfrange", "minus", "plus"}
        own |= set() if "mean" in cells else {"nominal"}
        amounts = {}
        for role in [role for role in cells if role in own or role in ("nominal", *SPREADS)]:
            try:
                amounts[role] = self._reader.of(role, cells[role])
            except ValueError:
                if role in own:
                    raise
        self._used |= amounts.keys()
        return Percentages(record, *self._reader.in_common_units(amounts)).worked_out()

    def _continuous(self, row: Plain) -> Distribution:
        record, forms = self._record, FAMILIES[self.family].forms
        given, derived = self._parameters(row)
        every = derived | given
        form = next(
            (f for known in (given, every) for f in forms if known.keys() >= {*f.required}), None
        )
        if form is None:
            raise self._incomplete(every)
        used = {p: every[p] for p in form.required} | {
            p: given[p] for p in form.optional if p in given
        }
        self._refuse_two_meanings(used)
        self._made_from = form, used
        try:
            made = form.make(**used)
            made = made if isinstance(made, Distribution) else Distribution(made)
        except (TypeError, ValueError) as error:
            cause, middle = str(error).rpartition("): ")[2], form.required[len(form.required) // 2]
            culprit = next((p for p in used if cause.startswith(p)), middle)
            raise record.error(culprit, str(error)) from None
        self._refuse_contradictions(made, used, {p: v for p, v in given.items() if p not in used})
        self._check_descriptions(made, used, row)
        return made

    def _parameters(self, row: Plain) -> tuple[Values, Values]:
        """The parameters that are stated, and those that follow from other cells."""
        values = dict(row.values)
        for role, parameter in SAME_PARAMETER.get(self.family, {}).items():
            if role in values and parameter not in values:
                values[parameter] = values.pop(role)
        given = {p: value for p, value in values.items() if p in (*PARAMETERS, *SHAPES)}
        nominal = self._nominal(row)
        derived = {} if nominal is None else {"mean": nominal, "mode": nominal}
        if (centre := given.get("mean", given.get("mode", nominal))) is None:
            return given, derived
        if "halfrange" in values:
            for end, bound in _bounds(centre, values["halfrange"], values["halfrange"]).items():
                if np.any(given.setdefault(end, bound) != bound):
                    raise self._record.error(end, "another cell gives both bounds. Keep one")
        for spread in self._spreads(values, centre):
            derived = spread | derived
        if "halfrange" in values or "lower" in derived:
            derived.setdefault("mode", centre)
        return given, derived

    def _nominal(self, row: Plain) -> Any:
        """The value around which a spread is to be taken, for lack of a mean."""
        nominal = row.values.get("nominal")
        if row.relative is None:
            return nominal
        neutral = 1.0 if row.relative == "factor" else 0.0
        bounds_suffice = (
            self.family in ("uniform", "log-uniform", "interval") and "lower" in row.values
        )
        if nominal is None or "mean" in row.values or "mode" in row.values or bounds_suffice:
            spread_alone = row.values.keys() & {*SPREADS, "halfrange", "minus", "plus"}
            return neutral if spread_alone or self._record.relative is None else None
        # Beside a factor, a nominal value that is far from 1 can only be the model's own.
        if np.all(nominal == neutral) or (neutral and np.all(np.abs(nominal - 1.25) > 0.75)):
            return neutral
        raise self._record.error(
            "nominal",
            f"it may be the value in the model, or the centre of the {row.relative}. Give the "
            f"centre of the {row.relative} in a column 'mean' or 'mode'",
        )

    def _spreads(self, values: Values, centre: Any) -> list[Values]:
        """The std or the bounds that each other kind of spread implies, the plainest first."""
        spreads = []
        if "cov" in values:
            spreads.append({"std": self._cov(values["cov"]) * np.abs(centre)})
        if "variance" in values:
            spreads.append({"std": np.sign(values["variance"]) * np.abs(values["variance"]) ** 0.5})
        if "minus" in values and "plus" in values:
            spreads.append(_bounds(centre, np.abs(values["minus"]), values["plus"]))
        for role in [role for role in ("plusminus", "tolerance") if role in values]:
            if self.family in BOUNDED:
                spreads.append(_bounds(centre, values[role], values[role]))
            elif role == "plusminus":
                spreads.append({"std": values[role]})
            else:
                self._used.discard(role)
        if self.family not in BOUNDED or not {"minus", "plus"} <= values.keys():
            self._used -= {"minus", "plus"}
        return spreads

    def _cov(self, value: Any) -> Any:
        record, largest = self._record, np.max(value)
        if largest >= 1 and not self._reader.of("cov", record.cells["cov"]).percent:
            raise record.error(
                "cov",
                f"{largest:g} may be a fraction or a percentage. Write {largest:g}% or "
                f"{100 * largest:g}%",
            )
        return value

    def _incomplete(self, known: Values) -> ValueError:
        record, forms = self._record, FAMILIES[self.family].forms
        if "tolerance" in record.cells and "mean" in known and self.family not in BOUNDED:
            return record.error(
                "tolerance",
                f"for {self._an_input} this may be one standard deviation or several. Call the "
                "column 'std' or '3 sigma'",
            )
        nearest = max(forms, key=lambda form: len(known.keys() & {*form.required}))
        ways = ", or ".join(" and ".join(form.required) for form in forms)
        lacking = next(p for p in nearest.required if p not in known)
        return record.missing(lacking, f"{self._an_input} needs {ways}")

    def _refuse_two_meanings(self, used: Values) -> None:
        record = self._record
        title = plain(record.columns["mean"].title) if "mean" in record.cells else ""
        if self.family == "lognormal" and title.startswith(("mu", "μ")):
            raise record.error(
                "mean",
                "for a lognormal input this may be the mean of the quantity, or of its "
                "logarithm. Give those of the quantity, and call them 'mean' and 'std'",
            )
        if self.family == "normal" and used.keys() >= {"lower", "upper"}:
            mean, std, low, high = (np.ravel(used[p])[0] for p in ("mean", "std", "lower", "upper"))
            like_a_change = low < 0 < high or 0 < low < 1 < high
            if like_a_change and not low - 3 * std < mean < high + 3 * std:
                raise record.error("mean", _two_readings(mean, low, high))

    def _refuse_contradictions(self, made: Distribution, used: Values, spare: Values) -> None:
        """A cell that the family does not use may only repeat what the others imply."""
        lower, upper = _support(made)
        implied = {"mean": made.mean, "std": made.std, "lower": lower, "upper": upper}
        implied |= {"mode": used["mean"]} if self.family == "normal" else {}
        for role, value in spare.items():
            if role == "mean" and np.array_equal(value, used.get("mode", np.nan)):
                continue  # the model's value, from a starter table
            if (
                role == "mean"
                and self.family == "interval"
                and np.all((lower <= value) & (value <= upper))
            ):
                continue
            if np.isclose(value, implied.get(role, np.nan), 0, 0.02 * made.std).all():
                continue
            fix = "Clear this cell"
            if role == "mean" and np.any((value < lower) | (value > upper)):
                fix = _two_readings_of(made, value)
            elif role in ("lower", "upper"):
                fix = "A table can truncate only a normal input; use scipy.stats.truncate in Python"
            raise self._record.error(
                role,
                f"{self._an_input} is set by {', '.join(used)} alone, and {role} = {value} does "
                f"not follow from them. {fix}",
            )

    def _check_descriptions(self, made: Distribution, used: Values, row: Plain) -> None:
        """Compare the distribution with the cells that only describe it, in rounded numbers."""
        record, nominal, (lower, upper) = self._record, row.values.get("nominal"), _support(made)
        if nominal is not None and row.relative is None:
            far = np.abs(nominal - made.mean) > 6 * made.std
            signed = str(record.cells.get("upper")).startswith("+") and np.any(
                nominal * (lower < 0)
            )
            like_a_change = (far & np.isin(made.mean, (0, 1))) | (
                signed and "%" not in record.cells["upper"]
            )
            if np.any((nominal < lower) | (nominal > upper) | like_a_change):
                raise record.error("nominal", _two_readings_of(made, nominal))
            if np.any(far):
                warn(f"The nominal value of {record.name!r} is far from its mean, and is ignored.")
        actual = {"std": made.std, "lower": lower, "upper": upper} | used
        centre = used.get("mode", used.get("mean", made.mean if nominal is None else nominal))
        spreads = self._spreads(row.values, made.mean if row.relative else centre)
        if any(
            np.any(np.abs(v - actual[p]) > 0.25 * made.std) for s in spreads for p, v in s.items()
        ):
            warn(f"Input {record.name!r} has spreads that disagree. Its std is {made.std}.")
        if "trunc" in plain(record.cells["distribution"]) and not used.keys() & {"lower", "upper"}:
            warn(f"Input {record.name!r} is called truncated, but has no lower or upper bound.")

    @property
    def _an_input(self) -> str:
        return f"{'an' if self.family[0] in 'ei' else 'a'} {self.family} input"


def _bounds(centre: Any, below: Any, above: Any) -> Values:
    return {"lower": centre - below, "upper": centre + above}


def _support(made: Distribution) -> tuple[np.ndarray, np.ndarray]:
    ends = np.array([marginal.support for marginal in made._marginals.flat])
    return ends[:, 0].reshape(made._marginals.shape), ends[:, 1].reshape(made._marginals.shape)


def _two_readings_of(made: Distribution, value: Any) -> str:
    return _two_readings(*(np.ravel(v)[0] for v in (value, *_support(made), made.mean, made.std)))


def _two_readings(value: float, low: float, high: float, mean: float = 0, std: float = 0) -> str:
    """Word the doubt about a distribution that does not contain the value beside it."""
    is_factor = low >= 0 or (mean == 1 and np.isinf(low))
    kind, article = ("factor", "a") if is_factor else ("offset", "an")

    def words(scale: float, shift: float) -> str:
        if np.isfinite(high - low):
            return f"from {scale * low + shift:g} to {scale * high + shift:g}"
        return f"{scale * mean + shift:g} ± {abs(scale) * std:g}"

    return (
        f"{value:g} is not where the distribution is, which is ambiguous. As absolute values the "
        f"input is {words(1, 0)}, and as {article} {kind} it is "
        f"{words(value, 0) if is_factor else words(1, value)}. For the first, correct or clear "
        f"this cell. For the second, write those values, or put {kind!r} in a column 'relative' "
        "and leave the model's value out"
    )
