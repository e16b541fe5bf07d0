"""The arguments of ``openmdao uq``. Every ``openmdao`` command imports this, so it stays light."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any

from ._methods import METHODS, SHARED


def _group(text: str) -> tuple[str, list[str]]:
    label, _, names = text.partition("=")
    if not (label and names):
        raise argparse.ArgumentTypeError(f"write LABEL=NAME,NAME,..., not {text!r}")
    return label, [name.strip() for name in names.split(",")]


def _gradients(text: str) -> bool | str:
    words: dict[str, bool | str] = {"auto": "auto", "true": True, "false": False}
    if text.lower() not in words:
        raise argparse.ArgumentTypeError(f"choose auto, true or false, not {text!r}")
    return words[text.lower()]


def _risk(text: str) -> float | tuple[str, float]:
    name, _, number = text.rpartition("=")
    try:
        risk = float(number.removesuffix("%")) / (100 if number.endswith("%") else 1)
    except ValueError:
        raise argparse.ArgumentTypeError(f"write 0.01, 1% or NAME=0.01, not {text!r}") from None
    return (name, risk) if name else risk


def _bounded(text: str) -> tuple[str, dict[str, Any]]:
    name, _, given = text.rpartition("=")
    try:
        lower, upper, *units = (part.strip() for part in given.split(",", 2))
        bounds = {"lower": float(lower or "-inf"), "upper": float(upper or "inf")}
    except ValueError:
        name = ""
    if not name:
        raise argparse.ArgumentTypeError(
            f"write NAME=LOWER,UPPER or NAME=LOWER,UPPER,UNITS, not {text!r}"
        )
    return name, bounds | dict(zip(["units"], units, strict=False))


def _number(help: str, kind: type = int, metavar: str = "N") -> dict[str, Any]:
    return {"type": kind, "metavar": metavar, "help": help}


def _switch(help: str) -> dict[str, Any]:
    return {"action": "store_const", "const": True, "help": help}


_FLAGS: dict[str, dict[str, Any]] = {
    "samples": _number("how many samples; with --tolerance, the maximum"),
    "runs": _number("how many model runs; with --tolerance, the maximum"),
    "tolerance": _number("add runs until the 95%% half-widths are below this", float, "X"),
    "design": {"choices": ("sobol", "lhs", "random"), "help": "how to place the points"},
    "strata": _number("cut every input into this many equally likely slices"),
    "order": {"type": int, "choices": (1, 2), "help": "of the Taylor model"},
    "control": {
        "choices": ("fitted", "taylor"),
        "help": "whether to fit the Taylor model's weight",
    },
    "repeats": _number("how many base points to screen from"),
    "screen": _switch("screen first, and spend the runs on the inputs that matter"),
    "second_order": _switch("estimate the interactions of pairs too"),
    "method": {
        "choices": ("auto", "sparse", "random", "cut", "quadrature"),
        "help": "how to make the surrogate",
    },
    "max_order": _number("the most inputs in one term"),
    "degree": _number("the highest degree in any one input"),
    "points": _number("Gauss points for each input, for cut and quadrature"),
    "grid": {"choices": ("sparse", "tensor", "adaptive"), "help": "the kind of grid"},
    "level": _number("the level of a sparse grid"),
    "starts": _number("how many points to optimize the plan from"),
    "verify": _number("new runs that check the plan; 0 for none"),
    "triangular": {"choices": ("shape", "mode"), "help": "what a narrowed triangular input keeps"},
    "groups": {
        "type": _group,
        "nargs": "+",
        "action": "extend",
        "metavar": "LABEL=NAME,NAME",
        "help": "inputs to treat as one",
    },
    "reuse": {
        "nargs": "+",
        "action": "extend",
        "metavar": "FILE",
        "help": 'start from the runs of results from --save or, with "store", all that --store has',
    },
    "seed": _number("seeds the sample points; by default one is drawn"),
    "gradients": {
        "type": _gradients,
        "metavar": "{auto,true,false}",
        "help": "use total derivatives; auto does if they pass a check and save runs",
    },
    "max_failures": _number("the fraction of runs that may fail (default: 0.1)", float, "X"),
    "optimize": _switch("run the script's optimizer at each point"),
    "store": {"metavar": "FILE", "help": "keep every run here, and resume from it"},
    "keep": {
        "nargs": "+",
        "action": "extend",
        "metavar": "PATTERN",
        "help": "further outputs to put in the store",
    },
    "retry_failed": _switch("run the store's failed points again"),
    "workers": _number("local processes that run the model"),
    "timeout": _number("the time after which a run counts as failed", float, "SECONDS"),
    "progress": {
        "action": argparse.BooleanOptionalAction,
        "help": "show a progress bar on a terminal",
    },
}

_OWN_FLAGS: dict[str, dict[str, dict[str, Any]]] = {
    "reliability": {
        "method": {
            "choices": ("auto", "surrogate", "sampling"),
            "help": "fit a surrogate, sample the model, or fit first and sample if need be",
        },
        "runs": _number("the most model runs"),
        "tolerance": _number("the 95%% half-width, as a fraction of the risk", float, "X"),
    },
    "interval": {
        "tolerance": _number("the 95%% half-width of the bounds, over the spread", float, "X"),
    },
    "design": {
        "risk": {
            "type": _risk,
            "nargs": "+",
            "action": "extend",
            "metavar": "[NAME=]RISK",
            "help": "allowed for each constraint (default: 0.01); several numbers give a curve",
        },
        "objective": {
            "choices": ("mean", "quantile", "mean_plus_std", "cvar"),
            "help": "the statistic of the objective to optimize",
        },
        "level": _number("the probability level of a quantile or a cvar", float, "X"),
        "k": _number("the weight of the std in mean_plus_std", float, "X"),
        "design_vars": {
            "type": _bounded,
            "nargs": "+",
            "action": "extend",
            "metavar": "NAME=LOWER,UPPER",
            "help": "design variables in place of the script's own; units may follow a third comma",
        },
        "max_failures": _number("the fraction of runs that may fail (default: 0.5)", float, "X"),
        "minimize": {"metavar": "NAME", "help": "an output in place of the script's objective"},
        "runs": _number("the most model runs"),
        "tolerance": _number("the 95%% half-width, as a fraction of each risk", float, "X"),
    },
}
"""The flags that mean something else for one method."""

_EPILOG = """\
examples:
  openmdao uq inputs model.py -o inputs.csv
  openmdao uq hdmr model.py --inputs inputs.csv --outputs fuelburn --report fuel.html
  openmdao uq hdmr model.py --inputs inputs.csv --limit "fuelburn<14100 lbm" --save a.uq
  openmdao uq design model.py --inputs inputs.csv --risk 1% --report design.html
  openmdao uq report a.uq --limit "fuelburn<14000 lbm" --title "Tighter limit" --report a.html
  openmdao uq compare a.uq b.uq

The script runs to its end, unchanged, and its model is studied as it is left.
With script.py:function, the model is that function, which may build a Problem.
Put the script's own arguments after "--".

exit status: 0 done, 1 the script or the model failed, 2 bad arguments or inputs, 130 interrupted
"""


def command() -> tuple[Callable[..., None], Callable[..., None], str]:
    """The ``openmdao_command`` entry point."""
    return _set_up, _execute, "Study the uncertainty of a script's model."


def _execute(options: argparse.Namespace, script_arguments: list[str]) -> None:
    from ._commands import run

    if status := run(options, script_arguments):
        raise SystemExit(status)


def _set_up(parser: argparse.ArgumentParser) -> None:
    style: dict[str, Any] = {"epilog": _EPILOG, "formatter_class": argparse.RawTextHelpFormatter}
    parser.description = "Study the uncertainty of an OpenMDAO script's model."
    parser.epilog, parser.formatter_class = style.values()
    commands = parser.add_subparsers(title="methods", metavar="METHOD", dest="uq", required=True)

    def add(name: str, about: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=about, description=f"{name}: {about}.", **style)
        sub.add_argument(
            "script", help="a Python script that sets up a Problem, or script.py:function"
        )
        sub.add_argument("--problem", metavar="NAME", help="which Problem; by default the last run")
        sub.add_argument("--traceback", action="store_true", help="show an error in full")
        return sub

    starter = add("inputs", "write a starter table of the model's independent inputs")
    starter.add_argument(
        "-o", "--outfile", metavar="FILE", help="a new CSV file, instead of stdout"
    )
    for name, (_, about, own) in METHODS.items():
        sub = add(name, about)
        study = sub.add_argument_group("the study")
        study.add_argument("--inputs", required=True, metavar="FILE", help="CSV, TSV, xlsx or TOML")
        study.add_argument("--sheet", metavar="NAME", help="which sheet, if several hold inputs")
        names: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "NAME"}
        sub.set_defaults(budget=None)
        if name in ("budget", "design"):
            needed = name == "budget"
            study.add_argument(
                "--budget", required=needed, metavar="FILE", help="TOML, CSV or xlsx"
            )
            study.add_argument("--budget-sheet", metavar="NAME", help='its sheet, if not "budget"')
        if name != "budget":
            study.add_argument(
                "--outputs", help="variables to study, besides any in limits", **names
            )
        _add_questions(sub, name)
        flags = _FLAGS | _OWN_FLAGS.get(name, {})
        for title, options in (("the method", own), ("running the model", SHARED)):
            group = sub.add_argument_group(title)
            for option in options:
                group.add_argument(f"--{option.replace('_', '-')}", **flags[option])

    for name, about, files in (
        ("report", "answer further questions from a saved result", ["result"]),
        ("compare", "compare two saved results, case by case", ["first", "second"]),
    ):
        sub = commands.add_parser(name, help=about, description=f"{name}: {about}.", **style)
        for file in files:
            sub.add_argument(file, help="a file from --save")
        sub.add_argument("--traceback", action="store_true", help="show an error in full")
        _add_questions(sub, name)


def _add_questions(parser: argparse.ArgumentParser, command: str) -> None:
    """What to ask of a result, and where to put the answers."""
    group = parser.add_argument_group("the questions and the answers")
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    parser.set_defaults(limit=None, limits=None, series=None, outputs=None, save=None)
    if command not in ("morris", "compare"):
        example = 'such as "fuel<14100 lbm" or "0.4<CL<0.6"'
        group.add_argument("--limit", metavar="LIMIT", help=f"a requirement, {example}", **many)
    if command not in ("morris", "compare", "report", "budget", "design"):
        group.add_argument("--limits", choices=["model"], help="the model's inequality constraints")
    if command not in ("morris", "reliability", "budget", "design", "interval"):
        about = "a history to put on one grid, such as h:time"
        group.add_argument("--series", metavar="OUTPUT:AXIS", help=about, **many)
    group.add_argument("--report", "-o", metavar="FILE", help="write an HTML report")
    group.add_argument("--title", metavar="TEXT", help="the title of the report")
    group.add_argument(
        "--label", metavar="NAME=TEXT", help="what the report calls a variable", **many
    )
    if command not in ("report", "compare"):
        group.add_argument("--save", metavar="FILE", help="save the result, for uq.load")
    group.add_argument("--json", action="store_true", help="print JSON, and nothing else")
