"""Noticing the solvers and inner optimizers of a model that fail without raising."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from openmdao.core.group import Group
from openmdao.core.problem import Problem
from openmdao.core.system import System
from openmdao.solvers.nonlinear.newton import NewtonSolver
from openmdao.solvers.solver import Solver

from . import _openmdao, _optimizers
from ._convergence import Convergence, Failure

_MADE_UP = 1e-6
"""An inner solver whose residual has fallen by this factor over all the sweeps has converged."""


class SolverWatch:
    """Keeps a model's iterative solvers quiet, and remembers whether their last solve failed.

    Wrapping `report_failure`, unlike setting `err_on_non_converge`, leaves every solve as it was:
    an inner solver may still fail on the way to an outer solution.
    """

    def __init__(self, model: Group) -> None:
        self._systems = systems = dict(_openmdao.systems(model))
        self._nonlinear = {
            path: Convergence(system)
            for path, system in systems.items()
            if iterations(system.nonlinear_solver) > 0
        }
        linear = {p: s.linear_solver for p, s in systems.items() if iterations(s.linear_solver) > 1}
        # Nested linear solvers are preconditioners or sweeps, and need not converge.
        self._linear = [
            solver
            for path, solver in linear.items()
            if not any(self._solves_with(outer, path) for outer in linear)
        ]
        self._optimized = {
            path: inner
            for component, path, inner in _openmdao.submodels(model)
            if _openmdao.runs_its_driver(component)
        }
        self._linear_failed = False
        self._no_optimum: dict[str, str | None] = {}

    @contextmanager
    def installed(self) -> Iterator[None]:
        with ExitStack() as undo:
            for solver in _all_solvers(self._systems):
                undo.callback(solver.options.__setitem__, "iprint", solver.options["iprint"])
                solver.options["iprint"] = -1
            for watch in self._nonlinear.values():
                undo.enter_context(watch.installed())
            for solver in self._linear:
                self._watch_linear(solver, undo)
            for path, inner in self._optimized.items():
                self._watch_optimizer(path, inner, undo)
            yield

    @contextmanager
    def at_nominal(self) -> Iterator[None]:
        """Mark the run from which the solvers learn what they accept."""
        with ExitStack() as undo:
            for watch in self._nonlinear.values():
                watch.at_nominal = True
                undo.callback(setattr, watch, "at_nominal", False)
            yield

    def memory(self) -> list[dict[str, Any]]:
        """What the solvers would carry into the next run."""
        return [watch.memory() for watch in self._nonlinear.values()]

    def recall(self, memory: list[dict[str, Any]]) -> None:
        """Return the solvers to an earlier `memory`, and forget their failures."""
        self._no_optimum.clear()
        for watch, own in zip(self._nonlinear.values(), memory, strict=True):
            watch.recall(own)

    def nonlinear_failure(self) -> str | None:
        """Why the last run did not solve the model's equations, if it did not."""
        for path, watch in self._nonlinear.items():
            if watch.failure and not self._is_made_up_for(path, watch.failure):
                return watch.failure.message
        for path, reason in self._no_optimum.items():
            if reason:
                return f"In {path!r}, {reason}"
        return None

    def warning(self) -> str | None:
        """Why the last run may not have solved the equations, though no solver has failed."""
        for path, watch in self._nonlinear.items():
            if watch.stopped_short and not self._is_made_up_for(path, Failure("", 0.0)):
                return (
                    f"Solver {watch.solver.SOLVER!r} on system {path!r} has maxiter=1, which does "
                    "not solve its equations away from the nominal point. Raise maxiter."
                )
        return None

    def linear_failure(self) -> bool:
        """Whether a linear solve has failed since the last call."""
        failed, self._linear_failed = self._linear_failed, False
        return failed

    def _is_made_up_for(self, path: str, failure: Failure) -> bool:
        """Whether a converged outer solver has made up for an inner one that stopped short."""
        for outer, watch in self._nonlinear.items():
            if _is_inside(path, outer) and iterations(watch.solver) > 1 and not watch.failure:
                # Newton's residual includes the inner one. A sweep may only see that nothing moves.
                sees_it = isinstance(watch.solver, NewtonSolver) and self._solves_with(outer, path)
                options = watch.solver.options
                small = failure.norm <= 10 * options["atol"]
                if sees_it or small or failure.reduction <= max(10 * options["rtol"], _MADE_UP):
                    return True
        return False

    def _solves_with(self, outer: str, path: str) -> bool:
        """Whether one system's equations include another's, with no `SubmodelComp` between them."""
        prefix = path.removesuffix(self._systems[path].pathname)
        return _is_inside(path, outer) and outer.startswith(prefix)

    def _watch_linear(self, solver: Solver, undo: ExitStack) -> None:
        report = solver.report_failure

        def note_failure(message: str) -> None:
            self._linear_failed = True
            report(message)

        undo.enter_context(_openmdao.replaced(solver, "report_failure", note_failure))

    def _watch_optimizer(self, path: str, inner: Problem, undo: ExitStack) -> None:
        def optimize() -> None:
            self._no_optimum[path] = _optimizers.optimize(inner)

        undo.enter_context(_openmdao.borrowed(inner.driver))
        undo.enter_context(_openmdao.replaced(inner, "run_driver", optimize))


def iterations(solver: Solver | None) -> int:
    """The most that a solver may make. One that is allowed a single pass need not converge."""
    return solver.options["maxiter"] if solver is not None and "maxiter" in solver.options else 0


def _is_inside(path: str, outer: str) -> bool:
    return path != outer and path.startswith(outer and outer.removesuffix(".") + ".")


def _all_solvers(systems: dict[str, System]) -> set[Solver]:
    solvers = set()
    for system in systems.values():
        pending = [system.nonlinear_solver, system.linear_solver]
        while pending:
            if isinstance(solver := pending.pop(), Solver) and solver not in solvers:
                solvers.add(solver)
                pending += [
                    getattr(solver, n, None) for n in ("linesearch", "linear_solver", "precon")
                ]
    return {solver for solver in solvers if "iprint" in solver.options}
