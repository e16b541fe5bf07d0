"""Findings in plain sentences."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..core._estimate import Estimate, half_width, round_to_error
from ._tables import interval


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def spread_sentence(label: str, units: str | None, mean: Estimate, std: Estimate) -> str:
    """How large one output and its spread are, and how well both are known."""
    unit = f" {units}" if units else ""
    if std.value == 0:
        return f"{label} does not vary: it is {mean.value:.6g}{unit}."
    centre, spread = round_to_error(max(mean.error, std.value / 100), mean.value, std.value)
    share = ""
    if abs(mean.value) > 2 * std.value:
        share = f" ({100 * std.value / abs(mean.value):.2g}% of the mean)"
    trust = (
        f"With 95% confidence the mean is {interval(mean)} and the standard deviation "
        f"{interval(std)}."
    )
    if max(half_width(mean), half_width(std)) < 1e-6 * std.value:
        trust = "Both are known to better than a millionth of that spread."
    return (
        f"{label} is {centre}{unit} on average, with a standard deviation of "
        f"{spread}{unit}{share}. {trust}"
    )


def drivers_sentence(labels: Sequence[str], shares: np.ndarray) -> str:
    """Which few inputs cause most of a variance, from their shares (k,)."""
    order = [i for i in np.argsort(-shares, kind="stable")[:3] if shares[i] >= 0.05]
    if not order:
        return "No single input causes as much as 5% of its variance."
    parts = [f"{labels[i]} ({min(shares[i], 1):.0%})" for i in order]
    if len(parts) == 1:
        return f"The largest share of its variance comes from {parts[0]}."
    return f"The largest shares of its variance come from {', '.join(parts[:-1])} and {parts[-1]}."
