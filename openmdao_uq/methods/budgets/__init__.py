"""Uncertainty budgets: the cheapest changes to the inputs that meet limits on the outputs."""

from ._spec import BudgetSpec

__all__ = ["BudgetSpec"]
