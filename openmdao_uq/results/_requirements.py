"""What `Result.requirements` returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..core._estimate import Estimate
from ..core._messages import suggest
from ..core._variables import UnknownName
from ..report._brief import Brief
from ..report._html import fragment_of
from ..report._tables import as_text
from ._views import by_label


@dataclass(frozen=True)
class RequirementRisk:
    """How one requirement fares.

    Attributes
    ----------
    risk : Estimate
        The chance that it is broken; for an array, that any entry is.
    share : Estimate
        The share of the failing cases in which it is broken. Several may be broken at once, so the
        shares can add up to more than 1. It is 0, with no bounds, if no case fails.
    """

    risk: Estimate
    share: Estimate


class Requirements(Mapping[str, RequirementRisk]):
    """The risk of each requirement, by the name of its output. It prints as a table."""

    def __init__(self, brief: Brief, preface: Sequence[str] = ()) -> None:
        assert brief.assessment is not None
        self._preface = preface
        self._brief, self._found = brief, brief.assessment
        self._names = [requirement.name for requirement in self._found.requirements]

    @property
    def risk(self) -> Estimate:
        """The chance that any is broken."""
        return self._found.risk

    @property
    def importance(self) -> Mapping[str, Estimate]:
        """By input: its share in causing the failures. The shares sum to 1.

        An input counts by how unusual its values are in the failing cases. They are NaN if fewer
        than 10 cases fail, as may happen in a sample.
        """
        return by_label(self._found.importance, self._found.of.space)

    def __getitem__(self, name: str) -> RequirementRisk:
        if name not in self._names:
            raise UnknownName(f"There is no requirement {name!r}. {suggest(name, self._names)}")
        i = self._names.index(name)
        return RequirementRisk(self._found.risks[i], self._found.shares[i])

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        tables = [as_text(table, most=40) for table in self._tables() if table.rows]
        return "\n\n".join(["\n".join(self._verdict()), *tables])

    def _repr_html_(self) -> str:
        return fragment_of(self._verdict(), self._tables())

    def _verdict(self) -> list[str]:
        return [*self._preface, *self._brief.verdict()]

    def _tables(self) -> list[Any]:
        return [self._brief.requirements_table(), self._brief.causes_table()]
