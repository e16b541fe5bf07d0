"""The declaration of a study's uncertain inputs."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Mapping
from typing import Any

from ..core._messages import suggest
from ..core._variables import UnknownName, split_key
from ._copula import cholesky, normal_correlation
from ._distributions import Distribution
from ._marginals import Marginal


class Inputs(Mapping[str, Distribution]):
    """Uncertain inputs by name, with optional correlations. A plain dict works without them.

    Parameters
    ----------
    distributions : mapping
        From a variable's promoted or absolute name to its distribution, ours or scipy's. The
        name may pick entries: ``"h[3]"`` and ``"h[1:4]"`` by flat index, ``"h[0, :]"`` by axis.
    correlation : mapping, optional
        From a pair of labels to their Pearson correlation, which a Gaussian copula provides.
        Pairs left out are uncorrelated.

    Examples
    --------
    >>> marginals = {"a": uq.Normal(0, 1), "b": uq.Uniform(2, 3)}
    >>> uq.Inputs(marginals, correlation={("a", "b"): 0.4}).correlation
    {('a', 'b'): 0.4}
    """

    def __init__(
        self,
        distributions: Mapping[str, Any],
        correlation: Mapping[tuple[str, str], float] | None = None,
    ) -> None:
        if not isinstance(distributions, Mapping):
            raise TypeError(
                "inputs must map names to distributions, as in {'x': uq.Normal(1, 0.1)}, "
                f"but got {distributions!r}."
            )
        if not distributions:
            raise ValueError("inputs is empty. Declare one, as in {'x': uq.Normal(1, 0.1)}.")
        self._distributions = {key: _declared(key, d) for key, d in distributions.items()}
        if correlation is None and isinstance(distributions, Inputs):
            correlation = distributions.correlation
        if not isinstance(correlation, Mapping | None):
            raise TypeError("correlation must map pairs to numbers, as in {('a', 'b'): 0.4}.")
        self._correlation = dict(correlation or {})
        self._check_correlation()

    @property
    def correlation(self) -> dict[tuple[str, str], float]:
        """The Pearson correlation of each declared pair."""
        return dict(self._correlation)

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
        scores: dict[tuple[str, str], float] = {}
        for pair, value in self._correlation.items():
            if not (isinstance(pair, tuple) and len(pair) == 2 and pair[0] != pair[1]):
                raise ValueError(f"correlation: {pair!r} must be a pair of two different inputs.")
            if not (isinstance(value, numbers.Real) and -1 < float(value) < 1):
                raise ValueError(
                    f"The correlation of {pair} must lie strictly between -1 and 1, not {value!r}."
                )
            if self._correlation.get((pair[1], pair[0]), value) != value:
                raise ValueError(f"The correlation of {pair} is given twice. Keep one.")
            a, b = (self._known_marginal(label) for label in pair)
            scores[pair] = normal_correlation(pair, a, b, value) if a and b else value
        cholesky(list(dict.fromkeys(label for pair in scores for label in pair)), scores)

    def _known_marginal(self, label: str) -> Marginal | None:
        name = split_key(str(label))[0]
        keys = [label] if label in self else [key for key in self if split_key(key)[0] == name]
        if not keys:
            raise ValueError(f"correlation: {label!r} is not an input. {suggest(label, self)}")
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


def warnings_of(inputs: Inputs) -> list[str]:
    """Those that reading the inputs' tables gave, which belong to every study of them."""
    origins = filter(None, (distribution._origin for distribution in inputs.values()))
    return list(dict.fromkeys(message for origin in origins for message in origin.warnings))
