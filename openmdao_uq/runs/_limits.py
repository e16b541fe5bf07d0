"""Limits on several outputs, which may be read from a problem's own constraints."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from openmdao.core.problem import Problem

from ..core._limits import FlatLimits
from ..core._requirements import NamedLimits, checked
from . import _openmdao
from ._catalog import Catalog


class Limits(Mapping[str, Mapping[str, Any]]):
    """The requirements of a design: limits on its outputs, by name.

    A plain dict of the same form works wherever this does. ``limits | {...}`` adds more.

    Parameters
    ----------
    limits : dict
        By output, a dict with "upper", "lower" or both, and optionally their "units". A name may
        pick entries, as ``"stress[0:3]"`` does. For an array each limit is a number, or an array
        that is infinite where an entry has none.

    Examples
    --------
    >>> limits = uq.Limits({"y": {"upper": 0.9}})
    >>> driver = uq.HDMRDriver({"x": uq.Uniform(0, 1)}, list(limits), runs=8, seed=0)
    >>> round(uq.analyze(lambda x: x, driver).risk(limits), 3)
    0.1
    """

    def __init__(self, limits: NamedLimits) -> None:
        self._limits = checked(limits)

    @classmethod
    def of(cls, problem: Problem) -> Limits:
        """The inequality constraints of a set-up problem, in their units and without scaling.

        Each is named after its variable. Several constraints on one variable become one, with
        infinite limits for the entries that none of their ``indices`` picks.

        Examples
        --------
        >>> prob = om.Problem(reports=False)
        >>> _ = prob.model.add_subsystem("c", om.ExecComp("y = 2 * x"), promotes=["*"])
        >>> prob.model.add_constraint("y", upper=5, ref=10)
        >>> uq.Limits.of(prob.setup())
        Limits({'y': {'upper': 5.0}})
        """
        if not (isinstance(problem, Problem) and _openmdao.is_set_up(problem)):
            raise ValueError("Limits.of takes a Problem that is set up. Call prob.setup() first.")
        _openmdao.finish_setup(problem)
        found = declared_entries(problem, "constraint")
        if not (limits := {name: own for name, each in found.items() if (own := each.limits())}):
            raise ValueError(
                "The problem has no inequality constraint. Give the limits as a dict, such as "
                "{'fuel': {'upper': 14100}}."
            )
        return cls(limits)

    def __getitem__(self, name: str) -> Mapping[str, Any]:
        return self._limits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._limits)

    def __len__(self) -> int:
        return len(self._limits)

    def __or__(self, other: NamedLimits) -> Limits:
        return Limits({**self, **other})

    def __repr__(self) -> str:
        return f"Limits({self._limits!r})"


def declared_entries(problem: Problem, role: str) -> dict[str, DeclaredEntries]:
    """By name, the continuous variables that are an "objective", a "constraint" or a "design"."""
    catalog, found = Catalog(problem), dict[str, DeclaredEntries]()
    names = {} if role == "design" else catalog.outputs()
    for declared in _openmdao.optimization_variables(problem.model):
        if declared.role == role and not catalog.is_discrete(declared.source):
            name = names.get(declared.source, declared.name)
            found.setdefault(name, DeclaredEntries(catalog, name, declared.units)).add(declared)
    return found


class DeclaredEntries:
    """The entries of one variable that an optimizer sees, and the tightest limits on each.

    Attributes
    ----------
    names : dict
        By the name or alias of each declaration, the entries that it picks, in its order.
    per_unit : ndarray
        For each entry, how much the optimizer's value changes for one of the variable's `units`.
    """

    def __init__(self, catalog: Catalog, name: str, units: str | None) -> None:
        at, vector = catalog.locate(name, "Output"), catalog.vector
        assert at.positions is not None
        self.units, self.shape, self.names = units or at.units, at.shape, dict[str, np.ndarray]()
        self._scale, self._shift = at.conversion(name, self.units)
        source = vector.positions(at.source)
        self._entry_of = np.full(len(source), -1)
        self._entry_of[np.searchsorted(source, at.positions)] = range(len(at.positions))
        self._sides = np.tile([[np.inf], [-np.inf], [np.nan]], len(at.positions))
        self.per_unit = np.zeros(len(at.positions))

    def add(self, declared: _openmdao.Declared) -> None:
        entries = self._entry_of[declared.indices]
        scale, shift, lower, upper = (np.broadcast_to(v, entries.shape) for v in declared.scaling)
        own, equal = entries >= 0, lower == upper
        self.names[declared.name], self.per_unit[entries[own]] = (
            entries[own],
            self._scale * scale[own],
        )
        kinds = (upper, ~equal, np.fmin), (lower, ~equal, np.fmax), (upper, equal, np.fmin)
        for side, (limit, applies, tighter) in zip(self._sides, kinds, strict=True):
            given = own & applies & np.isfinite(limit)
            values = (((limit - shift) / scale)[given] - self._shift) / self._scale
            # Scaling there and back leaves round-off, which would show in a report.
            tighter.at(side, entries[given], [float(f"{v:.13g}") for v in values])

    @property
    def bounds(self) -> FlatLimits:
        """Those of every entry. The two of an equality are the same."""
        upper, lower, equals = self._sides
        return FlatLimits(*np.where(np.isnan(equals), [upper, lower], equals))

    def limits(self) -> dict[str, Any]:
        """The inequalities, as `Limits` takes them."""
        limits: dict[str, Any] = {}
        for side, values in zip(("upper", "lower"), self._sides, strict=False):
            if np.isfinite(values).any():
                alike = (values == values[0]).all()
                limits[side] = float(values[0]) if alike else values.reshape(self.shape)
        return limits | {"units": self.units} if limits and self.units else limits
