"""What the drivers that can start from earlier runs share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..core._messages import warn
from ..core._model import Model, Runs
from ..methods._study import Study
from ..methods.hdmr._reuse import usable
from ..results._result import Result
from ..runs._evaluator import ModelEvaluator
from ..runs._reuse import results_in, reused_runs
from ._base import StudyDriver


class ReusingDriver(StudyDriver):
    """A driver with the option ``reuse``."""

    def _declare_reuse(self) -> None:
        self.options.declare(
            "reuse", None, check_valid=lambda _, value: results_in(value), desc="Earlier results."
        )

    def _limit_counts(self, options: Mapping[str, Any]) -> None:
        super()._limit_counts(options)
        if options["reuse"] is True and options["store"] is None:
            raise ValueError("reuse=True takes the runs of a store. Give store too, or a result.")

    def _runs_of(self, results: list[Result], model: Model, study: Study) -> Runs:
        return reused_runs(results, model, study.space)

    def _reused(self, model: Model, study: Study) -> Runs | None:
        """The runs that the option ``reuse`` names, if there are any."""
        reuse = self.options["reuse"]
        if reuse is not True and not results_in(reuse):
            return None
        assert isinstance(model, ModelEvaluator)
        runs = model.stored() if reuse is True else self._runs_of(results_in(reuse), model, study)
        if self.options["gradients"] is False:
            runs = Runs(runs.x, runs.y)
        runs = usable(study.space, runs)
        study.ledger.reused_runs = len(runs)
        if failed := runs.failed.sum():
            warn(
                f"{failed} of the {len(runs)} reused runs had failed and are left out, which may "
                "bias the statistics. The intervals of risks and quantiles allow for them."
            )
        return runs if len(runs) else None
