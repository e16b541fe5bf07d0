"""Monte Carlo, with or without a Taylor model as control variate (SDES)."""

from ._findings import SamplingFindings

__all__ = ["SamplingFindings"]
