"""Screening by elementary effects."""

from ._screening import Screen, morris
from ._selection import influential

__all__ = ["Screen", "influential", "morris"]
