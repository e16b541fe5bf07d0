"""The result of a Sobol' study."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core._estimate import Estimate, exact, half_width
from ..core._messages import listing, suggest
from ..methods.sobol._combined import bounded_by
from ..report import _plots, _screening_plots
from ..report._tables import Table, moments_table, ranking_table
from ..report._words import drivers_sentence, spread_sentence
from ._result import Result
from ._views import Output, by_label, check_interaction

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = ("indices", "convergence", "distribution")
_TITLES = {"first_order": "first order", "total_order": "total"}


class SobolOutput(Output):
    """The moments and Sobol' indices of one output. Indices are not clipped to lie in [0, 1]."""

    @property
    def mean(self) -> Estimate:
        """The expected value."""
        return self._pick(self._result._findings["mean"])

    @property
    def std(self) -> Estimate:
        """The standard deviation."""
        return self._pick(self._result._findings["std"])

    @property
    def first_order(self) -> Mapping[str, Estimate]:
        """By input or group: the share of the variance that knowing it alone would remove."""
        return self._by_label(self._result._findings["first_order"], self._result._labels)

    @property
    def total_order(self) -> Mapping[str, Estimate]:
        """By input or group: the share of the variance that involves it, alone or with others."""
        return self._by_label(self._result._findings["total_order"], self._result._labels)

    @property
    def screened_total(self) -> Estimate:
        """The share of the variance that involves any screened-out input; 0 if there is none.

        Each of their indices is given as 0, with an interval that reaches to this one's top.
        """
        return self._pick(self._result._rest)

    @property
    def history(self) -> dict[str, Any]:
        """The study at each power of 2: "samples", "runs", "first_order" and "total_order".

        The indices are by label, with the stage as their first axis.
        """
        result, history = self._result, self._result._findings["history"]
        return {name: np.array(history[name]) for name in ("samples", "runs")} | {
            name: by_label(history[name][:, self._columns], result._study.space, result._labels)
            for name in _TITLES
        }

    def interaction(self, a: str, b: str) -> Estimate:
        """The share of the variance that needs both these inputs or groups, and no other."""
        check_interaction((a, b), self._result._labels)
        found = self._result._findings
        if "interaction" not in found:
            raise ValueError(
                f"The interaction of {a!r} and {b!r} was not estimated. "
                "Run the study with second_order=True."
            )
        kept = self._result._kept
        if a in kept and b in kept:
            return self._pick(found["interaction"][:, kept.index(a), kept.index(b)])
        return bounded_by(self.screened_total)


class SobolResult(Result, kind="sobol"):
    """The result of `SobolDriver`. Its ``x`` and ``y`` hold every run, those of screening first."""

    _output = SobolOutput

    @property
    def samples(self) -> int:
        """How many samples the indices rest on."""
        return self._findings["samples"]

    @property
    def screened_out(self) -> list[str]:
        """The labels of the inputs and groups that screening found to be minor."""
        kept = set(self._kept)
        return [label for label in self._labels if label not in kept]

    @property
    def runs_saved(self) -> int:
        """The runs that as many samples would take without screening, less all that were needed."""
        return self._findings["runs_saved"]

    def plot(self, output: str | None = None, *, kind: str = "indices") -> Figure:
        """Draw the Sobol' indices with their 95% intervals.

        Parameters
        ----------
        output : str, optional
            One output, or the label of one entry. By default, the first few entries.
        kind : {"indices", "convergence", "distribution"}
            Bars; the indices against the number of runs; or the output's histogram.
        """
        if kind not in _KINDS:
            raise ValueError(f"There is no plot of kind {kind!r}. {suggest(kind, _KINDS)}")
        if kind == "distribution":
            return super().plot(output)
        drawn, labels = self._drawn(output), self._study.outputs.labels
        if kind == "indices":
            bars = {labels[j]: self._shown(j) for j in drawn}
            return _plots.rankings("share of the variance", self._kept, bars)
        history = self._findings["history"]
        curves = {labels[j]: {t: history[n][:, j] for n, t in _TITLES.items()} for j in drawn}
        return _screening_plots.convergence(history["runs"], self._labels, curves)

    @property
    def _labels(self) -> list[str]:
        return self._findings["labels"]

    @property
    def _kept(self) -> list[str]:
        return [self._labels[i] for i in self._findings["kept"]]

    def _shown(self, j: int) -> dict[str, Estimate]:
        """The indices of one output entry, without those that were screened out."""
        shown = self._findings["kept"]
        return {title: self._findings[name][j][shown] for name, title in _TITLES.items()}

    @property
    def _rest(self) -> Estimate:
        return self._findings.get("rest", exact(np.zeros(len(self._study.outputs))))

    def _distribution(self, j: int) -> _plots.Sample:
        outputs, fair = self._study.outputs, self._samples[self._findings["screening_runs"] :]
        return _plots.Sample(outputs.labels[j], outputs.units[j], fair.y[~fair.failed, j])

    def _screening(self) -> list[str]:
        if not self._study.options["screen"]:
            return []
        if not (out := self.screened_out):
            return ["Screening kept every input."]
        saved = self.runs_saved
        return [
            f"Screened out {len(out)} of {len(self._labels)} inputs: {listing(out)}.",
            f"They cause at most {100 * self._rest.high.max():.2g}% of any output's variance, and "
            f"screening {'saved' if saved >= 0 else 'cost'} {abs(saved):,} runs.",
        ]

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), "", *self._screening()]).rstrip()

    def _tables(self) -> list[Table]:
        outputs, found = self._study.outputs, self._findings
        tables = [moments_table(outputs.labels, outputs.units, found["mean"], found["std"])]
        for j in self._drawn(None):
            title = f"Sobol' indices of {outputs.labels[j]}"
            tables.append(ranking_table(title, self._kept, self._shown(j)))
            if "interaction" in found and len(self._kept) > 1:
                tables.append(self._interactions(j))
        return tables

    def _interactions(self, j: int, most: int = 30) -> Table:
        kept, shares = self._kept, self._findings["interaction"][j]
        pairs = np.array(np.triu_indices(len(kept), 1))
        a, b = pairs[:, np.argsort(-np.abs(shares.value[tuple(pairs)]), kind="stable")[:most]]
        names = [f"{kept[i]} with {kept[k]}" for i, k in zip(a, b, strict=True)]
        title = f"Largest interactions in {self._study.outputs.labels[j]}"
        return ranking_table(title, names, {"second order": shares[a, b]})

    def _summary(self) -> list[str]:
        sentences = [sentence for j in self._drawn(None) for sentence in self._describe(j)]
        return sentences + self._screening()

    def _describe(self, j: int) -> list[str]:
        outputs, found = self._study.outputs, self._findings
        mean, std, first = found["mean"][j], found["std"][j], found["first_order"][j]
        sentences = [spread_sentence(outputs.labels[j], outputs.units[j], mean, std)]
        if not std.value:
            return sentences
        sentences.append(drivers_sentence(self._labels, first.value))
        joint = 1 - first.value.sum()
        if joint >= max(0.05, np.linalg.norm(half_width(self._shown(j)["first order"]))):
            sentences.append(f"Inputs acting together cause about {joint:.0%} of it.")
        width = max(half_width(e).max() for e in self._shown(j).values())
        return [*sentences, f"With 95% confidence each index is known to about ±{width:.2g}."]

    def _figures(self) -> list[Figure]:
        return [self.plot(kind=kind) for kind in _KINDS]
