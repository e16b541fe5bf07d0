"""A store's header, and whether the model of a study is still the one that it describes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core._variables import Layout
from ..inputs._space import Space
from . import _fingerprint
from ._description import Description, Difference, Facts, differences

_DESCRIPTION_KEYS = ("model", "details", "contents", "options", "solvers")
_STUDY_KEYS = ("x", "y", "asked", "input_units", "start")
"""Those of version 2, which never change."""


@dataclass(frozen=True)
class StoredStudy:
    """The check runs of a study that began a store, or that asked something new of it."""

    x: np.ndarray
    """(2, d): the nominal point and the check point."""
    y: np.ndarray
    """(2, m), for the columns that the store had by then; NaN where a run failed."""
    asked: list[int]
    input_units: list[str | None]
    start: str | None
    """A digest of the first guesses and the solvers."""


@dataclass(frozen=True)
class StoreHeader:
    """What a store says of its model, in the form of the current format."""

    seed: int
    inputs: Space
    outputs: Layout
    studies: list[StoredStudy]
    description: Description | None
    """None for a store of version 1, which has only `facts_1` and `options_1`."""
    facts_1: Facts | None = None
    options_1: Facts | None = None

    def to_data(self) -> dict[str, Any]:
        return {
            "seed": self.seed,
            "inputs": self.inputs.to_data(),
            "outputs": self.outputs.to_data(),
            "description": {key: getattr(self.description, key) for key in _DESCRIPTION_KEYS},
            "studies": [
                {key: getattr(study, key) for key in _STUDY_KEYS} for study in self.studies
            ],
        }

    @classmethod
    def from_data(cls, data: dict[str, Any], version: int) -> StoreHeader:
        inputs, outputs = Space.from_data(data["inputs"]), Layout.from_data(data["outputs"])
        if version > 1:
            studies = [
                StoredStudy(**study | {name: np.array(study[name], dtype=float) for name in "xy"})
                for study in data["studies"]
            ]
            return cls(data["seed"], inputs, outputs, studies, Description(**data["description"]))
        x = np.array([check["x"] for check in data["checks"]], dtype=float)
        y = np.array(
            [check["y"] or [np.nan] * len(outputs) for check in data["checks"]], dtype=float
        )
        first = StoredStudy(x, y, list(range(len(outputs))), inputs.units, None)
        return cls(
            data["seed"], inputs, outputs, [first], None, {**data["model"]}, {**data["options"]}
        )

    def definite_changes(self, now: Description) -> Iterator[Difference]:
        if self.description is not None:
            return self.description.definite_changes(now)
        # Version 1 also listed the study's own variables, which may now differ.
        of_the_study = "the list of ", "input ", "output "
        facts = {
            subject: fact
            for subject, fact in (self.facts_1 or {}).items()
            if not subject.startswith(of_the_study) or subject in now.model
        }
        return differences(facts, now.model)

    def possible_changes(self, now: Description) -> Iterator[Difference]:
        if self.description is not None:
            yield from self.description.possible_changes(now)
            return
        for subject, named in now.options.items():
            for name, tree in named.items():
                for dotted, new in _fingerprint.leaves(tree, name):
                    whole = subject.replace("{}", repr(dotted), 1)
                    if not _is_as_in_version_1(new, old := (self.options_1 or {}).get(whole, new)):
                        yield Difference(whole, old, new)

    def extended(self, outputs: Layout, study: StoredStudy, now: Description) -> StoreHeader:
        """The header for a store that `study` is to write to. It is `self` if nothing is new."""
        known = {column for earlier in self.studies for column in earlier.asked}
        if (
            self.description is not None
            and len(outputs) == len(self.outputs)
            and known.issuperset(study.asked)
            and any(earlier.input_units == study.input_units for earlier in self.studies)
        ):
            return self
        studies, description = [*self.studies, study], self.description or now
        return replace(self, outputs=outputs, studies=studies, description=description)


def _is_as_in_version_1(new: str, old: str) -> bool:
    """Version 1 had no shapes, an enum's repr, and only the type of an unusual number."""
    same = new.partition(" of shape (")[0] == old or old.startswith(f"<{new}:")
    return same or old in ("complex", "Decimal", "Fraction")
