"""Bounds on statistics, for inputs that are known only to lie in intervals."""

from ._findings import IntervalFindings

__all__ = ["IntervalFindings"]
