"""Whether one nonlinear solver has solved its equations, given that it started near a solution.

OpenMDAO stops when the norm of all residuals is below `atol`, or below `rtol` times the first
norm. That misleads in two ways. An equation in small units can pass unsolved, and from a close
start `rtol` can ask for less than round-off allows. So its verdict is corrected twice:

- A solve that passes goes on until every variable's own residual has fallen too.
- A solve that fails counts all the same if its residual is only round-off or the model's noise.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
from openmdao.core.analysis_error import AnalysisError
from openmdao.core.system import System

from . import _openmdao
from ._residuals import Residuals

_REDUCTION = 1e-6
"""Each variable's residual must fall by this factor, unless `rtol` is much looser."""

_CREDIBLE = 1e-2
"""A residual that has fallen by this factor, and will fall no further, is the model's noise."""

_ROUND_OFF = 1e-13
"""The relative change in the outputs that a few hundred rounding errors add up to."""

_NEGLIGIBLE = 1e-9
"""A relative change in an output that no statistic can show."""

_SWEEPS = 5
"""So many sweeps without a gain mean that there will be none."""

_FIRST_RESIDUALS = 4
"""Within so many evaluations, the change in the inputs has reached most variables."""


class Failure(NamedTuple):
    """Why a solve failed, the norm of the residual that it left, and that over the run's first."""

    message: str
    norm: float = np.inf
    reduction: float = np.inf


class Convergence:
    """Watches one solver, and corrects its verdict.

    Attributes
    ----------
    failure : Failure or None
        That of the last solve.
    stopped_short : bool
        Whether a solver that is allowed a single iteration needed more.
    at_nominal : bool
        Set during the nominal run, which shows what the solver accepts from a distant start.
    """

    def __init__(self, system: System) -> None:
        self._system, self.solver = system, system.nonlinear_solver
        self._residuals = Residuals(system)
        self._single_pass = self.solver.options["maxiter"] < 2
        self.failure: Failure | None = None
        self.at_nominal = self.stopped_short = self._reported = False
        self._swallowed: dict[str, str] = {}
        self._first: list[np.ndarray] = []
        self._cold_norm = 0.0
        # By variable: the residual that this run's inputs caused, and the one that is enough.
        self._scale, self._floor = np.zeros((2, self._residuals.variables))

    @contextmanager
    def installed(self) -> Iterator[None]:
        solver = self.solver
        self._own_solve, self._own_report = solver.solve, solver.report_failure
        self._own_norm = getattr(solver, _openmdao.RESIDUAL_NORM)
        wrappers: dict[str, Any] = {
            "solve": self._solve,
            "report_failure": self._report_failure,
            _openmdao.RESIDUAL_NORM: self._norm,
        }
        with ExitStack() as undo:
            for name, method in wrappers.items():
                undo.enter_context(_openmdao.replaced(solver, name, method))
            # A subsystem that raises leaves its outputs as they were, which looks like convergence.
            if self._residuals.are_steps or self._single_pass:
                for child in _openmdao.children(self._system):
                    undo.enter_context(self._noting_errors(child))
            yield

    def memory(self) -> dict[str, Any]:
        """What the solver, and this watch on it, would carry into the next run."""
        own = self._cold_norm, self._floor
        return {"solver": _openmdao.solver_memory(self.solver), "watch": own}

    def recall(self, memory: dict[str, Any]) -> None:
        """Return to an earlier `memory`, ready for a new run."""
        attributes = memory["solver"].items()
        vars(self.solver).update({n: v.copy() if hasattr(v, "copy") else v for n, v in attributes})
        self._cold_norm, self._floor = memory["watch"]
        self.failure, self.stopped_short, self._scale[:] = None, False, 0.0

    def _solve(self) -> None:
        self.failure, self._reported, self._first = None, False, []
        self._swallowed.clear()
        if self.at_nominal:  # the user's own last solve may have been the only distant start
            self._floor = np.zeros_like(self._floor)
            self._cold_norm = max(self._cold_norm, _openmdao.first_norm(self.solver))
        self._own_solve()
        differencing = self._system.under_approx or self._system.under_complex_step
        if (self._single_pass or not self._reported) and not differencing:
            self._finish()
        if self._swallowed:
            self.failure = Failure(next(iter(self._swallowed.values())))
        if self.at_nominal:
            self._cold_norm = max(self._cold_norm, _openmdao.first_norm(self.solver))
            if not self.stopped_short:
                self._floor = 10 * self._residuals.by_variable()

    def _norm(self) -> float:
        if len(self._first) < _FIRST_RESIDUALS:
            self._first.append(self._residuals.values.copy())
        return self._own_norm()

    def _update_scale(self) -> None:
        """Take each variable's first residual of note. Later ones may be a wild step's."""
        for i, values in enumerate(self._first):
            sizes = self._residuals.by_variable(values)
            was_round_off = self._scale <= np.maximum(self._floor, _REDUCTION * sizes)
            self._scale = np.maximum(self._scale, sizes * was_round_off if i else sizes)

    def _lagging(self, reduction: float) -> np.ndarray:
        """The variables whose residuals have not fallen by this factor."""
        residuals, enough = self._residuals, np.maximum(reduction * self._scale, self._floor)
        if residuals.are_steps:
            enough = np.maximum(enough, 100 * _ROUND_OFF * residuals.by_variable(residuals.outputs))
        return residuals.by_variable() > enough

    def _finish(self) -> None:
        """Go on iterating while any variable lags, and fail the solve if one cannot be solved."""
        solver, residuals = self.solver, self._residuals
        if not _openmdao.can_iterate(solver) or not np.isfinite(self._own_norm()):
            return
        self._update_scale()
        reduction = max(_REDUCTION, 10 * solver.options["rtol"])
        if not residuals.any(self._lagging(reduction)):
            return
        if self._single_pass:
            if not _openmdao.iterations(solver):  # it was within `atol` from the start
                _openmdao.iterate(solver)
            self.stopped_short = not (residuals.are_steps or self._is_credible())
            return
        saved, swallowed = residuals.snapshot(), dict(self._swallowed)
        with suppress(Exception):  # models raise anything, and the solver never asked to go on
            if self._converges(reduction):
                return
        residuals.restore(saved)
        self._swallowed = swallowed
        if not (self.at_nominal or self._is_credible()):
            self.failure = Failure(
                f"Solver {solver.SOLVER!r} on system {self._system.pathname!r} does not converge. "
                "It stopped only because some of its residuals are within its tolerances anywhere "
                "near this point."
            )

    def _converges(self, reduction: float) -> bool:
        """Iterate until no variable lags, or until further steps would change nothing."""
        residuals = self._residuals
        # In a sweep the residual passes from one variable to the next, and falls only in the end.
        patience = _SWEEPS if residuals.sweeps else 1
        first = best = self._worst(reduction)
        stalled = 0
        for _ in range(self.solver.options["maxiter"]):
            before = residuals.outputs.copy()
            if not np.isfinite(_openmdao.iterate(self.solver)) or self._swallowed:
                return False
            worst = self._worst(reduction)
            if not worst or (worst < best and residuals.moved_less_than(_NEGLIGIBLE, before)):
                return True
            best, stalled = min(best, worst), 0 if worst < best else stalled + 1
            if stalled >= patience and (
                residuals.is_noise(before) or self._is_round_off(reduction)
            ):
                return True
        return stalled < patience and (best < first / 2 or not stalled)  # slow, but on its way

    def _worst(self, reduction: float) -> float:
        """The largest share of its first residual that a lagging variable has left, or 0."""
        sizes = self._residuals.by_variable()
        self._scale = np.where(self._scale > self._floor, self._scale, sizes)
        lagging = self._lagging(reduction)
        return self._residuals.total(np.max(sizes[lagging] / self._scale[lagging], initial=0))

    def _is_round_off(self, reduction: float) -> bool:
        return self._residuals.are_explained_by(_NEGLIGIBLE, self._lagging(reduction))

    def _is_credible(self) -> bool:
        return not self._residuals.any(self._lagging(_CREDIBLE)) or self._is_round_off(_CREDIBLE)

    def _report_failure(self, message: str) -> None:
        self._reported = True
        if not self._single_pass:
            norm = float(self._own_norm())
            if np.isfinite(norm) and self._is_solved_all_the_same(norm):
                return
            self._update_scale()
            scale = self._residuals.total(np.sum(self._scale**2)) ** 0.5
            self.failure = Failure(message, norm, norm / scale if scale else np.inf)
        self._own_report(message)

    def _is_solved_all_the_same(self, norm: float) -> bool:
        """Whether a residual that misses the tolerances is only round-off, or the model's noise."""
        solver, residuals = self.solver, self._residuals
        if self._system.under_complex_step:
            return False
        tolerated = min(solver.options["atol"], _CREDIBLE * norm)
        if residuals.are_explained_by(_ROUND_OFF, tolerated=tolerated):
            return True
        # From a distant start, `rtol` has accepted this much before.
        accepted = solver.options["rtol"] * self._cold_norm
        if norm > accepted or not _openmdao.can_iterate(solver):
            return False
        saved, swallowed = residuals.snapshot(), dict(self._swallowed)
        try:
            return _openmdao.iterate(solver) <= accepted and residuals.is_noise(saved[1])
        except Exception:  # the solver never asked to go on
            return False
        finally:
            residuals.restore(saved)
            self._swallowed = swallowed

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
