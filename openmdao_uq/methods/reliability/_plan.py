"""How a reliability study may spend its runs, checked before it makes any."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core._model import Model
from ...inputs._space import Space
from ._analysis import DEFAULT_RUNS

METHODS = ("auto", "surrogate", "sampling")

_DEFAULT_TOLERANCE, _DEFAULT_CAP = 0.1, 20_000

_FINEST, _WITHOUT_TOLERANCE = 0.003, 0.02
"""The least doubt that a fit aims at, and that which it aims at if only runs are given."""

_FEWEST_SAMPLED, _FEWEST_LEARNT = 32, 8

_MOST_LEARNT_RUNS = 600

_MOST_SAMPLED, _MOST_LEARNT = 10_000, 150
"""The most inputs. A search holds matrices with a row for each, and a fit has one for each
derivative of each run."""


@dataclass(frozen=True)
class RunPlan:
    """For each event that is studied: all limits `together`, or else each output entry's.

    Attributes
    ----------
    method : str
        One of `METHODS`. It is "auto" only if the study may both fit and sample.
    share, learning, sampling : int
        The most runs; how many of them may go to a fit; and the fewest that sampling needs.
    """

    method: str
    together: bool
    share: int
    learning: int
    sampling: int
    tolerance: float | None
    seed: int

    @classmethod
    def of(cls, model: Model, space: Space, options: Mapping[str, Any], together: bool) -> RunPlan:
        method, runs, tolerance = (options[name] for name in ("method", "runs", "tolerance"))
        reuse = bool(options["reuse"])
        d, events = len(space), 1 if together else len(model.outputs)
        if method != "sampling" and runs is None and tolerance is None:
            tolerance = _DEFAULT_TOLERANCE
        learns = method == "surrogate" or (method == "auto" and d <= _MOST_LEARNT)
        if method == "surrogate" or reuse:
            _require_inputs(d, _MOST_LEARNT, "reuse" if reuse else "method='surrogate'")
        if not learns:
            instead = "method='auto'" if d <= _MOST_LEARNT else "MonteCarloDriver"
            space.require_continuous("ReliabilityDriver's sampling", instead)
            _require_inputs(d, _MOST_SAMPLED, None)
        share = DEFAULT_RUNS if tolerance is None else _DEFAULT_CAP
        share = share if runs is None else runs // events

        def require(least: int, why: str = "") -> None:
            if share < least:
                key = model.outputs.keys[0]
                each = f" ({least} for each of the {events} entries of {key!r})" * (events > 1)
                raise ValueError(
                    f"ReliabilityDriver needs runs={least * events} or more{each}.{why}"
                )

        require(0 if reuse else _FEWEST_LEARNT if learns else _FEWEST_SAMPLED)
        sampling, learning = _FEWEST_SAMPLED, 100.0
        if not model.has_gradients:
            share = share if runs is not None else max(share, 12 * (d + 1))
            sampling, learning = max(sampling, 5 * (d + 2)), 150 + 5 * d
            if not learns:
                why = f" Without total derivatives, each step of the search takes {d + 1}."
                require(sampling, why)
            elif not reuse:
                require(d + _FEWEST_LEARNT, " Without total derivatives, each input takes a run.")
        # A fit that needs more runs than these is unlikely to beat sampling, which needs hundreds.
        learning *= np.clip(_DEFAULT_TOLERANCE / (tolerance or 1.0), 1, 4) ** 0.5
        learning = min(learning, share if share < 250 else share // 2)
        learning = min(share, _MOST_LEARNT_RUNS) if method == "surrogate" else learning
        method = method if learns else "sampling"
        return cls(method, together, share, int(learning), sampling, tolerance, options["seed"])

    @property
    def aim(self) -> float:
        """The doubt at which a fit stops. It leaves room for the error of integrating it."""
        return max(0.93 * (self.tolerance or _WITHOUT_TOLERANCE), _FINEST)

    @property
    def precision(self) -> float:
        """To which a fit is integrated."""
        return min(0.3 * (self.tolerance or _DEFAULT_TOLERANCE), 0.03)

    def further(self, width: float, left: int) -> int:
        """The further runs for a fit that has had its share, if it is near its aim."""
        near = width < 3 * max(self.aim, _DEFAULT_TOLERANCE) and self.method == "auto"
        return min(self.learning, left // 4) if near else 0

    def goes_on(self, width: float, left: int) -> bool:
        """Whether to sample with the runs that are left, after a fit with this doubt."""
        return (
            self.method == "auto"
            and left >= self.sampling
            and width > max(self.aim, 2.5 / np.sqrt(left))
        )


def require_runs(options: Mapping[str, Any]) -> None:
    """Refuse a number of runs that is too small for any model."""
    least = _FEWEST_SAMPLED if options["method"] == "sampling" else _FEWEST_LEARNT
    if options["runs"] is not None and options["runs"] < least and not options["reuse"]:
        raise ValueError(f"runs={options['runs']} is too few. Give {least} or more.")


def _require_inputs(d: int, most: int, option: str | None) -> None:
    if d > most:
        what, fix = (
            (f" with {option}", "leave that option out") if option else ("", "use SDESDriver")
        )
        raise ValueError(
            f"ReliabilityDriver{what} takes up to {most:,} inputs, and there are {d:,}. Screen "
            f"them with MorrisDriver, or {fix}."
        )
