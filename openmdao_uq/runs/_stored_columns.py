"""How a study's inputs and outputs correspond to the columns of a store."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase

import numpy as np

from ..core._arrays import ratio
from ..core._messages import suggest
from ..core._variables import Layout, split_key
from ..inputs._space import Space
from ._binding import Binding
from ._catalog import Catalog
from ._description import Difference, differences
from ._readout import Readout, Slots, is_number


class Conversion:
    """A change of order and units, from a study's columns to a store's.

    Attributes
    ----------
    columns : ndarray of int
        The store's column for each of the study's. Of several that would do, it is the first.
    scale, shift : ndarray
        The stored value is ``scale * value + shift``.
    exact : bool
        Whether the units are the same, so that values pass unchanged.
    """

    def __init__(self, study: Slots, store: Slots) -> None:
        first = {address: j for j, address in reversed(list(enumerate(store.addresses())))}
        self.columns = np.array([first[address] for address in study.addresses()], dtype=int)
        own_scale, own_shift = study.conversion()
        scale, shift = (values[self.columns] for values in store.conversion())
        # A factor on an entry that is 0 has a scale of 0, on both sides.
        self.scale, self.shift = ratio(own_scale, scale, 1.0), ratio(own_shift - shift, scale)
        self.exact = bool((self.scale == 1).all() and not self.shift.any())

    def to_store(self, values: np.ndarray) -> np.ndarray:
        return values if self.exact else self.scale * values + self.shift

    def to_study(self, values: np.ndarray) -> np.ndarray:
        return values if self.exact else (values - self.shift) / self.scale


class StoredColumns:
    """Converts points, values and gradients between a study and a store.

    A store has the inputs of its first study. Its outputs are those of all its studies, in the
    order in which they came, and every run records all of them.

    Attributes
    ----------
    inputs, outputs : Conversion
    readout : Readout
        Of the store's outputs, with those that this study adds at the end.
    width_kept : int
        How many values a run needs to have all that ``keep`` names.
    """

    def __init__(
        self, binding: Binding, inputs: Slots, stored: Layout, keep: Sequence[str]
    ) -> None:
        catalog = binding.catalog
        keys = {v.key: v.units for v in stored.variables}
        wanted = dict.fromkeys(kept_outputs(catalog, keep), None) | {
            v.key: v.units for v in binding.outputs.variables
        }
        known = set(Readout(catalog, keys).slots.addresses())
        for key in [*binding.outputs.keys, *wanted]:
            addresses = Readout(catalog, {key: wanted[key]}).slots.addresses()
            if not known.issuperset(addresses):
                keys[key] = wanted[key]
                known.update(addresses)
        same = list(keys.items()) == [(v.key, v.units) for v in binding.outputs.variables]
        self.readout = binding.asked if same else Readout(catalog, keys)
        self.inputs = Conversion(binding.written, inputs)
        self.outputs = Conversion(binding.read_from, self.readout.slots)
        kept = Readout(catalog, {key: None for key in wanted if key not in binding.outputs.keys})
        self.width_kept = (
            int(Conversion(kept.slots, self.readout.slots).columns.max(initial=-1)) + 1
        )
        self._order = np.argsort(self.inputs.columns)
        self._slope = self.outputs.scale[:, None] / self.inputs.scale

    def points_to_store(self, x: np.ndarray) -> np.ndarray:
        return self.inputs.to_store(x)[..., self._order] + 0.0  # this drops the sign of -0.0

    def points_to_study(self, x: np.ndarray) -> np.ndarray:
        return self.inputs.to_study(x[..., self.inputs.columns])

    def gradients_to_store(self, gradients: np.ndarray) -> np.ndarray:
        return (gradients * self._slope)[..., self._order]

    def gradients_to_study(self, gradients: np.ndarray) -> np.ndarray:
        return gradients[..., self.inputs.columns] / self._slope


def stored_inputs(binding: Binding, stored: Space) -> Slots | Difference:
    """Where a store's inputs are in the model, or how they are not the same as the study's."""
    space = binding.space
    if set(stored.keys) == set(space.keys):
        for difference in differences(_kinds(stored), _kinds(space)):
            return difference
    listed = Difference("the list of inputs", ", ".join(stored.keys), ", ".join(space.keys))
    try:
        theirs = Binding(binding.problem, stored.to_inputs(), {})
    except ValueError:
        return listed
    return theirs.written if _roles(theirs) == _roles(binding) else listed


def kept_outputs(catalog: Catalog, keep: Iterable[str]) -> Iterator[str]:
    """The keys of the outputs that the patterns of ``keep`` name."""
    outputs = catalog.outputs()
    for pattern in keep:
        if split_key(pattern)[0] in catalog:
            yield pattern
            continue
        names = [
            promoted
            for absolute, promoted in outputs.items()
            if (fnmatchcase(promoted, pattern) or fnmatchcase(absolute, pattern))
            and _holds_numbers(catalog, absolute)
        ]
        if not names:
            raise ValueError(
                f"keep={pattern!r} matches no numeric output of the model. "
                f"{suggest(pattern, outputs.values())}"
            )
        yield from names


def _holds_numbers(catalog: Catalog, output: str) -> bool:
    if catalog.is_discrete(output):
        return is_number(catalog.value(output))
    return catalog.vector.positions(output).size > 0


def _kinds(space: Space) -> dict[str, str]:
    """What each input is, apart from its distribution and its units."""
    kinds = {}
    for v in space.variables:
        marginal = space.marginals[space.columns(v.key).flat[0]]
        traits = {
            f"of size {v.entries.size}": True,
            str(v.relative): v.relative is not None,
            "discrete": marginal.discrete,
            "not numeric": not marginal.numeric,
        }
        kinds[f"input {v.key!r}"] = ", ".join(trait for trait, holds in traits.items() if holds)
    return kinds


def _roles(binding: Binding) -> dict[int | str, tuple[str | None, bool, bool]]:
    space = binding.space
    columns = zip(binding.written.addresses(), space.relative, space.marginals, strict=True)
    return {address: (relative, m.discrete, m.numeric) for address, relative, m in columns}
