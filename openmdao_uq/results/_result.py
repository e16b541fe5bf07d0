"""What every study returns."""

from __future__ import annotations

import csv
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from ..core._messages import printable
from ..core._model import Runs
from ..core._variables import entries_of
from ..inputs._inputs import Inputs
from ..methods._study import Study
from ..report._base import Report
from ..report._tables import inert
from ..storage._files import PathLike, replacing, write_saved
from ..storage._schemas import from_data, to_data
from ._views import Output, by_output_and_input, input_samples, output_samples

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """The outcome of a study. ``result[output]`` holds the statistics of one output.

    A result is plain data, with no reference to the model. ``print(result)`` summarizes it.

    Examples
    --------
    >>> driver = uq.MonteCarloDriver({"x": uq.Uniform(0, 1)}, "y", samples=64, seed=0)
    >>> result = uq.analyze(lambda x: {"y": x**2}, driver)
    >>> result.runs, list(result), result.x["x"].shape
    (64, ['y'], (64,))
    """

    # A subclass keeps all that it knows in its findings, and adds only views of them. So a loaded
    # result is as whole as a fresh one.
    _kind = "runs"
    _findings_type: ClassVar[Any] = None
    _report_type: ClassVar[type[Report[Any]]] = Report

    def __init__(self, study: Study, samples: Runs, findings: Any = None) -> None:
        self._study, self._samples, self._findings = study, samples, findings
        self._report = self._report_type(study, samples, findings)

    @property
    def runs(self) -> int:
        """Model runs that this call made for the method, failed ones included."""
        return self._study.ledger.runs

    @property
    def check_runs(self) -> int:
        """Further runs, at most four: the nominal one, and those that check the gradients."""
        return self._study.ledger.check_runs

    @property
    def gradient_runs(self) -> int:
        """How many times total derivatives were computed."""
        return self._study.ledger.gradient_runs

    @property
    def stored_runs(self) -> int:
        """Runs read from a store, which no other count includes."""
        return self._study.ledger.stored_runs

    @property
    def warnings(self) -> list[str]:
        """Every `UQWarning` that the study gave."""
        return self._study.warnings

    @property
    def failed_runs(self) -> int:
        """How many of `runs` failed. `failures` also lists those that a store recalled."""
        return len(self._study.ledger.failures) - self._study.ledger.stored_failures

    @property
    def inputs(self) -> Inputs:
        """The uncertain inputs, with their units filled in."""
        return self._study.space.to_inputs()

    @property
    def options(self) -> dict[str, Any]:
        """The options that repeat the study, with the seed that it used."""
        return dict(self._study.options)

    @property
    def x(self) -> Mapping[str, np.ndarray]:
        """The sampled inputs, by label or whole variable, with the sample axis first."""
        return input_samples(self._study.space, self._samples.x)

    @property
    def y(self) -> Mapping[str, np.ndarray]:
        """The outputs at those samples; NaN where a run failed."""
        return output_samples(self._study.outputs, self._samples.y)

    @property
    def gradients(self) -> dict[str, dict[str, np.ndarray]] | None:
        """Total derivatives at the samples, if any were taken, in the form that `HDMR.fit` takes.

        ``gradients[output][input]`` is (runs, output shape, input shape), and NaN where unknown.
        """
        slopes = self._samples.gradients
        return (
            None
            if slopes is None
            else by_output_and_input(self._study.space, self._study.outputs, slopes)
        )

    @property
    def failures(self) -> list[tuple[dict[str, Any], str]]:
        """For each failed run, its inputs by label and the reason."""

        def by_label(x: np.ndarray) -> dict[str, Any]:
            columns = input_samples(self._study.space, x[None])
            return {label: column.item() for label, column in columns.items()}

        return [(by_label(x), why) for x, why in self._study.ledger.failures]

    def __getitem__(self, output: str) -> Output:
        return Output(self, output)

    def __contains__(self, output: object) -> bool:
        return isinstance(output, str) and bool(entries_of(output, self._study.outputs))

    def __iter__(self) -> Iterator[str]:
        return iter(self._study.outputs.keys)

    def __len__(self) -> int:
        return len(self._study.outputs.keys)

    def __repr__(self) -> str:
        return self._report.text()

    def plot(self, output: str | None = None) -> Figure:
        """Draw the outputs' histograms and distribution functions.

        Parameters
        ----------
        output : str, optional
            One output, or the label of one entry. By default, the first few entries.
        """
        return self._report.histograms(self._report.drawn(output))

    def to_csv(self, path: PathLike) -> None:
        """Write the samples: a row a run, and a column for each input and output entry.

        Headers are labels, with any units in parentheses. A failed run has empty outputs.
        """
        space, outputs = self._study.space, self._study.outputs
        names = zip(space.labels + outputs.labels, space.units + outputs.units, strict=True)
        inputs = [
            column.tolist()
            if column.dtype != object
            else [inert(printable(str(v))) for v in column]
            for column in self.x.values()
        ]
        values = np.where(np.isnan(self._samples.y), "", self._samples.y.astype(object)).T
        with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(inert(f"{name} ({units})" if units else name) for name, units in names)
            writer.writerows(zip(*inputs, *values, strict=True))

    def write_report(self, path: PathLike) -> None:
        """Write one self-contained HTML page: the finding, plots, tables and warnings."""
        page = self._report.page()
        with replacing(path) as draft:
            draft.write_text(page, encoding="utf-8")

    def save(self, path: PathLike) -> None:
        """Write everything to one file, which `uq.load` reads back without the model."""
        parts = {"study": self._study, "samples": self._samples, "findings": self._findings or {}}
        write_saved(path, self._saved_kind(), to_data(parts))

    def _saved_kind(self) -> str:
        return self._kind

    def _repr_html_(self) -> str:
        return self._report.fragment()

    @classmethod
    def _from_data(cls, data: dict[str, Any]) -> Self:
        study, runs = from_data(Study, data["study"], {}), from_data(Runs, data["samples"], {})
        context = {"space": study.space, "runs": runs, "options": study.options}
        return cls(study, runs, from_data(cls._findings_type, data["findings"], context))


def study_of(result: Result) -> Study:
    """What a result was asked, for the other packages of this library."""
    return result._study
