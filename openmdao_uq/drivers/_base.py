"""What all drivers share: their common options, and the course of a study."""

from __future__ import annotations

import numbers
import os
import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from openmdao.core.driver import Driver
from openmdao.core.problem import Problem

from .._messages import collect_warnings, suggest
from ..inputs._inputs import Inputs
from ..methods._evaluator import Evaluator
from ..methods._sizes import limit_count
from ..results._result import Result
from ..results._study import Study
from ..runs import _openmdao
from ..runs._binding import Binding
from ..runs._evaluator import ModelEvaluator
from ..runs._exclusive import exclusive
from ..runs._gradients import Appetite
from ..runs._ranks import Ranks
from ..runs._settings import Settings, declare_options, positive
from ..runs._store import stored_order
from ..runs._tables import constants_applied, warn_if_far_from_the_model
from . import _report

Outputs = str | Iterable[str] | Mapping[str, str | None]

_RUNS_KEPT = "The finished runs are in this error's .result, and in the driver's uq_result."


class StudyDriver(_openmdao.RecordingDriver):
    """Base of the drivers. A subclass declares its options and implements `_study`.

    Attributes
    ----------
    uq_result : Result or None
        Of the last study. After an error or Ctrl-C, it holds the runs that had finished.
    """

    _appetite: ClassVar[Appetite] = "at every point"

    def __init__(self, inputs: Mapping[str, Any], outputs: Outputs, **options: Any) -> None:
        super().__init__()
        self._inputs, self._outputs = Inputs(inputs), output_units(outputs)
        self._own_driver: Driver | None = None
        self.uq_result: Any = None
        self._limits: dict[str, int] = {}
        inherited = set(self.options)
        self._declare_method_options()
        self._declare_shared_options()
        self._option_names = [name for name in self.options if name not in inherited]
        for name, value in options.items():
            if name not in self.options:
                raise TypeError(
                    f"{type(self).__name__} has no option {name!r}. "
                    f"{suggest(name, self._option_names)}"
                )
            self.options[name] = value

    def _declare_method_options(self) -> None:
        raise NotImplementedError

    def _study(self, evaluator: Evaluator, study: Study) -> Result:
        """Call the method. `study.options` has the options, with a seed drawn if none was given."""
        raise NotImplementedError

    def _limit_size(self, study: Study) -> None:
        """Refuse a count that no machine could serve. With a tolerance, a cap may be any size."""
        caps = ("samples", "runs") if study.options.get("tolerance") is not None else ()
        for name, most in self._limits.items():
            if name not in caps:
                limit_count(name, study.options[name], most)

    def _declare_count(
        self, name: str, default: int | None, least: int, most: int | None, desc: str
    ) -> None:
        self._limits |= {} if most is None else {name: most}
        self.options.declare(
            name,
            default,
            types=numbers.Integral,
            lower=least,
            allow_none=default is None,
            desc=desc,
        )

    def _declare_tolerance(self, desc: str) -> None:
        self.options.declare(
            "tolerance", None, types=numbers.Real, allow_none=True, check_valid=positive, desc=desc
        )

    def _declare_shared_options(self) -> None:
        declare_options(self.options)
        self.options.declare(
            "optimize",
            False,
            types=(bool, Driver),
            allow_none=True,
            desc="A driver to run at each point, or, in uq.analyze, True for the problem's own.",
        )

    def run(self) -> bool:
        """Run the study and keep its result in `uq_result`. Returns False, for success."""
        self.uq_result, self.iter_count = None, 0
        with self._result_on_error():
            problem = self._bound_problem()
            with (
                exclusive(problem),
                collect_warnings(self._inputs._warnings) as warnings,
                constants_applied(problem, self._inputs),
            ):
                self.uq_result = self._run_study(self._evaluator(), warnings)
        self.iter_count = self.uq_result.runs
        return False

    def _run_study(self, evaluator: ModelEvaluator, warnings: list[str]) -> Result:
        study = None
        try:
            with evaluator.attached():
                options = self._plain_options(evaluator.seed)
                asked = type(self).__name__, evaluator.space, evaluator.outputs, options
                study = Study(*asked, evaluator.ledger, warnings)
                self._limit_size(study)
                return self._study(evaluator, study)
        except BaseException:
            self.uq_result = study and Result(study, evaluator.finished())
            raise

    @contextmanager
    def _result_on_error(self) -> Iterator[None]:
        """Give any error, or Ctrl-C, the finished runs, as the driver may have no name."""
        try:
            yield
        except BaseException as error:
            with suppress(AttributeError):  # a few kinds of error take no new attribute
                error.result = self.uq_result  # type: ignore[attr-defined]
            notes = getattr(error, "__notes__", ())
            if isinstance(error, KeyboardInterrupt) and notes and _RUNS_KEPT not in notes:
                error.add_note(_RUNS_KEPT)
            raise

    def _evaluator(self) -> ModelEvaluator:
        problem, settings = self._bound_problem(), Settings.of(self.options)
        ranks = Ranks.of(problem, settings)
        with ranks.together():
            binding = Binding(problem, self._inputs, self._outputs)
            if (keys := stored_order(binding, settings, ranks)) != binding.space.keys:
                inputs = Inputs({key: self._inputs[key] for key in keys}, self._inputs.correlation)
                binding = Binding(problem, inputs, self._outputs)
            warn_if_far_from_the_model(binding)
            optimizer, record = self._optimizer(), self._case_writer(binding.sources)
            settings = replace(
                settings, appetite=self._appetite, optimizer=optimizer, record=record
            )
            return ModelEvaluator(binding, settings)

    def _optimizer(self) -> Driver | None:
        optimizer = self.options["optimize"]
        if not optimizer:
            return None
        if optimizer is True:
            optimizer = self._own_driver
        if optimizer is None:
            raise ValueError(
                "optimize=True means the problem's own driver, which this one has replaced. "
                "Use uq.analyze(prob, driver), or pass optimize=om.ScipyOptimizeDriver()."
            )
        if not optimizer.supports["optimization"]:
            raise ValueError(
                f"optimize needs an optimizer, and {type(optimizer).__name__} is not one. "
                "Use om.ScipyOptimizeDriver(), for example."
            )
        return optimizer

    def _plain_options(self, seed: int | None = None) -> dict[str, Any]:
        options = {name: _plain(self.options[name]) for name in self._option_names}
        if options["seed"] is None:
            options["seed"] = secrets.randbits(32) if seed is None else seed
        return options


def analyze(problem: Problem, driver: StudyDriver) -> Any:
    """Run a study on a problem as it stands, set up or optimized, and return the result.

    The problem keeps its own driver and values. Any error, and Ctrl-C, has the runs that had
    finished as its ``result``, which is None if the study had not begun.

    Parameters
    ----------
    problem : openmdao.api.Problem
        After ``setup()``.
    driver : one of this package's drivers

    Examples
    --------
    >>> result = uq.analyze(prob, uq.SDESDriver({"x": uq.Normal(1, 0.1)}, ["y"]))
    """
    if not (isinstance(problem, Problem) and isinstance(driver, StudyDriver)):
        raise TypeError(
            "analyze takes a Problem and a driver such as uq.SDESDriver(inputs, outputs), "
            f"but got {type(problem).__name__} and {type(driver).__name__}."
        )
    driver.uq_result = None
    with driver._result_on_error(), exclusive(problem):
        if not _openmdao.is_set_up(problem):
            raise ValueError("The problem is not set up. Call prob.setup() before uq.analyze.")
        driver._own_driver = problem.driver
        try:
            driver._run_on(problem)
        finally:
            driver._own_driver = None
        if _openmdao.wants_report(problem, _report.NAME):
            _report.write(driver)
    return driver.uq_result


def output_units(outputs: Outputs) -> dict[str, str | None]:
    """Outputs as a dict of name to units, however they were given."""
    if isinstance(outputs, str):
        outputs = [outputs]
    names = list(outputs) if isinstance(outputs, Iterable) else [outputs]
    if not all(isinstance(name, str) for name in names):
        raise TypeError(
            f"outputs must be a list of names, or a dict of name to units, not {outputs!r}."
        )
    if not names:
        raise ValueError("outputs is empty. Name at least one, as in ['fuelburn'].")
    return dict(outputs) if isinstance(outputs, Mapping) else dict.fromkeys(names)


def _plain(value: Any) -> Any:
    """An option as storable data; an object leaves only its type's name."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set):
        return [_plain(item) for item in value]
    return value if isinstance(value, str | int | float | None) else type(value).__name__
