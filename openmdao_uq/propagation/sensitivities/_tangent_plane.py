"""Melchers and Ahammed's method: a tangent plane at the likeliest admissible point."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ...core._arrays import ratio
from ...core._estimate import Estimate, widened
from ...core._model import only_round_off
from ...inputs._jacobians import movable
from ...inputs._marginals import Z_MAX
from ...inputs._space import Space
from ...surrogates._cross_fit import Predictor
from ._averages import Measure, cloud

Constraint = Callable[[np.ndarray], np.ndarray]
"""Points (n, d) to values (n,), positive where admissible."""

_STEP = 0.1
"""Of the differences, in stds. Shorter ones would see too few points cross a limit."""


@dataclass(frozen=True, eq=False)
class Plane:
    """y = value + slope . (x - point), and how well that is known.

    Attributes
    ----------
    slope, cosines : Estimate (d,)
        The cosines are those of the plane's normal, with each input measured in its stds.
    misfit, spread : float
        The root mean square of what the plane misses in the admissible region, and the output's
        std there.
    """

    point: np.ndarray
    value: Estimate
    slope: Estimate
    cosines: Estimate
    misfit: float
    spread: float

    @classmethod
    def of(
        cls, space: Space, point: np.ndarray, predictor: Predictor, x: np.ndarray, y: np.ndarray
    ) -> Plane:
        """The tangent of a surface, and how far it is from the values y at admissible points x."""
        expansion, at = predictor.expansion, point[None]
        predictors = [
            predictor,
            *(Predictor(e, predictor.tangent) for e in expansion.alternatives()),
        ]
        values = np.array([each.values(at)[0] for each in predictors])
        slopes = np.array([each.gradients(at)[0] for each in predictors])
        scaled = slopes * space.spread * movable(space)
        cosines = ratio(scaled, np.linalg.norm(scaled, axis=1, keepdims=True))

        def estimate(draws: np.ndarray, size: np.ndarray | float) -> Estimate:
            # What a fit leaves unresolved is rougher than what it finds, and may well slope.
            found = expansion.summarize(draws[..., None], 0)[..., 0]
            return widened(found, np.sqrt(expansion.unresolved[0]) * size)

        flat = only_round_off(y[:, None])[0]
        spread, misses = 0.0 if flat else float(y.std()), y - values[0] - (x - point) @ slopes[0]
        return cls(
            point,
            estimate(values, 1.0),
            estimate(slopes, 1 / space.spread),
            estimate(cosines, ratio(np.ones(1), np.linalg.norm(scaled[:1], axis=1))),
            float(np.sqrt(np.mean(misses**2))),
            spread,
        )

    @property
    def relative_misfit(self) -> float:
        return self.misfit / self.spread if self.spread else 0.0

    def derivatives(
        self, space: Space, of: Measure, constraint: Constraint | None, seed: int
    ) -> Estimate:
        """Central differences (2 d,) of the plane's statistic, given that a point is admissible."""
        u, replicates = cloud(space, seed, 2**15)
        x, slope = space.from_normal(u), self.slope.value
        y, terms = (x - self.point) @ slope, np.zeros((len(x), 2, len(space)))
        of = Measure(of.name, of.upper - self.value.value, of.lower - self.value.value)
        for i in np.flatnonzero(movable(space)):
            column = x[:, i].copy()
            for k, move in enumerate((space.std[i], column - space.mean[i])):
                for step in (_STEP, -_STEP):
                    x[:, i] = column + step * move
                    kept = np.ones(len(x), dtype=bool) if constraint is None else constraint(x) > 0
                    change = _influence(of, y + slope[i] * step * move, kept)
                    terms[:, k, i] += change / (2 * step * space.std[i])
            x[:, i] = column
        estimate = replicates.estimate(terms.reshape(len(x), -1))
        # What the plane misses could move any derivative by its own size over the input's.
        spread = np.tile(space.spread, 2)
        if of.name == "risk":
            size = np.linalg.norm(estimate.value * spread) * self.relative_misfit
            return widened(estimate, size / spread)
        return widened(estimate, self.misfit / spread)


def _influence(of: Measure, y: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Values (n,) that average to the statistic of y[kept], and scatter as its error does."""
    if of.name == "risk":
        y = 1.0 * ((y > of.upper) | (y < of.lower))
    value = y[kept].mean() if kept.any() else 0.0
    deviations = y - value
    if of.name == "std":
        value = np.sqrt(np.mean(deviations[kept] ** 2)) if kept.any() else 0.0
        deviations = ratio(deviations**2 - value**2, np.asarray(2 * value))
    return value + ratio(kept * deviations, kept.mean())


def likeliest_point(space: Space, constraint: Constraint | None, seed: int) -> np.ndarray:
    """The admissible point of greatest density. Of equals, the nearest to nominal."""
    mode = _climb(space, space.nominal, None)
    if constraint is None:
        return mode
    many = space.from_normal(cloud(space, seed, 2**12)[0])
    margins = constraint(many)
    if not (margins > 0).any():
        raise ValueError(
            f"admissible is positive at none of {len(many):,} samples of the inputs. It must "
            "return a positive number where a point is admissible."
        )
    if constraint(mode[None])[0] >= 0:
        return mode
    start = many[margins > 0][_log_density(space, many[margins > 0]).argmax()]
    best = _climb(space, start, lambda x: constraint(x) / margins.std())
    return best if constraint(best[None])[0] > -1e-6 * margins.std() else start


def _climb(space: Space, start: np.ndarray, constraint: Constraint | None) -> np.ndarray:
    """Maximize the density over the continuous inputs, in units of their stds."""
    free = np.flatnonzero(~space.discrete)
    centre, scale = space.nominal[free], space.spread[free]
    # Some densities are infinite at an edge.
    edges = np.array([space.marginals[i].ppf([1e-9, 1 - 1e-9]) for i in free]).T
    bounds, steps = (edges - centre) / scale, 1e-6 * np.eye(len(free))

    def points(t: np.ndarray) -> np.ndarray:
        x = np.tile(start, (len(t), 1))
        x[:, free] = centre + scale * np.clip(t, *bounds)
        return x

    def cost(t: np.ndarray) -> np.ndarray:
        return 1e-3 * np.sum(t**2, axis=1) - _log_density(space, points(t))

    limits = constraint and {"type": "ineq", "fun": lambda t: constraint(points(t[None]))}
    found = optimize.minimize(
        lambda t: cost(t[None])[0],
        np.clip((start[free] - centre) / scale, *bounds),
        jac=lambda t: (cost(t + steps) - cost(t - steps)) / 2e-6,
        bounds=bounds.T,
        constraints=limits or (),
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 200},
    )
    return points(found.x[None])[0]


def _log_density(space: Space, x: np.ndarray) -> np.ndarray:
    """Of the continuous inputs, but for a constant."""
    log, scores = np.zeros(len(x)), np.zeros(x.shape)
    for i in np.flatnonzero(~space.discrete):
        marginal = space.marginals[i]
        log += np.log(np.maximum(marginal.pdf(x[:, i]) * marginal.spread, 1e-300))
        if space.correlation:
            scores[:, i] = np.clip(marginal.to_normal(x[:, i]), -Z_MAX, Z_MAX)
    if space.correlation:
        u = np.linalg.solve(space.copula_factor, scores.T)
        log += (np.sum(scores**2, axis=1) - np.sum(u**2, axis=0)) / 2
    return log
