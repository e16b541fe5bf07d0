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
    it is a run at a base point and one for a step along each of d inputs or groups. So with
    ``gradients=False`` it takes ``repeats * (d + 1)`` runs, and assumes nothing about the model.

    Parameters
    ----------
    inputs : dict or Inputs
        Any distributions. Correlated inputs must share a group.
    outputs : list of str, or dict of name to units
        The variables to study. A name may pick entries, as ``"stress[0:3]"`` does.
    repeats : int
        How many base points; 10 by default.
    groups : dict, optional
        Maps a new label to a list of inputs, which are then screened together under that label.
    threshold : float
        An input counts as influential if it causes at least this fraction of the std that the
        strongest input causes; 0.05 by default. ``result.influential()`` uses it too.
    **options
        Those that all drivers share, such as ``seed``.

    Returns
    -------
    MorrisResult
        From `analyze`, or as ``uq_result``. ``result[output]`` has ``mu``, ``mu_star``, ``sigma``
        and ``total_bound``, and ``result.influential()`` names the inputs that matter.

    References
    ----------
    Morris (1991), "Factorial sampling plans for preliminary computational experiments",
    doi:10.1080/00401706.1991.10484804.

    Campolongo, Cariboni and Saltelli (2007), "An effective screening design for sensitivity
    analysis of large models", doi:10.1016/j.envsoft.2006.10.004.

    Li, Götz, Schaeffner and Platz (2017), "Approach to prove the efficiency of the Monte Carlo
    method combined with the Elementary Effect method to quantify uncertainty of a beam structure
    with piezo-elastic supports".

    Examples
    --------
    >>> inputs = {name: uq.Uniform(0, 1) for name in "abc"}
    >>> driver = uq.MorrisDriver(inputs, "y", seed=0)
    >>> uq.analyze(lambda a, b, c: a + 3 * b + 0.001 * c, driver).influential()
    ['b', 'a']
    """

    _title = "Morris screening"

    def _study(self, model: Model, study: Study) -> MorrisResult:
        runs, findings = morris(model, study.space, self._groups(study), self._screen(study))
        warn_of_flat(study.outputs, findings.flat)
        return MorrisResult(study, runs, findings)
