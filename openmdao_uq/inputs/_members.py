"""The distributions that inputs with intervals allow, one for each position in the intervals."""

from __future__ import annotations

import numpy as np

from ._boxes import member, values_at
from ._space import Space

_STEP = 1e-6


class Members:
    """A position t (K,) has each of the K intervals of a space at a share, 0 to 1, of its range.

    Attributes
    ----------
    space : Space
    owners : ndarray (K,)
        The column of each interval.
    are_random : bool
        Whether any input is more than a bare interval.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self._boxes = {i: box for i in space.imprecise if (box := space.marginals[i].box)}
        varying = {i: np.not_equal(box.low, box.high) for i, box in self._boxes.items()}
        self.owners = np.repeat([*varying], [own.sum() for own in varying.values()])
        self._varying = varying
        self.are_random = sum(box.family == "constant" for box in self._boxes.values()) < len(space)

    def __len__(self) -> int:
        return len(self.owners)

    def at(self, t: np.ndarray) -> Space:
        """The inputs, with every interval at its position."""
        marginals = list(self.space.marginals)
        for i in self._boxes:
            marginals[i] = member(marginals[i], self._parameters(i, t[None])[:, 0])
        return Space(self.space.variables, marginals, self.space.correlation)

    def values(self, z: np.ndarray, t: np.ndarray) -> np.ndarray:
        """The inputs with intervals (c, n, k), for all scores z (n, d) and positions (c, K)."""
        columns = [
            values_at(box.family, self._parameters(i, t)[..., None], z[:, i])
            for i, box in self._boxes.items()
        ]
        return np.stack(columns, axis=-1)

    def slopes(self, z: np.ndarray, t: np.ndarray) -> np.ndarray:
        """The derivatives (n, K) of each interval's input by its position, at scores z (n, d)."""
        found = np.empty((len(z), len(self)))
        for k, i in enumerate(self.owners.tolist()):
            ends = np.tile(t, (2, 1))
            ends[:, k] = np.clip([t[k] - _STEP, t[k] + _STEP], 0, 1)
            low, high = values_at(
                self._boxes[i].family, self._parameters(i, ends)[..., None], z[:, i]
            )
            found[:, k] = (high - low) / (ends[1, k] - ends[0, k])
        return found

    def _parameters(self, i: int, t: np.ndarray) -> np.ndarray:
        """Those (p, c) of one input's family, at positions (c, K)."""
        box, varying, share = self._boxes[i], self._varying[i], t[:, self.owners == i]
        found, high = np.tile(box.low, (len(t), 1)), np.array(box.high)[varying]
        found[:, varying] = (1 - share) * found[:, varying] + share * high
        return found.T
