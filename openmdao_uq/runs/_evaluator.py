"""An OpenMDAO model as a `Model`: the one way from points to runs."""

from __future__ import annotations

import os
import secrets
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import TypeVar

import numpy as np
from tqdm import tqdm

from ..core._messages import listing, warn
from ..core._model import Ledger, Runs
from . import _gradients, _processes
from ._baseline import baseline_point
from ._batch import Batch
from ._binding import Binding
from ._checks import Checks
from ._description import Description
from ._exclusive import exclusive
from ._executor import Tasks
from ._kinds import description_as_found, runner_for
from ._mpi import MPIPool
from ._pool import Pool
from ._ranks import Ranks, Team
from ._runner import Outcome, Request
from ._settings import Settings
from ._store import Store
from ._too_many_failures import TooManyFailures
from ._workers import Workers
from .functions._component import caller_of
from .functions._vectorized import Vectorized
from .optimum._remarks import summaries

T = TypeVar("T")

_FAIR_TRIAL = 32
"""Failures are judged against at least this many runs until the study ends."""


class _NotStored(Exception):
    """A study that was to use only stored runs needs another."""


class _Bar(tqdm):
    monitor_interval = 0  # its thread would make forking unsafe


class ModelEvaluator:
    """Runs batches of points on a bound model, inside ``with evaluator.attached():``.

    Attributes
    ----------
    ledger : Ledger
        Counts, failures and the verdict on gradients. Failures are those of the latest block.
    """

    def __init__(self, binding: Binding, settings: Settings) -> None:
        self.space, self.outputs, self.ledger = binding.studied, binding.outputs, Ledger()
        self._binding, self._fields, self._settings = binding, binding.fields, settings
        self._found_at = baseline_point(binding)
        self._obstacle = _gradients.obstacle(binding, settings.optimizer)
        derivatives = settings.gradients is not False and not self._obstacle
        self._runner = runner_for(binding, settings.optimizer, derivatives)
        self.step = 1e-3 if settings.optimizer is None else 2e-2
        self._batches: list[Batch] = []
        self._no_gradients = self._reason_against_gradients()
        self._ranks = Ranks.of(binding.problem, settings)
        self._pool = self._choose_pool()
        self._checks = Checks(self._runner, self._pool, self.ledger, not self._no_gradients)
        self._store: Store | None = None
        self._shared: object = None
        self._replaying, self._remarked = False, set[str]()
        self._unchecked = np.zeros(len(self.outputs), dtype=bool)
        self._as_found: Description | None = None
        if settings.store is not None:
            self._as_found = description_as_found(binding, settings.optimizer)
        if settings.store is not None or isinstance(self._ranks, Team):
            description = self._describe()
            variables = binding.space.variables, self.outputs.variables
            self._shared = variables, description.model, description.details
            if settings.store is not None:
                self._store = Store(binding, settings, description, self._ranks)

    @contextmanager
    def attached(self, keep_workers: bool = False) -> Iterator[None]:
        """Take charge of the model and the store for a while, and report failures at the end.

        With `keep_workers`, the next block finds the workers waiting, until `close`.
        """
        self._batches, self._requested, self._nominals = [], 0, list[Batch]()
        self.ledger.failures, self.ledger.stored_failures, self._promised = [], 0, 0
        shown = self._settings.progress and self._ranks.leads
        self._bar = _Bar(total=0, unit="run", delay=2, leave=False, disable=None if shown else True)
        with self._bar, self._ranks.together(), self._interruptible(), ExitStack() as stack:
            stack.enter_context(exclusive(self._binding.problem))
            self._ranks.agree(self._shared, "the model, its values or the study's variables")
            if self._store is not None:
                stack.enter_context(self._store.opened())
            stack.enter_context(self._runner.attached())
            if not keep_workers:
                stack.callback(self.close)
            yield
            if self._store is not None and not keep_workers:
                self._store.settle(self._describe)
        self._judge_failures(max(self._requested, self._promised))
        if self._settings.optimizer is not None:
            self._warn_of_remarks()
        if (failures := self.ledger.failures) and self._settings.max_failures is not None:
            warn(
                f"{len(failures)} of {self._requested} runs failed and are left out, which may "
                f"bias the statistics. {self._first_failure()} See result.failures."
            )

    def close(self) -> None:
        """End any workers."""
        self._pool.close()

    @cached_property
    def seed(self) -> int:
        """The seed given, or else the store's, or else a new one; the same on every rank."""

        def choose() -> int:
            stored = None if self._store is None else self._store.seed
            seeds = (self._settings.seed, stored, secrets.randbits(32))
            return int(next(seed for seed in seeds if seed is not None))

        return self._ranks.lead(choose)

    @cached_property
    def nominal(self) -> Runs:
        if self._settings.optimizer is None:
            self._binding.warn_if_left_open()
        wanted = not self._no_gradients and self._settings.gradient_use == "at the nominal point"
        batch = Batch(self.space.nominal[None], len(self.outputs), wanted)
        self.ledger.check_runs += 1
        self._enter(batch, 0, nominal := self._pool.start(wanted))
        self.ledger.gradient_runs += batch.gradients_computed()
        self._nominals += [batch] if wanted else []
        store, checks = self._store, self._checks
        if store is not None and store.check_point is not None:
            checks.point = store.check_point
        if self._pool.uses_factory:
            checks.refuse_another_model(nominal, self.step**2)
        if store is not None:
            x = np.array([self._binding.space.nominal, checks.point])
            store.admit(x, [nominal, checks.at_the_point()], self._describe(), self.seed, self.step)
        return batch.runs

    def baseline(self) -> Runs | None:
        """The run of the model as it was found, unless there is no such point or the run fails."""
        if (x := self._found_at) is None:
            return None
        is_nominal = np.array_equal(x, self._binding.space.nominal)
        y = self.nominal.y[0] if is_nominal else self._checks.at(x).y
        return None if y is None else Runs(self._fields.project(x[None])[0], y[None])

    def answered(self, method: Callable[[], T]) -> T:
        """Call a method, first on the stored runs alone if those are optima without gradients.

        Gradients change where a method runs the model, so a study that was finished without them
        would otherwise be paid for again.
        """
        optional = self._settings.gradients == "auto" and not self._no_gradients
        if optional and self._runner.optimizer and self._store and self._store.has_only_values:
            self._replaying = True
            self.ledger.gradients = "not used: the store has all of the runs, without them"
            try:
                return method()
            except _NotStored:
                self._batches, self._requested, self.ledger.failures = [], 0, []
                self.ledger.stored_runs = self.ledger.stored_failures = 0
                self.ledger.gradients = ""
            finally:
                self._replaying = False
        return method()

    @property
    def has_gradients(self) -> bool:
        return not self._replaying and self._gradients_pass

    @cached_property
    def _gradients_pass(self) -> bool:
        if self._no_gradients:
            self.ledger.gradients = f"not used: {self._no_gradients}"
            return False
        _ = self.nominal
        fault, unchecked = self._checks.of_gradients()
        if unchecked is not None and unchecked.any():
            labels = listing(self.outputs.labels[j] for j in np.flatnonzero(unchecked))
            warn(
                f"Going on without the derivatives of {labels}, which the optimum lacked in the "
                "runs that check them."
            )
            self._unchecked = unchecked
            self._drop_unchecked(self.nominal)
        self.ledger.gradients = f"not used: {fault}" if fault else "used, after passing a check"
        if fault and self._settings.gradients is True:
            raise ValueError(
                f"gradients=True, but the model's total derivatives cannot be used, as {fault}. "
                "Fix them, or use gradients='auto'."
            )
        if fault:
            warn(f"Going on without the model's total derivatives, as {fault}.")
        return not fault

    def __call__(self, x: np.ndarray, gradients: bool = False) -> Runs:
        _ = self.nominal, self._settings.gradients is True and self.has_gradients
        self._requested += len(x)
        self._bar.total = self._requested
        out_of = max(self._requested, _FAIR_TRIAL)
        allowed = self._allowed_failures(out_of) - len(self.ledger.failures)
        batch = Batch(np.asarray(x, dtype=float), len(self.outputs), gradients, max(allowed, 0))
        self._batches.append(batch)
        try:
            self._fill(batch, gradients)
        finally:
            self._book(batch)
        self._drop_unchecked(batch.runs)
        for message in sorted(batch.warnings):
            warn(message)
        self._judge_failures(out_of)
        hopeless = len(self.ledger.failures) == self._requested > 1
        if hopeless and self._settings.max_failures is not None:
            raise TooManyFailures(f"All {self._requested} runs failed. {self._first_failure()}")
        return batch.runs

    def check(self, x: np.ndarray) -> Runs:
        _, missing = self.nominal, np.full(len(self.outputs), np.nan)
        found = (self._checks.at(point).y for point in self._fields.expand(x))
        return Runs(x, np.array([missing if y is None else y for y in found]))

    def stored(self) -> Runs:
        """All the runs that the store holds with this study's outputs."""
        assert self._store is not None
        _ = self.nominal
        x, reached = self._fields.project((runs := self._store.everything()).x)
        return self._fields.at(x[reached], runs[reached])

    def finished(self) -> Runs:
        """Every run that the method has asked for and that has ended, failed ones included."""
        empty = Batch(np.empty((0, len(self.space))), len(self.outputs), False)
        return Runs.join([batch.runs[batch.done] for batch in (empty, *self._batches)])

    def _choose_pool(self) -> Pool:
        runner, settings = self._runner, self._settings
        if isinstance(self._ranks, Team):
            return MPIPool(runner, settings, self._ranks)
        if settings.executor is not None:
            return Tasks(runner, settings)
        if settings.uses_workers:
            return Workers(runner, settings)
        caller = caller_of(self._binding.problem)
        if caller is not None and caller.function.vectorized and settings.record is None:
            return Vectorized(runner, settings, caller)
        return Pool(runner, settings)

    def _describe(self) -> Description:
        return self._as_found or Description.of_study(self._binding, self._settings.optimizer)

    def _fill(self, batch: Batch, gradients: bool) -> None:
        store, record, bar = self._store, self._settings.record, self._bar
        x = self._fields.expand(batch.runs.x)

        def deliver(i: int, outcome: Outcome) -> bool:
            try:
                outcome = outcome if store is None else store.add(x[i], outcome)
            finally:  # a full disk must not cost the run
                self._enter(batch, i, outcome)
            if record is not None:
                record(outcome.message if outcome.y is None else None)
            bar.update()
            return batch.stopped

        if store is not None:
            found = store.find(x, gradients)
            batch.recall(found._replace(runs=self._fields.at(batch.runs.x[found.rows], found.runs)))
            bar.update(int(batch.stored.sum()))
        if batch.stopped:
            return
        if self._replaying and not batch.done.all():
            raise _NotStored
        self._pool.run(x, np.flatnonzero(~batch.done).tolist(), Request(gradients), deliver)

    def _enter(self, batch: Batch, i: int, outcome: Outcome) -> None:
        if self.space.fields and outcome.gradient is not None:
            by_weights = self._fields.pull_back(batch.runs.x[[i]], outcome.gradient[None])
            outcome = outcome._replace(gradient=np.asarray(by_weights)[0])
        batch.enter(i, outcome)

    def _drop_unchecked(self, runs: Runs) -> None:
        if runs.gradients is not None:
            runs.gradients[:, self._unchecked] = np.nan

    def _warn_of_remarks(self) -> None:
        """Once for each subject, since a component attaches many times."""
        batches = [*self._nominals, *self._batches]
        remarks = [remark for batch in batches for remark in batch.remarks()]
        runs = sum(int(batch.done.sum()) for batch in batches)
        asked = sum(int(batch.done.sum()) for batch in batches if batch.runs.gradients is not None)
        for subject, words in summaries(remarks, runs, asked):
            if subject not in self._remarked:
                self._remarked.add(subject)
                warn(words)

    def _book(self, batch: Batch) -> None:
        ledger, stored = self.ledger, batch.done & batch.stored
        ledger.runs += int(batch.done.sum() - stored.sum())
        ledger.gradient_runs += batch.gradients_computed()
        ledger.failures += batch.failures()
        ledger.stored_runs += int(stored.sum())
        ledger.stored_failures += int(np.isnan(batch.runs.y[stored, 0]).sum())

    @contextmanager
    def _interruptible(self) -> Iterator[None]:
        """At Ctrl-C, end the program that the model was waiting for, and say how to go on."""
        try:
            yield
        except KeyboardInterrupt as stop:
            _processes.kill_awaited(traceback.walk_tb(stop.__traceback__))
            if self._ranks.leads:
                stop.add_note(self._how_to_resume())
            raise

    def _how_to_resume(self) -> str:
        count, store = sum(int(batch.done.sum()) for batch in self._batches), self._settings.store
        if store is None:
            return (
                f"Stopped with {count:,} runs finished. "
                "To be able to resume a study, give it store='runs.db'."
            )
        return (
            f"Stopped with {count:,} runs finished, which are in {os.fspath(store)!r}. "
            "Run the same study again to resume."
        )

    def _reason_against_gradients(self) -> str | None:
        settings = self._settings
        if settings.gradients is False:
            return "gradients=False"
        obstacle, optimizing = self._obstacle, settings.optimizer is not None
        if settings.gradients is True and obstacle:
            raise ValueError(f"gradients=True is impossible, as {obstacle}. Use gradients='auto'.")
        if settings.gradients is True:
            return None
        return obstacle or _gradients.drawback(self._binding, settings.gradient_use, optimizing)

    @property
    def failures_left(self) -> float:
        if not self._settings.max_failures:  # caution cannot help where no run may fail
            return np.inf
        self._promised = _FAIR_TRIAL  # a method that relies on this may end after fewer runs
        allowed = self._allowed_failures(max(self._requested, _FAIR_TRIAL))
        return max(allowed, 1) - len(self.ledger.failures)

    def _allowed_failures(self, out_of: int) -> float:
        limit = self._settings.max_failures
        return np.inf if limit is None else int(limit * out_of + 1e-9)

    def _judge_failures(self, out_of: int) -> None:
        limit, failed = self._settings.max_failures, len(self.ledger.failures)
        if failed > self._allowed_failures(out_of):
            retry = " To run stored failures again, pass retry_failed=True."
            raise TooManyFailures(
                f"{failed} runs failed, more than max_failures={limit} of {self._requested}. "
                f"{self._first_failure()} Narrow or truncate the inputs, make the model more "
                "robust, or raise max_failures. The finished runs are in this error's .result."
                + (retry if self.ledger.stored_failures else "")
            )

    def _first_failure(self) -> str:
        x, message = self.ledger.failures[0]
        return f"The first was at {self.space.describe(x)}: {message.rstrip('.')}."
