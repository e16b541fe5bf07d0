"""The declaration of a study's uncertain inputs."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Iterator, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core._messages import listing, suggest
from ..core._variables import UnknownName, split_key
from ._base import Distribution, plot_inputs, sampling_generator
from ._copula import factor_of_scores
from ._correlation_matrix import pairs_in
from ._fields import modes_key
from ._marginals import Marginal

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Inputs(Mapping[str, Distribution]):
    """Uncertain inputs by name, with optional correlations. A plain dict works without them.

    Parameters
    ----------
    distributions : mapping
        From a variable's promoted or absolute name to its distribution, ours or scipy's. The
        name may pick entries: ``"h[3]"`` and ``"h[1:4]"`` by flat index, ``"h[0, :]"`` by axis.
    correlation : mapping, array_like or pandas.DataFrame, optional
        Pearson correlations, which a Gaussian copula provides: by pair of labels, as a matrix in
        the inputs' order, or as a labelled DataFrame. Pairs left out are uncorrelated.

    Examples
    --------
    >>> marginals = {"a": uq.Normal(0, 1), "b": uq.Uniform(2, 3)}
    >>> uq.Inputs(marginals, correlation={("a", "b"): 0.4}).correlation
    {('a', 'b'): 0.4}
    """

    def __init__(self, distributions: Mapping[str, Any], correlation: Any = None) -> None:
        if not isinstance(distributions, Mapping):
            raise TypeError(
                "inputs must map names to distributions, as in {'x': uq.Normal(1, 0.1)}, "
                f"but got {distributions!r}."
            )
        if not distributions:
            raise ValueError("inputs is empty. Declare one, as in {'x': uq.Normal(1, 0.1)}.")
        self._distributions = {key: _declared(key, d) for key, d in distributions.items()}
        if correlation is None and isinstance(distributions, Inputs):
            self._correlation = distributions.correlation
            return
        if not isinstance(correlation, Mapping | None):
            correlation = pairs_in(correlation, self._distributions)
        self._correlation = dict(correlation or {})
        self._check_correlation()

    @property
    def correlation(self) -> dict[tuple[str, str], float]:
        """The Pearson correlation of each declared pair."""
        return dict(self._correlation)

    def sample(self, n: int, seed: int | None = None) -> dict[str, np.ndarray]:
        """Independent draws of all inputs together, with their correlations.

        Returns
        -------
        dict
            By name, an array with the `n` draws along its first axis, as a surrogate's ``predict``
            takes. An `Offset` or a `Factor` gives the offset or factor itself. A distribution
            with scalar parameters gives one entry, since the variable's shape is not known here.
        """
        space = import_module("._space", __package__).Space.of(self)  # which is built on this
        space.require_precise("sample")
        x = space.from_normal(sampling_generator(n, seed).standard_normal((n, len(space))))
        return {key: space.values(x, key) for key in self}

    def plot(self) -> Figure:
        """Draw each input, as its own ``plot`` does."""
        return plot_inputs(self)

    def __getitem__(self, key: str) -> Distribution:
        if key not in self._distributions:
            raise UnknownName(f"There is no input {key!r}. {suggest(key, self)}")
        return self._distributions[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._distributions)

    def __len__(self) -> int:
        return len(self._distributions)

    def __repr__(self) -> str:
        correlation = f", correlation={self._correlation}" if self._correlation else ""
        return f"Inputs({self._distributions}{correlation})"

    def _check_correlation(self) -> None:
        """Check all that can be checked before the variables' shapes are known."""
        known: dict[str, Marginal | None] = {}
        for pair, value in self._correlation.items():
            if not (isinstance(pair, tuple) and len(pair) == 2 and pair[0] != pair[1]):
                raise ValueError(f"correlation: {pair!r} must be a pair of two different inputs.")
            if not (isinstance(value, numbers.Real) and -1 < float(value) < 1):
                raise ValueError(
                    f"The correlation of {pair} must lie strictly between -1 and 1, not {value!r}."
                )
            if self._correlation.get((pair[1], pair[0]), value) != value:
                raise ValueError(f"The correlation of {pair} is given twice. Keep one.")
            known |= {label: self._known_marginal(label) for label in pair if label not in known}
        factor_of_scores(known, self._correlation)

    def _known_marginal(self, label: str) -> Marginal | None:
        name = split_key(str(label))[0]
        keys = [label] if label in self else [key for key in self if split_key(key)[0] == name]
        if any(self[key]._modes and modes_key(key) == name for key in self):
            return None
        if not keys:
            raise ValueError(f"correlation: {label!r} is not an input. {suggest(label, self)}")
        if all(self[key]._modes for key in keys):
            raise ValueError(
                f"correlation: {label!r} belongs to a Field, which sets its own correlations. "
                "Leave it out, or declare an ordinary array with a correlation matrix."
            )
        marginals = self[keys[0]]._marginals
        return marginals.item() if len(keys) == 1 and marginals.size == 1 else None


def _declared(key: str, distribution: Any) -> Distribution:
    if not isinstance(key, str):
        raise TypeError(f"An input's name must be a string, but got {key!r}.")
    if isinstance(distribution, Distribution):
        return distribution
    try:
        return Distribution(distribution)
    except (TypeError, ValueError) as error:
        raise type(error)(f"Input {key!r}: {error}") from None


def refuse_intervals(method: str, names: Iterable[str]) -> None:
    """Refuse the named inputs, if there are any, for having intervals."""
    if listed := listing(names):
        raise ValueError(
            f"{method} needs a distribution for every input, and {listed} has an interval. Use "
            "IntervalDriver, which bounds each statistic, or choose a value in the interval."
        )


def with_intervals(inputs: Inputs) -> list[str]:
    """The keys of those that have one."""
    return [key for key, own in inputs.items() if own._marginals.flat[0].box]


def warnings_of(inputs: Inputs) -> list[str]:
    """Those that reading the inputs' tables gave, which belong to every study of them."""
    origins = filter(None, (distribution._origin for distribution in inputs.values()))
    return list(dict.fromkeys(message for origin in origins for message in origin.warnings))
