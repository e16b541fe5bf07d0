"""The result of a distributional sensitivity analysis."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..core._estimate import Estimate, combine
from ..core._messages import collect_warnings
from ..methods._study import Study
from ..methods.dsa import _indices
from ..methods.dsa._findings import DSAFindings
from ..methods.hdmr._doubts import warn_of_doubts
from ..report._dsa import DSAReport
from ._hdmr import HDMR, HDMROutput, HDMRResult, fit_of, surrogate_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class DSAOutput(HDMROutput):
    """The statistics of one output, and what narrowing each input would gain.

    Gains are shares of the output's present variance, averaged over where the narrower input
    might turn out to lie. They can be negative.
    """

    @property
    def eta(self) -> Mapping[str, Estimate]:
        """By label: `zeta` averaged over the variance kept. For a linear effect, half its index."""
        return self._by_label(self._result._findings.etas[0])

    @property
    def total_eta(self) -> Mapping[str, Estimate]:
        """By label: `total_zeta` averaged over the variance kept."""
        return self._by_label(self._result._findings.etas[1])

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
        columns, found = study.space.columns(label), self._result._findings
        parts = [found.zeta(self._flat, i, kept.ravel(), effect) for i in columns.flat]
        shape = kept.shape + self._columns.shape + columns.shape
        return combine(lambda *fields: np.stack(fields, axis=-1).reshape(shape), *parts)


class DSAResult(HDMRResult):
    """The result of `DSADriver` and of `dsa`."""

    _kind, _findings_type, _report_type = "dsa", DSAFindings, DSAReport
    _findings: DSAFindings
    _report: DSAReport

    def __getitem__(self, output: str) -> DSAOutput:
        return DSAOutput(self, output, self._findings.distribution)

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
        plain = upper is not None or lower is not None or kind not in (None, "zeta", "ranking")
        if plain or (kind is None and self._report.series(output)):
            return super().plot(output, kind=kind, upper=upper, lower=lower)
        draw = self._report.ranking if kind == "ranking" else self._report.zeta
        return draw(self._report.drawn(output))


def dsa(hdmr: HDMR | HDMRResult, *, triangular: str = "shape") -> DSAResult:
    """Distributional sensitivity from a surrogate, as from `DSADriver`, with no model runs.

    Parameters
    ----------
    hdmr : HDMR, or a result that has one
    triangular : {"shape", "mode"}
        Whether a triangular input keeps its shape or its mode as it narrows.

    Returns
    -------
    DSAResult
        As from `DSADriver`.

    References
    ----------
    Opgenoord (2016), "Uncertainty Budgeting Methods for Conceptual Aircraft Design", S.M. thesis,
    MIT, chapter 3.

    Examples
    --------
    >>> x = np.linspace(0, 1, 20)
    >>> hdmr = uq.HDMR.fit({"x": uq.Uniform(0, 1)}, {"x": x}, {"y": x**2})
    >>> round(uq.dsa(hdmr)["y"].zeta("x", variance_kept=0), 3)
    1.0
    """
    named, options = fit_of(surrogate_in(hdmr, "dsa")), {"seed": 0, "triangular": triangular}
    named.space.require_precise("dsa")
    _indices.check(named.space, triangular)
    with collect_warnings() as warnings:
        warn_of_doubts(named.fit, named.space, named.outputs)
    study = Study("DSA", named.space, named.outputs, options, warnings=warnings)
    return DSAResult(study, named.fit.runs, DSAFindings(named.fit, named.space, options))
