"""The outputs, limits, series and labels that a command asks for."""

from __future__ import annotations

import re
from argparse import Namespace
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from openmdao.core.problem import Problem

from ..core._messages import listing, suggest
from ..core._requirements import checked, requirements_on
from ..core._units import conversion
from ..core._variables import entries_of, split_key
from ..methods.budgets._declaration import Budget
from ..methods.budgets._spec import declared_outputs
from ..results._result import Result, study_of
from ..runs import _openmdao
from ..runs._catalog import Catalog
from ..runs._limits import Limits
from ..runs._readout import Readout

_AMOUNT = re.compile(r"([-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?![\d,.])\s*(.*)")


@dataclass
class Asked:
    """`series` has the texts as given until `meet` or `with_series` has told their parts apart."""

    names: list[str]
    limits: dict[str, dict[str, Any]]
    series: list[str]
    labels: dict[str, str]
    _axes: list[tuple[str, str]] | None = None

    @classmethod
    def of(cls, options: Namespace) -> Asked:
        limits: dict[str, dict[str, Any]] = {}
        for text in options.limit or ():
            name, sides = _limit(text)
            own = limits.setdefault(name, {})
            if own and (
                own.keys() & sides.keys() - {"units"} or own.get("units") != sides.get("units")
            ):
                raise ValueError(f'{name!r} has two limits. Give one, as in "1<{name}<2 m".')
            own |= sides
        if wrong := [text for text in options.series or () if ":" not in text]:
            raise ValueError(f"--series {wrong[0]} needs an axis too, as in h:time.")
        if wrong := [text for text in options.label or () if "=" not in text]:
            raise ValueError(
                f'--label {wrong[0]} needs a name and a text, as in "W0=Empty weight".'
            )
        labels = dict(text.split("=", 1) for text in options.label or ())
        asked = options.outputs or [], checked(limits) if limits else {}, options.series or []
        return cls(*asked, labels)

    def outputs(self) -> dict[str, str | None]:
        """Those that were named, and all that the limits and the series need."""
        pairs = self._axes or [_halves(text)[0] for text in self.series]
        names = [*self.names, *(name for pair in pairs for name in pair)]
        whole = {name for name in names if split_key(name)[1] is None}
        of_series = {f"{name}:{part}" for name, _ in pairs for part in ("max", "min", "final")}
        names += [key for key in self.limits if split_key(key)[0] not in whole | of_series]
        if not names:
            raise ValueError(
                "There is nothing to study. Give --outputs, --limit or --limits model."
            )
        return {name: self.limits.get(name, {}).get("units") for name in names}

    def risk_options(self, together: bool) -> dict[str, Any]:
        """What a reliability study is of. One limit on an array gives each entry its own study."""
        if not self.limits or self.outputs().keys() - self.limits.keys():
            raise ValueError(
                'reliability needs one --limit on each output, such as "stress<200 MPa", or '
                "--limits model."
            )
        if together or len(self.limits) > 1:
            return {"limits": self.limits.copy()}
        (own,) = self.limits.values()
        sides = {side: limit for side, limit in own.items() if side != "units"}
        return {"output": self.outputs(), **sides}

    def meet(self, model: Any, from_model: bool, known: Budget | None) -> None:
        """Take the model's constraints if asked to, and refuse what would fail after the runs."""
        if not isinstance(model, Problem):
            if from_model:
                raise ValueError(
                    "--limits model needs a script's Problem, not a function. Use --limit."
                )
            return
        _openmdao.finish_setup(model)
        catalog = Catalog(model)
        for name, own in Limits.of(model).items() if from_model else ():
            given = self.limits.get(name, {})
            units = given.get("units", catalog.locate(name, "Output").units) if given else None
            self.limits[name] = _in_units(name, own, units) | given
        self._axes = [
            _split(text, lambda name: split_key(name)[0] in catalog) for text in self.series
        ]
        outputs = Readout(catalog, declared_outputs(known) if known else self.outputs()).layout
        if own := {key: v for key, v in self.limits.items() if split_key(key)[0] in catalog}:
            requirements_on(outputs, own)

    def check_labels(self, keys: Iterable[str]) -> None:
        """Refuse a label of something that is not among the study's inputs and outputs."""
        names = [split_key(key)[0] for key in keys]
        for key in self.labels:
            if split_key(key)[0] not in names and key.rpartition(":")[0] not in names:
                raise ValueError(
                    f"--label names {key!r}, which is no input or output. {suggest(key, names)}"
                )

    def with_series(self, results: Sequence[Result]) -> list[Result]:
        """Several results get the same grid, over the span that they all share."""
        results = list(results)
        for text in self.series:
            outputs = study_of(results[0]).outputs
            name, axis = _split(text, lambda key, known=outputs: bool(entries_of(key, known)))
            found = [result.series(name, over=axis) for result in results]
            views: list[Any] = [result[split_key(name)[0]] for result in found]
            if not all(np.array_equal(view.grid, views[0].grid) for view in views):
                start, end = max(v.grid.min() for v in views), min(v.grid.max() for v in views)
                at = np.linspace(start, end, len(views[0].grid))
                found = [result.series(name, over=axis, at=at) for result in results]
            results = found
        return results


def _limit(text: str) -> tuple[str, dict[str, Any]]:
    """From "fuel<14100 lbm", "CL>=0.4" or "0.4<CL<0.6"."""
    parts = [
        part.strip() for part in re.split(r"([<>])=?", text.replace("≤", "<").replace("≥", ">"))
    ]
    terms, signs = parts[::2], parts[1::2]
    amounts = [_AMOUNT.fullmatch(term) for term in terms]
    named = [i for i, amount in enumerate(amounts) if amount is None]
    units = {amount[2] for amount in amounts if amount and amount[2]}
    simple = len(set(signs)) == 1 and len(units) < 2 and len(named) == 1 and terms[named[0]]
    if not (simple and (len(terms) == 2 or (len(terms) == 3 and named == [1]))):
        raise ValueError(
            f'--limit {text!r} is not understood. Write it in quotes, as "fuel<14100 lbm", '
            '"CL>0.4" or "0.4<CL<0.6", with no separator in a number.'
        )
    sides: dict[str, Any] = {"units": units.pop()} if units else {}
    for i, amount in enumerate(amounts):
        if amount:
            sides["upper" if (i > named[0]) == (signs[0] == "<") else "lower"] = float(amount[1])
    return terms[named[0]], sides


def _in_units(name: str, limits: Mapping[str, Any], units: str | None) -> dict[str, Any]:
    if units is None or "units" not in limits:
        return dict(limits)
    scale, shift = conversion(f"Output {name!r}", units, limits["units"])
    sides = {side: (limits[side] - shift) / scale for side in ("upper", "lower") if side in limits}
    return sides | {"units": units}


def _halves(text: str) -> list[tuple[str, str]]:
    """Each way to cut a text at a colon, which the names themselves may have too."""
    cuts = [m.start() for m in re.finditer(r":(?![^\[]*\])", text)] or [text.index(":")]
    return [(text[:i], text[i + 1 :]) for i in sorted(cuts, key=lambda i: abs(2 * i - len(text)))]


def _split(text: str, is_known: Any) -> tuple[str, str]:
    for name, axis in _halves(text):
        if is_known(name) and is_known(axis):
            return name, axis
    raise ValueError(
        f"--series {text} must name two outputs, as in h:time, and {listing(_halves(text)[0])} are "
        "not both known."
    )
