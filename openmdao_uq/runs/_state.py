"""Everything in a model that one run would pass on to the next, copied so that it can be reset."""

from __future__ import annotations

import dataclasses
import pickle
from collections import deque
from contextlib import suppress
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from openmdao.core.group import Group

from . import _openmdao
from ._fingerprint import Tree, fingerprint
from ._solvers import SolverWatch

_MOST_CONTAINERS = 1000
"""Of one discrete value, the outermost first. Every run restores them all."""


class Snapshot(NamedTuple):
    """A `State` as data that can be sent to a copy of the model in another process."""

    arrays: list[np.ndarray]
    discrete: dict[str, tuple[Tree, bytes]]
    """The fingerprint and the pickle of each discrete value that can be pickled."""
    memory: list[dict[str, Any]]


class State:
    """The vectors, discrete values and solver memory of a model and of its `SubmodelComp`s."""

    def __init__(self, model: Group, watch: SolverWatch) -> None:
        models = _openmdao.models(model)
        vectors = [vector for each in models.values() for vector in each.get_nonlinear_vectors()]
        self._arrays = [(vector.asarray(), vector.asarray(copy=True)) for vector in vectors]
        self._discrete = {
            prefix + name: _Discrete(values, name, value)
            for prefix, each in models.items()
            for values in _openmdao.discrete_values(each)
            for name, value in values.items()
        }
        self._watch, self._memory = watch, watch.memory()

    def restore(self) -> None:
        for array, saved in self._arrays:
            array[:] = saved
        for discrete in self._discrete.values():
            discrete.restore()
        self._watch.recall(self._memory)

    def to_data(self) -> Snapshot:
        """What a copy of the model needs to take up this state, which this one is put in."""
        self.restore()
        sent = {}
        for name, discrete in self._discrete.items():
            with suppress(Exception):  # objects refuse to be pickled in many ways
                sent[name] = fingerprint(discrete.value), pickle.dumps(discrete.value)
        return Snapshot([saved for _, saved in self._arrays], sent, self._memory)

    def adopt(self, data: Snapshot) -> None:
        """Become the state of another copy of the model, and put this model in it.

        A discrete value that is already the same stays, since it may hold files or connections.
        """
        pairs = zip(self._arrays, data.arrays, strict=True)
        self._arrays = [(own, new) for (own, _), new in pairs]
        for name, (expected, pickled) in data.discrete.items():
            if fingerprint((own := self._discrete[name]).value) != expected:
                with suppress(Exception):  # its class may be unknown in this process
                    own.save(pickle.loads(pickled))
        self._memory = data.memory
        self.restore()


class _Discrete:
    """One discrete variable, with the contents of the containers and dataclasses within it.

    Other objects are left as the model makes them, since they may stand for a live resource.
    """

    def __init__(self, values: Any, name: str, value: Any) -> None:
        self._values, self._name = values, name
        self.save(value)

    def save(self, value: Any) -> None:
        self.value, pending = value, deque([value])
        self._contents: dict[int, tuple[Any, Any]] = {}
        while pending and len(self._contents) < _MOST_CONTAINERS:
            item = pending.popleft()
            if dataclasses.is_dataclass(type(item)) or type(item) is SimpleNamespace:
                item = getattr(item, "__dict__", None)
            writable = type(item) is np.ndarray and item.flags.writeable
            if (writable or type(item) in (list, dict, set)) and id(item) not in self._contents:
                self._contents[id(item)] = item, item.copy()
                pending += item.values() if type(item) is dict else () if writable else item
            elif type(item) is tuple:
                pending += item

    def restore(self) -> None:
        self._values[self._name] = self.value
        for container, saved in self._contents.values():
            if isinstance(container, np.ndarray):
                container[...] = saved
            elif isinstance(container, list):
                container[:] = saved
            else:
                container.clear()
                container.update(saved)
