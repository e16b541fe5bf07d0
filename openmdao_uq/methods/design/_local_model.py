"""A cheap and smooth model of the criteria near one design, for an optimizer to work on.

Each criterion is modelled as a mean plus a multiple of a std, from a few fixed points. A linear
correction gives the model the exact value and gradient at one design, so that a design which is
optimal for its own model is optimal for the criteria. See Alexandrov, Dennis, Lewis and Torczon
(1998), "A trust-region framework for managing the use of approximation models in optimization".
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core._arrays import ratio
from ._assessment import DesignAssessment
from ._reading import Reading, of_moments, soft_maximum
from ._spec import Criterion

_POINTS = 64


class _Piece(NamedTuple):
    """One criterion in one scenario: its points, its multiple of the std, and its correction."""

    x: np.ndarray
    stds: float
    offset: float
    tilt: np.ndarray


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
        self._pieces = {row: self._pieces_of(row) for row in self.rows.tolist()}
        self._softness = {row: at.softness(row) for row in self._pieces}
        values, gradients = self._joined(at.p)
        self._offsets = at.held - values
        self._last = at.p.tobytes(), at.held, gradients

    def __call__(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The criteria (R,) and their gradients (R, q)."""
        if p.tobytes() != self._last[0]:
            values, gradients = self._joined(p)
            self._last = p.tobytes(), values + self._offsets, gradients
        return self._last[1:]

    def _pieces_of(self, row: int) -> list[_Piece]:
        at, criterion, pieces = self._at, self._at.criteria[row], []
        fixed = at.surrogate.fixed[criterion.column]
        unread = dict.fromkeys([at.samples.whole] if fixed else at.samples.scenarios(row))
        for scenario, reading in (at.parts.get(row) or unread).items():
            x = scenario.fair[: 1 if at.is_certain(row, scenario) else _POINTS]
            piece = _Piece(x, _multiple_of_std(criterion, reading), 0.0, np.zeros(len(at.p)))
            if reading is not None:
                value, gradient = self._of_piece(criterion, piece, at.p)
                piece = piece._replace(
                    offset=reading.value - value, tilt=reading.gradient - gradient
                )
            pieces.append(piece)
        return pieces

    def _of_piece(
        self, criterion: Criterion, piece: _Piece, p: np.ndarray
    ) -> tuple[float, np.ndarray]:
        y, _, slopes = self._at.surrogate[criterion.column].slopes(piece.x, p)
        value, weights = of_moments(criterion, y, piece.stds)
        return value + piece.offset + piece.tilt @ (p - self._at.p), weights @ slopes + piece.tilt

    def _joined(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        criteria = self._at.criteria
        values, gradients = np.zeros(len(criteria)), np.zeros((len(criteria), len(p)))
        for row, pieces in self._pieces.items():
            own, slopes = zip(
                *(self._of_piece(criteria[row], each, p) for each in pieces), strict=True
            )
            values[row], shares = soft_maximum(np.array(own), self._softness[row])
            gradients[row] = shares @ slopes
        return values, gradients


def _multiple_of_std(criterion: Criterion, reading: Reading | None) -> float:
    if reading is None or not criterion.of_tail:
        return criterion.stds
    found = ratio(reading.value - criterion.excess(np.array([reading.mean]))[0], reading.std)
    return float(np.clip(found, min(2 * criterion.stds, 0), max(2 * criterion.stds, 0)))
