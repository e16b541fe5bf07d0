"""What a report says of the study itself: its failures, and all that it takes to repeat it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..core._origin import constants_of
from ..core._variables import Variable
from ..inputs._boxes import in_words
from ..inputs._fields import FieldVariable
from ..inputs._marginals import Marginal
from ..inputs._space import Space
from ..inputs.tables._columns import NOTES
from ..methods._study import Study
from ._tables import Cell, Table
from ._words import counted


def cautions(study: Study) -> list[str]:
    """How far to trust the study as a whole, in plain sentences."""
    failed = len(study.ledger.failures)
    return [f"{failed:,} of the model runs failed, and may hide the worst cases."] if failed else []


def record(study: Study) -> dict[str, list[Table]]:
    """The closing sections of a report, by title."""
    space = study.space
    failures: list[list[Cell]] = [[why, space.describe(x)] for x, why in study.ledger.failures]
    pairs: list[list[Cell]] = [[a, b, r] for (a, b), r in space.correlation.items()]
    options: list[list[Cell]] = [
        [name, repr(value)] for name, value in study.options.items() if value is not None
    ]
    outputs = [(v.key, v.units) for v in study.outputs.variables]
    return {
        "Failed runs": [Table("Why and where", ["reason", "inputs"], failures)],
        "To repeat this study": [
            Table(f"Options of {study.method}", ["option", "value"], options),
            _inputs_table(space),
            Table("Correlations", ["input", "with", "correlation"], pairs),
            Table("Outputs", ["output", "units"], outputs),
            Table("Software", ["package", "version"], list(study.versions.items())),
        ],
    }


def _inputs_table(space: Space) -> Table:
    notes = [v.origin.notes if v.origin else {} for v in space.variables]
    kinds = [kind for kind in NOTES if any(kind in own for own in notes)]
    rows = [
        [*row, *map(own.get, kinds)]
        for variable, own in zip(space.variables, notes, strict=True)
        for row in _rows(space, variable)
    ]
    for key, value, units, relative in constants_of(
        (v.origin for v in space.variables), space.keys
    ):
        rows.append([key, "constant", relative, units, str(value), "0", *[None] * len(kinds)])
    header = ["input", "distribution", "relative", "units", "mean", "std", *kinds]
    return Table("Inputs", header, rows)


def _rows(space: Space, variable: Variable) -> Iterator[list[Cell]]:
    """A field has one for its first entry, and one for each weight that has been changed."""

    def row(label: str, law: Marginal, of: Variable, words: str = "") -> list[Cell]:
        moments = (f"{v:.8g}" if law.numeric and not law.box else None for v in (law.mean, law.std))
        return [label, words + _describe(law), of.relative, of.units, *moments]

    columns = space.columns(variable.key).ravel()
    if isinstance(variable, FieldVariable):
        words = f"field with {counted(len(columns), 'mode')}, whose first entry is "
        yield row(variable.of.key, variable.modes.marginals[0], variable.of, words)
        columns = columns[(space.mean[columns] != 0) | (space.std[columns] != 1)]
    yield from (row(space.labels[i], space.marginals[i], variable) for i in columns)


def _describe(marginal: Marginal) -> str:
    """The family, and whatever the mean and std leave open."""
    if marginal.box:
        return in_words(marginal.box)
    if marginal.fixed:
        value = marginal.outcome(marginal.nominal)
        return f"fixed at {value:.8g}" if marginal.numeric else f"fixed at {value!r}"
    family, loc, scale, shapes = marginal.family, marginal.loc, marginal.scale, marginal.shapes
    span = "from {:.8g} to {:.8g}".format(*marginal.support)
    if family == "norm":
        return "normal"
    if family == "lognorm" and loc == 0:
        return "lognormal"
    if family == "uniform":
        return f"uniform {span}"
    if family == "triang":
        return f"triangular {span}, mode {loc + scale * shapes[0]:.8g}"
    if family == "truncnorm":
        return f"normal ({loc:.8g}, {scale:.8g}), truncated {span}"
    if family:
        return f"scipy.stats.{family}({', '.join(f'{v:.8g}' for v in (*shapes, loc, scale))})"
    if not marginal.discrete:
        return f"custom, {span}"
    points, weights = marginal.atoms
    likeliest = np.sort(np.argsort(-weights, kind="stable")[:10])
    odds = [f"{marginal.outcome(points[i])!r} ({weights[i]:.4g})" for i in likeliest]
    return f"choice of {', '.join(odds)}{', ...' if len(points) > 10 else ''}"
