"""Whether a model relies on its optimizer for its physics, as those of dymos and Aviary do.

Its design variables are then largely states, and there are equalities to fix them.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping

from openmdao.core.group import Group

from . import _openmdao


def freedom(model: Group, ignored: Collection[str] = ()) -> tuple[int, dict[str, int]]:
    """The count of design entries, and the size of each equality whose source is not `ignored`."""
    free = sum(m["global_size"] for m in model.get_design_vars(use_prom_ivc=True).values())
    return free, {
        name: metadata["global_size"]
        for name, metadata in model.get_constraints(use_prom_ivc=True).items()
        if metadata["equals"] is not None and metadata["source"] not in ignored
    }


def covers_design(model: Group, sources: Collection[str]) -> bool:
    """Whether the sources of all its design variables are among these."""
    return all(m["source"] in sources for m in model.get_design_vars(use_prom_ivc=True).values())


def left_open(model: Group, equalities: Mapping[str, int], sources: list[str]) -> str | None:
    """The start of a sentence about those equalities, if the `sources` can upset one of them."""
    constraints, count = model.get_constraints(use_prom_ivc=True), sum(equalities.values())
    for name in sorted(equalities, key=equalities.__getitem__, reverse=True):
        if _openmdao.depends_on(model, constraints[name]["source"], sources):
            which = f"{count:,} equality constraints, such as" if count > 1 else "an equality,"
            return f"The model has {which} {name!r}, that only its optimizer satisfies"
    return None
