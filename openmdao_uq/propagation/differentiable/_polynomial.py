"""A polynomial fit that is a smooth function of the runs, even with more terms than runs.

Choosing terms would make a statistic jump as the design moves. So the terms are fixed: those of
low degree are free, and the next two degrees are shrunk by a prior that follows the linear terms.
"""

from __future__ import annotations

import itertools
import math
from functools import cached_property, reduce
from operator import mul

import numpy as np
from scipy import linalg, special

from ...core._messages import listing
from ...inputs._marginals import Marginal
from ...inputs._space import Space
from ...surrogates.polynomials._basis import Basis
from ...surrogates.polynomials._expansion import Expansion
from ._autodiff import Var, outer_square, solve
from ._estimators import Estimator, require_moments, require_samples
from ._laws import Law

MAX_TERMS = 600
"""Past this many, a degree has only the powers of single inputs."""

_MAX_FREE_DEGREE = 5
"""The highest degree whose terms are fitted without a prior."""

_FLOOR = 0.2
"""The share of the prior that all inputs get alike. It is fitted:
benchmarks/components/optimization.py would derive it again."""

_DECAY = 0.1
"""The factor on the prior variance from one degree to the next. It is fitted:
benchmarks/components/optimization.py would derive it again."""

_NOISE = 0.02
"""The variance of what no term explains, relative to the prior's. It is fitted:
benchmarks/components/optimization.py would derive it again."""


class Polynomial(Estimator):
    """The distribution of a fitted polynomial, plus its residuals."""

    def __init__(self, space: Space, samples: int, seed: int) -> None:
        super().__init__(space, samples, seed)
        require_moments(space)
        require_samples("polynomial", samples, least_samples(space))
        self.points, self._weights = self._spread_points(samples)
        for degree in range(_free_degree(len(space), samples), 0, -1):
            if self._choose_terms(degree):
                return
        raise ValueError(
            f"{samples} samples miss some values of the discrete input "
            f"{listing(space.labels[i] for i in np.flatnonzero(space.discrete))}, so a polynomial "
            "cannot be fitted. Raise samples."
        )

    def law(self, y: Var, slope: Var) -> Law:
        rise = y - y[0]
        coefficients, leverage = self._fit(rise)
        residuals = rise - self._matrix @ coefficients
        means, covariance = self._moments
        mean, varying = means @ coefficients, coefficients[1:]
        variance = varying @ (varying if covariance is None else covariance @ varying)

        def values() -> Var:
            return self._many @ coefficients + residuals[self._resample.picks(self._weights)]

        return Law(
            y[0],
            mean,
            variance + self._weights @ residuals**2,
            lambda law: self._resample.curve(law, values(), coefficients[self._linear]),
            misfit=self._weights @ (residuals.value / np.maximum(1 - leverage, 1e-6)) ** 2,
        )

    def _fit(self, y: Var) -> tuple[Var, np.ndarray]:
        """The likeliest coefficients under a normal prior on the shrunk terms; each run's leverage.

        A term's prior variance is the product of its inputs' shares of the linear variance. One
        more pattern is likely: a power of the linear part itself, as in products and ratios.
        """
        free, spread = self._least_squares @ y, self._weights @ (y - self._weights @ y) ** 2
        if spread.value == 0 or not len(self._shrunk):
            return free, self._leverage
        slopes = free[self._linear] / spread**0.5
        shares = slopes**2 + _FLOOR / len(self._space)
        variances = self._multiplied(shares / shares.sum()) * self._prior
        pattern = self._multiplied(slopes / shares.sum() ** 0.5) * self._pattern

        terms, seen = self._shrunk, self._shrunk @ pattern
        kernel = (variances * terms) @ terms.T + outer_square(seen) + _NOISE * np.eye(len(terms))
        rest = self._unexplained
        pull = solve(kernel, rest @ (self._root * y))
        shrunk = variances * (terms.T @ pull) + pattern * (seen @ pull)
        absorbed = rest - _NOISE * np.linalg.solve(kernel.value, rest)
        return free + self._refit @ shrunk, self._leverage + (rest * absorbed).sum(axis=0)

    def _multiplied(self, factors: Var) -> Var:
        """For each shrunk term, the product of its inputs' factors."""
        columns = (factors[inputs] * (inputs >= 0) + (inputs < 0) for inputs in self._inputs.T)
        return reduce(mul, columns)

    def _spread_points(self, n: int) -> tuple[np.ndarray, np.ndarray]:
        """Sobol' points, made exactly uncorrelated and spread a little wide, and their weights."""
        z = special.ndtri(self._sobol(n))
        left, _, right = linalg.svd(z - z.mean(axis=0), full_matrices=False)
        wide, furthest = 1 + 0.5 / np.sqrt(z.shape[1]), max(3.0, -special.ndtri(0.25 / n))
        z = left @ right * np.sqrt(n) * wide
        weights = special.softmax(-(z**2).sum(axis=1) * (1 - wide**-2) / 2)
        return self._space.from_normal(np.clip(z, -furthest, furthest)), weights

    def _choose_terms(self, degree: int) -> bool:
        """Prepare the fit with free terms up to `degree`. False if the points cannot fix them."""
        marginals, n = self._space.marginals, len(self.points)
        bases = [_basis(marginal, degree) for marginal in marginals]
        free, shrunk = _terms(bases, degree)
        degrees = np.array(
            [np.bincount(np.array(t, int), minlength=len(bases)) for t in (*free, *shrunk)]
        )
        self._expansion = Expansion(bases, degrees, np.zeros((len(degrees), 1)))
        self._matrix, self._linear = self._expansion.matrix(self.points), slice(1, len(bases) + 1)
        self._root = root = np.sqrt(n * self._weights)
        low, high = np.hsplit(root[:, None] * self._matrix, [len(free)])
        inverse, rank = linalg.pinv(low, rtol=1e-6, return_rank=True)
        # Inputs that determine one another leave the slopes open, but not the fitted values.
        if rank < len(free) and (degree > 1 or self._space.discrete.any()):
            return False

        # Only what the free terms cannot mimic says anything about the shrunk ones.
        unexplained = linalg.orth(high - low @ (inverse @ high), 1e-8).T if shrunk else high.T
        unexplained = unexplained[: n - rank] - unexplained[: n - rank] @ low @ inverse
        self._shrunk, self._unexplained = unexplained @ high, unexplained
        self._leverage = (low * inverse.T).sum(axis=1)
        self._least_squares = np.vstack([inverse * root, np.zeros((len(shrunk), n))])
        self._refit = np.vstack([-inverse @ high, np.eye(len(shrunk))])

        order = degrees[len(free) :].sum(axis=1)
        ways = special.factorial(order) / special.factorial(degrees[len(free) :]).prod(axis=1)
        self._prior = ways * _DECAY ** (order - degree - 1.0)
        self._pattern = np.sqrt(ways) * (order == degree + 1)
        self._inputs = np.array([(*t, -1)[: degree + 2] for t in shrunk])
        return True

    @cached_property
    def _many(self) -> np.ndarray:
        return self._expansion.matrix(self._resample.x)

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The terms' means, and the covariance of all but the constant, unless it is identity."""
        space, size = self._space, self._matrix.shape[1]
        if not space.correlation:
            return np.eye(1, size)[0], None
        # Each term is a linear part, whose moments are known, and a rest that must be sampled.
        root = np.sqrt(self._resample.weights)[:, None]
        x = (self._resample.x - space.mean) / space.std
        linear = root * np.column_stack([np.ones(len(x)), x])
        parts = linalg.lstsq(linear, root * self._many)[0]
        rest, slopes = (root * self._many - linear @ parts)[:, 1:], parts[1:, 1:].T / space.std
        return parts[0], space.covariance_times(slopes) @ slopes.T + rest.T @ rest


def least_samples(space: Space) -> int:
    """One more than a linear fit has terms, counting each outcome that is not a number."""
    return 2 + sum(1 if m.numeric else len(m.atoms[0]) - 1 for m in space.marginals)


def _free_degree(d: int, n: int) -> int:
    """The highest degree for which there are runs to spare."""
    affordable = (
        k
        for k in range(2, _MAX_FREE_DEGREE + 1)
        if math.comb(d + k, k) <= min(n / (1.5 if k == 2 else 2), MAX_TERMS)
    )
    return max(affordable, default=1)


def _basis(marginal: Marginal, degree: int) -> Basis:
    # A low degree in the logarithm would not even fit an output that is linear in the input.
    mild = marginal.family == "lognorm" and marginal.shapes[0] < 0.5 and degree < 4
    return Basis(marginal, transformed=False if mild else None)


Term = tuple[int, ...]
"""The input of each factor: (0, 0, 2) is of degree 2 in input 0, and 1 in input 2."""


def _terms(bases: list[Basis], degree: int) -> tuple[list[Term], list[Term]]:
    """The free terms, starting with the constant and the linear ones, and the shrunk terms."""
    d = len(bases)
    terms: list[Term] = [()]
    for k in range(1, degree + 3):
        every = itertools.combinations_with_replacement(range(d), k)
        few = math.comb(d + k, k) <= MAX_TERMS
        terms += every if few else [(i,) * k for i in range(d)]
    terms = [t for t in terms if all(t.count(i) <= bases[i].max_degree for i in t)]
    # Outcomes that are not numbers have no order to be smooth in, so each gets a free term.
    named = [
        (i,) * k
        for i, basis in enumerate(bases)
        if not basis.marginal.numeric
        for k in range(degree + 1, basis.max_degree + 1)
    ]
    free = [t for t in terms if len(t) <= degree] + named
    return free, [t for t in terms if len(t) > degree and t not in named]
