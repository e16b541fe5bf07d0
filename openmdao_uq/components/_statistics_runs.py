"""The runs behind a `StatisticsComp`: those of an optimization, and those that verify it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from openmdao.core.analysis_error import AnalysisError
from openmdao.utils.options_dictionary import OptionsDictionary

from ..core._messages import listing, warn
from ..core._model import Model
from ..core._sizes import MOST_FITTED_RUNS, limit_count
from ..drivers._sampling import SDESDriver
from ..inputs._inputs import Inputs
from ..methods._study import Study
from ..methods.sampling._monte_carlo import monte_carlo, sdes
from ..methods.statistics._choice import ESTIMATORS, choose
from ..methods.statistics._evaluation import StatisticsAtDesign
from ..methods.statistics._response import FailedRun, Response
from ..methods.statistics._statistic import Statistic
from ..methods.statistics._verification import Claims, verify
from ..report._verification import VerificationReport
from ..results._verification import Verification
from ..runs._evaluator import ModelEvaluator
from ..runs._settings import Settings
from ..runs._tables import warn_if_far_from_the_model
from ._statistics_inner import Inner

_POOR_FIT = 0.25
"""The share of an output's variance that a fit may miss without a warning."""

_OPTIMUM_STEP = 0.01
"""The least step of a difference that rises above an optimizer's noise."""

_TAIL_SAMPLES = 2
"""With fewer samples than this expected in a tail, plain sampling only extrapolates to it."""


class Optimization:
    """Evaluations on one set of points, for as long as the options and the problem stay the same.

    Every run starts from the converged nominal run at the parameters `start`.
    """

    def __init__(
        self,
        inner: Inner,
        outputs: Mapping[str, str | None],
        statistics: Sequence[Statistic],
        options: OptionsDictionary,
        start: np.ndarray,
        seed: int | None,
    ) -> None:
        self.inner, self._statistics, self._options = inner, statistics, dict(options.items())
        # Totals always beat differences here, so no count of outputs speaks against them.
        settings = Settings.of(
            options,
            seed=seed,
            max_failures=None,
            gradient_use="at the nominal point",
            optimizer=inner.optimizer,
        )
        warn_if_far_from_the_model(binding := inner.bind(outputs, start))
        self.evaluator = ModelEvaluator(binding, settings)
        step = options["step"] if inner.optimizer is None else max(options["step"], _OPTIMUM_STEP)
        differences = step, options["form"] == "central"
        self._response = Response(
            self.evaluator, inner.parameters, inner.sizes(start), *differences
        )
        self._latest: StatisticsAtDesign | None = None
        self._warned: set[str] = set()

        limit_count("samples", options["samples"], MOST_FITTED_RUNS)
        self.method, samples = choose(inner.space, options["method"], options["samples"])
        with self._running():
            self.seed = self.evaluator.seed
            self._estimator = ESTIMATORS[self.method](inner.space, samples, self.seed)
            _ = self.evaluator.nominal
            wanted = len(start) > 0 or self._estimator.uses_slope
            self.lacks_totals = wanted and not self.evaluator.has_gradients

    def suits(self, options: OptionsDictionary) -> bool:
        return all(value is self._options[name] for name, value in options.items())

    def values(self, p: np.ndarray) -> np.ndarray:
        return self._evaluate(p).values

    def jacobian(self, p: np.ndarray) -> np.ndarray:
        evaluation = self._evaluate(p)
        with self._running():
            return evaluation.jacobian

    def _evaluate(self, p: np.ndarray) -> StatisticsAtDesign:
        if self._latest is None or not np.array_equal(self._latest.p, p):
            with self._running():
                self._latest = StatisticsAtDesign(
                    self._response, self._estimator, self._statistics, p
                )
            for subject, doubt in self._doubts(self._latest).items():
                if subject not in self._warned:
                    self._warned.add(subject)
                    warn(doubt)
        return self._latest

    @contextmanager
    def _running(self) -> Iterator[None]:
        try:
            with self.evaluator.attached(keep_workers=True):
                yield
        except FailedRun as failure:
            (point,), failures = failure.args, self.evaluator.ledger.failures
            why = next(why for x, why in failures if np.array_equal(x, point))
            others = f", as did {len(failures) - 1} more" if len(failures) > 1 else ""
            raise AnalysisError(
                f"The inner model failed at {self.evaluator.space.describe(point, 30)} "
                f"({why.rstrip('.')}){others}. Leaving runs out would bias the statistics. "
                "Tighten the design's bounds, truncate the inputs, or make the model more robust."
            ) from None
        finally:
            self.inner.note_state()

    def _doubts(self, evaluation: StatisticsAtDesign) -> dict[str, str]:
        """Warnings by subject, so that each is given once however its figures change."""
        doubts, n, labels = {}, len(self._estimator.points), self.evaluator.outputs.labels
        if constant := listing(dict.fromkeys(evaluation.constant)):
            seen = "has no slope in" if self.method == "taylor" else "does not vary with"
            doubts[constant] = (
                f"Output {constant} {seen} the uncertain inputs at this design, so its std is "
                "taken as 0. Check that it depends on them."
            )
        for name in dict.fromkeys(evaluation.on_point_masses):
            doubts[name] = (
                f"{name} has a limit at a value that many runs have exactly, as where an output is "
                "clipped. A smooth estimate is wrong there. Put the limit on the quantity before "
                "it is clipped."
            )
        if (missed := evaluation.missed.max()) > _POOR_FIT:
            doubts["fit"] = (
                f"At one design at least, method {self.method!r} misses {min(missed, 1):.0%} of "
                f"the variance of {labels[evaluation.missed.argmax()]!r}, so its statistics are "
                "rough. Check the final design with verify(), or raise samples."
            )
        for statistic in self._statistics if self.method == "sampling" else ():
            level = statistic.arguments.get("level")
            if level is not None and n * min(level, 1 - level) < _TAIL_SAMPLES:
                doubts[str(statistic)] = (
                    f"{statistic} at level {level} is extrapolated from {n} samples. Raise "
                    "samples, or use method='polynomial'."
                )
        return doubts


class Verify(SDESDriver):
    """SDES, or plain sampling where the inputs rule that out, set beside claimed values."""

    def __init__(
        self,
        inputs: Inputs,
        outputs: Mapping[str, str | None],
        claims: Claims,
        **options: Any,
    ) -> None:
        super().__init__(inputs, outputs, **options)
        self._claims = claims

    def _study(self, model: Model, study: Study) -> Verification:  # type: ignore[override]
        sampler, space, study.method = self._sampler(study), study.space, "StatisticsComp.verify"
        if space.discrete.any() or not np.isfinite(space.std).all():
            runs, sampled = monte_carlo(model, sampler)
        else:
            order, fitted = study.options["order"], study.options["control"] == "fitted"
            runs, sampled = sdes(model, sampler, order, fitted)
        findings = verify(study, runs, sampled, self._claims)
        if findings.contradicted:
            warn(VerificationReport(study, runs, findings).contradiction())
        return Verification(study, runs, findings)
