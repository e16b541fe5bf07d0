"""Two designs, compared case by case."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..core._estimate import Estimate
from ..core._messages import collect_warnings, suggest
from ..core._model import Ledger
from ..core._variables import UnknownName
from ..methods._study import Study
from ..methods.derived._comparison import (
    Pairing,
    at_same_points,
    refuse_other_points,
    require_same_inputs,
)
from ..methods.hdmr import Decomposition
from ..methods.sampling import SamplingFindings
from ..propagation._composition import difference_of_fits
from ..report._comparison import ComparisonReport
from ..storage._files import PathLike, replacing
from ._hdmr import HDMRResult
from ._result import Result
from ._sampling import SamplingResult, SDESResult
from ._statistics import Statistics


class ComparedOutput:
    """One output of two designs.

    Attributes
    ----------
    difference : Statistics
        The second design's value less the first's, in the same case. It is an output like any
        other, with a mean, risks and quantiles and, from surrogates, Sobol' indices. Of a series,
        its ``max`` and ``min`` are the differences between the two designs' own extremes.
    """

    def __init__(self, difference: Statistics) -> None:
        self.difference = difference

    @property
    def probability_lower(self) -> Estimate:
        """The chance that the second design has the lower value."""
        return self.difference.risk(lower=0)

    def __repr__(self) -> str:
        return f"<{self.difference.name!r} in two designs, with difference, probability_lower>"


class Comparison(Mapping[str, ComparedOutput]):
    """What `compare` returns: a `ComparedOutput` by name. It prints as a table.

    Attributes
    ----------
    differences : Result
        All the differences, as a result to derive from, plot or save.
    """

    def __init__(self, differences: Result, means: tuple[Estimate, Estimate]) -> None:
        self.differences, self._report = differences, ComparisonReport(differences._report, means)

    def __getitem__(self, output: str) -> ComparedOutput:
        if output not in self.differences:
            raise UnknownName(f"The results do not share {output!r}. {suggest(output, self)}")
        view: Any = self.differences[output]
        return ComparedOutput(view)

    def __iter__(self) -> Iterator[str]:
        return iter(self.differences)

    def __len__(self) -> int:
        return len(self.differences)

    def __repr__(self) -> str:
        return self._report.text()

    def write_report(
        self, path: PathLike, *, title: str | None = None, labels: Mapping[str, str] | None = None
    ) -> None:
        """Write one self-contained HTML page. The options are those of `Result.write_report`."""
        page = self._report.page(title, labels)
        with replacing(path) as draft:
            draft.write_text(page, encoding="utf-8")


def compare(a: Result, b: Result) -> Comparison:
    """Compare two designs case by case, with no model runs.

    What is uncertain about one design is mostly just as uncertain about the other. So their
    difference is often far better known than their separate intervals suggest.

    Parameters
    ----------
    a, b : Result
        Studies of the same inputs: two surrogates, or two samples at the same points, which one
        driver with one seed gives. The outputs that both have are compared, in the units of `a`.

    Returns
    -------
    Comparison
        ``[output].difference`` is b minus a, and ``[output].probability_lower`` is P(b < a).

    Examples
    --------
    >>> driver = uq.MonteCarloDriver({"x": uq.Normal(0, 1)}, "y", samples=64, seed=0)
    >>> a, b = uq.analyze(lambda x: x, driver), uq.analyze(lambda x: x - 0.01, driver)
    >>> found = uq.compare(a, b)["y"]
    >>> round(found.difference.mean, 6), found.probability_lower.value
    (-0.01, 1.0)
    """
    for result in (a, b):
        if not isinstance(result, Result):
            raise TypeError(f"compare takes two results, not a {type(result).__name__}.")
    a, b = a._for_questions(), b._for_questions()
    of_a, of_b = a._distribution, b._distribution
    first, second, space = a._study, b._study, a._study.space
    require_same_inputs(space, second.space)
    pairing = Pairing(first.outputs, second.outputs)
    means = of_a.moments[0][pairing.first], of_b.moments[0][pairing.second]
    means = means[0], means[1] * pairing.scale.tolist() + pairing.shift.tolist()

    studies = {"first": first, "second": second}
    warnings = [f"Of the {n} design: {w}" for n, own in studies.items() for w in own.warnings]
    ledger = Ledger(first.ledger.runs + second.ledger.runs)
    ledger.failures = first.ledger.failures + second.ledger.failures
    study = Study("Comparison", space, pairing.as_differences(), first.options, ledger, warnings)
    if first.baseline and second.baseline:
        study.baseline = pairing.difference(first.baseline, second.baseline)
    with collect_warnings(warnings):
        return Comparison(_differences(a, b, pairing, study), means)


def _differences(a: Result, b: Result, pairing: Pairing, study: Study) -> Result:
    if isinstance(a, HDMRResult) and isinstance(b, HDMRResult):
        paired = at_same_points(study.space, a._samples, b._samples)
        runs = pairing.difference(a._samples, b._samples) if paired else None
        fits = a._findings.fit.select(pairing.first), b._findings.fit.select(pairing.second)
        fit = difference_of_fits(study.space, *fits, pairing.scale, pairing.shift, runs)
        return HDMRResult(study, fit.runs, Decomposition(fit, study.space, study.options))

    first, second = (getattr(result._distribution, "runs", None) for result in (a, b))
    if first is None or second is None or not at_same_points(study.space, first, second):
        refuse_other_points(a.options.get("seed"), b.options.get("seed"))
    sample: Any = a._distribution
    other: Any = b._distribution
    taylor = pairing.of_taylor_models(sample.taylor, other.taylor)
    runs = pairing.difference(first, second)
    if np.all(runs.failed):
        raise ValueError("There is no case in which the runs of both designs succeeded.")
    findings = SamplingFindings.of(study, runs, sample.replicates, taylor)
    return (SamplingResult if taylor is None else SDESResult)(study, runs, findings)
