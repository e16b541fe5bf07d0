"""What every study returns."""

from __future__ import annotations

import csv
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from ..core._limits import Limits
from ..core._messages import GRAVE, printable
from ..core._model import Runs
from ..inputs._inputs import Inputs
from ..report import _html, _plots
from ..report._tables import Table, as_text, inert
from ..storage._files import PathLike, Stored, replacing
from ._record import cautions, record
from ._study import Study
from ._views import Output, by_output_and_input, input_samples, output_samples

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Stored, kind="runs"):
    """The outcome of a study. ``result[output]`` holds the statistics of one output.

    A result is plain data, with no reference to the model. ``print(result)`` summarizes it.

    Attributes
    ----------
    runs : int
        Model runs that this call made for the method, failed ones included.
    check_runs : int
        Further runs, at most four: the nominal one, and those that check the gradients.
    gradient_runs : int
        How many times total derivatives were computed.
    stored_runs : int
        Runs read from a store, which no other count includes.
    warnings : list of str
        Every `UQWarning` that the study gave.
    """

    _output: ClassVar[type[Output]] = Output

    @property
    def _declared_limits(self) -> Limits | None:
        """Those of all output entries, if the study had any."""
        return None

    def __init__(self, study: Study, samples: Runs, findings: dict[str, Any] | None = None) -> None:
        # A subclass keeps all it knows in `findings`, as storable data, and only adds views of
        # it. So a loaded result is as whole as a fresh one.
        self._study, self._samples, self._findings = study, samples, findings or {}

    runs = property(lambda self: self._study.ledger.runs)
    check_runs = property(lambda self: self._study.ledger.check_runs)
    gradient_runs = property(lambda self: self._study.ledger.gradient_runs)
    stored_runs = property(lambda self: self._study.ledger.stored_runs)
    warnings = property(lambda self: self._study.warnings)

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

    def __getitem__(self, output: str) -> Any:
        return self._output(self, output)

    def __iter__(self) -> Iterator[str]:
        return iter(self._study.outputs.keys)

    def __len__(self) -> int:
        return len(self._study.outputs.keys)

    def __repr__(self) -> str:
        tables = [as_text(table) for table in self._tables()]
        grave, others = (
            "\n".join(f"Warning: {w}" for w in self.warnings if w.startswith(GRAVE) == first)
            for first in (True, False)
        )
        return printable("\n\n".join(filter(None, [self._heading(), grave, *tables, others])))

    def plot(self, output: str | None = None) -> Figure:
        """Draw the outputs' histograms and distribution functions.

        Parameters
        ----------
        output : str, optional
            One output, or the label of one entry. By default, the first few entries.
        """
        return _plots.distributions([self._distribution(j) for j in self._drawn(output)])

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
        page = _html.page(self._contents(), self._figures(), record(self._study))
        with replacing(path) as draft:
            draft.write_text(printable(page), encoding="utf-8")

    def _repr_html_(self) -> str:
        return _html.fragment(self._contents())

    def _contents(self) -> _html.Contents:
        grave = [message for message in self.warnings if message.startswith(GRAVE)]
        summary = [*grave, *self._summary(), *cautions(self._study)]
        outputs = self._study.outputs.keys
        return _html.Contents(outputs, self._heading(), summary, self._tables(), self.warnings)

    def _heading(self) -> str:
        ledger, gradients = self._study.ledger, self.gradient_runs
        counts = [f"{ledger.runs:,} run" + "s" * (ledger.runs != 1)]
        counts += [f"{ledger.stored_runs:,} from the store"] * bool(ledger.stored_runs)
        counts += [f"{len(ledger.failures):,} failed"] * bool(ledger.failures)
        counts += [f"{gradients:,} gradient" + "s" * (gradients > 1)] * bool(gradients)
        counts += [f"{ledger.check_runs} to check"] * bool(ledger.check_runs)
        verdict = f"\nTotal derivatives {ledger.gradients}." if ledger.gradients else ""
        return f"{self._study.method}: {', '.join(counts)}{verdict}"

    def _tables(self) -> list[Table]:
        """The findings, for `print` and for the report, with the rows that matter most first."""
        return []

    def _summary(self) -> list[str]:
        """The finding in a few plain sentences, which open the report."""
        return []

    def _figures(self) -> list[Figure]:
        """The pictures in the report."""
        return [self.plot()]

    def _drawn(self, output: str | None, most: int = 4) -> list[int]:
        """The output columns to draw: a few, spread over the outputs and along arrays."""
        outputs = self._study.outputs
        keys = outputs.keys[:most] if output is None else [output]
        drawn = []
        for key in keys:
            columns = outputs.columns(key).ravel()
            picks = np.linspace(0, columns.size - 1, min(most // len(keys), columns.size))
            drawn += columns[np.rint(picks).astype(int)].tolist()
        return drawn

    def _distribution(self, j: int) -> _plots.Sample:
        outputs, samples = self._study.outputs, self._samples
        values = samples.y[~np.isnan(samples.y[:, j]), j]
        return _plots.Sample(outputs.labels[j], outputs.units[j], values)

    def _plot_with_limits(self, output: str | None, upper: Any, lower: Any) -> Figure:
        """`plot`, for a result whose outputs have a `risk`."""
        outputs = self._study.outputs
        if upper is None and lower is None:
            return Result.plot(self, output)
        if output is None and len(self) > 1:
            raise ValueError(
                f"Say which output the limit is for, as in plot({outputs.keys[0]!r}, upper=...)."
            )
        view = self[output or outputs.keys[0]]
        limits = dict(zip(("upper", "lower"), view._limits(upper, lower), strict=True))
        samples = []
        for j in self._drawn(view.name):
            entry = view._columns.ravel().tolist().index(j)
            marks = [
                (limit, f"{side} limit: risk {self[outputs.labels[j]].risk(**{side: limit}):.2%}")
                for side, values in limits.items()
                if np.isfinite(limit := float(values[entry]))
            ]
            samples.append(replace(self._distribution(j), limits=marks))
        return _plots.distributions(samples)

    def _to_data(self) -> dict[str, Any]:
        study, samples = self._study.to_data(), self._samples.to_data()
        return {"study": study, "samples": samples, "findings": self._findings}

    @classmethod
    def _from_data(cls, data: dict[str, Any]) -> Self:
        return cls(Study.from_data(data["study"]), Runs(**data["samples"]), data["findings"])
