"""The result of a distributional sensitivity analysis."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..core._estimate import Estimate, combine, rearrange
from ..core._messages import collect_warnings
from ..methods.dsa import _indices
from ..methods.hdmr._study import warn_of_doubts
from ..propagation import _expansion_moments
from ..report import _dsa_plots, _plots
from ..report._tables import Cell, Table
from ._hdmr import HDMR
from ._hdmr_result import HDMROutput, HDMRResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CURVES = 6
"""How many inputs' curves share a plot."""


class DSAOutput(HDMROutput):
    """The statistics of one output, and what narrowing each input would gain.

    Gains are shares of the output's present variance, averaged over where the narrower input
    might turn out to lie. They can be negative.
    """

    @property
    def eta(self) -> Mapping[str, Estimate]:
        """By label: `zeta` averaged over the variance kept. For a linear effect, half its index."""
        return self._by_label(self._result._etas[0])

    @property
    def total_eta(self) -> Mapping[str, Estimate]:
        """By label: `total_zeta` averaged over the variance kept."""
        return self._by_label(self._result._etas[1])

    def zeta(self, label: str, variance_kept: ArrayLike) -> Estimate:
        """The fall in an input's main-effect variance, from `first_order` at 0 kept to 0 at 1.

        Parameters
        ----------
        label : str
            One input. For a whole array, each entry is narrowed alone, along the last axes.
        variance_kept : array_like
            The fraction of the input's variance that remains. Its axes come first.
        """
        return self._zeta(label, variance_kept, "main")

    def total_zeta(self, label: str, variance_kept: ArrayLike) -> Estimate:
        """Like `zeta`, with the input's interactions too: it starts from `total_order`."""
        return self._zeta(label, variance_kept, "total")

    def variance_removed(self, label: str, variance_kept: ArrayLike) -> Estimate:
        """Like `zeta`, for the output's whole variance, which other inputs still drive."""
        return self._zeta(label, variance_kept, "variance")

    def _zeta(self, label: str, variance_kept: ArrayLike, effect: _indices.Effect) -> Estimate:
        study, kept = self._result._study, np.asarray(variance_kept)
        if not (kept.dtype.kind in "iuf" and kept.size and ((kept >= 0) & (kept <= 1)).all()):
            raise ValueError(
                f"variance_kept must be a fraction from 0, which fixes {label!r}, to 1, which "
                f"leaves it as it is, not {variance_kept!r}."
            )
        columns, rule = study.space.columns(label), study.options["triangular"]
        own = self._result._expansion.select(self._flat)
        parts = [_indices.zeta(own, i, kept.ravel(), effect, rule) for i in columns.flat]
        shape = kept.shape + self._columns.shape + columns.shape
        return combine(lambda *fields: np.stack(fields, axis=-1).reshape(shape), *parts)


class DSAResult(HDMRResult, kind="dsa"):
    """The result of `DSADriver` and of `dsa`."""

    _output = DSAOutput

    def plot(
        self,
        output: str | None = None,
        *,
        kind: str | None = None,
        upper: ArrayLike | None = None,
        lower: ArrayLike | None = None,
    ) -> Figure:
        """Draw the zeta curves, or another view.

        Parameters
        ----------
        output : str, optional
            One output, or the label of one entry. By default, the first few entries.
        kind : {"zeta", "ranking", "indices", "effects", "fit", "distribution"}, optional
            The curves of the leading inputs; eta beside the first-order index; or one of the
            plots of an HDMR result.
        upper, lower : array_like, optional
            Limits on that output, to mark on its histogram.
        """
        if upper is not None or lower is not None or kind not in (None, "zeta", "ranking"):
            return super().plot(output, kind=kind, upper=upper, lower=lower)
        drawn, labels = self._drawn(output), self._study.outputs.labels
        if kind != "ranking":
            return _dsa_plots.zeta_curves([self._curves(j) for j in drawn])
        series = {
            labels[j]: {"first order": self._single[0][j], "eta": self._etas[0][j]} for j in drawn
        }
        return _plots.rankings("share of the variance", self._study.space.labels, series)

    @cached_property
    def _etas(self) -> tuple[Estimate, Estimate]:
        """For the main and the total effect, each (m, d)."""
        main, total = _indices.eta(self._expansion, self._study.options["triangular"])
        return rearrange(main, np.transpose), rearrange(total, np.transpose)

    @cached_property
    def _single(self) -> tuple[Estimate, Estimate]:
        """The Sobol' indices of single inputs, whatever the groups."""
        return _expansion_moments.indices_of(self._expansion, self._study.space.groups().values())

    def _curves(self, j: int) -> _dsa_plots.Curves:
        space, label = self._study.space, self._study.outputs.labels[j]
        # The curves are steep near 0, and smooth in the std kept.
        kept, output = np.linspace(0, 1, 41) ** 2, self[label]
        leading = np.argsort(-self._single[1].value[j], kind="stable")[:_CURVES]
        names = [space.labels[i] for i in leading]
        main = {name: output.zeta(name, kept) for name in names}
        total = {name: output.total_zeta(name, kept) for name in names}
        return _dsa_plots.Curves(label, len(space), kept, main, total)

    def _tables(self) -> list[Table]:
        moments, *rest = super()._tables()
        # The rankings hold the Sobol' indices already, unless those are by group.
        rest = rest if self._study.options.get("groups") else rest[-1:]
        return [moments, *map(self._ranking, self._drawn(None)), *rest]

    def _ranking(self, j: int) -> Table:
        first, total, eta, total_eta = (part[j] for part in (*self._single, *self._etas))
        sobol, own = _ranks(first.value), _ranks(eta.value)
        rows: list[list[Cell]] = []
        for i in np.argsort(own, kind="stable"):
            fixing, narrowing = [_brief(first[i]), str(sobol[i])], [_brief(eta[i]), str(own[i])]
            label = self._study.space.labels[i]
            rows.append([label, *fixing, *narrowing, _brief(total[i]), _brief(total_eta[i])])
        header = ["input", "first order", "rank", "eta", "rank", "total order", "total eta"]
        title = f"Fixing an input (Sobol') and narrowing it (DSA): {self._study.outputs.labels[j]}"
        return Table(title, header, rows)

    def _describe(self, j: int) -> list[str]:
        sentences, labels = super()._describe(j), self._study.space.labels
        eta, first = self._etas[0].value[j], self._single[0].value[j]
        if eta[best := int(eta.argmax())] < 0.005:
            return sentences
        gain = self[self._study.outputs.labels[j]].variance_removed(labels[best], 0.5).value
        although = f", though fixing {labels[first.argmax()]} would gain more" * bool(
            first.max() > first[best] + 0.005
        )
        finding = (
            f"Narrowing {labels[best]} pays most{although}. Halving its variance would "
            f"{'lower' if gain >= 0 else 'raise'} the output's by {abs(gain):.0%}."
        )
        return [*sentences[:-1], finding, sentences[-1]]

    def _figures(self) -> list[Figure]:
        return [self.plot(), self.plot(kind="ranking"), *super()._figures()]


def dsa(hdmr: HDMR | HDMRResult, *, triangular: str = "shape") -> DSAResult:
    """Distributional sensitivity from a surrogate, as from `DSADriver`, with no model runs.

    Parameters
    ----------
    hdmr : HDMR, or a result that has one
    triangular : {"shape", "mode"}
        What a triangular input keeps as it narrows.

    Examples
    --------
    >>> uq.dsa(result.surrogate)["y"].zeta("x", variance_kept=0.5)
    """
    surrogate = getattr(hdmr, "surrogate", hdmr)
    if not isinstance(surrogate, HDMR):
        raise TypeError(
            f"dsa takes a surrogate, not a {type(hdmr).__name__}. Pass result.surrogate from "
            "HDMRDriver, or uq.HDMR.fit(result.inputs, result.x, result.y)."
        )
    _indices.check(surrogate._space, triangular)
    with collect_warnings() as warnings:
        warn_of_doubts(surrogate._fit, surrogate._outputs)
    study = surrogate._study("DSA", {"triangular": triangular}, warnings)
    return DSAResult.of(study, surrogate._fit)


def _brief(share: Estimate) -> Cell:
    """Four shares side by side have room for four decimals each."""
    return share if share.error >= 5e-5 else f"{round(share.value, 4) + 0.0:.4f}"


def _ranks(values: np.ndarray) -> np.ndarray:
    """1 for the largest."""
    return np.argsort(np.argsort(-values, kind="stable")) + 1
