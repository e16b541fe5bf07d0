"""One description of a model's state, by which stores, copies and components notice changes."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from openmdao.core.driver import Driver
from openmdao.core.group import Group
from openmdao.core.problem import Problem
from openmdao.core.system import System

from . import _fingerprint, _openmdao
from ._binding import Binding
from ._catalog import Catalog
from ._fingerprint import Fingerprints, Tree, text
from ._solvers import iterations

Facts = dict[str, str]
"""Short descriptions by subject, so that a difference can be put into words."""

Trees = dict[str, dict[str, Tree]]
"""Fingerprints by name, under a subject that has ``{}`` in the place of the name."""

Named = Iterator[tuple[str, dict[str, Any]]]
"""The same, before the values are turned into fingerprints."""

_SILENT_OPTIONS = {"iprint", "debug_print", "print_bound_enforce", "disp", "print_results"}
_JACOBIAN_STORAGE = "assembled_jac_type"
"""This option changes no result, and its default differs between releases of OpenMDAO."""


class Difference(NamedTuple):
    """One way in which two descriptions differ."""

    subject: str
    old: str
    new: str
    in_data: bool = True
    """False for strings and objects, which may only say where a log or a cache is kept."""

    def words(self, there: str, here: str = "here") -> str:
        return f"{self.subject} is {self.old} {there}, and {self.new} {here}"


@dataclass(frozen=True)
class Description:
    """All that decides what a model computes, short of its components' code and attributes.

    It is plain data, and is the same in every process for the same model.
    """

    model: Facts
    """Components, variables, connections, independent values and the optimization problem."""
    details: Facts
    """What stores of version 1 lack: ``src_indices``, submodels, and more of the optimization."""
    contents: Trees
    """What discrete values hold, and the constants and tables of OpenMDAO's own components."""
    options: Trees
    """Those of the systems, and of any optimizer."""
    solvers: Trees
    """The options of the nonlinear solvers, which only decide where an iteration stops."""

    @classmethod
    def of(
        cls,
        problem: Problem,
        optimizer: Driver | None,
        replaced: Collection[int | str] = (),
        within: tuple[Problem, ...] = (),
    ) -> Description:
        """Describe a problem, leaving out the values at the addresses that a study replaces.

        `within` has the problems whose options or values refer to this one.
        """
        catalog = Catalog(problem)
        model = {"optimize": "off" if optimizer is None else type(optimizer).__name__}
        details: Facts = {}
        values = dict(_independent_values(catalog, replaced))
        drivers = {"the optimizer": optimizer} if optimizer else {}
        if optimizer is not None:
            model |= _optimization(problem.model)
            details |= _optimization_details(problem.model)
        model |= _structure(problem.model) | _values(values)
        details |= _wiring(problem.model)

        for component, path, inner in _openmdao.submodels(problem.model):
            inside, facts = dict(_submodel_values(component, inner)), {}
            if _openmdao.runs_its_driver(component):
                facts = _optimization(inner.model) | _optimization_details(inner.model)
                drivers[f"the optimizer in {path!r}"] = inner.driver
            details |= _within(path, facts | _values(inside))
            values |= {f"{path}.{name}": value for name, value in inside.items()}

        prints = Fingerprints(partial(_held_problem, within=(*within, problem)))
        systems = {repr(path or "the model"): s for path, s in _openmdao.systems(problem.model)}
        contents = _trees(_contents(systems, values), prints)
        options = _trees(_options(systems, drivers), prints)
        solvers = _trees(_solvers(systems), prints)
        each_rank = catalog.vector.from_each_rank([model, details, contents, options, solvers])
        return cls(*(_merged(parts) for parts in zip(*each_rank, strict=True)))

    @classmethod
    def of_study(cls, binding: Binding, optimizer: Driver | None) -> Description:
        """Describe a model under study, with what the codes of its `Choice` inputs stand for."""
        whole, space = cls.of(binding.problem, optimizer, binding.replaced()), binding.space
        facts, outcomes = {}, {}
        for v in space.variables:
            if not (marginal := space.marginals[space.columns(v.key).flat[0]]).numeric:
                objects = [marginal.outcome(code) for code in marginal.atoms[0]]
                facts[f"input {v.key!r}"] = f"{sized((), v.units)}, discrete, {text(objects)}"
                outcomes[v.key] = _fingerprint.fingerprint(objects)
        contents = whole.contents | ({"the choice {}": outcomes} if outcomes else {})
        return replace(whole, model=facts | whole.model, contents=contents)

    def settled(self, later: Description) -> Description:
        """This description, less the counters and caches that running the model has changed."""

        def settle(before: Trees, after: Trees) -> Trees:
            return {
                subject: {
                    name: _fingerprint.settled(tree, after.get(subject, {}).get(name))
                    for name, tree in named.items()
                }
                for subject, named in before.items()
            }

        contents = settle(self.contents, later.contents)
        options = settle(self.options, later.options)
        return replace(self, contents=contents, options=options)

    def definite_changes(self, new: Description) -> Iterator[Difference]:
        """The differences that make `new` another model."""
        yield from differences(self.model, new.model)
        yield from differences(self.details, new.details)
        yield from (change for change in _changes(self.contents, new.contents) if change.in_data)

    def solver_changes(self, new: Description) -> Iterator[Difference]:
        return _changes(self.solvers, new.solvers)

    def possible_changes(self, new: Description) -> Iterator[Difference]:
        """The differences in options and inside objects, which may not affect any output."""
        yield from _changes(self.options, new.options)
        yield from (c for c in _changes(self.contents, new.contents) if not c.in_data)


def layout(model: Group) -> Facts:
    """The structure and wiring alone, which two models must share to exchange their vectors."""
    return _structure(model) | _wiring(model)


def differences(old: Facts, new: Facts) -> Iterator[Difference]:
    for subject in old | new:
        before, now = old.get(subject, "absent"), new.get(subject, "absent")
        if before != now:
            yield Difference(subject, before, now)


def sized(shape: Iterable[int] | None, units: str | None) -> str:
    size = int(np.prod([*(shape or ())]))
    return f"of size {size} in {units}" if units else f"of size {size} without units"


def _changes(old: Trees, new: Trees) -> Iterator[Difference]:
    """An option that only one side declares belongs to another release of the code."""
    for subject, named in old.items():
        for name, tree in named.items():
            for change in _fingerprint.changes(tree, new.get(subject, {}).get(name)):
                whole = subject.replace("{}", repr(".".join([name, *change.path])), 1)
                if _JACOBIAN_STORAGE not in whole:
                    yield Difference(whole, change.old, change.new, change.in_data)


def _trees(parts: Iterable[tuple[str, dict[str, Any]]], prints: Fingerprints) -> Trees:
    return {
        subject: {name: prints.of(value) for name, value in named.items()}
        for subject, named in parts
        if named
    }


def _contents(systems: dict[str, System], values: dict[str, Any]) -> Named:
    yield "the value of {}", {name: v for name, v in values.items() if not _is_continuous(v)}
    for owner, system in systems.items():
        yield f"constant {{}} of {owner}", _openmdao.component_constants(system)


def _options(systems: dict[str, System], drivers: dict[str, Driver]) -> Named:
    for owner, system in systems.items():
        yield f"option {{}} of {owner}", dict(system.options.items())
    for owner, driver in drivers.items():
        yield f"option {{}} of {owner}", _driver_options(driver)
    iterated = [
        owner for owner, system in systems.items() if iterations(system.nonlinear_solver) > 1
    ]
    yield "the list of {}", {"systems that iterate": ", ".join(iterated)}


def _solvers(systems: dict[str, System]) -> Named:
    for owner, system in systems.items():
        if (solver := system.nonlinear_solver) is not None:
            options = _without_printing(solver.options.items())
            yield f"option {{}} of the solver of {owner}", {"type": type(solver), **options}


def _held_problem(problem: Problem, within: tuple[Problem, ...]) -> Tree:
    """The fingerprint of a problem that a component holds and runs, as `StatisticsComp` does."""
    if problem in within or not _openmdao.has_vectors(problem) or problem.model.comm.size > 1:
        return None
    held = Description.of(problem, None, within=within)
    named = held.contents | held.options | held.solvers
    trees = {s.replace("{}", repr(n), 1): tree for s in named for n, tree in named[s].items()}
    return {_fingerprint.KIND: "<Problem>"} | held.model | held.details | trees


def _values(values: Mapping[str, Any]) -> Facts:
    return {f"the value of {name!r}": text(value) for name, value in values.items()}


def _structure(model: Group) -> Facts:
    facts = {f"component {path!r}": kind for path, kind in _openmdao.component_kinds(model).items()}
    for io in ("input", "output"):
        for name, metadata in _openmdao.continuous_metadata(model, io).items():
            if not name.startswith("_auto_ivc."):
                size = sized(metadata["global_shape"], metadata["units"])
                facts[f"variable {name!r}"] = size + _fed_by(model, name)
    return facts


def _wiring(model: Group) -> Facts:
    """The connections that `_structure` leaves out, and the structure of each submodel."""
    facts = _connections(model)
    for component, path, inner in _openmdao.submodels(model):
        ports = _openmdao.submodel_inputs(component) | _openmdao.submodel_outputs(component)
        names = {f"the outer name of {name!r}": repr(outer) for name, outer in ports.items()}
        facts |= _within(path, _structure(inner.model) | _connections(inner.model) | names)
    return facts


def _connections(model: Group) -> Facts:
    facts = {
        f"src_indices of {n!r}": text(indices) for n, indices in _openmdao.source_indices(model)
    }
    for io in ("input", "output"):
        for name in _openmdao.discrete_metadata(model, io):
            if not name.startswith("_auto_ivc."):
                facts[f"variable {name!r}"] = "discrete" + _fed_by(model, name)
    return facts


def _fed_by(model: Group, name: str) -> str:
    source = _openmdao.source_of(model, name)
    return "" if source == name or source.startswith("_auto_ivc.") else f", from {source}"


def _independent_values(
    catalog: Catalog, replaced: Collection[int | str]
) -> Iterator[tuple[str, Any]]:
    values = catalog.vector.array.copy()
    values[[address for address in replaced if isinstance(address, int)]] = 0
    for name in catalog.independent():
        if (source := catalog.source(name)) in replaced:
            continue
        discrete = catalog.is_discrete(source)
        yield name, catalog.value(name) if discrete else values[catalog.vector.positions(source)]


def _submodel_values(component: Any, inner: Problem) -> Iterator[tuple[str, Any]]:
    """The independent values in a submodel that neither its inputs nor its optimizer set."""
    catalog = Catalog(inner)
    sources = {catalog.source(name) for name in _openmdao.submodel_inputs(component)}
    if _openmdao.runs_its_driver(component):
        sources |= {metadata["source"] for metadata in inner.model.get_design_vars().values()}
    return _independent_values(catalog, sources)


def _is_continuous(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == float


def _declared(model: Group) -> dict[str, dict[str, Any]]:
    return model.get_design_vars(use_prom_ivc=True) | model.get_responses(use_prom_ivc=True)


def _optimization(model: Group) -> Facts:
    """The sizes and limits of the design variables, the objective and the constraints."""
    limits = ("lower", "upper", "equals", "scaler", "ref")
    return {
        f"the optimizer's {name!r}": ", ".join(
            [f"size {metadata['size']}"]
            + [f"{key} {text(metadata[key])}" for key in limits if metadata.get(key) is not None]
        )
        for name, metadata in _declared(model).items()
    }


def _optimization_details(model: Group) -> Facts:
    facts = {}
    for name, metadata in _declared(model).items():
        details = {key: metadata.get(key) for key in ("type", "name", "units", "adder", "ref0")}
        if metadata["indices"] is not None:
            details["indices"] = metadata["indices"].as_array(flat=True)
        for key, value in details.items():
            if value is not None:
                facts[f"{key!r} of the optimizer's {name!r}"] = text(value)
    return facts


def _driver_options(driver: Driver) -> dict[str, Any]:
    """Those that can move an optimum. More iterations only turn failures into successes."""
    options = _without_printing(driver.options.items()) | {"maxiter": None}
    settings = _without_printing(getattr(driver, "opt_settings", {}).items())
    unused = dict.fromkeys(("maxiter", "disp"))  # ScipyOptimizeDriver adds these as it runs
    return options | {"opt_settings": settings | unused}


def _without_printing(options: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    return {name: value for name, value in options if name not in _SILENT_OPTIONS}


def _within(path: str, facts: Facts) -> Facts:
    return {f"{subject} in {path!r}": fact for subject, fact in facts.items()}


def _merged(parts: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """The parts that the ranks of a parallel model describe, with the first rank's view kept."""
    whole: dict[str, Any] = {}
    for part in parts:
        whole |= {subject: fact for subject, fact in part.items() if subject not in whole}
    return whole
