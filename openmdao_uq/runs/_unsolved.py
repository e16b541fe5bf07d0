"""Parts of a model that need a solver and have none, which OpenMDAO runs without complaint."""

from __future__ import annotations

import numpy as np
from openmdao.core.group import Group
from openmdao.core.implicitcomponent import ImplicitComponent
from openmdao.core.system import System

from . import _openmdao
from ._solvers import iterations

_MATERIAL = 1e-6
"""The relative change in an output past which it matters that another component missed it."""


class Unsolved:
    """Finds the outputs that are read before they are computed, and the states that nothing solves.

    Either is harmless until a run's inputs reach it, so `warning` looks at what the run changed.
    Make one when the model holds the values from which runs start.
    """

    def __init__(self, model: Group) -> None:
        self._watched: list[tuple[np.ndarray, str]] = []
        self._search(model)
        self._start = [values.copy() for values, _ in self._watched]

    def warning(self) -> str | None:
        """What the last run has left unsolved, if anything."""
        for (values, message), start in zip(self._watched, self._start, strict=True):
            if (np.abs(values - start) > _MATERIAL * np.abs(start).max(initial=0)).any():
                return message
        return None

    def _search(self, system: System) -> None:
        solver = system.nonlinear_solver
        most = iterations(solver)
        if most > 1 or (most and solver.supports["implicit_components"]):
            return
        if isinstance(system, ImplicitComponent) and not _openmdao.solves_itself(system):
            message = (
                f"Nothing solves the implicit component {system.pathname!r}, so its outputs do "
                "not follow the inputs. Give it, or a group above it, a NewtonSolver."
            )
            self._watched.append((system.get_nonlinear_vectors()[0].asarray(), message))
        elif isinstance(system, Group):
            for source, target, values in _openmdao.feedback(system):
                message = (
                    f"{target!r} reads {source!r} before it is computed, and so has its value from "
                    f"the nominal run. Give {system.pathname or 'the model'!r} a solver, such as "
                    "NonlinearBlockGS, or correct the order of its subsystems."
                )
                self._watched.append((values, message))
        for child in _openmdao.children(system):
            self._search(child)
