"""Statistics as smooth functions of a design, with exact derivatives, from runs at fixed points."""

from ._parameters import Parameters
from ._statistic import Statistic

__all__ = ["Parameters", "Statistic"]
