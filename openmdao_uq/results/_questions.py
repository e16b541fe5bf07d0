"""The further questions that any result answers, with no model runs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core._derivation import Derivation
from ..core._estimate import Estimate
from ..core._messages import collect_warnings
from ..core._model import Runs
from ..core._requirements import NamedLimits, checked
from ..core._variables import split_key
from ..methods._study import Study
from ..methods.derived._function import derivation_of
from ..methods.derived._series import BY_NODE, histories_in, series_of
from ..propagation._distribution import OutputDistribution
from ..report._base import Report
from ..report._brief import Brief
from ._requirements import Requirements


class Questions:
    """The base of `Result`: requirements, and outputs that are functions of the others."""

    # A subclass keeps all that it knows in its findings, and adds only views of them. So a loaded
    # result is as whole as a fresh one.
    _report_type: ClassVar[type[Report[Any]]] = Report

    def __init__(self, study: Study, samples: Runs, findings: Any = None) -> None:
        self._study, self._samples, self._findings = study, samples, findings
        self._report = self._report_type(study, samples, findings)

    def risk(self, limits: NamedLimits) -> Estimate:
        """The chance that any entry of any output is past its limits.

        Parameters
        ----------
        limits : Limits or dict
            As in ``{"fuel": {"upper": 14100, "units": "lbm"}, "CL": {"lower": 0.4}}``.

        Returns
        -------
        Estimate
            Failed runs count as safe in ``.low``, and as past a limit in ``.high``.
        """
        return self.requirements(limits).risk

    def requirements(self, limits: NamedLimits) -> Requirements:
        """The risk of each limit, its share of the failures, and the inputs that cause them.

        Parameters
        ----------
        limits : Limits or dict

        Returns
        -------
        Requirements
            With ``[name].risk``, ``[name].share``, ``.risk`` and ``.importance``.
            It prints as a table.

        Examples
        --------
        >>> driver = uq.HDMRDriver({"x": uq.Uniform(0, 1)}, ["a", "b"], runs=8, seed=0)
        >>> result = uq.analyze(lambda x: {"a": x, "b": 2 * x}, driver)
        >>> found = result.requirements({"a": {"upper": 0.9}, "b": {"lower": 0.6}})
        >>> round(found.risk, 3), round(found["b"].share, 2)
        (0.4, 0.75)
        """
        return Requirements(Brief(self._report, self._distribution, checked(limits)))

    def derive(
        self, name: str, function: Callable[[Mapping[str, Any]], Any], *, units: str | None = None
    ) -> Self:
        """A result with one more output, which is a function of the inputs and the others.

        Parameters
        ----------
        name : str
        function : callable
            Takes the inputs and outputs by name, each with the case as its first axis, like ``x``
            and ``y``. A function that fails on those is given one case at a time.
        units : str, optional
            A label for the new output. Nothing is converted.

        Returns
        -------
        Result
            A new one, in which the output has all the statistics that the others have.

        Examples
        --------
        >>> driver = uq.HDMRDriver({"x": uq.Uniform(1, 2)}, "y", runs=8, seed=0)
        >>> result = uq.analyze(lambda x: x**2, driver).derive("z", lambda v: v["y"] / v["x"])
        >>> round(result["z"].mean, 6)
        1.5
        """
        own = self._for_questions()
        space, outputs = own._study.space, own._study.outputs
        runs = own._samples[~own._samples.failed] or own._cases()
        return own._derived(lambda: derivation_of(name, function, units, space, outputs, runs))

    def series(
        self,
        output: str | Sequence[str],
        over: str | Sequence[str] | ArrayLike,
        at: ArrayLike | None = None,
        *,
        name: str | None = None,
    ) -> Self:
        """A result in which a history, or a spanwise distribution, is on one grid in every case.

        Parameters
        ----------
        output : str or list of str
            An array. Several, such as the phases of a trajectory, are joined end to end.
        over : str, list of str or array_like
            The output with the position of each entry, or one for each phase, or the positions.
        at : array_like, optional
            The grid. By default it is the positions if those are fixed, and otherwise 51 points
            over the span that all cases share. Values in between are interpolated linearly.
        name : str, optional
            The name of the series. By default it replaces `output`, or takes the last part of
            the first of several names.

        Returns
        -------
        Result
            ``result[name]`` has ``.grid``, and the outputs ``.max``, ``.min`` and ``.final``.
            Without `at`, a limit of one number on it holds for the whole history. Any other limit
            holds only at the points of the grid.

        Examples
        --------
        >>> def climb(rate, duration):
        ...     t = np.linspace(0, duration, 5)
        ...     return {"h": rate * t, "s": t}
        >>> inputs = {"rate": uq.Uniform(1, 3), "duration": uq.Uniform(1, 2)}
        >>> result = uq.analyze(climb, uq.HDMRDriver(inputs, ["h", "s"], runs=12, seed=0))
        >>> h = result.series("h", over="s", at=[0.5, 1])["h"]
        >>> h.mean.value.round(3).tolist(), round(h.final.mean, 3)
        ([1.0, 2.0], 3.0)
        """
        own = self._for_questions()
        study, cases = own._study, own._cases()
        asked = output, over, at, name, study.space, study.outputs, cases
        found = own._derived(lambda: series_of(*asked))
        answered = [output] if isinstance(output, str) else output
        found.warnings[:] = [
            w for w in found.warnings if not any(f"{key!r} {BY_NODE}" in w for key in answered)
        ]
        return found

    @property
    def _distribution(self) -> OutputDistribution:
        if self._report.distribution is None:
            raise ValueError(
                f"A result of {self._study.method} does not know how its outputs are distributed. "
                "Use HDMRDriver or MonteCarloDriver, or fit its runs with uq.HDMR.fit."
            )
        return self._report.distribution

    def _for_questions(self) -> Any:
        """The result to which further outputs can be added: this one, or a plainer one."""
        if self._findings is not None and not hasattr(self._findings, "derived"):
            _ = self._distribution
        return self

    def _cases(self) -> Runs:
        """Successful cases that span the inputs."""
        return self._samples[~self._samples.failed]

    def _derived(self, make: Callable[[], Derivation]) -> Self:
        old = self._study
        study = replace(old, warnings=list(old.warnings))
        with collect_warnings(study.warnings):
            derivation = make()
            study.outputs, spread = derivation.after, old.space.spread
            study.baseline = old.baseline and derivation.applied(old.baseline, spread)
            runs = derivation.applied(self._samples, spread)
            findings = self._findings and self._findings.derived(study, derivation, runs)
        return type(self)(study, runs, findings)

    def _with_histories(self, limits: NamedLimits) -> Self:
        """With each array that has a time beside it as a series, unless it has limits by node."""
        found = self
        if not hasattr(self._findings, "derived") or self._for_questions() is not self:
            return found
        limited = {
            split_key(key)[0]
            for key, own in limits.items()
            if "[" in key or any(map(np.ndim, own.values()))
        }
        for key, (time, _) in histories_in(self._study.outputs, self._cases().y).items():
            if split_key(key)[0] not in limited:
                with suppress(ValueError):  # it stays by node, with the study's warning of that
                    found = found.series(key, over=time)
        return found
