"""A `Budget` from a TOML file, or from a sheet with a row for each number."""

from __future__ import annotations

import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from ..core._messages import suggest
from ..inputs.tables import _sheets
from ..inputs.tables._numbers import Numbers
from ..methods.budgets._declaration import Budget, Cost
from ..runs._units import OpenMDAOUnits

_OVERALL = ("total_cost", "cost_weight", "risk_method")
_OF_INPUTS = ("shift", "shrink")
_OF_OUTPUTS = (
    *("upper", "lower", "max_risk", "max_std"),
    *("risk_weight", "std_weight", "mean_weight", "units"),
)
_WORDS = ("units", "risk_method")
_COLUMNS = ("name", "item", "value", "cost")


def read_budget(path: Path, sheet: str | None, needs_outputs: bool = True) -> Budget:
    content = path.read_bytes()
    try:
        if content.startswith(b"PK\x03\x04"):
            return _budget(_of_rows(_sheet(content, sheet)), needs_outputs)
        if sheet is not None:
            raise ValueError(f"it is not a workbook, so it has no sheet {sheet!r}.")
        text = _sheets.decode(content)
        if path.suffix.lower() == ".toml":
            return _budget(tomllib.loads(text), needs_outputs)
        delimiter = max(",;\t", key=text.count if "\t" in text else _in_header(text).count)
        rows = _sheets.delimited(text, delimiter)
        return _budget(_of_rows(rows, european=delimiter == ";"), needs_outputs)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path.name}: {error}") from None


def _budget(data: Mapping[str, Any], needs_outputs: bool) -> Budget:
    _require_keys("the file", data, (*_OVERALL, "costs", "outputs"))
    costs = {name: Cost(**own) for name, own in _entries(data, "costs", _OF_INPUTS).items()}
    budget = Budget(costs, **{key: data[key] for key in _OVERALL if key in data})
    outputs = _entries(data, "outputs", _OF_OUTPUTS) if needs_outputs or data.get("outputs") else {}
    for name, own in outputs.items():
        budget.add_output(name, **own)
    return budget


def _entries(data: Mapping[str, Any], part: str, keys: Collection[str]) -> dict[str, Any]:
    """The tables under one key by name, where TOML has read a name's dots as further tables."""
    found = {}
    pending = [(name, own) for name, own in _table(part, data.get(part, {})).items()]
    while pending:
        name, own = pending.pop(0)
        if _table(name, own) and all(isinstance(item, Mapping) for item in own.values()):
            pending[:0] = [(f"{name}.{key}", item) for key, item in own.items()]
        else:
            _require_keys(repr(name), own, keys)
            found[name] = own
    if not found:
        raise ValueError(
            f"it has no {part}. Give at least one variable a {' or '.join([*keys][:2])}."
        )
    return found


def _table(name: str, value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f"{name!r} must be a table, such as [outputs.fuel], not {value!r}.")
    return value


def _require_keys(owner: str, given: Mapping[str, Any], keys: Collection[str]) -> None:
    if unknown := [key for key in given if key not in keys]:
        raise ValueError(f"{owner} has the key {unknown[0]!r}. {suggest(unknown[0], keys)}")


def _sheet(content: bytes, name: str | None) -> list[list[str]]:
    sheets = _sheets.worksheets(content, OpenMDAOUnits().knows)[0]
    titles = [t for t in sheets if t.strip().lower() == (name or "budget").lower()]
    if not titles and (name or len(sheets) != 1):
        name = name or "budget"
        raise ValueError(f"there is no sheet {name!r}. {suggest(name, sheets)} See --budget-sheet.")
    return sheets[(titles or [*sheets])[0]]


def _in_header(text: str) -> str:
    return next((line for line in text.lower().splitlines() if "item" in line), text)


def _of_rows(rows: list[list[str]], european: bool = False) -> dict[str, Any]:
    """The same data as a TOML file has."""
    titles = [[cell.strip().lower() for cell in row] for row in rows]
    start = next((i for i, row in enumerate(titles) if set(_COLUMNS[:3]) <= set(row)), None)
    if start is None:
        raise ValueError("it needs a header with the columns name, item, value and cost.")
    body = {
        number: {title: cell.strip() for title, cell in zip(titles[start], row, strict=False)}
        for number, row in enumerate(rows[start + 1 :], start + 2)
        if "".join(row).strip() and not row[0].lstrip().startswith("#")
    }
    numbers = Numbers((row.get(c, "") for row in body.values() for c in _COLUMNS[2:]), european)
    data: dict[str, Any] = {"costs": {}, "outputs": {}}
    for number, row in body.items():
        try:
            if "".join(rows[number - 1][len(titles[start]) :]).strip():
                raise ValueError("it has more cells than the header. Write 1234.5, without commas")
            _enter(data, *(row.get(column, "") for column in _COLUMNS), numbers=numbers)
        except ValueError as error:
            raise ValueError(f"row {number}: {str(error).rstrip('.')}.") from None
    return data


def _enter(data: dict[str, Any], *cells: str, numbers: Numbers) -> None:
    name, item, value, cost = cells
    item, items = item.lower().replace(" ", "_"), (*_OF_INPUTS, *_OF_OUTPUTS, *_OVERALL)
    if item not in items:
        raise ValueError(f"there is no item {item!r}. {suggest(item, items)}")
    if bool(name) == (item in _OVERALL):
        raise ValueError(f"{item} {'takes no' if name else 'needs the variable as its'} name")
    if bool(cost) != (item in _OF_INPUTS):
        raise ValueError(f"{item} {'takes no' if cost else 'needs a'} cost")
    if item in _OF_INPUTS:
        curve = data["costs"].setdefault(name, {}).setdefault(item, [])
        curve.append((numbers.read(value), numbers.read(cost)))
        return
    owner = data["outputs"].setdefault(name, {}) if name else data
    if item in owner:
        raise ValueError(f"{item} is given twice. Keep one")
    owner[item] = value if item in _WORDS else numbers.read(value)
