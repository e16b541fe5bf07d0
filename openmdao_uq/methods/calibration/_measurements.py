"""Test data, as measurements of a surrogate's outputs at known conditions."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...core._messages import listing, suggest, warn
from ...core._units import conversion
from ...core._variables import Layout, entries_of, split_key
from ...inputs._space import Space
from ...inputs.tables._measurements import read_columns
from ...surrogates._given_data import read_points

_MOST = 5000

_TITLE = re.compile(r"(\S+?)\s*(?:\((.+)\)|\s\[(.+)\])")


@dataclass(frozen=True, eq=False)
class Measurements:
    """n measured values, from tests that were made at k different conditions.

    Attributes
    ----------
    known : ndarray of int
        The inputs that are conditions.
    conditions : ndarray (k, d)
        The other inputs are nominal there.
    tests, columns : ndarray (n,) of int
        The conditions and the output entry of each.
    values, noise : ndarray (n,)
        In the surrogate's units. The noise is the std of each one's own error.
    """

    known: np.ndarray
    conditions: np.ndarray
    tests: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    noise: np.ndarray


def measurements_in(
    data: Any, noise: Any, space: Space, outputs: Layout, sheet: str | None
) -> Measurements:
    """From the arguments of `calibrate`, checked."""
    inputs = space.entries
    given = _by_name(data, inputs, outputs, sheet)
    measured = {name: own for name, own in given.items() if entries_of(name, outputs)}
    if not measured:
        raise ValueError(
            f"data has no measurements of an output. The surrogate has {listing(outputs.keys)}."
        )
    entries = np.concatenate([outputs.columns(name).ravel() for name in measured])
    if len(np.unique(entries)) < len(entries):
        raise ValueError(f"data has an entry twice, among {listing(measured)}. Keep one.")
    settings = {n: _setting(n, *own, inputs) for n, own in given.items() if n not in measured}
    known, points = _conditions(space, settings)
    conditions, of_test = np.unique(points, axis=0, return_inverse=True)
    if isinstance(noise, Mapping):
        for name in [n for n in noise if not any(n in (m, split_key(m)[0]) for m in measured)]:
            raise ValueError(f"noise names {name!r}, which has no data. {suggest(name, measured)}")
    parts = [
        _of_output(name, *own, _noise_of(name, noise, measured), outputs, of_test.ravel())
        for name, own in measured.items()
    ]
    tests, columns, values, stds = map(np.concatenate, zip(*parts, strict=True))
    if not 0 < len(values) <= _MOST:
        raise ValueError(
            f"data has {len(values):,} measurements, and must have from 1 to {_MOST:,}. Average "
            "repeated tests, and give the noise of their average."
        )
    return Measurements(known, conditions, tests, columns, values, stds)


def _by_name(
    data: Any, inputs: Layout, outputs: Layout, sheet: str | None
) -> dict[str, tuple[Any, str | None]]:
    """The values and any units of each variable. A table may have other columns too."""

    def parts(title: Any) -> tuple[str, str | None]:
        match = _TITLE.fullmatch(str(title))
        return (match[1], match[2] or match[3]) if match else (str(title), None)

    def is_ours(title: Any) -> bool:
        return any(entries_of(parts(title)[0], layout) for layout in (inputs, outputs))

    if isinstance(data, Mapping):
        for name in [name for name in data if not is_ours(name)]:
            raise ValueError(
                f"data has {name!r}, which is no output or input of the surrogate. "
                f"{suggest(name, outputs.keys + inputs.keys)}"
            )
    elif isinstance(data, str | os.PathLike):
        data = read_columns(Path(data).expanduser(), sheet, is_ours)
    elif not hasattr(data, "columns"):
        raise TypeError(
            "data must be a dict of name to measurements, a DataFrame, or the path of a table, not "
            f"a {type(data).__name__}."
        )
    if ignored := listing(title for title in data if not is_ours(title)):
        warn(f"The column {ignored} is no output or input of the surrogate, and is ignored.")
    titles = [title for title in data if is_ours(title)]
    found = {parts(title)[0]: (data[title], parts(title)[1]) for title in titles}
    if len(found) < len(titles):
        raise ValueError(f"data has a variable twice, among {listing(titles)}. Keep one.")
    return found


def _setting(name: str, values: Any, units: str | None, inputs: Layout) -> Any:
    """A condition's values, in the units of its input."""
    if units is None:
        return values
    i = inputs.columns(name).flat[0]
    scale, shift = conversion(f"Input {name!r}", units, inputs.units[i])
    return scale * np.asarray(values, dtype=float) + shift * (inputs.relative[i] is None)


def _conditions(space: Space, settings: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """The inputs that are known, and a point (d,) for each test, or one for all."""
    if not settings:
        return np.arange(0), space.nominal[None]
    known = np.unique(np.concatenate([*map(space.columns_of, settings)]))
    points = read_points(space, settings, np.zeros(len(space), dtype=bool))[0]
    if blank := listing(space.labels[i] for i in known if not np.isfinite(points[:, i]).all()):
        raise ValueError(f"Input {blank} is a condition of the tests, so give it for every test.")
    if len(known) == len(space):
        raise ValueError("Every input is a condition of the tests, so none is left to update.")
    labels = {space.labels[i] for i in known}
    for pair in [pair for pair in space.correlation if len(labels.intersection(pair)) == 1]:
        raise ValueError(
            f"{listing(pair)} are correlated, but only one is a condition that each test sets. "
            "Remove that correlation with surrogate.statistics, and calibrate its surrogate."
        )
    return known, points


def _noise_of(name: str, noise: Any, measured: Mapping[str, Any]) -> Any:
    if not isinstance(noise, Mapping) and noise is not None and len(measured) == 1:
        return noise
    for key in (name, split_key(name)[0]) if isinstance(noise, Mapping) else ():
        if key in noise and key != name and np.ndim(noise[key]):
            raise ValueError(
                f"The noise of {key!r} may be by entry or by test, as its data are given by entry. "
                f"Give one number, or a noise for each, as in noise={{{name!r}: 0.01}}."
            )
        if key in noise:
            return noise[key]
    raise ValueError(
        f"Give the std of the error in one measurement of {name!r}, as in noise={{{name!r}: 0.01}}."
    )


def _of_output(
    name: str, given: Any, units: str | None, noise: Any, outputs: Layout, of_test: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The tests, columns, values and noise of one output's measurements, without the blanks."""
    columns = outputs.columns(name)
    try:
        values, stds = np.asarray(given, dtype=float), np.asarray(noise, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(
            f"The measurements of {name!r}, and their noise, must be numbers."
        ) from None
    if values.shape != columns.shape and (not values.ndim or values[:1].size != columns.size):
        raise ValueError(
            f"The measurements of {name!r} have shape {values.shape}, and the output has shape "
            f"{columns.shape}. Give an array with the test as its first axis."
        )
    try:
        stds = np.broadcast_to(stds, values.shape).reshape(-1, columns.size)
    except ValueError:
        raise ValueError(
            f"The noise of {name!r} must be one number, or have its measurements' shape, "
            f"{values.shape}."
        ) from None
    values = values.reshape(-1, columns.size)
    if len(of_test) not in (1, len(values)):
        raise ValueError(
            f"data has conditions for {len(of_test)} tests, and {len(values)} measurements of "
            f"{name!r}. Give NaN for a test that did not measure it."
        )
    rows, entries = made = np.nonzero(~np.isnan(values))
    if not np.all((stds[made] > 0) & np.isfinite(stds[made] + values[made])):
        raise ValueError(f"The measurements of {name!r} must be finite, and their noise positive.")
    scale, shift = conversion(f"Output {name!r}", units, outputs.units[columns.flat[0]])
    tests = of_test[rows % len(of_test)]
    return tests, columns.ravel()[entries], scale * values[made] + shift, abs(scale) * stds[made]
