"""A public docstring is enough at a prompt: it has every option, and its example runs."""

import doctest
import inspect
import re
import subprocess
import sys
import textwrap

import numpy as np
import openmdao.api as om
import pytest
from openmdao.core.driver import Driver

import openmdao_uq as uq

DRIVERS = [name for name in uq.__all__ if name.endswith("Driver")]


def described(thing):
    section = inspect.getdoc(thing).partition("Parameters\n")[2].partition("\n\n")[0]
    entries = re.findall(r"^(\w[\w, ]*) : (.*(?:\n .*)*)", section, re.M)
    return {name: text for names, text in entries for name in names.split(", ")}


@pytest.mark.parametrize("name", uq.__all__)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing, runner = getattr(uq, name), doctest.DocTestRunner()
    assert ">>>" in thing.__doc__
    for test in doctest.DocTestFinder().find(thing, globs={"uq": uq, "np": np, "om": om}):
        runner.run(test)
    assert runner.tries
    assert not runner.failures


@pytest.mark.parametrize("name", [*DRIVERS, "StatisticsComp"])
def test_every_option_is_described_with_its_default_and_no_other(name):
    inputs, budget = {"x": uq.Normal(0, 1)}, uq.Budget({"x": uq.Cost(shrink=abs)})
    budget.add_output("y")
    kind = getattr(uq, name)
    inputs |= {"c": uq.Interval(0, 1)} if name == "IntervalDriver" else {}
    if name == "StatisticsComp":
        made, base, arguments = kind(), om.ExplicitComponent(), set()
    else:
        made, base = kind(inputs, budget if name == "BudgetDriver" else "y"), Driver()
        arguments = set(inspect.signature(kind).parameters) - {"options"}
    assert described(kind).keys() == arguments | set(made.options) - set(base.options)
    for option in set(made.options) - set(base.options) - {"problem", "inputs", "design_vars"}:
        default, text = made.options[option], described(kind)[option]
        if isinstance(default, str | int | float):
            stated = f'"{default}"' if isinstance(default, str) else str(default)
            assert text.startswith("{" + stated) or (stated in text and "default" in text), option


@pytest.mark.parametrize(
    "name", [*DRIVERS, "analyze", "calibrate", "dsa", "load", "pareto", "read_inputs"]
)
def test_what_is_returned_is_described(name):
    assert "\nReturns\n-------\n" in inspect.getdoc(getattr(uq, name))


@pytest.mark.slow
def test_the_package_works_without_docstrings():
    code = "import openmdao_uq as uq; uq.BudgetDriver, uq.StatisticsComp"
    assert subprocess.run([sys.executable, "-OO", "-c", code]).returncode == 0


@pytest.mark.slow
def test_a_type_checker_knows_what_a_study_returns(tmp_path):
    api = pytest.importorskip("mypy.api")
    script = """
        import openmdao_uq as uq
        inputs = {"x": uq.Normal(0, 1)}
        reveal_type(uq.analyze(abs, uq.SDESDriver(inputs, "y"))["y"].linear_share["x"])
        reveal_type(uq.analyze(abs, uq.DSADriver(inputs, "y"))["y"].zeta("x", 0.5))
        reveal_type(uq.analyze(abs, uq.BudgetDriver(inputs, uq.Budget({})))["y"].risk())
        reveal_type(uq.analyze(abs, uq.ReliabilityDriver(inputs, "y"))["y"].beta)
    """
    (tmp_path / "study.py").write_text(textwrap.dedent(script))
    report, _, status = api.run([str(tmp_path / "study.py"), "--follow-imports=silent"])
    assert status == 0, report
    assert report.count('_estimate.Estimate"') == 4, report
