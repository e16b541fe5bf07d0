"""Updating inputs from test data, and what that gives."""

from __future__ import annotations

import secrets
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

from numpy.typing import ArrayLike

from ..core._messages import collect_warnings
from ..core._variables import entries_of
from ..methods._study import Study
from ..methods.calibration._calibration import calibrated
from ..methods.calibration._findings import CalibrationFindings
from ..methods.calibration._measurements import measurements_in
from ..methods.hdmr import warn_of_doubts
from ..report._posterior import PosteriorReport
from ..surrogates._named_fit import NamedFit
from ._hdmr import HDMR, HDMRResult, fit_of, surrogate_in
from ._result import Result, study_of
from ._statistics import Statistics, plot_distribution

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PosteriorOutput(Statistics):
    """The statistics of one output or input, from a sample of the posterior."""

    def _require_movable(self) -> NoReturn:
        raise ValueError(
            "A sample of the posterior has no sensitivities. For those of an output to the updated "
            "inputs, ask posterior.surrogate.statistics()."
        )


class Posterior(Result):
    """The result of `calibrate`. ``posterior[name]`` has an output's or an input's statistics.

    Its ``x`` and ``y`` are a sample of the posterior, with the surrogate's outputs. Its ``inputs``
    are the updated distributions, with their correlations, for any later study.
    """

    _kind, _findings_type, _report_type = "posterior", CalibrationFindings, PosteriorReport
    _findings: CalibrationFindings
    _report: PosteriorReport

    def __getitem__(self, name: str) -> Statistics:
        found = self._findings
        if name in self or not entries_of(name, found.space.entries):
            return PosteriorOutput(self, name, found.distribution)
        study = replace(self._study, outputs=found.space.entries, baseline=None)
        return PosteriorOutput(Result(study, found.of_inputs.runs), name, found.of_inputs)

    @property
    def uninformed(self) -> list[str]:
        """The inputs that the tests taught nothing about.

        The distribution of each has moved by under 7% of its std, and is no more tied to others.
        """
        return self._findings.uninformed

    @property
    def diagnostics(self) -> dict[str, float]:
        """The sampler's "r_hat", which should be below 1.05, and its "effective_samples"."""
        return {"r_hat": self._findings.r_hat, "effective_samples": self._findings.effective}

    @cached_property
    def before(self) -> HDMRResult:
        """The statistics of the surrogate before the tests."""
        return HDMR(self._findings.prior).statistics()

    @cached_property
    def surrogate(self) -> HDMR:
        """The surrogate with the updated ``inputs``: for smaller risks, indices, or more tests."""
        prior, space = self._findings.prior, self._study.space
        return HDMR(NamedFit(space, prior.outputs, prior.fit.under(space)))

    def plot(
        self,
        output: str | None = None,
        *,
        upper: ArrayLike | None = None,
        lower: ArrayLike | None = None,
    ) -> Figure:
        """Draw the inputs and the outputs, before and after the tests.

        Parameters
        ----------
        output : str, optional
            An output whose histogram after the tests to draw instead.
        upper, lower : array_like, optional
            Limits on that output, to mark on it.
        """
        if output is None and upper is None and lower is None:
            return self._report.changes()
        return plot_distribution(self, output, upper, lower)

    def _for_questions(self) -> HDMRResult:
        found = self.surrogate.statistics()
        found.warnings[:0] = self.warnings
        return found


def calibrate(
    surrogate: HDMR | HDMRResult,
    data: Any,
    noise: Mapping[str, ArrayLike] | ArrayLike | None = None,
    *,
    sheet: str | None = None,
    seed: int | None = None,
) -> Posterior:
    """Update a surrogate's inputs from test data by Bayes' rule, with no model runs.

    The surrogate's inputs are the prior. Each has one true value, which all the tests share. A
    measurement differs from the surrogate by its own noise, and by the surrogate's error.

    Parameters
    ----------
    surrogate : HDMR, or a result that has one
    data : dict, pandas.DataFrame, or the path of a CSV or xlsx table
        By output, its measurements, with the test as first axis; NaN or a blank where there is
        none. An input among them is a known condition of each test. A name may have units, as in
        "TSFC (1/h)".
    noise : dict
        By output, the std of the normal error in one measurement, in the units of its data. It may
        be an array, shaped like those. With one output, the number alone will do.
    sheet : str, optional
        Which sheet of a workbook to read, if several hold tests.
    seed : int, optional
        Fixes the sampler. By default one is drawn, which ``posterior.options["seed"]`` then has.

    Returns
    -------
    Posterior
        ``posterior[name]`` has the ``mean``, ``std``, ``quantile`` and ``risk`` of an output or an
        input. ``posterior.inputs`` works in any driver. It also has ``uninformed``, ``before``,
        ``diagnostics`` and ``surrogate``.

    References
    ----------
    Del Moral, Doucet and Jasra (2006), "Sequential Monte Carlo samplers".

    Examples
    --------
    >>> inputs = {"a": uq.Normal(0, 1), "b": uq.Normal(0, 1)}
    >>> result = uq.analyze(lambda a, b: a + b, uq.HDMRDriver(inputs, "y", runs=8, seed=0))
    >>> posterior = uq.calibrate(result, {"y": [0.8, 1.1, 0.7, 1.4]}, {"y": 0.5}, seed=0)
    >>> round(posterior["y"].mean, 1), round(posterior.inputs["a"].std, 1)
    (1.0, 0.7)
    """
    prior = fit_of(surrogate_in(surrogate, "calibrate"))
    prior.space.require_precise("calibrate")
    options = {"seed": secrets.randbits(32) if seed is None else seed}
    with collect_warnings() as warnings:
        tests = measurements_in(data, noise, prior.space, prior.outputs, sheet)
        warn_of_doubts(prior.fit, prior.space, prior.outputs)
        found = calibrated(prior, tests, options["seed"])
    study = Study("Calibration", found.space, prior.outputs, options, warnings=warnings)
    study.baseline = study_of(surrogate).baseline if isinstance(surrogate, Result) else None
    return Posterior(study, found.runs, found)
