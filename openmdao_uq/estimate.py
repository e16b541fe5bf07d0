"""Another name under which `Estimate` can be imported."""

from .core._estimate import Estimate

__all__ = ["Estimate"]
