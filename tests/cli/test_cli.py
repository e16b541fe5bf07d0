"""`openmdao uq` on untouched scripts."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import openmdao.utils.hooks
import pytest
from openmdao.utils.om import openmdao_cmd

import openmdao_uq as uq
from openmdao_uq.cli._parser import METHODS

SCRIPT = """\
import sys
import numpy as np
import openmdao.api as om

def main(target):
    prob = om.Problem(reports=False)
    h = {"val": np.array([1.0, 2.0]), "units": "m", "desc": "=heights"}
    comp = om.ExecComp("y = (d - t)**2 + d * x + 2 * h[0]", h=h)
    prob.model.add_subsystem("c", comp, promotes=["*"])
    prob.model.add_design_var("d")
    prob.model.add_objective("y")
    prob.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-12)
    prob.setup()
    prob.set_val("t", target)
    prob.set_val("x", 0.0)
    prob.run_model()
    prob.run_driver()
    print("chatter")

if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 1.0)
    sys.exit(0)
"""
TABLE = "name,distribution,lower,upper\nx,uniform,0,1\nh[0],uniform,0,1\n"
STUDY = "model.py --inputs inputs.csv --outputs y"


@pytest.fixture
def cli(monkeypatch, capfd):
    """Runs the command in this process, and gives its exit status, stdout and stderr."""
    Path("model.py").write_text(SCRIPT)
    Path("inputs.csv").write_text(TABLE)
    # The command adds the script's folder to the import path, which must not outlast the test.
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(openmdao.utils.hooks, "use_hooks", openmdao.utils.hooks.use_hooks)

    def run(arguments, split=str.split):
        monkeypatch.setattr(sys, "argv", ["openmdao", "uq", *split(arguments)])
        try:
            status = openmdao_cmd() or 0
        except SystemExit as stop:
            status = stop.code
        return status, *capfd.readouterr()

    return run


@pytest.mark.parametrize(
    ("method", "statistic", "expected"),
    [
        ("mc --samples 64", "std", (5 / 12) ** 0.5),
        ("sdes --order 2 --design lhs", "linear_share", 0.2),
        ("morris --repeats 4 --gradients false", "mu_star", 1.0),
        ("sobol --samples 128 --second-order", "total_order", 0.2),
        ("hdmr --runs 8", "first_order", 0.2),
        ("dsa --runs 8", "eta", 0.1),
    ],
)
def test_every_method_studies_the_model_as_the_script_leaves_it(cli, method, statistic, expected):
    name, flags = method.split(" ", 1)
    status, out, err = cli(f"{name} {STUDY} {flags} --seed 0 --json --save out/r.uq")
    assert (status, "chatter" in err) == (0, True)
    document = json.loads(out)
    found = document["outputs"]["y"][statistic]
    assert found.get("x", found)["value"] == pytest.approx(expected, abs=0.01)
    assert document.get("influential") == (["h[0]", "x"] if name == "morris" else None)
    assert (document["version"], document["runs"]) == (1, uq.load("out/r.uq").runs)


def test_arguments_groups_and_optimizing(cli):
    _, out, _ = cli(f"sdes {STUDY} --json -- 4")
    assert json.loads(out)["outputs"]["y"]["mean"]["value"] == pytest.approx(4 * 0.5 + 1)
    _, out, _ = cli(f"hdmr {STUDY} --runs 8 --groups both=x,h[0] --json")
    assert json.loads(out)["outputs"]["y"]["total_order"]["both"]["value"] == pytest.approx(1)
    _, out, _ = cli(f"sdes {STUDY} d --samples 8 --optimize --json")
    assert json.loads(out)["outputs"]["d"]["mean"]["value"] == pytest.approx(0.75, abs=1e-4)


@pytest.mark.slow
def test_a_design_for_the_script_s_own_optimization(cli):
    flags = "--inputs inputs.csv --limit y<3.5 --risk 10% --tolerance 0.3 --seed 0 --json"
    status, out, _ = cli(f"design model.py {flags} --save design.uq")
    document = json.loads(out)
    assert (status, document["converged"], document["feasible"]) == (0, True, True)
    assert document["variables"]["d"] == pytest.approx(0.75, abs=0.05)
    assert document["objective"]["value"] == pytest.approx(1.4375, abs=0.01)
    assert uq.load("design.uq").variables == document["variables"]


@pytest.mark.slow
def test_intervals_and_correlations_from_a_table(cli):
    Path("inputs.csv").write_text(TABLE.replace("x,uniform", "x,interval"))
    status, out, _ = cli(f"interval {STUDY} --runs 8 --limit y<2.5 --seed 0 --json")
    document = json.loads(out)
    found = document["outputs"]["y"]["mean"], document["risk_bounds"]
    ends = [own[end]["value"] for own in found for end in ("lower", "upper")]
    assert (status, ends) == (0, pytest.approx([1, 2, 0, 0.25], abs=1e-3))
    status, _, error = cli(f"hdmr {STUDY}")
    assert (status, "'x' has an interval" in error) == (2, True)

    Path("inputs.toml").write_text('x = "N(0, 1)"\nt = "N(1, 1)"\ncorrelation.x.t = 0.5')
    out = cli("hdmr model.py --inputs inputs.toml --outputs y --runs 8 --seed 0 --json")[1]
    effects = json.loads(out)["outputs"]["y"]["shapley"]
    assert effects["x"]["value"] + effects["t"]["value"] == pytest.approx(1)


BUILDER = """\
import openmdao.api as om

def build(slope=2.0, title="wing"):
    prob = om.Problem()
    prob.model.add_subsystem("c", om.ExecComp(f"y = {slope} * x"), promotes=["*"])
    return prob.setup()

if __name__ == "__main__":
    raise SystemExit("This part is not to be run.")
"""


def test_a_function_that_builds_the_problem(cli):
    Path("maker.py").write_text(BUILDER)
    status, table, _ = cli("inputs maker.py:build")
    rows = [(row["name"], row["mean"]) for row in csv.DictReader(table.splitlines())]
    assert (status, rows) == (0, [("slope", "2.0"), ("x", "1.0")])
    Path("inputs.csv").write_text(TABLE.replace("h[0]", "slope"))
    study = "--inputs inputs.csv --outputs y --runs 12 --workers 2 --store runs.db --save y.uq"
    assert cli(f"hdmr maker.py:build {study}")[0] == 0
    assert uq.load("y.uq")["y"].mean.value == pytest.approx(0.25)
    status, _, error = cli(f"hdmr maker.py:biuld {study}")
    assert (status, "Did you mean 'build'" in error) == (2, True)


@pytest.mark.slow
def test_the_installed_command_with_workers_a_store_and_a_report(cli):
    flags = f"uq sdes {STUDY} --workers 2 --store runs.db --report r.html"
    command = [Path(sys.executable).with_name("openmdao"), *flags.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "SDESDriver: 64 runs" in done.stdout
    assert "y is 1.5" in Path("r.html").read_text("utf-8")
    assert "64 from the store" in cli(f"sdes {STUDY} --store runs.db")[1]


def test_the_starter_table_needs_only_distributions(cli):
    status, out, _ = cli("inputs model.py")
    rows = {row["name"]: row for row in csv.DictReader(out.splitlines())}
    assert (status, set(rows)) == (0, {"d", "t", "x", "h[0]", "h[1]"})
    assert [rows["h[1]"][column] for column in ("mean", "units", "notes")] == [
        "2.0",
        "m",
        "'=heights",
    ]
    assert rows["d"]["notes"] == "design variable"

    assert cli("inputs model.py -o new.csv")[0] == 0
    Path("new.csv").write_text(
        Path("new.csv").read_text().replace("h[0],,1.0,", "h[0],normal,1.0,3")
    )
    _, out, err = cli("sdes model.py --inputs new.csv --outputs y --json")
    assert json.loads(out)["outputs"]["y"]["std"]["value"] == pytest.approx(6)
    assert "Uncertain rows: " in err
    assert "Warning: Input" not in err


@pytest.mark.parametrize(
    ("arguments", "message", "script_runs"),
    [
        ("mc nothing.py --inputs inputs.csv --outputs y", "nothing.py, is not a file", False),
        ("mc model.py --inputs nothing.csv --outputs y", "nothing.csv, is not a file", False),
        ("mc model.py --inputs model.py --outputs y", "no row is a header", False),
        (f"mc {STUDY} --samples 0", "samples", False),
        (f"mc {STUDY} --report inputs.csv", "would overwrite --inputs", False),
        (f"mc {STUDY} --save model.py/r.uq", "cannot be written", False),
        (f"mc {STUDY} --order 2", "unrecognized", False),
        ("inputs model.py -o inputs.csv", "exists", False),
        (f"mc {STUDY} yy", "'yy' is not in the model. Did you mean 'y'", True),
        (f"mc {STUDY} --problem other", "no Problem named 'other'", True),
    ],
)
def test_a_mistake_gets_one_message_and_status_2(cli, arguments, message, script_runs):
    status, out, err = cli(arguments)
    assert (status, "chatter" in out + err) == (2, script_runs)
    assert message in err
    assert Path("inputs.csv").read_text() == TABLE


@pytest.mark.parametrize(
    ("script", "expected", "message"),
    [
        ("x = 1\n1 / 0", 1, "model.py failed at line 2. ZeroDivisionError"),
        ("def (", 1, "SyntaxError"),
        ("raise SystemExit(3)", 1, "exited with 3"),
        ("raise KeyboardInterrupt", 130, "interrupted"),
        ("pass", 2, "sets up no Problem"),
        (SCRIPT.replace("2 * h[0]", "1 / (h[0] - 0.5)"), 1, "nominal point"),
        (SCRIPT.replace("2 * h[0]", "exp(1e5 * (0.4 - h[0]))"), 1, "max_failures"),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_script_or_model_that_fails(cli, script, expected, message):
    Path("model.py").write_text(script)
    status, _, err = cli(f"mc {STUDY}")
    assert (status, message in err, "Traceback" in err) == (expected, True, False)


@pytest.mark.parametrize("method", METHODS)
def test_help_lists_every_option_of_the_method(cli, method):
    status, out, _ = cli(f"{method} --help")
    assert status == 0
    assert all(f"--{option.replace('_', '-')}" in out for option in METHODS[method][2])


def test_the_script_keeps_its_own_folder_of_outputs(cli):
    Path("wing.py").write_text(SCRIPT.replace('"chatter"', "prob.get_outputs_dir().name"))
    status, _, err = cli("inputs wing.py -o tables/new.csv")
    assert status == 0
    assert err.splitlines()[-1].startswith("wing")
    assert Path("tables/new.csv").read_text().startswith("name,")


def test_the_starter_table_marks_designed_entries_and_lists_them_last(cli):
    Path("model.py").write_text(
        SCRIPT.replace('add_design_var("d")', 'add_design_var("h", indices=[-1])')
    )
    rows = list(csv.DictReader(cli("inputs model.py")[1].splitlines()))
    marked = [row["name"] for row in rows if "design variable" in row["notes"]]
    assert marked == ["h[1]"] == [rows[-1]["name"]]
