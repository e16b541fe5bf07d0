"""The largest counts that a study accepts: far above real use, and near what memory holds."""

from __future__ import annotations

MOST_RUNS = 2**24
"""Of runs in one study."""

MOST_FITTED_RUNS = 250_000
"""Of runs that a fit, or a screening, holds all at once."""
MOST_VALUES = 10**9
"""Of inputs, outputs and derivatives together, over all runs."""
MOST_DEGREE = 1000
"""Of a degree, and of a rule's points or level. Each method has a closer limit of its own."""
MOST_OPTIMIZATIONS = 10_000
"""Of starts of an optimizer, and of points on a front."""

MOST_WORKERS = 1024
"""Of worker processes."""


def limit_count(option: str, count: int | None, most: int) -> None:
    if count is not None and count > most:
        raise ValueError(f"{option}={count:,} is above the limit of {most:,}. Ask for fewer.")


def limit_values(option: str, count: int, values_each: int) -> None:
    """Refuse a count of things that would together take too much memory."""
    if int(count) * values_each > MOST_VALUES:
        raise ValueError(
            f"{option}={count:,} needs {int(count) * values_each:,} values in memory, above the "
            f"limit of {MOST_VALUES:,}. Ask for fewer, or study fewer inputs or outputs."
        )
