"""Limits, series, saved results, small risks and budgets at the command line."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from scipy import stats

from tests.cli.test_cli import cli  # noqa: F401

SCRIPT = """\
import sys
import numpy as np
import openmdao.api as om

prob = om.Problem(reports=False)
s, array = np.linspace(0, 1, 4), {"shape": 4}
equations = ["m = a + b + k", "h = (2 + a / 9) * time"]
clock = om.ExecComp("time = (2 + b / 9) * s", s=s, time=array)
prob.model.add_subsystem("clock", clock, promotes=["*"])
comp = om.ExecComp(equations, m={"units": "kg"}, h=array, time=array)
prob.model.add_subsystem("c", comp, promotes=["*"])
prob.model.add_constraint("m", lower=-2, ref=5)
prob.setup()
prob["a"], prob["b"], prob["k"] = 0, 0, float(sys.argv[1]) if sys.argv[1:] else 0
"""
STUDY = "flight.py --inputs ab.csv --seed 0"
TAIL = stats.norm(0, 2**0.5).sf


@pytest.fixture
def found(cli):  # noqa: F811
    Path("flight.py").write_text(SCRIPT)
    Path("ab.csv").write_text("name,distribution,mean,std\na,normal,0,1\nb,normal,0,1\n")

    def run(arguments, status=0):
        own, dashes, of_script = arguments.partition(" -- ")
        code, out, error = cli(f"{own} --json{dashes}{of_script}")
        assert code == status, error
        return error if status else json.loads(out)

    return run


@pytest.mark.slow
def test_limits_and_series_in_a_study_and_on_its_saved_result(found):
    first = found(
        f"hdmr {STUDY} --runs 12 --limits model --limit h<4.8 --series h:time --save a.uq"
    )
    assert first["requirements"]["m"]["risk"]["value"] == pytest.approx(TAIL(2), rel=1e-3)
    assert len(first["outputs"]["h"]["grid"]) == 51
    again = found("report a.uq --limit=-1000g<m<3000g --title Review --label m=Mass -o a.html")
    assert again["risk"]["value"] == pytest.approx(TAIL(1) + TAIL(3), rel=1e-3)
    assert all(words in Path("a.html").read_text("utf-8") for words in ("<h1>Review", "Mass is"))

    found(f"hdmr {STUDY} --runs 12 --outputs m h time --save b.uq -- -0.5")
    difference = found("compare a.uq b.uq --series h:time --report c.html")["outputs"]["m"]
    assert difference["mean"]["value"] == pytest.approx(-0.5)
    assert difference["probability_lower"]["value"] == 1


def test_a_limit_leaves_the_other_side_of_the_models_constraint(found):
    risk = found(f"hdmr {STUDY} --runs 8 --limits model --limit m<3000g")["risk"]
    assert risk["value"] == pytest.approx(TAIL(2) + TAIL(3), rel=1e-3)


def test_a_mistyped_label_is_refused_before_the_runs(found):
    assert "--label names 'mm'" in found(f"hdmr {STUDY} --outputs m --label mm=M --save a.uq", 2)
    assert not Path("a.uq").exists()


def test_runs_are_reused_from_a_file_or_a_store(found):
    found(f"mc {STUDY} --outputs m --samples 8 --save a.uq --store runs.db")
    for source in ("a.uq", "store --store runs.db"):
        again = found(f"hdmr {STUDY} --outputs m --runs 0 --reuse {source}")
        assert (again["runs"], again["reused_runs"]) == (0, 8)
        assert again["outputs"]["m"]["std"]["value"] == pytest.approx(2**0.5)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "sampling"])
def test_the_small_risk_of_the_models_constraint_and_another_limit(found, method):
    answer = found(f"reliability {STUDY} --limits model --limit m<3000g --method {method}")
    assert answer["probability"]["value"] == pytest.approx(TAIL(2) + TAIL(3), rel=0.05)
    assert (answer["governing"], answer["sound"]) == ("m", True)


def test_a_small_risk_and_a_grid(found):
    risk = found(f"reliability {STUDY} --limit m<6 --runs 100")["outputs"]["m"]["probability"]
    assert risk["low"] <= TAIL(6) <= risk["high"]
    std = found(f"collocation {STUDY} --outputs m --level 1")["outputs"]["m"]["std"]
    assert std["value"] == pytest.approx(2**0.5)


ROWS = [["name", "item", "value", "cost"], ["a", "shrink", 0.9, 9], ["m", "max_std", 1.2, ""]]


@pytest.mark.parametrize("name", ["budget.toml", "budget.csv", "budget.xlsx"])
def test_a_budget_from_a_file(found, name):
    Path("budget.toml").write_text("[costs.a]\nshrink = [[0.9, 9]]\n[outputs.m]\nmax_std = 1.2\n")
    Path("budget.csv").write_text("\n".join(",".join(map(str, row)) for row in ROWS))
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Budget")
    for row in ROWS:
        sheet.append(row)
    book.save("budget.xlsx")
    plan = found(f"budget {STUDY} --budget {name} --runs 12 --verify 0")
    assert plan["cost"] == pytest.approx(10 * (1 - np.sqrt(0.44)), rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("hdmr {} --limit m=3", "is not understood"),
        ("hdmr {} --limit m<1,000", "no separator"),
        ("hdmr {} --limit m<3ft", "does not convert"),
        ("hdmr {} --limit mm<3", "Did you mean 'm'"),
        ("hdmr {} --series h:tim", "must name two outputs"),
        ("hdmr {} --runs 8", "nothing to study"),
        ("reliability {} --outputs m", "needs one --limit"),
        ("budget {} --budget wrong.csv", "wrong.csv: row 2: there is no item 'shrnk'"),
    ],
)
def test_mistakes(found, arguments, message):
    Path("wrong.csv").write_text("name,item,value,cost\na,shrnk,0.5,1\n")
    assert message in found(arguments.format(STUDY), status=2)
