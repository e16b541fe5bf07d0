"""Tables of inputs, read with OpenMDAO's units and set beside the model."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
from openmdao.core.problem import Problem

from ..core._messages import listing, warn
from ..core._origin import Constant, constants_in
from ..core._variables import Variable, select, split_key
from ..inputs._inputs import Inputs
from ..inputs.tables._reading import read_table
from ._baseline import warn_of_other_units
from ._binding import Binding
from ._builder import parameters_of
from ._catalog import Catalog
from ._units import OpenMDAOUnits

_FAR = 100
"""The ratio to the model's own value beyond which a table's is more likely a mistake of units."""

_TRAPS = ("nm", "mt")
_ADVICE = (
    "To OpenMDAO, 'nm' is nanometres and 'mt' is 1 kg. For miles and tonnes write 'nmi' and 't'."
)


def read_inputs(path: str | os.PathLike[str], *, sheet: str | None = None) -> Inputs:
    """Read uncertain inputs from a CSV, TSV, xlsx or TOML file of up to 5 MB.

    The main columns are ``name``, ``distribution``, ``mean``, ``std``, ``lower``, ``mode``,
    ``upper``, ``units`` and ``relative`` (factor or offset). In TOML, each input is a table with
    these keys. A sheet or a TOML table called ``correlation`` gives correlations. One warning names
    the columns and sheets that are not used.

    UQPCE's ``input.yaml`` and SALib's parameter file are read too.

    Parameters
    ----------
    path : str or path
    sheet : str, optional
        Which sheet of a workbook to read, if several hold such a table.

    Returns
    -------
    Inputs

    Raises
    ------
    ValueError
        With the row, the column and the cause of anything wrong or ambiguous.

    Examples
    --------
    >>> with open("inputs.csv", "w") as file:
    ...     print("name,distribution,mean,std", "rho,normal,0.38,0.02", sep="\\n", file=file)
    >>> uq.read_inputs("inputs.csv")["rho"].std
    0.02
    """
    inputs, fixed = read_table(Path(path).expanduser(), sheet, OpenMDAOUnits())
    if fixed:
        warn(f"Input {listing(fixed)} has no distribution, so it keeps its value in the model.")
    return inputs


@contextmanager
def constants_applied(problem: Problem, inputs: Mapping[str, object]) -> Iterator[None]:
    """Give the model the constants of the inputs' tables for a while."""
    parameters = parameters_of(problem)
    constants = [c for c in constants_in(inputs) if split_key(c.key)[0] not in parameters]
    with ExitStack() as undo:
        if constants:
            catalog = Catalog(problem)
            for constant in constants:
                _apply(constant, problem, catalog, undo)
        yield


def warn_if_far_from_the_model(binding: Binding) -> None:
    """Warn, once for each, of inputs whose units the model's own values make doubtful."""
    others = [v for v in binding.space.variables if not _warned_of_row(binding, v)]
    warn_of_other_units(binding, others)


def _warned_of_row(binding: Binding, variable: Variable) -> bool:
    """Warn if an input from a table is of quite another size than the model's value."""
    space, slots = binding.space, binding.written
    if variable.origin is None or variable.relative:
        return False
    for k in np.flatnonzero(np.isin(slots.columns, space.columns(variable.key))):
        column, scale, shift = slots.columns[k], slots.scale[k], slots.shift[k]
        marginal, own = space.marginals[column], binding.vector.array[slots.positions[k]]
        size = max(abs(scale * marginal.nominal + shift), abs(scale) * marginal.spread)
        if own in (0, 1) and variable.units in _TRAPS:
            warn(f"Input {variable.key!r} is in {variable.units!r}. {_ADVICE}")
            return True
        if _is_far(size, own) and not 1e-3 < marginal.cdf((own - shift) / scale) < 1 - 1e-3:
            values = marginal.nominal, (own - shift) / scale
            _warn_of_distance(space.labels[column], *values, variable.units)
            return True
    return False


def _apply(constant: Constant, problem: Problem, catalog: Catalog, undo: ExitStack) -> None:
    key, value, units, relative = constant
    at, vector = catalog.locate(name := split_key(key)[0], "Input"), catalog.vector
    if not at.independent:
        raise ValueError(
            f"Input {name!r} is a constant in the table, but the model computes it (as "
            f"{at.source!r}). Remove its row, or name an independent input."
        )
    if at.positions is None:
        own = catalog.value(name)
        undo.callback(problem.set_val, name, own)
        whole = isinstance(own, int) and isinstance(value, float) and value.is_integer()
        problem.set_val(name, type(own)(value) if whole else value)
        return
    scale, shift = at.conversion(name, at.spelled(name, units) or at.units)
    positions = at.positions[select(key, at.shape)]
    try:
        values = np.broadcast_to(np.array(value, dtype=float), positions.shape)
    except ValueError:
        raise ValueError(
            f"Input {key!r} holds {positions.size} number(s), so it cannot be the constant "
            f"{value!r}. Correct its row."
        ) from None
    own = vector.array[positions]
    undo.callback(vector.push, [at.source])
    undo.callback(vector.array.__setitem__, positions, own)
    if relative == "factor":
        vector.array[positions] = values * (own - shift) + shift
    else:
        vector.array[positions] = scale * values + (own if relative else shift)
    vector.push([at.source])
    first, before = vector.array[positions].flat[0], np.ravel(own)[0]
    if first and _is_far(abs(first), before):
        _warn_of_distance(key, (first - shift) / scale, (before - shift) / scale, units or at.units)


def _is_far(size: float, own: float) -> bool:
    """0 and 1 are what OpenMDAO and most components give to a variable that nobody has set."""
    return own not in (0, 1) and not 1 / _FAR < size / abs(own) < _FAR


def _warn_of_distance(label: str, typical: float, own: float, units: str | None) -> None:
    unit = f" {units}" if units else ""
    warn(
        f"Input {label!r} is about {typical:.4g}{unit} in the table and {own:.4g}{unit} in the "
        f"model, over {_FAR} times apart. Check its units, and whether it is meant as a factor or "
        f"an offset. {_ADVICE}"
    )
