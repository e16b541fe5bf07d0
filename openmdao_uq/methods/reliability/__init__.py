"""Small risks: design points by FORM, and importance sampling around them."""

from ._experience import Experience, listed_outcomes
from ._fitted_findings import FittedRisk
from ._learning import CAUTION, cautious_doubt
from ._trials import missed, probes

__all__ = [
    "CAUTION",
    "Experience",
    "FittedRisk",
    "cautious_doubt",
    "listed_outcomes",
    "missed",
    "probes",
]
