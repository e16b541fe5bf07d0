"""A cheap and smooth model of the criteria near one design, for an optimizer to work on.

Each criterion is modelled as a mean plus a multiple of a std, from a few fixed points. A linear
correction gives the model the exact value and gradient at one design, so that a design which is
optimal for its own model is optimal for the criteria. See Alexandrov, Dennis, Lewis and Torczon
(1998), "A trust-region framework for managing the use of approximation models in optimization".
"""

from __future__ import annotations

import numpy as np

from ...core._arrays import ratio
from ._assessment import DesignAssessment
from ._reading import of_moments

_POINTS = 64


class LocalModel:
    """It is exact at the design of an assessment.

    Attributes
    ----------
    rows : ndarray of int
        The criteria that may matter within the trust region. The others keep their values.
    """

    def __init__(self, at: DesignAssessment) -> None:
        self._at = at
        self.rows = np.union1d([*at.readings], np.flatnonzero(at.values + 3 * at.swings > 0))
        self._stds = [self._multiple_of_std(row) for row in range(len(at.criteria))]
        values, gradients = self._uncorrected(at.p)
        self._offsets, self._tilts = at.held - values, np.zeros(gradients.shape)
        for row, reading in at.readings.items():
            self._tilts[row] = reading.gradient - gradients[row]
        self._last: tuple[bytes, np.ndarray, np.ndarray] = (b"", values, gradients)

    def __call__(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The criteria (R,) and their gradients (R, q)."""
        if p.tobytes() != self._last[0]:
            values, gradients = self._uncorrected(p)
            values += self._offsets + self._tilts @ (p - self._at.p)
            self._last = p.tobytes(), values, gradients + self._tilts
        return self._last[1:]

    def _multiple_of_std(self, row: int) -> float:
        criterion, reading = self._at.criteria[row], self._at.readings.get(row)
        if reading is None or not criterion.of_tail:
            return criterion.stds
        found = ratio(reading.value - criterion.excess(np.array([reading.mean]))[0], reading.std)
        return float(np.clip(found, min(2 * criterion.stds, 0), max(2 * criterion.stds, 0)))

    def _uncorrected(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        at = self._at
        values, gradients = np.zeros(len(at.criteria)), np.zeros((len(at.criteria), len(p)))
        for row in self.rows:
            criterion = at.criteria[row]
            x = at.samples.fair[: 1 if at.surrogate.fixed[criterion.column] else _POINTS]
            y, slopes = at.surrogate[criterion.column].slopes(x, p)
            values[row], weights = of_moments(criterion, y, self._stds[row])
            gradients[row] = weights @ slopes
        return values, gradients
