"""How many runs verify a design, and each statistic as those runs estimate it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from scipy import special

from ...core._estimate import Estimate, rearrange, reliability_index
from ...core._model import Runs
from ...propagation._sample_distribution import SampleDistribution
from .._study import Study
from ..sampling import SamplingFindings
from ..verification import Check, VerificationFindings, check_risk, check_value
from ._statistic import Statistic

Claims = Mapping[str, tuple[Statistic, np.ndarray]]
"""By name, a statistic and the values, flattened, that the optimizer saw."""

_TAIL_RUNS = 8
"""How many runs should fall in the rarest tail."""

_OUT_OF_SIGHT = 1e-9
"""A risk below this belongs to a constraint that is not active, and earns no extra runs."""


def samples_for(probabilities: Iterable[float]) -> int:
    """Enough runs to see the rarest of some events several times, within reason."""
    rarest = min((p for p in probabilities if p > _OUT_OF_SIGHT), default=0.5)
    return 2 ** int(np.clip(np.ceil(np.log2(_TAIL_RUNS / rarest)), 7, 11))


def verify(
    study: Study, runs: Runs, found: SamplingFindings, claims: Claims
) -> VerificationFindings:
    """Check claims against the findings of a sampling study."""
    distribution = found.distribution(study, runs)
    checks = {name: _check(study, distribution, *claim) for name, claim in claims.items()}
    return VerificationFindings(found.moments, found.replicates, found.linearization, checks)


def _check(
    study: Study, distribution: SampleDistribution, statistic: Statistic, claimed: np.ndarray
) -> Check:
    columns = study.outputs.columns(statistic.output)
    claimed, flat = claimed.reshape(columns.shape), _estimate(distribution, statistic, columns)
    found = rearrange(flat, lambda field: field.reshape(columns.shape))
    if statistic.kind == "risk":
        return check_risk(claimed, found)
    if statistic.kind == "reliability_index":
        check = check_risk(special.ndtr(-claimed), found)
        return replace(check, claimed=claimed, estimate=reliability_index(found))
    units = statistic.units(study.outputs.units[columns.flat[0]])
    return check_value(units, claimed, found, distribution.moments[1].value[columns])


def _estimate(of: SampleDistribution, statistic: Statistic, columns: np.ndarray) -> Estimate:
    """The statistic of each entry, flattened. For a reliability index it is the risk."""
    flat = columns.ravel()
    mean, std = (moment[flat] for moment in of.moments)
    if statistic.has_limits:
        return of.risk(flat, statistic.limits(columns.shape))
    if statistic.kind == "mean_plus_std":
        return mean + statistic.k * std
    if statistic.kind == "quantile":
        return of.quantile(flat, float(statistic.arguments["level"]))
    if statistic.kind == "cvar":
        return of.tail_mean(flat, *statistic.tail)
    return mean if statistic.kind == "mean" else std
