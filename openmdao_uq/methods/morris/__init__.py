"""Screening by elementary effects."""

from ._selection import influential
from ._study import Screen, morris

__all__ = ["Screen", "influential", "morris"]
