"""Surrogates: where to run the model, how to fit the runs, and what the fit says."""

from ._decomposition import Decomposition
from ._fitting import fit_hdmr

__all__ = ["Decomposition", "fit_hdmr"]
