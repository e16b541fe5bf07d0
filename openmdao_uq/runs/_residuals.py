"""The residuals and outputs of one system during its solve, and what round-off can explain."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from openmdao.core.system import System
from openmdao.solvers.nonlinear.nonlinear_block_gs import NonlinearBlockGS
from openmdao.solvers.nonlinear.nonlinear_block_jac import NonlinearBlockJac

from ..inputs._designs import generator
from . import _openmdao

_NOISE = 1e-3
"""Relative steps below this that do not reduce the residual are noise, and not a search."""

_SETTLED = 1e-9
"""A sweep that changes an output by less than this fraction has converged for it."""

_PERTURBATIONS = 4


class Residuals:
    """Views of a system's vectors. Under MPI, every verdict is that of all its ranks.

    Attributes
    ----------
    values, outputs : ndarray
    variables : int
        How many of the system's variables have entries here.
    sweeps : bool
        Whether the solver is a fixed-point iteration.
    are_steps : bool
        Whether it takes the last change in the outputs for the residual.
    """

    def __init__(self, system: System) -> None:
        self._system, solver = system, system.nonlinear_solver
        self._vectors = [vector.asarray() for vector in system.get_nonlinear_vectors()]
        _, self.outputs, self.values = self._vectors
        self._sizes = (sizes := _openmdao.variable_sizes(system))[sizes > 0]
        self._starts, self.variables = np.cumsum(self._sizes) - self._sizes, len(self._sizes)
        self.sweeps = isinstance(solver, NonlinearBlockGS | NonlinearBlockJac)
        self.are_steps = (
            isinstance(solver, NonlinearBlockGS) and not solver.options["use_apply_nonlinear"]
        )

    def by_variable(self, values: np.ndarray | None = None) -> np.ndarray:
        """The largest size in each variable, of the residuals or of other values like them."""
        return np.maximum.reduceat(np.abs(self.values if values is None else values), self._starts)

    def snapshot(self) -> list[np.ndarray]:
        """Copies of the inputs, the outputs and the residuals."""
        return [vector.copy() for vector in self._vectors]

    def restore(self, snapshot: list[np.ndarray]) -> None:
        for vector, saved in zip(self._vectors, snapshot, strict=True):
            vector[:] = saved

    def any(self, flags: np.ndarray) -> bool:
        return bool(self.total(flags.any()))

    def total(self, value: float | np.bool_) -> float:
        comm = self._system.comm
        return comm.allreduce(float(value)) if comm.size > 1 else float(value)

    def moved_less_than(self, fraction: float, before: np.ndarray) -> bool:
        return not self.any(np.abs(self.outputs - before) > fraction * np.abs(before))

    def is_noise(self, before: np.ndarray) -> bool:
        """Whether the outputs have moved, but very little. Those held by a bound do not move."""
        steps, sizes = self.by_variable(self.outputs - before), self.by_variable(before)
        return self.any(steps > 0) and not self.any(steps > _NOISE * sizes)

    def are_explained_by(
        self, change: float, variables: np.ndarray | None = None, tolerated: float = 0.0
    ) -> bool:
        """Whether a relative change of this size in the outputs would cause these residuals.

        This is the backward error of the solution. It is judged entry by entry, so that the
        round-off of large equations does not excuse small ones. What is left unexplained may have
        a norm of `tolerated`. By default all `variables` count.
        """
        sizes, saved = np.abs(self.values), self.snapshot()
        if variables is not None:
            sizes *= np.repeat(variables, self._sizes)
        effect = np.zeros_like(sizes)
        if self.are_steps:
            largest = np.repeat(self.by_variable(self.outputs), self._sizes)
            effect = np.maximum(_SETTLED * np.abs(self.outputs), change * largest)

        def is_explained() -> bool:
            return self.total(np.sum(sizes[sizes > effect] ** 2)) <= tolerated**2

        if is_explained():
            return True
        with suppress(Exception):  # models raise anything, and the solver never came here
            centre, rng = self._at(saved[1]), generator(0)
            for _ in range(_PERTURBATIONS):
                # Random signs and sizes keep the effects of neighboring outputs from cancelling.
                step = change * saved[1] * rng.normal(size=len(sizes))
                # A jump in the residual shows on one side only, and is no round-off.
                up, down = (np.abs(self._at(saved[1] + sign * step) - centre) for sign in (1, -1))
                effect = np.fmax(effect, np.nan_to_num(np.minimum(up, down), posinf=0.0))
                if is_explained():
                    break
        self.restore(saved)
        return is_explained()

    def _at(self, outputs: np.ndarray) -> np.ndarray:
        self.outputs[:] = outputs
        _openmdao.evaluate_residuals(self._system)
        return self.values.copy()
