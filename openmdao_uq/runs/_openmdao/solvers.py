"""The state of a nonlinear solver, and single steps of its iteration."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from openmdao.core.group import Group
from openmdao.core.implicitcomponent import ImplicitComponent
from openmdao.core.system import System
from openmdao.solvers.solver import NonlinearSolver, Solver

from .model import models

SOLVE_SYSTEM = "_solve_nonlinear"
"""The method of a system that its parent's solver calls."""

RESIDUAL_NORM = "_iter_get_norm"
"""The method that a solver calls each time that it has new residuals."""


@contextmanager
def replaced(owner: object, name: str, method: Callable[..., Any]) -> Iterator[None]:
    """Replace a method of one object for a while."""
    own = vars(owner).get(name)
    setattr(owner, name, method)
    try:
        yield
    finally:
        if own is None:
            delattr(owner, name)
        else:
            setattr(owner, name, own)


def children(system: System) -> list[System]:
    return list(system._subsystems_myproc)


def feedback(group: Group) -> Iterator[tuple[str, str, np.ndarray]]:
    """The connections from a later subsystem to an earlier one, with a view of the source."""
    order = {system.name: i for i, system in enumerate(group._subsystems_myproc)}
    start = len(group.pathname) + 1 if group.pathname else 0
    for target, source in group._conn_abs_in2out.items():
        reader, writer = (order.get(name[start:].partition(".")[0]) for name in (target, source))
        metadata = group._var_abs2meta["output"].get(source)
        computed = metadata is not None and "openmdao:indep_var" not in metadata["tags"]
        if computed and reader is not None and writer is not None and reader < writer:
            yield source, target, group._outputs._abs_get_val(source)


def solves_itself(component: ImplicitComponent) -> bool:
    return bool(component._has_solve_nl)


def first_norm(solver: Solver) -> float:
    """The residual that a solver's last solve began with, or 0 before any."""
    norm = float(getattr(solver, "_norm0", 0.0))
    return 0.0 if norm == 1 and not solver._iter_count else norm  # OpenMDAO writes 1 for 0


def iterations(solver: Solver) -> int:
    """How many iterations a solver's last solve made."""
    return solver._iter_count


def can_iterate(solver: Solver) -> bool:
    """Whether a solver has OpenMDAO's common loop, which `iterate` continues."""
    return type(solver)._solve is NonlinearSolver._solve


def iterate(solver: Solver) -> float:
    """Make one more iteration, and return the norm of the residual after it."""
    solver._single_iteration()
    solver._iter_count += 1
    solver._run_apply()
    return float(solver._iter_get_norm())


def evaluate_residuals(system: System) -> None:
    """Compute the residuals at the current outputs, in the scaling that a solver works in."""
    system._apply_nonlinear()


def variable_sizes(system: System) -> np.ndarray:
    """The size of each variable in a system's output vector, in order."""
    return np.array([stop - start for _, start, stop in system._outputs.ranges()], dtype=int)


def solver_memory(solver: Solver) -> dict[str, Any]:
    """What a solver carries from one solve to the next: Broyden's matrix, a restart point."""
    names = ("_prev_fail", "_output_cache", "_restarted", "_recompute_jacobian")
    names_of_broyden = ("Gm", "delta_xm", "delta_fxm")
    memory = {n: copy.copy(vars(solver)[n]) for n in names + names_of_broyden if n in vars(solver)}
    return memory | {"_norm0": getattr(solver, "_norm0", 0.0), "_iter_count": solver._iter_count}


def clear_after_error(model: Group) -> None:
    """Unwind the print indentation that an exception leaves in the solvers."""
    for root in models(model).values():
        root._clear_iprint()
