"""What ``openmdao uq`` does, and how it ends."""

from __future__ import annotations

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache, partial
from pathlib import Path
from typing import Any

from openmdao.core.problem import Problem

import openmdao_uq as uq

from ..inputs.tables._reading import read_table
from ..methods.budgets._spec import declared_outputs
from ..results._result import Result
from ..runs._limits import declared_entries
from ..runs._units import OpenMDAOUnits
from ..storage._files import refuse_to_replace_store
from ._asked import Asked
from ._budget_file import read_budget
from ._json import as_json
from ._methods import METHODS, SHARED
from ._script import ScriptFailed, function_of, problem_of, quiet
from ._starter import starter_table

FAILED, MISUSED, INTERRUPTED = 1, 2, 130


def run(options: Namespace, script_arguments: list[str]) -> int:
    """Carry out a command, and return its exit status."""
    try:
        if options.uq in ("report", "compare"):
            _from_files(options)
        elif options.uq == "inputs":
            _write_starter(options, _model(options, script_arguments)[1])
        else:
            _study(options, *_model(options, script_arguments))
    except (Exception, KeyboardInterrupt) as error:
        if options.traceback:
            raise
        status, message = _verdict(error)
        print(
            f"openmdao uq: {message}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr
        )
        return status
    return 0


def _verdict(error: BaseException) -> tuple[int, str]:
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED, "interrupted."
    if isinstance(error, ScriptFailed | uq.TooManyFailures):
        return FAILED, f"error: {error}"
    # An error that came from the model has a note of the point at which it did.
    if isinstance(error, ValueError | TypeError | OSError) and not hasattr(error, "__notes__"):
        return MISUSED, f"error: {error}"
    return FAILED, f"error: {type(error).__name__}: {error}"


def _model(options: Namespace, arguments: list[str]) -> tuple[Path, partial[Any]]:
    """The script, and a call that gives its Problem or, for ``script.py:name``, that function."""
    path, _, name = options.script.rpartition(":")
    if not (path and name.isidentifier()) or Path(options.script).is_file():
        script = _existing(options.script, "The script")
        return script, partial(problem_of, script, arguments, options.problem)
    if options.problem is not None:
        raise ValueError(f"--problem is for a script, and {name} is a function. Leave it out.")
    script = _existing(path, "The script")
    return script, partial(function_of, script, arguments, name)


def _write_starter(options: Namespace, load: partial[Any]) -> None:
    path = options.outfile and _writable(options.outfile, "--outfile")
    if path and path.exists():
        raise ValueError(f"{options.outfile} exists, and may hold your work. Choose another name.")
    with quiet():
        table = starter_table(load())
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(table, encoding="utf-8")
        print(f"Wrote {options.outfile}. Give a distribution to each input that is uncertain.")
    else:
        print(table, end="")


def _study(options: Namespace, script: Path, load: partial[Any]) -> None:
    # Everything is checked first, since the script itself may take hours.
    table, asked = _existing(options.inputs, "The table of inputs"), Asked.of(options)
    taken = {script: "the script", table: "--inputs"}
    budget_file = _existing(options.budget, "The budget") if options.budget else None
    files = _files_to_write(options, taken | ({budget_file: "--budget"} if budget_file else {}))
    kind, _, own = METHODS[options.uq]
    given = {name: value for name in (*own, *SHARED) if (value := vars(options)[name]) is not None}
    given |= {name: dict(given[name]) for name in ("groups", "design_vars") if name in given}
    given |= {"risk": _risks(given["risk"])} if "risk" in given else {}
    given |= {"store": files["store"]} if "store" in files else {}
    given |= {"reuse": _to_reuse(given["reuse"])} if "reuse" in given else {}
    given |= {"verify": False} if given.get("verify") == 0 else {}
    if load.func is problem_of and ("workers" in given or "timeout" in given):
        given["factory"] = load  # for where a worker cannot be forked
    with warnings.catch_warnings(record=True, action="always") as caught:
        inputs, fixed = read_table(table, options.sheet, OpenMDAOUnits())
        is_design = options.uq == "design"
        budget = (
            read_budget(budget_file, options.budget_sheet, not is_design) if budget_file else None
        )
    if fixed:
        rows = f"{len(inputs)} of {len(inputs) + len(fixed)}"
        print(f"Uncertain rows: {rows}. The rest keep their values in the model.", file=sys.stderr)
    for warning in caught:  # now, and not only after hours of runs
        print(f"Warning: {warning.message}", file=sys.stderr)

    def new_driver() -> Any:
        if options.uq == "reliability":
            return uq.ReliabilityDriver(inputs, **asked.risk_options(bool(options.limits)), **given)
        if is_design:
            limits = asked.limits.copy() or None
            return uq.OUUDriver(inputs, options.outputs, limits=limits, budget=budget, **given)
        return getattr(uq, kind)(inputs, budget or asked.outputs(), **given)

    if not options.limits:
        new_driver()  # to refuse bad options
    with quiet() if options.json else nullcontext(), warnings.catch_warnings():
        model = load()
        if not is_design:  # which reads its outputs from the model, and checks them itself
            asked.meet(model, from_model=bool(options.limits), known=budget)
            asked.check_labels(
                [*inputs, *(declared_outputs(budget) if budget else asked.outputs())]
            )
        elif isinstance(model, Problem):
            asked.check_labels([*inputs, *_designed(model, options, asked, budget)])
        warnings.simplefilter("ignore", uq.UQWarning)  # the result prints them
        driver = new_driver()
        try:
            result = uq.analyze(model, driver)
        except BaseException:
            _keep_unfinished(driver.uq_result, files.get("save"))
            raise
    if options.uq in ("reliability", "design"):
        asked.limits.clear()  # the result is about them already
    _answer(options, asked, files, result)


def _designed(problem: Problem, options: Namespace, asked: Asked, budget: Any) -> list[str]:
    """The design variables and outputs that a design study may have."""
    problem.final_setup()
    roles = "design", "objective", "constraint"
    own = [name for role in roles for name in declared_entries(problem, role)]
    given = [*dict(options.design_vars or ()), *(options.outputs or ()), *asked.limits]
    own += declared_outputs(budget, required=False) if budget else ()
    return own + given + [options.minimize] * bool(options.minimize)


def _risks(given: list[Any]) -> Any:
    """One number, a list of them for a curve, or a dict by constraint."""
    named = [each for each in given if isinstance(each, tuple)]
    if named and len(named) < len(given):
        raise ValueError("--risk takes numbers, or NAME=RISK for every constraint, but not both.")
    return dict(named) or (given if len(given) > 1 else given[0])


def _to_reuse(names: list[str]) -> bool | list[Any]:
    if names == ["store"]:
        return True
    return [_result_in(_existing(name, "The result to reuse")) for name in names]


def _result_in(path: Path) -> Any:
    loaded = uq.load(path)
    return loaded.statistics() if isinstance(loaded, uq.HDMR) else loaded


def _from_files(options: Namespace) -> None:
    names = [options.result] if options.uq == "report" else [options.first, options.second]
    paths, asked = [_existing(name, "The result") for name in names], Asked.of(options)
    files = _files_to_write(options, dict.fromkeys(paths, "the result"))
    _answer(options, asked, files, *map(_result_in, paths))


def _answer(options: Namespace, asked: Asked, files: dict[str, Path], *results: Result) -> None:
    """Save a result, print it and write its report; or do so for the comparison of two."""

    @cache
    def found() -> Any:
        on_grids = asked.with_series(results)
        return uq.compare(*on_grids) if len(results) > 1 else on_grids[0]

    def show() -> None:
        if options.json:
            print(as_json(found(), asked.limits), flush=True)
            return
        needs = [found().requirements(asked.limits)] if asked.limits else []
        print("\n" + "\n\n".join(map(str, [*needs, found()])), flush=True)

    page: dict[str, Any] = {"title": options.title, "labels": asked.labels}
    page |= {"limits": asked.limits} if asked.limits else {}
    steps: list[Callable[[], None]] = [show]
    if "save" in files:
        steps.insert(0, lambda: results[0].save(files["save"]))
    if "report" in files:
        steps.append(lambda: found().write_report(files["report"], **page))
    errors = []
    for step in steps:
        try:
            with warnings.catch_warnings(action="ignore", category=uq.UQWarning):
                step()
        except Exception as error:  # a full disk or a closed pipe must not cost the other forms
            errors.append(error)
    if errors:
        raise errors[0]


def _keep_unfinished(result: Result | None, path: Path | None) -> None:
    """Show the warnings of a study that has ended early, and save its runs."""
    for message in () if result is None else result.warnings:
        print(f"Warning: {message}", file=sys.stderr)
    if result is not None and path is not None:
        try:
            result.save(path)
        except OSError as error:
            print(f"openmdao uq: the finished runs were not saved: {error}", file=sys.stderr)


def _existing(name: str, what: str) -> Path:
    if not (path := Path(name).expanduser().resolve()).is_file():
        raise ValueError(f"{what}, {name}, is not a file. Check its path.")
    return path


def _files_to_write(options: Namespace, taken: dict[Path, str]) -> dict[str, Path]:
    """Absolute paths by option, since the script may change directory."""
    files = {}
    for option in ("report", "save", "store"):
        if (name := vars(options).get(option)) is not None:
            files[option] = path = _writable(name, f"--{option}")
            if (other := taken.setdefault(path, f"--{option}")) != f"--{option}":
                raise ValueError(f"--{option} {name} would overwrite {other}. Choose another name.")
            if option != "store":
                refuse_to_replace_store(path)
    return files


def _writable(name: str, flag: str) -> Path:
    path = Path(name).expanduser().resolve()
    folder = next(parent for parent in path.parents if parent.exists()) if path.parents else path
    if path.is_dir() or not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise ValueError(f"{flag} {name} cannot be written. Name a file in a writable folder.")
    return path
