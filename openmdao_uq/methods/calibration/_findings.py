"""What test data have taught about some inputs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core._model import Runs
from ...core._replicates import Replicates
from ...inputs._space import Space
from ...propagation._counting import sample
from ...propagation._posterior_distribution import PosteriorDistribution
from ...propagation._sample_distribution import SampleDistribution
from ...propagation._sample_moments import plain_moments
from ...surrogates._named_fit import NamedFit
from ._measurements import Measurements
from ._sampler import POPULATIONS

_NOTICEABLE = 0.07
"""The least change that counts, in an input's prior stds."""


@dataclass(frozen=True, eq=False)
class CalibrationFindings:
    """A sample of the posterior, and the inputs in `space` that stand for it.

    Attributes
    ----------
    runs : Runs
        The sample, with the surrogate's values.
    r_hat, effective : float
        As `Draws` has them.
    """

    prior: NamedFit
    data: Measurements
    r_hat: float
    effective: float
    space: Space
    runs: Runs

    @cached_property
    def distribution(self) -> PosteriorDistribution:
        """That of the outputs."""
        return PosteriorDistribution(self.prior.fit, self.space, self.runs, self._replicates)

    @cached_property
    def of_inputs(self) -> SampleDistribution:
        """That of the inputs, with each field entry by entry."""
        runs = Runs(self.runs.x, self.space.expanded(self.runs.x))
        moments = plain_moments(runs, self._replicates)
        return SampleDistribution(
            self.space, runs, self._replicates, (moments.mean, moments.std), 0
        )

    @cached_property
    def changes(self) -> dict[str, float]:
        """By input that is not known: how far its law has moved, where 1 is just noticeable.

        That is the rms shift of its scores or, if it is more, how far it has been tied to others.
        """
        space, x = self.prior.space, self.runs.x
        z, before = (space.scores(own).clip(-9, 9) for own in (x, sample(space, len(x))[0]))
        moved = np.sqrt(np.mean((np.sort(z, axis=0) - np.sort(before, axis=0)) ** 2, axis=0))
        for i in np.flatnonzero(space.discrete):
            values, weights = space.marginals[i].atoms
            moved[i] = np.abs(np.mean(x[:, [i]] == values, axis=0) - weights).sum()
        # The diagonal of an inverse covariance gives each one's variance, were the others known.
        now, then = (
            np.linalg.inv(np.atleast_2d(np.cov(own.T)) + 1e-9 * np.eye(len(space))).diagonal()
            for own in (z, before)
        )
        moved = np.maximum(moved, np.minimum(1 - np.sqrt(then / now), 2 * _NOTICEABLE))
        known = {*self.data.known, *(i for i, own in enumerate(space.marginals) if own.fixed)}
        groups = {name: own for name, own in space.groups().items() if own[0] not in known}
        return {name: float(moved[own].max() / _NOTICEABLE) for name, own in groups.items()}

    @property
    def uninformed(self) -> list[str]:
        return [name for name, change in self.changes.items() if change < 1]

    @cached_property
    def _replicates(self) -> Replicates:
        return Replicates(np.arange(len(self.runs)) % POPULATIONS)
