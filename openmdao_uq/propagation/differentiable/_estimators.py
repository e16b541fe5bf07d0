"""The ways to get an output's distribution from runs at fixed points, and the choice among them."""

from __future__ import annotations

from functools import cached_property
from typing import ClassVar

import numpy as np

from ...inputs._designs import Design
from ...inputs._space import Space
from ._autodiff import Var
from ._laws import Law, Resample, sample_curve


class Estimator:
    """Fixed points, and a smooth map from the runs there to a `Law`. Making one runs nothing.

    Attributes
    ----------
    points : ndarray (n, d)
    """

    uses_slope: ClassVar[bool] = False
    """Whether `law` needs the gradient at the first point, which is then the nominal one."""

    points: np.ndarray

    def __init__(self, space: Space, samples: int, seed: int) -> None:
        self._space, self._seed = space, seed

    def law(self, y: Var, slope: Var) -> Law:
        """From one output entry's values (n,), and its change per std of each input (d,)."""
        raise NotImplementedError

    @cached_property
    def _resample(self) -> Resample:
        return Resample(self._space, self._seed)

    def _sobol(self, n: int) -> np.ndarray:
        return Design("sobol", len(self._space), self._seed).draw(n)


class Sampling(Estimator):
    """The sample's own distribution. It assumes nothing about the model."""

    def __init__(self, space: Space, samples: int, seed: int) -> None:
        super().__init__(space, samples, seed)
        require_samples("sampling", samples, 2)
        self.points = space.from_unit(self._sobol(samples))

    def law(self, y: Var, slope: Var) -> Law:
        rise = y - y[0]
        variance = ((rise - rise.mean()) ** 2).mean()
        return Law(y[0], rise.mean(), variance, lambda law: sample_curve(law, rise))


class Linearized(Estimator):
    """The distribution of the linearized model, under the inputs' true distributions."""

    uses_slope = True

    def __init__(self, space: Space, samples: int, seed: int) -> None:
        super().__init__(space, samples, seed)
        space.require_continuous("A Taylor model", "method='polynomial' or 'sampling'")
        require_moments(space)
        self.points = space.nominal[None]

    def law(self, y: Var, slope: Var) -> Law:
        return Law(
            y[0],
            Var(0.0),
            self._variance(slope),
            lambda law: self._resample.curve(law, self._many @ slope, slope),
        )

    def _variance(self, slope: Var) -> Var:
        std = self._space.std
        product = self._space.covariance_times(slope.value / std) / std
        return Var(slope.value @ product, (slope, lambda g: 2 * g * product))

    @cached_property
    def _many(self) -> np.ndarray:
        return self._standardized(self._resample.x)

    def _standardized(self, x: np.ndarray) -> np.ndarray:
        return (x - self._space.mean) / self._space.std


class SDES(Linearized):
    """Samples, with the linear term t and its square as control variates.

    The output is taken as mean + a t + b (t^2 - E t^2) plus a residual that is independent of t.
    The square is the part of the curvature that moves the tails most.
    """

    def __init__(self, space: Space, samples: int, seed: int) -> None:
        super().__init__(space, samples, seed)
        require_samples("sdes", samples, 4)
        self.points = np.vstack([self.points, space.from_unit(self._sobol(samples))])
        self._few = self._standardized(self.points[1:])

    def law(self, y: Var, slope: Var) -> Law:
        rise, n = y[1:] - y[0], len(self._few)
        known, size = self._variance(slope), (rise**2).mean()
        if size.value == 0:
            return super().law(y, slope)
        size, t = size**0.5, self._few @ slope
        square = (t**2 - known) / size
        extra, b = _regress(rise - t, t, square, size**2)
        a = extra + 1.0
        rest = rise - a * t - b * square
        mean = rest.mean()
        residuals = (rest - mean) * np.sqrt(n / (n - 3))

        resample, many = self._resample, self._many @ slope
        linear, bend = a * many, (many**2 - known) * (b / size)
        variance = a**2 * known + resample.weights @ (bend * (bend + 2 * linear))
        values = linear + bend + (mean + residuals)[resample.picks(np.full(n, 1 / n))]
        return Law(
            y[0],
            mean,
            variance + (residuals**2).mean(),
            lambda law: resample.curve(law, values, a * slope),
            misfit=float(np.mean(residuals.value**2)),
        )


def _regress(y: Var, u: Var, v: Var, ridge: Var) -> tuple[Var, Var]:
    """The slopes of y on two controls.

    The ridge weighs about as much as one run. It fades the slopes out as the gradient vanishes.
    """
    u, v = u - u.mean(), v - v.mean()
    uu, uv, vv, uy, vy = u @ u + ridge, u @ v, v @ v + ridge, u @ y, v @ y
    first, second = uv / uu, uv / vv
    scale = 1.0 - first * second
    return (uy / uu - first * vy / vv) / scale, (vy / vv - second * uy / uu) / scale


def require_samples(method: str, samples: int, least: int) -> None:
    if samples < least:
        raise ValueError(
            f"method={method!r} needs at least {least} samples here, and has {samples}. "
            "Raise samples."
        )


def require_moments(space: Space) -> None:
    if heavy := np.flatnonzero(~np.isfinite(space.std)).tolist():
        raise ValueError(
            f"Input {space.labels[heavy[0]]!r} has no finite std, which this method needs. "
            "Truncate it, or use method='sampling'."
        )
