"""Uncertainty quantification for unmodified OpenMDAO models.

The names in ``__all__`` are the public API; every submodule is private. Each name is imported
on first use, so importing the package is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .components._budget import BudgetGroup as BudgetGroup
    from .components._hdmr import HDMRComp as HDMRComp
    from .components._hdmr import HDMRSurrogate as HDMRSurrogate
    from .components._optimum import OptimumComp as OptimumComp
    from .components._statistics import StatisticsComp as StatisticsComp
    from .core._estimate import Estimate as Estimate
    from .core._messages import UQWarning as UQWarning
    from .drivers._base import analyze as analyze
    from .drivers._budget import BudgetDriver as BudgetDriver
    from .drivers._design import OUUDriver as OUUDriver
    from .drivers._dsa import DSADriver as DSADriver
    from .drivers._hdmr import CollocationDriver as CollocationDriver
    from .drivers._hdmr import HDMRDriver as HDMRDriver
    from .drivers._intervals import IntervalDriver as IntervalDriver
    from .drivers._morris import MorrisDriver as MorrisDriver
    from .drivers._pareto import pareto as pareto
    from .drivers._reliability import ReliabilityDriver as ReliabilityDriver
    from .drivers._sampling import MonteCarloDriver as MonteCarloDriver
    from .drivers._sampling import SDESDriver as SDESDriver
    from .drivers._sobol import SobolDriver as SobolDriver
    from .inputs._base import Distribution as Distribution
    from .inputs._distributions import Choice as Choice
    from .inputs._distributions import Empirical as Empirical
    from .inputs._distributions import Factor as Factor
    from .inputs._distributions import Interval as Interval
    from .inputs._distributions import LogNormal as LogNormal
    from .inputs._distributions import Normal as Normal
    from .inputs._distributions import Offset as Offset
    from .inputs._distributions import Triangular as Triangular
    from .inputs._distributions import Uniform as Uniform
    from .inputs._fields import Field as Field
    from .inputs._inputs import Inputs as Inputs
    from .methods.budgets._declaration import Budget as Budget
    from .methods.budgets._declaration import Cost as Cost
    from .results._comparison import compare as compare
    from .results._dsa import dsa as dsa
    from .results._hdmr import HDMR as HDMR
    from .results._loading import load as load
    from .results._posterior import calibrate as calibrate
    from .results._result import Result as Result
    from .runs._limits import Limits as Limits
    from .runs._tables import read_inputs as read_inputs
    from .runs._too_many_failures import TooManyFailures as TooManyFailures
    from .runs.functions._function import Function as Function

__version__ = "0.2.0"

_HOMES = {
    "Budget": "methods.budgets._declaration",
    "BudgetDriver": "drivers._budget",
    "BudgetGroup": "components._budget",
    "Choice": "inputs._distributions",
    "CollocationDriver": "drivers._hdmr",
    "Cost": "methods.budgets._declaration",
    "DSADriver": "drivers._dsa",
    "Distribution": "inputs._base",
    "Empirical": "inputs._distributions",
    "Estimate": "core._estimate",
    "Factor": "inputs._distributions",
    "Field": "inputs._fields",
    "Function": "runs.functions._function",
    "HDMR": "results._hdmr",
    "HDMRComp": "components._hdmr",
    "HDMRDriver": "drivers._hdmr",
    "HDMRSurrogate": "components._hdmr",
    "Inputs": "inputs._inputs",
    "Interval": "inputs._distributions",
    "IntervalDriver": "drivers._intervals",
    "Limits": "runs._limits",
    "LogNormal": "inputs._distributions",
    "MonteCarloDriver": "drivers._sampling",
    "MorrisDriver": "drivers._morris",
    "Normal": "inputs._distributions",
    "Offset": "inputs._distributions",
    "OUUDriver": "drivers._design",
    "OptimumComp": "components._optimum",
    "ReliabilityDriver": "drivers._reliability",
    "Result": "results._result",
    "SDESDriver": "drivers._sampling",
    "SobolDriver": "drivers._sobol",
    "StatisticsComp": "components._statistics",
    "TooManyFailures": "runs._too_many_failures",
    "Triangular": "inputs._distributions",
    "UQWarning": "core._messages",
    "Uniform": "inputs._distributions",
    "analyze": "drivers._base",
    "calibrate": "results._posterior",
    "compare": "results._comparison",
    "dsa": "results._dsa",
    "load": "results._loading",
    "pareto": "drivers._pareto",
    "read_inputs": "runs._tables",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
