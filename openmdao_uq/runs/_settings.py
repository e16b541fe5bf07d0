"""The options that every driver and component shares: how, where and how safely a model is run."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from openmdao.core.driver import Driver
from openmdao.core.problem import Problem
from openmdao.utils.options_dictionary import OptionsDictionary

from ..core._sizes import MOST_WORKERS, limit_count
from ._gradients import GradientUse


def declare_options(options: OptionsDictionary) -> None:
    """Declare the options that `Settings.of` reads."""

    def optional(name: str, desc: str, **checks: Any) -> None:
        options.declare(name, None, allow_none=True, desc=desc, **checks)

    declare, count = options.declare, {"types": numbers.Integral, "lower": 1}
    optional(
        "seed", "Seeds the sample points. By default one is drawn.", types=numbers.Integral, lower=0
    )
    declare(
        "gradients",
        "auto",
        values=("auto", True, False),
        desc="Use total derivatives. 'auto' does if they pass a check and save runs.",
    )
    declare(
        "max_failures",
        0.1,
        types=numbers.Real,
        check_valid=_fraction,
        desc="The fraction of runs that may fail before the study stops.",
    )
    declare("progress", True, types=bool, desc="Show a bar for long work on a terminal.")
    optional("store", "A file that keeps every run, to resume from.", types=(str, os.PathLike))
    optional("keep", "Further outputs to store, by name or pattern.", check_valid=_patterns)
    declare("retry_failed", False, types=bool, desc="Run the store's failed points again.")
    declare("workers", 1, desc="How many local processes run the model.", **count)
    optional(
        "timeout", "Seconds after which a run fails.", types=numbers.Real, check_valid=positive
    )
    optional("factory", "Builds the Problem in a worker.", check_valid=_function, recordable=False)
    optional("executor", "Runs the points, with factory.", check_valid=_executor, recordable=False)
    declare("run_parallel", False, types=bool, desc="Share the runs among MPI ranks.")
    declare("procs_per_model", 1, desc="MPI ranks for each copy of the model.", **count)


@dataclass(frozen=True)
class Settings:
    """How to run a model: the values of the shared options, and what the method adds."""

    seed: int | None = None
    gradients: bool | str = "auto"
    max_failures: float | None = 0.1
    """None leaves failures to the caller: they are entered in the ledger, and that is all."""
    progress: bool = True
    store: str | os.PathLike[str] | None = None
    keep: Sequence[str] = ()
    retry_failed: bool = False
    workers: int = 1
    timeout: float | None = None
    factory: Callable[[], Problem] | None = None
    executor: Any = None
    run_parallel: bool = False
    procs_per_model: int = 1

    _: KW_ONLY
    gradient_use: GradientUse = "at every point"
    optimizer: Driver | None = None
    record: Callable[[str | None], None] | None = None
    """Called after each run with the reason it failed, or None, while the model holds it."""

    @classmethod
    def of(cls, options: OptionsDictionary, **others: Any) -> Settings:
        """The settings in options made by `declare_options`, with `others` taking precedence."""
        values = {name: options[name] for name in OPTIONS} | others
        if values["gradients"] != "auto":
            values["gradients"] = bool(values["gradients"])
        keep = values["keep"] or ()
        values["keep"] = (keep,) if isinstance(keep, str) else tuple(keep)
        return cls(**values)

    @property
    def uses_workers(self) -> bool:
        """Only a run in another process can be stopped, so a timeout needs a worker too."""
        return self.workers > 1 or self.timeout is not None

    def __post_init__(self) -> None:
        if self.keep and self.store is None:
            raise ValueError(
                "keep names further outputs for a store, and there is none. Pass store='runs.db'."
            )
        limit_count("workers", self.workers, MOST_WORKERS)
        ways = {
            "workers" if self.workers > 1 else "timeout": self.uses_workers,
            "executor": self.executor is not None,
            "run_parallel": self.run_parallel,
        }
        chosen = [name for name, given in ways.items() if given]
        if len(chosen) > 1 and chosen[0] == "timeout":
            raise ValueError(
                f"timeout cannot be combined with {chosen[1]}, as only local workers can be "
                "stopped in the middle of a run. Use workers, or a limit inside the model, such "
                "as ExternalCodeComp's own timeout."
            )
        if len(chosen) > 1:
            raise ValueError(f"{' and '.join(chosen)} each share out the runs. Choose one.")
        if self.executor is not None and self.factory is None:
            raise ValueError(
                "executor needs factory, a function that returns the Problem, because a Problem "
                "cannot be sent to another process. Pass factory=build_problem."
            )
        if chosen and self.record is not None:
            raise ValueError(
                f"With {chosen[0]} the model runs in other processes, where the driver's recorders "
                "and debug_print cannot see it. Remove them, and keep the runs with store."
            )


OPTIONS = tuple(f.name for f in fields(Settings) if not f.kw_only)
"""The names that `declare_options` declares."""


def positive(name: str, value: float | None) -> None:
    if value is not None and not 0 < value < math.inf:
        raise ValueError(f"{name} must be a positive number, such as 0.01 or 60, not {value}.")


def _fraction(name: str, value: float) -> None:
    if not 0 <= value <= 1:
        raise ValueError(f"{name} must be a fraction from 0 to 1, not {value}.")


def _patterns(name: str, value: object) -> None:
    listed = isinstance(value, list | tuple) and all(isinstance(item, str) for item in value)
    if not (listed or isinstance(value, str | None)):
        raise TypeError(
            f"{name} must be a list of names or patterns, such as ['wing.*'], not {value!r}."
        )


def _function(name: str, value: object) -> None:
    if value is not None and not callable(value):
        raise TypeError(
            f"{name} must be a function that returns the Problem, not a {type(value).__name__}. "
            f"Write {name}=build, without calling it."
        )


def _executor(name: str, value: object) -> None:
    if not (isinstance(value, Executor | None) or hasattr(value, "get_executor")):
        raise TypeError(
            f"{name} must be a concurrent.futures.Executor or a Dask Client, not {value!r}."
        )
