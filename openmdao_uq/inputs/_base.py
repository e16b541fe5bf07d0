"""What every distribution that users declare can do."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..core._origin import Origin
from ._boxes import in_words
from ._marginals import Marginal
from ._scipy import marginals_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Distribution:
    """An uncertain input: any univariate scipy distribution, with optional units.

    This is also the base class of `Normal`, `Uniform` and the rest. Array parameters broadcast
    over the model's variable, and each entry is an independent input.

    Parameters
    ----------
    distribution : scipy distribution
        Frozen, as ``scipy.stats.gamma(3)``, or a random variable, as ``scipy.stats.Normal()``.
    units : str, optional
        OpenMDAO units of the values. By default, those that ``prob.get_val(name)`` gives.

    Examples
    --------
    >>> from scipy import stats
    >>> uq.Distribution(stats.gamma(3), units="kg").mean
    3.0
    """

    _relative: str | None = None
    _origin: Origin | None = None
    _modes: Any = None
    """The `Modes` of a field."""

    def __init__(self, distribution: Any, units: str | None = None) -> None:
        if isinstance(distribution, Distribution):
            if units and distribution.units and units != distribution.units:
                raise ValueError(f"{distribution!r} already has units. Give them once.")
            self._relative = self._relative or distribution._relative
            self._origin, self._modes = distribution._origin, distribution._modes
            self._set(distribution._marginals, units or distribution.units)
        else:
            self._set(marginals_of(distribution), units)

    def _set(self, marginals: np.ndarray, units: str | None) -> None:
        if not isinstance(units, str | None):
            raise TypeError(f"units must be a string, such as 'kg', but got {units!r}.")
        self._marginals, self.units = marginals, units

    @property
    def mean(self) -> Any:
        """The mean, after any truncation: a float, or an array for array parameters."""
        return self._gather("mean")

    @property
    def std(self) -> Any:
        """The standard deviation, after any truncation."""
        return self._gather("std")

    def pdf(self, x: ArrayLike) -> Any:
        """The probability density at `x` or, if the input is discrete, the probability of `x`.

        Like `cdf` and `ppf`, it broadcasts its argument against array parameters.
        """

        def density(marginal: Marginal, x: np.ndarray) -> np.ndarray:
            if not marginal.discrete:
                return marginal.pdf(x)
            values, weights = marginal.atoms
            k = np.searchsorted(values, x).clip(max=len(values) - 1)
            return weights[k] * (values[k] == x)

        return self._each("pdf", density, x)

    def cdf(self, x: ArrayLike) -> Any:
        """The probability of being at most `x`."""
        return self._each("cdf", Marginal.cdf, x)

    def ppf(self, p: ArrayLike) -> Any:
        """The value that the input is at most, with probability `p`."""
        if not np.all((np.asarray(p) >= 0) & (np.asarray(p) <= 1)):
            raise ValueError(f"ppf takes probabilities from 0 to 1, not {p!r}.")
        return self._each("ppf", Marginal.ppf, p)

    def sample(self, n: int, seed: int | None = None) -> np.ndarray:
        """An array of `n` independent draws, along its first axis. A `seed` fixes them."""
        self._require_precise("samples")
        rng, marginals = sampling_generator(n, seed), self._marginals
        if self._modes is not None:
            return self._modes.draw(n, rng).reshape(n, *marginals.shape)
        x = np.transpose([own.from_normal(rng.standard_normal(n)) for own in marginals.flat])
        if not (first := marginals.flat[0]).numeric:
            return np.fromiter(map(first.outcome, x[:, 0]), dtype=object, count=n)
        return x.reshape(n, *marginals.shape)

    def plot(self) -> Figure:
        """Draw the density; for a field some draws, and with intervals the bounds on the cdf."""
        return plot_inputs({"value": self})

    def _gather(self, moment: str) -> Any:
        self._require_precise(moment)
        values = [getattr(m, moment) if m.numeric else np.nan for m in self._marginals.flat]
        return np.reshape(values, self._marginals.shape) if self._marginals.ndim else values[0]

    def _each(self, name: str, function: Callable[..., np.ndarray], argument: ArrayLike) -> Any:
        self._require_precise(name)
        marginals = self._marginals
        if not marginals.flat[0].numeric:
            raise TypeError(f"A Choice of things other than numbers has no {name}. Use sample.")
        entries = np.arange(marginals.size).reshape(marginals.shape)
        values, entries = np.broadcast_arrays(np.asarray(argument, dtype=float), entries)
        found = np.empty(values.shape)
        for i, marginal in enumerate(marginals.flat):
            found[entries == i] = function(marginal, values[entries == i])
        return found if found.ndim else float(found)

    def _require_precise(self, what: str) -> None:
        if self._marginals.flat[0].box:
            raise ValueError(
                f"{self!r} has an interval, so it is not one distribution and has no {what}. "
                "Choose a value in the interval, or use IntervalDriver."
            )

    def __repr__(self) -> str:
        units, first = f" {self.units}" if self.units else "", self._marginals.flat[0]
        if first.box:
            more = f", the first of {self._marginals.size}" * (self._marginals.size > 1)
            return f"<{type(self).__name__}: {in_words(first.box)}{units}{more}>"
        mean, std = (np.array2string(np.array(v), precision=6) for v in (self.mean, self.std))
        return f"<{type(self).__name__}: mean {mean}, std {std}{units}>"


def sampling_generator(n: int, seed: int | None) -> np.random.Generator:
    """The random numbers for a user's sample, whose size is checked."""
    if not (isinstance(n, numbers.Integral) and n >= 0):
        raise ValueError(f"sample takes a whole number of draws, such as 1000, not {n!r}.")
    return np.random.default_rng(seed)


def plot_inputs(inputs: Any) -> Figure:
    # All drawing is in a higher layer, which declaring an input must not import.
    return import_module("..report._input_plots", __package__).declared(inputs)
