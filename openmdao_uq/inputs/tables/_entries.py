"""From one record of a table to a distribution, or to a constant."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ..._messages import warn
from .._distributions import Choice, Distribution, Factor, Offset
from .._origin import Constant
from ._amounts import Amounts
from ._columns import PARAMETERS, SHAPES, SPREADS, plain
from ._families import BOUNDED, FAMILIES, SAME_PARAMETER, Form
from ._numbers import Numbers
from ._records import Record, split_list
from ._units import UnitSystem, tidy_units

_MOST_INTEGERS = 10_000


class Entry:
    """Interprets a record that has been taken apart."""

    def __init__(self, record: Record, numbers: Numbers, system: UnitSystem) -> None:
        self._record, self._numbers, self._system = record, numbers, system
        self.family = record.family

    def constant(self) -> Constant | None:
        """The value of a constant input, if the table gives one."""
        record = self._record
        roles = [role for role in ("mean", "nominal", "mode", "values") if role in record.cells][:1]
        if not roles:
            return None
        cell = record.cells[roles[0]]
        if isinstance(cell, bool) or (isinstance(cell, str) and not re.search(r"^\W*\d", cell)):
            return Constant(record.name, cell, None, None)
        amounts = Amounts(record, roles, self._numbers, self._system)
        value = np.asarray(amounts.values[roles[0]]).tolist()
        return Constant(record.name, value, amounts.units, amounts.relative)

    def distribution(self) -> Distribution:
        made, units, relative = (
            self._discrete() if self.family == "discrete" else self._continuous()
        )
        if relative == "factor" and units:
            raise self._record.error("units", "a factor has none. Clear this cell")
        made.units = units
        return made if relative is None else {"factor": Factor, "offset": Offset}[relative](made)

    def _continuous(self) -> tuple[Distribution, str | None, str | None]:
        record, forms = self._record, FAMILIES[self.family].forms
        amounts = Amounts(record, self._numeric_roles(), self._numbers, self._system)
        given, others = self._parameters(amounts)
        title = plain(record.columns["mean"].title) if "mean" in given else ""
        if self.family == "lognormal" and title.startswith(("mu", "μ")):
            raise record.error(
                "mean",
                "for a lognormal input this may be the mean of the quantity, or of its "
                "logarithm. Give those of the quantity, and call them 'mean' and 'std'",
            )
        form = next(
            (
                f
                for known in (given, others | given)
                for f in forms
                if known.keys() >= {*f.required}
            ),
            None,
        )
        if form is None:
            raise self._incomplete(others | given)
        used = {p: (others | given)[p] for p in form.required}
        used |= {p: given[p] for p in form.optional if p in given}
        try:
            made = form.make(**used)
            made = made if isinstance(made, Distribution) else Distribution(made)
        except (TypeError, ValueError) as error:
            cause = str(error).rpartition("): ")[2]
            middle = form.required[len(form.required) // 2]
            raise record.error(
                next((p for p in used if cause.startswith(p)), middle), str(error)
            ) from None
        self._refuse_contradictions(made, used, {p: v for p, v in given.items() if p not in used})
        self._check_others(made, used, amounts, others)
        return made, amounts.units, amounts.relative

    def _numeric_roles(self) -> list[str]:
        """The cells to read. One that this family has no use for may hold anything."""
        record, forms = self._record, FAMILIES[self.family].forms
        own = {p for form in forms for p in (*form.required, *form.optional)}
        own |= SAME_PARAMETER.get(self.family, {}).keys()
        roles = [role for role in (*PARAMETERS, *SHAPES, "halfrange") if role in record.cells]
        if unused := [role for role in roles if role in SHAPES and role not in own]:
            titles = " or ".join(repr(record.columns[role].title) for role in unused)
            warn(f"Column {titles} is ignored for {self.family} inputs, which have no use for it.")
        numeric = [
            role
            for role in ("nominal", *SPREADS)
            if role in record.cells and re.match(r"\W*\d", str(record.cells[role]))
        ]
        return [role for role in roles if role not in unused] + numeric

    def _parameters(self, amounts: Amounts) -> tuple[dict[str, Any], dict[str, Any]]:
        """The parameters that are stated, and those that follow from other cells."""
        values, others = dict(amounts.values), {}
        for role, parameter in SAME_PARAMETER.get(self.family, {}).items():
            if role in values and parameter not in values:
                values[parameter] = values.pop(role)
        nominal = values.get("nominal")
        if amounts.relative and not (amounts.relative == "factor" and np.all(nominal == 1)):
            # The nominal value is then the model's, around which the factor or offset acts.
            nominal = float(amounts.relative == "factor") if "mean" not in values else None
            nominal = (
                nominal if "nominal" in values or values.keys() & {*SPREADS, "halfrange"} else None
            )
        centre = values.get("mean", values.get("mode", nominal))
        if nominal is not None:
            others = {"mean": nominal, "mode": nominal}
        width = next((role for role in ("plusminus", "tolerance") if role in values), None)
        half = "halfrange" if "halfrange" in values else width if self.family in BOUNDED else None
        if half is not None and centre is not None:
            bounds = {"lower": centre - values[half], "upper": centre + values[half]}
            others |= bounds | {"mode": centre}
            values |= bounds if half == "halfrange" else {}
        elif "plusminus" in values:
            others["std"] = values["plusminus"]
        if "variance" in values:
            others["std"] = np.sign(values["variance"]) * np.sqrt(np.abs(values["variance"]))
        if "cov" in values and centre is not None:
            others["std"] = self._cov(values["cov"]) * np.abs(centre)
        return {p: v for p, v in values.items() if p in (*PARAMETERS, *SHAPES)}, others

    def _cov(self, value: Any) -> Any:
        record = self._record
        if np.any(value >= 1) and not (
            record.columns["cov"].percent or "%" in str(record.cells["cov"])
        ):
            raise record.error(
                "cov",
                f"{np.max(value):g} may be a fraction or a percentage. Write {np.max(value):g}% or "
                f"{100 * np.max(value):g}%",
            )
        return value

    def _incomplete(self, known: dict[str, Any]) -> ValueError:
        record, forms = self._record, FAMILIES[self.family].forms
        if "tolerance" in record.cells and "mean" in known and self.family not in BOUNDED:
            return record.error(
                "tolerance",
                f"for a {self.family} input this may be one standard deviation or several. Call "
                "the column 'std' or '3 sigma'",
            )
        nearest: Form = max(forms, key=lambda form: len(known.keys() & {*form.required}))
        ways = ", or ".join(" and ".join(form.required) for form in forms)
        lacking = next(p for p in nearest.required if p not in known)
        return record.missing(lacking, f"a {self.family} input needs {ways}")

    def _refuse_contradictions(
        self, made: Distribution, used: dict[str, Any], spare: dict[str, Any]
    ) -> None:
        """A cell that the family does not use may only repeat what the others imply."""
        lower, upper = _support(made)
        implied = {"mean": made.mean, "std": made.std, "lower": lower, "upper": upper}
        implied |= {"mode": used["mean"]} if self.family == "normal" else {}
        for role, value in spare.items():
            if role == "mean" and np.array_equal(value, used.get("mode", np.nan)):
                continue  # the model's value, from a starter table
            if not np.isclose(value, implied.get(role, np.nan), 0, 0.02 * made.std).all():
                outside = role == "mean" and np.any((value < lower) | (value > upper))
                fix = self._two_readings(made, value) if outside else "Clear this cell"
                raise self._record.error(
                    role,
                    f"a {self.family} input is set by {', '.join(used)} alone, and {role} = "
                    f"{value} does not follow from them. {fix}",
                )

    def _check_others(
        self, made: Distribution, used: dict[str, Any], amounts: Amounts, others: dict[str, Any]
    ) -> None:
        """Compare the distribution with the cells that only describe it, in rounded numbers."""
        record, nominal = self._record, amounts.values.get("nominal")
        if nominal is not None and amounts.relative is None:
            lower, upper = _support(made)
            far = np.abs(nominal - made.mean) > 6 * made.std
            looks_relative = np.isin(made.mean, (0, 1))
            if np.any((nominal < lower) | (nominal > upper) | (far & looks_relative)):
                raise record.error("nominal", self._two_readings(made, nominal))
            if np.any(far):
                warn(f"The nominal value of {record.name!r} is far from its mean, and is ignored.")
        stated = {p: others[p] for p in ("std", "lower", "upper") if p in others and p in used}
        if any(np.any(np.abs(v - used[p]) > 0.25 * made.std) for p, v in stated.items()):
            warn(f"Input {record.name!r} has two spreads that disagree. The direct one is used.")
        if "trunc" in plain(record.cells["distribution"]) and not used.keys() & {"lower", "upper"}:
            warn(f"Input {record.name!r} is called truncated, but has no lower or upper bound.")

    def _two_readings(self, made: Distribution, value: Any) -> str:
        low, high = (np.ravel(end)[0] for end in _support(made))
        value, mean, std = (np.ravel(number)[0] for number in (value, made.mean, made.std))
        kind = "factor" if low >= 0 or (mean == 1 and np.isinf(low)) else "offset"

        def words(scale: float, shift: float) -> str:
            if np.isfinite(high - low):
                return f"from {scale * low + shift:g} to {scale * high + shift:g}"
            return f"{scale * mean + shift:g} ± {abs(scale) * std:g}"

        relative = words(value, 0) if kind == "factor" else words(1, value)
        return (
            f"{value:g} lies outside the distribution, which is ambiguous. As absolute values the "
            f"input is {words(1, 0)}, and as {'a' if kind == 'factor' else 'an'} {kind} it is "
            f"{relative}. For the first, clear this cell. For the second, write those values, or "
            f"clear this cell and put {kind!r} in a column 'relative'"
        )

    def _discrete(self) -> tuple[Distribution, str | None, str | None]:
        record, cells = self._record, self._record.cells
        role = "values" if "values" in cells or "nominal" not in cells else "nominal"
        if "values" not in cells and cells.keys() >= {"lower", "upper"}:
            values, chances = self._integers(), None
        elif role not in cells:
            raise record.missing(role, "a discrete input needs a list such as '150; 162; 180'")
        else:
            items = self._list(role)
            pairs = [str(item).rpartition(":") for item in items]
            chances = self._list("probabilities") if "probabilities" in cells else None
            if chances is None and all(value for value, _, _ in pairs):
                items, chances = [value.strip() for value, _, _ in pairs], [p for *_, p in pairs]
            typed = isinstance(cells[role], list)  # TOML tells "2024" from 2024 by itself
            values = items if typed else [self._outcome(role, item) for item in items]
        try:
            odds = chances and [self._numbers.read(p) if isinstance(p, str) else p for p in chances]
            if odds and "probabilities" in cells and record.columns["probabilities"].percent:
                odds = [
                    p if "%" in str(c) else p / 100
                    for p, c in zip(odds, chances or (), strict=True)
                ]
            made = Choice(values, odds)
        except (TypeError, ValueError, OverflowError) as error:
            raise record.error(
                "probabilities" if "probabilit" in str(error) else role, str(error)
            ) from None
        units = record.columns[role].units if role in record.columns else None
        return made, tidy_units(str(cells.get("units", ""))) or units, record.relative

    def _integers(self) -> list[Any]:
        bounds = Amounts(self._record, ["lower", "upper"], self._numbers, self._system).values
        low, high = bounds.values()
        if np.ndim(low + high) or low % 1 or high % 1 or not 0 < high - low < _MOST_INTEGERS:
            raise self._record.error(
                "lower",
                f"the bounds of a discrete input must be whole numbers, in order and less than "
                f"{_MOST_INTEGERS:,} apart. Otherwise list its 'values'",
            )
        return list(range(int(low), int(high) + 1))

    def _list(self, role: str) -> list[Any]:
        cell = self._record.cells[role]
        return cell if isinstance(cell, list) else split_list(str(cell))

    def _outcome(self, role: str, item: str) -> Any:
        """A number if it is one, as an int if it is whole, and otherwise the text itself."""
        if not re.fullmatch(r"[+\-−]?[\d.,]+(e[+-]?\d+)?\s*%?", item, re.IGNORECASE):
            return {"true": True, "false": False}.get(item.lower(), item.strip("'\""))
        try:
            value = self._numbers.read(item)
        except ValueError as error:
            raise self._record.error(role, str(error)) from None
        return int(value) if value.is_integer() and "." not in item else value


def _support(made: Distribution) -> tuple[np.ndarray, np.ndarray]:
    ends = np.array([marginal.support for marginal in made._marginals.flat])
    return ends[:, 0].reshape(made._marginals.shape), ends[:, 1].reshape(made._marginals.shape)
