"""What `sensitivities` and `tangent_plane` return."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from ..core._estimate import Estimate, exact, rearrange, stacked
from ..core._messages import listing
from ..core._variables import UnknownName
from ..inputs._jacobians import movable
from ..propagation.sensitivities._tangent_plane import Plane
from ..report._derivatives import SensitivitiesReport, plane_table
from ..report._tables import as_text
from ._views import Named, Output, by_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")


def by_input(output: Output, estimate: Estimate) -> Named:
    """An estimate (entries, d) by the labels of the inputs, each shaped like the output."""
    shaped = rearrange(estimate, lambda field: field.reshape(*output._columns.shape, -1))
    return by_label(shaped, output._result._study.space)


def _movable_only(output: Output, estimate: Estimate) -> Named:
    space, every = output._result._study.space, by_input(output, estimate)
    able = movable(space)

    def look_up(name: str) -> Estimate:
        found = every[name]
        if unable := [space.labels[i] for i in space.columns(name).flat if not able[i]]:
            raise UnknownName(
                f"There is no derivative for input {listing(unable)}, which is discrete or has no "
                "finite std. Compare studies with different distributions instead."
            )
        return found

    return Named([label for label, kept in zip(space.labels, able, strict=True) if kept], look_up)


def _shown(output: Output, entries: Sequence[T]) -> dict[str, T]:
    """What belongs to a few of the output's entries, by their labels."""
    columns, labels = output._columns.ravel().tolist(), output._result._study.outputs.labels
    return {labels[j]: entries[columns.index(j)] for j in output._result._report.drawn(output.name)}


class Sensitivities:
    """The derivatives of a statistic with respect to each input's mean and standard deviation.

    To change an input's mean m and std s is to shift and scale it, X' = m' + (s'/s)(X - m). Its
    shape and correlations stay, and any bounds move with it.

    Attributes
    ----------
    mean, std : mapping of label to Estimate
        In the statistic's units over the input's.
    of : str
        The statistic: "mean", "std" or "risk".
    method : str
        The estimator: "pathwise", "score", "surrogate", "plane" or "importance sampling".
    """

    def __init__(self, output: Output, of: str, method: str, entries: Sequence[Estimate]) -> None:
        self.of, self.method = of, method
        space, both = output._result._study.space, stacked(entries)
        self.mean: Mapping[str, Estimate] = _movable_only(output, both[:, : len(space)])
        self.std: Mapping[str, Estimate] = _movable_only(output, both[:, len(space) :])
        self._report = SensitivitiesReport(space, of, method, output.units, _shown(output, entries))

    def __repr__(self) -> str:
        return "\n\n".join(map(as_text, self._report.tables()))

    def plot(self) -> Figure:
        """Draw the derivatives, each times its input's std so that they can be compared."""
        return self._report.figure()


class TangentPlane:
    """The plane that touches an output at the likeliest admissible point.

    Attributes
    ----------
    point : mapping of label to float
    value : Estimate
        The output there.
    gradient : mapping of label to Estimate
    cosines : mapping of label to Estimate
        The direction cosines of the gradient, with each input measured in its stds.
    misfit : float or ndarray
        The rms of what the plane misses in the admissible region, over the output's std.
    """

    def __init__(self, output: Output, planes: Sequence[Plane]) -> None:
        space, self._output, self._planes = output._result._study.space, output, planes
        places = by_label(exact(planes[0].point), space)
        self.point: Mapping[str, Any] = Named(space.labels, lambda name: places[name].value)
        self.value = output._shaped(stacked([plane.value for plane in planes]))
        self.gradient: Mapping[str, Estimate]
        self.cosines: Mapping[str, Estimate]
        self.gradient = _movable_only(output, stacked([plane.slope for plane in planes]))
        self.cosines = _movable_only(output, stacked([plane.cosines for plane in planes]))
        self.misfit = output._shaped(exact([plane.relative_misfit for plane in planes])).value

    def __repr__(self) -> str:
        space, shown = self._output._result._study.space, _shown(self._output, self._planes)
        return "\n\n".join(as_text(plane_table(space, *entry)) for entry in shown.items())
