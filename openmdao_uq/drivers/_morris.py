"""The screening driver."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ..core._model import Model
from ..core._sizes import MOST_FITTED_RUNS
from ..methods._study import Study
from ..methods.morris._screening import Screen, morris
from ..methods.morris._selection import DEFAULT_THRESHOLD, check_threshold
from ..propagation._pick_freeze import warn_of_flat
from ..results._morris import MorrisResult
from ._base import StudyDriver


class ScreeningDriver(StudyDriver):
    """Base of the drivers that can screen inputs."""

    _title: ClassVar[str]

    def _declare_method_options(self) -> None:
        declare = self.options.declare
        self._declare_count(
            "repeats", 10, 2, MOST_FITTED_RUNS, "How many base points to screen from."
        )
        declare(
            "threshold",
            DEFAULT_THRESHOLD,
            types=numbers.Real,
            check_valid=check_threshold,
            desc="Inputs below this fraction of the strongest are not influential.",
        )
        declare(
            "groups",
            None,
            types=Mapping,
            allow_none=True,
            desc="Inputs to treat as one: a new label to a list of their names.",
        )

    def _groups(self, study: Study) -> dict[str, np.ndarray]:
        groups = study.space.groups(study.options["groups"])
        study.space.require_independent(self._title, groups)
        return groups

    def _screen(self, study: Study) -> Screen:
        return Screen(*(study.options[name] for name in ("repeats", "threshold", "seed")))


class MorrisDriver(ScreeningDriver):
    """Which inputs matter, from a handful of runs: screening by elementary effects.

    Where the model's total derivatives pass their check, each repeat is one run and one gradient,
    however many inputs there are, and two more runs confirm the inputs that are dropped. Otherwise
    it is a run at a base point and one for a step along each of d inputs or groups.

    Parameters
    ----------
    inputs : dict or Inputs
        Any distributions. Correlated inputs must share a group.
    outputs : list of str, or dict of name to units
    repeats : int
        How many base points; 10 by default.
    groups : dict, optional
        A new label to a list of the inputs that move together under it.
    threshold : float
        The default of ``result.influential()``, 0.05, which also says what to confirm.
    **options
        Those that all drivers share, such as ``seed``. With ``gradients=False`` the study takes
        ``repeats * (d + 1)`` runs and assumes nothing about the model.

    References
    ----------
    Li, Götz, Schaeffner and Platz, "Approach to prove the efficiency of the Monte Carlo method
    combined with the Elementary Effect method to quantify uncertainty of a beam structure with
    piezo-elastic supports".
    """

    _title = "Morris screening"

    def _study(self, model: Model, study: Study) -> MorrisResult:
        runs, findings = morris(model, study.space, self._groups(study), self._screen(study))
        warn_of_flat(study.outputs, findings.flat)
        return MorrisResult(study, runs, findings)
