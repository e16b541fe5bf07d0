"""What every way of making a surrogate returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core._arrays import ratio
from ..core._model import Runs
from ..inputs._space import Space
from ._point_masses import PointMasses, point_masses
from .polynomials._expansion import Expansion, side_by_side

POOR_FIT = 0.1
"""The `fit_error` above which a surrogate is doubtful."""


@dataclass(frozen=True, eq=False)
class Fit:
    """An expansion, the runs that it came from, and how well it predicts others.

    Attributes
    ----------
    expansion : Expansion
    runs : Runs
        Failed ones included.
    fit_error : ndarray (m,)
        The rms error at points that the fit has not seen, over the output's std.
    held_out : ndarray (n, m)
        Each run as predicted from the others; NaN where that was not worked out.
    sampled : dict, optional
        By column, for a derived output that polynomials do not follow: the values (n, 1 + draws)
        of the fit and its alternatives, at the points on which surrogates are counted.
    masses : dict, optional
        By column, for an output that often has exactly one value.
    """

    expansion: Expansion
    runs: Runs
    fit_error: np.ndarray
    held_out: np.ndarray
    sampled: dict[str, np.ndarray] | None = None
    masses: dict[str, PointMasses] | None = None

    @property
    def explains_nothing(self) -> np.ndarray:
        """The outputs (m,) that vary in the runs, and for which a regression found only a mean."""
        flat = (self.expansion.variance == 0) & (self.fit_error > POOR_FIT)
        return flat & np.isfinite(self.held_out).any(axis=0)

    @property
    def held_out_error(self) -> np.ndarray:
        """The mean square (m,) by which the held-out runs were missed; 0 if there were none."""
        misses = (self.held_out - self.runs.y) ** 2
        return ratio(np.nansum(misses, axis=0), np.isfinite(misses).sum(axis=0))

    @property
    def unexplained(self) -> np.ndarray:
        """The variance (m,) that a poor regression is known to leave out."""
        known = np.minimum(self.held_out_error, self.expansion.unresolved)
        return np.where(self.fit_error > POOR_FIT, known, 0)

    def values(self, x: np.ndarray) -> np.ndarray:
        """The outputs (n, m) at points x, with their point masses, which polynomials smear."""
        y = self.expansion.pruned(1e-14).predict(x)
        for j, own in (self.masses or {}).items():
            y[:, int(j)] = own.snapped(own.latent.predict(x)[:, 0] if own.latent else y[:, int(j)])
        return y

    def for_tails(self, j: int) -> Expansion:
        """The polynomials from which one output's risks and quantiles come."""
        masses = (self.masses or {}).get(str(j))
        return (masses and masses.latent) or self.expansion.select(j)

    def limits_for(
        self, j: int, upper: float, lower: float, further: bool = False
    ) -> tuple[float, float]:
        """The limits on those polynomials, which differ from the output's at a point mass."""
        if (masses := (self.masses or {}).get(str(j))) is None:
            return upper, lower
        return masses.limits(upper, lower, masses.doubt if further else 0.0)

    def select(self, columns: Sequence[int] | np.ndarray) -> Fit:
        """The fit of some output columns only."""
        runs = Runs(self.runs.x, self.runs.y[:, columns])
        own = self.fit_error[columns], self.held_out[:, columns]
        by_column = (
            _renumbered(d, columns, range(len(columns))) for d in (self.sampled, self.masses)
        )
        sampled, masses = by_column
        return Fit(self.expansion.select(columns), runs, *own, sampled or None, masses or None)

    def with_columns(self, columns: np.ndarray, other: Fit) -> Fit:
        """With the outputs of another fit to the same runs in place of some of its own."""
        rest = np.setdiff1d(range(len(self.fit_error)), columns)
        parts, order = (self.select(rest), other), np.argsort(np.append(rest, columns))
        sampled, masses = (
            _renumbered(own, rest, rest) | _renumbered(new, range(len(columns)), columns)
            for own, new in ((self.sampled, other.sampled), (self.masses, other.masses))
        )
        return Fit(
            side_by_side([part.expansion for part in parts]).select(order),
            self.runs,
            np.concatenate([part.fit_error for part in parts])[order],
            np.hstack([part.held_out for part in parts])[:, order],
            sampled or None,
            masses or None,
        )

    def under(self, space: Space) -> Fit:
        """The same function and errors, for other distributions of the same inputs.

        The `sampled` values hold only for the old inputs, so they are left out.
        """
        old, new = self.expansion, self.expansion.under(space.marginals)
        before, after = (ratio(e.error_variance, e.variance) for e in (old, new))
        fit_error = np.minimum(self.fit_error * np.sqrt(ratio(after, before, 1)), 1)
        masses = {
            j: replace(own, latent=own.latent and own.latent.under(space.marginals))
            for j, own in (self.masses or {}).items()
        }
        return Fit(new, self.runs, fit_error, self.held_out, None, masses or None)

    def with_point_masses(self) -> Fit:
        """With those that the runs show."""
        runs, own = self.runs[~self.runs.failed], self.expansion
        discrete = np.array([basis.marginal.discrete for basis in own.bases])
        ordered, masses = np.sort(runs.y, axis=0), {}
        ties = (np.diff(ordered, axis=0) <= 1e-12 * np.abs(ordered[1:])).any(axis=0)
        for j in np.flatnonzero((ties | discrete.all()) & (own.variance > 0)).tolist():
            if np.isnan(predicted := self.held_out[~self.runs.failed, j]).any():
                predicted = own.select(j).predict(runs.x)[:, 0]
            error = float(np.sqrt(own.error_variance[j]))
            if found := point_masses(runs.x, discrete, runs.y[:, j], predicted, error):
                masses[str(j)] = found
        return replace(self, masses=masses or None)


def _renumbered(by_column: dict[str, Any] | None, old: Any, new: Any) -> dict[str, Any]:
    known = by_column or {}
    return {str(i): known[str(j)] for i, j in zip(new, old, strict=True) if str(j) in known}
