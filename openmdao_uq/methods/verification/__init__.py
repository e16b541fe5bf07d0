"""Verification: statistics that an optimizer relied on, set beside those from new runs."""

from ._checks import Check, check_risk, check_value, disagrees
from ._findings import VerificationFindings

__all__ = ["Check", "VerificationFindings", "check_risk", "check_value", "disagrees"]
