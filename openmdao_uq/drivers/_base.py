"""What all drivers share: their common options, and the course of a study."""

from __future__ import annotations

import numbers
import os
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np
from openmdao.core.driver import Driver
from openmdao.core.problem import Problem

from ..core._messages import collect_warnings, suggest
from ..core._model import Model
from ..core._sizes import limit_count
from ..inputs._inputs import Inputs, refuse_intervals, warnings_of, with_intervals
from ..methods._study import Study
from ..methods.derived._series import warn_of_moving_nodes
from ..results._result import Result
from ..runs import _openmdao
from ..runs._binding import Binding
from ..runs._builder import builder_of
from ..runs._evaluator import ModelEvaluator
from ..runs._exclusive import exclusive
from ..runs._gradients import GradientUse
from ..runs._optimizers import require_optimizer
from ..runs._ranks import Ranks
from ..runs._settings import Settings, declare_options, positive
from ..runs._store import stored_order
from ..runs._tables import constants_applied, warn_if_far_from_the_model
from ..runs.functions._function import Function
from ..runs.functions._problem import problem_of
from . import _report
from ._docstrings import inherit_options

Outputs = str | Iterable[str] | Mapping[str, str | None]

_RUNS_KEPT = "The finished runs are in this error's .result, and in the driver's uq_result."


R = TypeVar("R", bound=Result, covariant=True)


class Answering(Protocol[R]):
    """A driver whose result is an R, so that a type checker knows what `analyze` returns."""

    def _study(self, model: Model, study: Study) -> R: ...


class StudyDriver(_openmdao.RecordingDriver):
    """Base of the drivers. A subclass declares its options and implements `_study`.

    Parameters
    ----------
    seed : int, optional
        Seeds the choice of sample points. By default a seed is drawn, and is kept in
        ``result.options["seed"]``.
    gradients : {"auto", True, False}
        Whether to use the model's total derivatives. "auto" does if they pass a check and save
        runs. With True, a failed check is an error.
    max_failures : float
        The fraction of runs that may fail before the study stops; 0.1 by default.
    optimize : bool or openmdao Driver
        Optimize the model in every run; False by default. Give an optimizer or, in `analyze`, True
        for the problem's own. With a gradient-based optimizer, the study uses the derivatives of
        the optimum.
    progress : bool
        Show a progress bar on a terminal; True by default.
    store : str or path, optional
        A file that keeps every run. A study with the same store makes only the runs that it lacks.
    keep : list of str, optional
        Further outputs to store for later studies, by name or by a pattern such as ``"wing.*"``.
    retry_failed : bool
        Run the points that the store has as failed again; False by default.
    workers : int
        How many local processes run the model; 1 by default.
    timeout : float, optional
        Seconds after which a run is stopped, and counts as failed.
    factory : callable, optional
        Returns the Problem, for workers that cannot be forked and for an `executor`.
    executor : concurrent.futures.Executor or Dask Client, optional
        Runs the model at each point, on a Problem from `factory`.
    run_parallel : bool
        Share the runs among MPI ranks; False by default.
    procs_per_model : int
        MPI ranks for each copy of the model; 1 by default.

    Attributes
    ----------
    uq_result : Result or None
        Of the last study. After an error or Ctrl-C, it holds the runs that had finished.
    """

    _gradient_use: ClassVar[GradientUse] = "at every point"
    _finds_outputs: ClassVar[bool] = False
    """Whether it reads outputs from the problem, and so need not be given any."""
    _takes_intervals: ClassVar[bool] = False

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        inherit_options(cls, [base for base in cls.__mro__[1:] if issubclass(base, StudyDriver)])

    def __init__(self, inputs: Mapping[str, Any], outputs: Outputs | None, **options: Any) -> None:
        super().__init__()
        self._inputs = Inputs(inputs)
        if not self._takes_intervals:
            refuse_intervals(type(self).__name__, with_intervals(self._inputs))
        self._outputs = {} if self._finds_outputs and outputs is None else output_units(outputs)
        self._own_driver: Driver | None = None
        self._factory: Callable[[], Problem] | None = None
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

    def _study(self, model: Model, study: Study) -> Result:
        """Call the method. `study.options` has the options, with a seed drawn if none was given."""
        raise NotImplementedError

    def _limit_counts(self, options: Mapping[str, Any]) -> None:
        """Refuse a count that no machine could serve. With a tolerance, a cap may be any size."""
        caps = ("samples", "runs") if options.get("tolerance") is not None else ()
        for name, most in self._limits.items():
            if name not in caps:
                limit_count(name, options[name], most)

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
                collect_warnings(warnings_of(self._inputs)) as warnings,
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
                self._limit_counts(options)
                result = evaluator.answered(partial(self._study, evaluator, study))
                study.baseline, runs = evaluator.baseline(), evaluator.finished()
                optimized = bool(self.options["optimize"])
                warn_of_moving_nodes(study.outputs, runs.y[~runs.failed][:256], optimized)
                return result
        except BaseException:
            self.uq_result = study and Result(study, evaluator.finished())
            raise

    def _analyze(self, problem: Problem) -> None:
        if not _openmdao.is_set_up(problem):
            raise ValueError("The problem is not set up. Call prob.setup() before uq.analyze.")
        with exclusive(problem):
            self._own_driver = problem.driver
            self._run_on(problem)
            if _openmdao.wants_report(problem, _report.NAME):
                _report.write(self)

    def _analyze_function(self, function: Callable[..., Any]) -> None:
        """Study the problem that a function builds, or else one that stands for the function."""
        if self.options["factory"]:
            raise ValueError(
                "factory is for a Problem, and this model is a function. Leave it out."
            )
        Settings.of(self.options, factory=function)  # to refuse bad options before the first call
        self._limit_counts(self._plain_options(0))
        function = function if isinstance(function, Function) else Function(function)
        own_optimizer = self.options["optimize"] is True
        with problem_of(function, *self._asked_of(function), own_optimizer) as made:
            problem, self._factory = made
            if self.options["optimize"] and builder_of(problem) is None:
                raise ValueError(
                    "optimize is for a Problem, and this function does not return one. "
                    "Leave it out."
                )
            self._analyze(problem)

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
        problem = self._bound_problem()
        settings = Settings.of(self.options, factory=self._factory or self.options["factory"])
        ranks = Ranks.of(problem, settings)
        with ranks.together():
            binding = self._binding(problem, settings, ranks)
            warn_if_far_from_the_model(binding)
            optimizer, record = self._optimizer(), self._case_writer(binding.sources)
            if record and binding.written.parameters:
                raise ValueError(
                    "Each run has a problem of its own, where the driver's recorders and "
                    "debug_print cannot see it. Remove them, and keep the runs with store."
                )
            settings = replace(
                settings, gradient_use=self._gradient_use, optimizer=optimizer, record=record
            )
            return ModelEvaluator(binding, settings)

    def _binding(self, problem: Problem, settings: Settings, ranks: Ranks) -> Binding:
        binding = Binding(problem, self._inputs, self._outputs)
        if (keys := stored_order(binding, settings, ranks)) != binding.space.keys:
            inputs = Inputs({key: self._inputs[key] for key in keys}, self._inputs.correlation)
            binding = Binding(problem, inputs, self._outputs)
        return binding

    def _asked_of(self, function: Function) -> tuple[Inputs, Mapping[str, str | None]]:
        """The inputs that a function is to take, and the outputs that it is to give."""
        return self._inputs, self._outputs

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
        require_optimizer(optimizer, "optimize")
        return optimizer

    def _plain_options(self, seed: int | None = None) -> dict[str, Any]:
        options = {name: _plain(self.options[name]) for name in self._option_names}
        if options["seed"] is None:
            options["seed"] = secrets.randbits(32) if seed is None else seed
        return options


def analyze(problem: Problem | Callable[..., Any], driver: Answering[R]) -> R:
    """Run a study on a problem as it stands, set up or optimized, or on a plain function.

    A problem keeps its own driver and values. Any error, and Ctrl-C, has the runs that had
    finished as its ``result``, which is None if the study had not begun.

    Parameters
    ----------
    problem : openmdao.api.Problem, callable or Function
        A problem after ``setup()``. A function takes the inputs by name, and returns a dict of
        outputs; see `Function`. Or it returns a Problem, and is called anew for each run: the
        inputs that it does not take are then that problem's variables.
    driver : one of this package's drivers

    Returns
    -------
    Result
        Of the driver's kind. ``result[output]`` has the statistics of one output.

    Examples
    --------
    >>> def lift(rho, v):
    ...     return {"lift": 0.5 * rho * v**2}
    >>> inputs = {"rho": uq.Normal(1.2, 0.05), "v": uq.Uniform(60, 80)}
    >>> result = uq.analyze(lift, uq.HDMRDriver(inputs, ["lift"], runs=20, seed=0))
    >>> round(result["lift"].mean.value)
    2960
    """
    is_model = isinstance(problem, Problem) or (callable(problem) and not isinstance(problem, type))
    if not (is_model and isinstance(driver, StudyDriver)):
        raise TypeError(
            "analyze takes a Problem or a function, and a driver such as uq.SDESDriver(inputs, "
            f"outputs), but got {type(problem).__name__} and {type(driver).__name__}."
        )
    driver.uq_result = None
    with driver._result_on_error():
        try:
            if isinstance(problem, Problem):
                driver._analyze(problem)
            else:
                driver._analyze_function(problem)
        finally:
            driver._own_driver = driver._factory = None
    return driver.uq_result


def output_units(outputs: Any) -> dict[str, str | None]:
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
