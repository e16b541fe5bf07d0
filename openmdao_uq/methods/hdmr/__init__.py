"""Surrogates: where to run the model, how to fit the runs, and what the fit says."""

from ._study import fit_hdmr

__all__ = ["fit_hdmr"]
