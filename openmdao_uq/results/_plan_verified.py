"""A plan's statistics from new runs of the real model."""

from __future__ import annotations

from dataclasses import replace

from ..core._limits import Limits
from ..propagation._sample_distribution import SampleDistribution
from ._hdmr import HDMR
from ._sampling import SamplingResult


class Verified(SamplingResult, kind="verified plan"):
    """What ``plan.verified`` holds: a Monte Carlo result for the planned inputs.

    The surrogate is its control variate. Its risks are sharpest at the budget's limits, where some
    of the runs were placed.
    """

    @property
    def _declared_limits(self) -> Limits:
        return Limits(*self._findings["limits"])

    def _helped(self, plain: SampleDistribution) -> SampleDistribution:
        entries = enumerate(
            zip(self._declared_limits.entries(), self._findings["risks"], strict=True)
        )
        known = {(j, *limits): risk for j, (limits, risk) in entries if risk is not None}
        helped = plain.with_surrogate(HDMR._from_data(self._findings["surrogate"])._expansion)
        return replace(helped, known_risks=known)
