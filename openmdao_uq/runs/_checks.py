"""The few runs that check gradients, a store and a factory. It also makes the baseline run."""

from __future__ import annotations

import numpy as np

from ..core._messages import warn
from ..core._model import Ledger
from . import _gradients
from ._agreement import disagreement
from ._description import Difference
from ._pool import Pool
from ._replica import refuse_factory
from ._runner import Outcome, Request, Runner


class Checks:
    """All checks share the run at one point, which leaves two more for a difference.

    Attributes
    ----------
    point : ndarray (d,)
        A store replaces it with the point of its first study.
    """

    def __init__(self, runner: Runner, pool: Pool, ledger: Ledger, gradients: bool) -> None:
        self._runner, self._pool, self._ledger, self._gradients = runner, pool, ledger, gradients
        self._made: dict[tuple[bytes, bool, bool], Outcome] = {}
        # The derivatives of an optimum also take its optimizer's error out of its values.
        self._refines = gradients and runner.optimizer is not None
        self.point = _gradients.check_point(runner.binding)

    def at_the_point(self) -> Outcome:
        return self._run(self.point, self._gradients)

    def at(self, x: np.ndarray) -> Outcome:
        return self._run(x, False)

    def of_gradients(self) -> _gradients.Verdict:
        # The differences come from the user's own model, and so vouch for a factory's too.
        def run(x: np.ndarray, centre: bool) -> Outcome:
            gradient = centre or self._refines
            return self._run(x, gradient, at_home=self._pool.uses_factory and not centre)

        optimizing = self._runner.optimizer is not None
        return _gradients.check(self._runner.binding, self.point, run, optimizing)

    def refuse_another_model(self, nominal: Outcome, noise: float) -> None:
        """Compare a factory's model with the user's own."""
        if (theirs := self.at_the_point().y) is None or (centre := nominal.y) is None:
            return

        def difference(own: np.ndarray, noise: float) -> Difference | None:
            values = np.vstack([centre, theirs]), np.vstack([centre, own])
            return disagreement(self._runner.binding.outputs, *values, noise)

        if self._gradients:
            # No run is left, but the same model's value lies between those on either side.
            self.of_gradients()
            sides = [o.y for (*_, at_home), o in self._made.items() if at_home and o.y is not None]
            if len(sides) == 1 or (sides and not difference(np.median([*sides, theirs], 0), 1e-2)):
                return
        own = self._run(self.point, self._refines, at_home=True).y
        if own is not None and (found := difference(own, noise)):
            refuse_factory(found.words("from factory"))

    def _run(self, x: np.ndarray, gradient: bool, at_home: bool = False) -> Outcome:
        """Unless `at_home`, run where all others are, so that a crash costs only a worker."""
        key, request = (x.tobytes(), gradient, at_home), Request(gradient, checks=True)

        def keep(_: int, outcome: Outcome) -> bool:
            self._made[key] = outcome
            self._ledger.check_runs += 1
            self._ledger.gradient_runs += outcome.gradient is not None
            return False

        if key not in self._made:
            if at_home:
                keep(0, self._runner.run(x, request))
            else:
                self._pool.run(x[None], [0], request, keep)
            if warning := self._made[key].warning:
                warn(warning)
        return self._made[key]
