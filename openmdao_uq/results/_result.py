"""What every study returns."""

from __future__ import annotations

import csv
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from ..core._messages import printable
from ..core._model import Runs
from ..core._requirements import NamedLimits
from ..core._variables import entries_of
from ..inputs._inputs import Inputs
from ..methods._study import Study
from ..report._tables import inert
from ..storage._files import PathLike, replacing, write_saved
from ..storage._schemas import from_data, to_data
from ._questions import Questions
from ._views import Output, by_output_and_input, input_samples, output_samples

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Result(Questions):
    """The outcome of a study. ``result[output]`` holds the statistics of one output.

    A result is plain data, with no reference to the model. ``print(result)`` summarizes it.

    Examples
    --------
    >>> driver = uq.MonteCarloDriver({"x": uq.Uniform(0, 1)}, "y", samples=64, seed=0)
    >>> result = uq.analyze(lambda x: {"y": x**2}, driver)
    >>> result.runs, list(result), result.x["x"].shape
    (64, ['y'], (64,))
    """

    _kind = "runs"
    _findings_type: ClassVar[Any] = None

    @property
    def runs(self) -> int:
        """Model runs that this call made for the method, failed ones included."""
        return self._study.ledger.runs

    @property
    def check_runs(self) -> int:
        """The few extra runs, which are at the nominal point, for the baseline, or for checks."""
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
    def reused_runs(self) -> int:
        """Earlier runs that the option ``reuse`` supplied, which no other count includes."""
        return self._study.ledger.reused_runs or 0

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

    def to_dataframe(self) -> DataFrame:
        """The samples, with one row for each run and a column for each input and output entry.

        It needs pandas. A failed run's outputs are NaN, and ``.attrs["units"]`` has the units.
        """
        try:
            import pandas
        except ImportError:
            raise ImportError(
                "to_dataframe needs pandas: pip install pandas. Or use to_csv."
            ) from None
        space, outputs = self._study.space, self._study.outputs
        frame = pandas.DataFrame(
            {**self.x, **dict(zip(outputs.labels, self._samples.y.T, strict=True))}
        )
        names = space.labels + outputs.labels
        frame.attrs["units"] = dict(zip(names, space.units + outputs.units, strict=True))
        return frame

    def to_csv(self, path: PathLike) -> None:
        """Write the samples, with a row for each run and a column for each input and output entry.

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

    def write_report(
        self,
        path: PathLike,
        *,
        title: str | None = None,
        limits: NamedLimits | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        """Write one self-contained HTML page, which opens with what a decision needs.

        Parameters
        ----------
        path : str or path
        title : str, optional
        limits : Limits or dict, optional
            The requirements to judge the design by.
        labels : dict, optional
            What to call some inputs and outputs. An input's default is its table's label.
        """
        page = self._page(title, limits, labels)
        with replacing(path) as draft:
            draft.write_text(page, encoding="utf-8")

    def save(self, path: PathLike) -> None:
        """Write everything to one file, which `uq.load` reads back without the model."""
        parts = {"study": self._study, "samples": self._samples, "findings": self._findings or {}}
        write_saved(path, self._saved_kind(), to_data(parts))

    def _page(self, title: str | None, limits: NamedLimits | None, labels: Any) -> str:
        if limits is not None:
            _ = self._distribution
        return self._with_histories(limits or {})._report.page(title, limits, labels)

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


def runs_of(result: Result) -> Runs:
    """A result's runs, for the other packages of this library."""
    return result._samples
