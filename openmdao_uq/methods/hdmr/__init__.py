"""Surrogates: where to run the model, how to fit the runs, and what the fit says."""

from ._decomposition import Decomposition
from ._doubts import warn_of_doubts
from ._fitting import fit_hdmr, fit_more, regression, takes_reuse
from ._reuse import fit_reused, warn_if_uncovered

__all__ = [
    "Decomposition",
    "fit_hdmr",
    "fit_more",
    "fit_reused",
    "regression",
    "takes_reuse",
    "warn_if_uncovered",
    "warn_of_doubts",
]
