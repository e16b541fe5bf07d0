"""Whether one nonlinear solver has solved its equations, given that it started near a solution.

OpenMDAO stops when the residual is below `atol`, or below `rtol` times the first residual. Both
tests assume a distant start. From the nominal solution, a change in the inputs may leave the
residual below `atol` before any iteration, and `rtol` may ask for less than round-off allows.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
from openmdao.core.analysis_error import AnalysisError
from openmdao.core.system import System
from openmdao.solvers.nonlinear.nonlinear_block_gs import NonlinearBlockGS
from openmdao.solvers.nonlinear.nonlinear_block_jac import NonlinearBlockJac

from ..inputs._designs import generator
from . import _openmdao

_REDUCTION = 1e-6
"""The residual that a run's inputs cause must fall by this factor, or by `rtol` if that is more."""

_CREDIBLE = 1e-2
"""A solver that has reduced the residual by this factor on its own is believed."""

_ROUND_OFF = 1e-13
"""The relative change in the outputs that a few hundred rounding errors add up to."""

_NEGLIGIBLE = 1e-9
"""A relative change in an output that no statistic can show."""

_NOISE = 1e-3
"""Relative steps below this that do not reduce the residual are noise, and not a search."""


class Failure(NamedTuple):
    """Why a solve failed, and the norm of the residual that it left."""

    message: str
    norm: float


class Convergence:
    """Watches one solver, and corrects its verdict where its start has misled it.

    Attributes
    ----------
    failure : Failure or None
        That of the last solve.
    at_nominal : bool
        Set during the nominal run, which shows what the solver accepts from a distant start.
    """

    def __init__(self, system: System) -> None:
        self._system, self.solver = system, system.nonlinear_solver
        self._vectors = [vector.asarray() for vector in system.get_nonlinear_vectors()]
        _, self._outputs, self._residuals = self._vectors
        options = self.solver.options
        self._single_pass = options["maxiter"] < 2
        self._sweeps = isinstance(self.solver, NonlinearBlockGS | NonlinearBlockJac)
        self._residual_is_step = (
            isinstance(self.solver, NonlinearBlockGS) and not options["use_apply_nonlinear"]
        )
        self.failure: Failure | None = None
        self.at_nominal = self._reported = False
        self._swallowed: dict[str, str] = {}
        self._cold_norm = self._nominal_norm = self._largest_norm = 0.0

    @contextmanager
    def installed(self) -> Iterator[None]:
        solver = self.solver
        self._own_solve, self._own_report = solver.solve, solver.report_failure
        with ExitStack() as undo:
            undo.enter_context(_openmdao.replaced(solver, "solve", self._solve))
            undo.enter_context(_openmdao.replaced(solver, "report_failure", self._report_failure))
            # A subsystem that raises leaves its outputs as they were, which looks like convergence.
            if self._residual_is_step or self._single_pass:
                for child in _openmdao.children(self._system):
                    undo.enter_context(self._noting_errors(child))
            yield

    def memory(self) -> dict[str, Any]:
        """What the solver, and this watch on it, would carry into the next run."""
        norms = self._cold_norm, self._nominal_norm
        return {"solver": _openmdao.solver_memory(self.solver), "norms": norms}

    def recall(self, memory: dict[str, Any]) -> None:
        """Return to an earlier `memory`, ready for a new run."""
        attributes = memory["solver"].items()
        vars(self.solver).update({n: v.copy() if hasattr(v, "copy") else v for n, v in attributes})
        self._cold_norm, self._nominal_norm = memory["norms"]
        self.failure, self._largest_norm = None, 0.0

    def accepted_norm(self) -> float:
        """The residual below which the last solve counted as converged."""
        options = self.solver.options
        return max(options["atol"], options["rtol"] * _openmdao.first_norm(self.solver))

    def _solve(self) -> None:
        self.failure, self._reported = None, False
        self._swallowed.clear()
        if self.at_nominal:  # the user's own last solve may have been the only distant start
            self._cold_norm = max(self._cold_norm, _openmdao.first_norm(self.solver))
        start = self._outputs.copy()
        self._own_solve()
        if not (self._reported or self._system.under_approx or self._system.under_complex_step):
            self._finish(start)
        if self._swallowed:
            self.failure = Failure(next(iter(self._swallowed.values())), np.inf)
        if self.at_nominal:
            self._cold_norm = max(self._cold_norm, _openmdao.first_norm(self.solver))
            self._nominal_norm = _openmdao.residual_norm(self.solver)

    def _report_failure(self, message: str) -> None:
        self._reported = True
        if not self._single_pass:
            norm = _openmdao.residual_norm(self.solver)
            if np.isfinite(norm) and self._is_solved_all_the_same(norm):
                return
            self.failure = Failure(message, norm)
        self._own_report(message)

    def _is_solved_all_the_same(self, norm: float) -> bool:
        """Whether a residual that misses the tolerances is only round-off, or the model's noise."""
        if self._system.under_complex_step:
            return False
        if self._is_explained_by(_NEGLIGIBLE if self._residual_is_step else _ROUND_OFF):
            return True
        accepted = self.solver.options["rtol"] * self._cold_norm
        if norm > accepted or not _openmdao.can_iterate(self.solver):
            return False
        with self._trial():
            before = self._outputs.copy()
            return _openmdao.iterate(self.solver) <= accepted and self._is_noise(before)
        return False

    def _finish(self, start: np.ndarray) -> None:
        """Go on iterating if the solver met `atol` only because it started close to it."""
        solver = self.solver
        norm, moved = _openmdao.residual_norm(solver), _openmdao.iterations(solver) > 0
        if not 0 < norm < np.inf or not _openmdao.can_iterate(solver):
            return
        if not moved and norm == self._nominal_norm:  # this run's inputs do not reach it
            return
        if self._single_pass:
            if not moved and solver.options["maxiter"] == 1:
                _openmdao.iterate(solver)
            return
        self._largest_norm = max(self._largest_norm, _openmdao.first_norm(solver))
        target = max(_REDUCTION, solver.options["rtol"]) * self._largest_norm
        if norm <= target or (moved and self._is_negligible(start)):
            return
        with self._trial() as keep:
            if self._converges(norm, target):
                keep.pop_all()
                return
        believed = self.at_nominal or norm <= _CREDIBLE * self._largest_norm
        if not (believed or self._is_explained_by(_NEGLIGIBLE)):
            self.failure = Failure(
                f"Solver {solver.SOLVER!r} on system {self._system.pathname!r} does not converge. "
                f"It stopped only because its residual is as small as atol={solver.options['atol']}"
                " anywhere near this point.",
                np.inf,
            )

    def _converges(self, norm: float, target: float) -> bool:
        """Iterate until the residual reaches the target, or further steps would change nothing."""
        norms = [norm]
        for _ in range(self.solver.options["maxiter"]):
            before = self._outputs.copy()
            norms.append(norm := _openmdao.iterate(self.solver))
            if self._swallowed or not np.isfinite(norm):
                return False
            if norm <= target:
                return True
            if self._is_negligible(before) if norm < norms[-2] else self._is_noise(before):
                return True
        steady = bool((np.diff(norms) < 0).all())
        return steady or (self._sweeps and norms[-1] < norms[0] / 2)

    def _is_negligible(self, before: np.ndarray) -> bool:
        """Whether every output is practically what it was."""
        step = np.abs(self._outputs - before)
        return not self._total(bool((step > _NEGLIGIBLE * np.abs(before)).any()))

    def _is_noise(self, before: np.ndarray) -> bool:
        """Whether the outputs have moved, but very little. Those held by a bound do not move."""
        step = self._outputs - before
        size = self._total(np.sum(before[step != 0] ** 2))
        return 0 < self._total(np.sum(step**2)) <= _NOISE**2 * size

    def _is_explained_by(self, change: float) -> bool:
        """Whether a relative change of this size in the outputs would cause the residual.

        This is the backward error of the solution. It is judged variable by variable, so that the
        round-off of large equations does not excuse small ones.
        """
        residuals, effect = self._residuals.copy(), np.zeros_like(self._residuals)
        if self._residual_is_step:
            effect = change * np.abs(self._outputs)
        else:
            with self._trial():
                # Random signs and sizes keep the effects of neighboring outputs from cancelling.
                self._outputs *= 1 + change * generator(0).normal(size=len(residuals))
                _openmdao.evaluate_residuals(self._system)
                effect = np.nan_to_num(np.abs(self._residuals - residuals), posinf=0.0)
        sizes = _openmdao.variable_sizes(self._system)
        sizes = sizes[sizes > 0]
        floor = np.repeat(np.maximum.reduceat(effect, np.cumsum(sizes) - sizes), sizes)
        unexplained = self._total(np.sum(residuals[np.abs(residuals) > floor] ** 2)) ** 0.5
        whole = self._total(np.sum(residuals**2)) ** 0.5
        return unexplained <= min(self.solver.options["atol"], _CREDIBLE * whole)

    def _total(self, value: float) -> float:
        """The sum over the ranks that share the system."""
        comm = self._system.comm
        return comm.allreduce(value) if comm.size > 1 else value

    @contextmanager
    def _trial(self) -> Iterator[ExitStack]:
        """A block whose errors are dropped, and whose changes are undone unless it pops them."""
        with ExitStack() as undo:
            for array in self._vectors:
                undo.callback(np.copyto, array, array.copy())
            undo.callback(setattr, self, "_swallowed", dict(self._swallowed))
            with suppress(Exception):  # models raise anything, and the solver never came here
                yield undo

    @contextmanager
    def _noting_errors(self, child: System) -> Iterator[None]:
        solve = getattr(child, _openmdao.SOLVE_SYSTEM)

        def solve_and_note() -> None:
            self._swallowed.pop(child.name, None)
            try:
                solve()
            except AnalysisError as error:
                self._swallowed[child.name] = str(error)
                raise

        with _openmdao.replaced(child, _openmdao.SOLVE_SYSTEM, solve_and_note):
            yield
