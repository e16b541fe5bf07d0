"""Finished runs are never lost, and absurd requests are refused at once."""

import os
import stat
import subprocess
import sys
import threading
import time
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest

import openmdao_uq as uq
from tests.support import contract
from tests.support.models import Function, problem

pytestmark = pytest.mark.filterwarnings("ignore")
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
X = {"x": uq.Uniform(0, 1)}


def sample(prob=None, **options):
    options = {"samples": 32, "seed": 0} | options
    return uq.analyze(prob or problem("y = 2 * x"), uq.MonteCarloDriver(X, ["y"], **options))


@pytest.mark.parametrize("kind", [KeyboardInterrupt, SystemExit])
def test_an_interruption_carries_the_finished_runs(kind):
    def f(x):
        if model.calls > 1 + 20:
            raise kind
        return 2 * x

    model = Function(f)
    with pytest.raises(kind) as caught:
        sample(problem(model))
    result = caught.value.result
    assert result.runs == 20
    np.testing.assert_array_equal(result.y["y"], 2 * result.x["x"])


def test_an_error_after_the_runs_carries_them_and_one_before_has_none():
    with pytest.raises(ValueError, match="not in the model") as early:
        sample(problem("z = x"))
    strict = warnings.catch_warnings(action="error", category=uq.UQWarning)
    with strict, pytest.raises(uq.UQWarning, match="does not vary") as late:
        sample(problem("y = 0 * x"))
    assert (early.value.result, late.value.result.runs) == (None, 32)


@pytest.mark.parametrize("as_driver", [False, True])
def test_an_automatic_report_that_cannot_be_written_is_a_warning(as_driver, monkeypatch):
    monkeypatch.delenv("OPENMDAO_REPORTS", raising=False)
    prob = om.Problem(name=f"blocked{as_driver}", reports="uq")
    prob.model.add_subsystem("c", om.ExecComp("y = x"), promotes=["*"])
    driver = uq.MonteCarloDriver(X, ["y"], samples=32)
    prob.driver = driver if as_driver else prob.driver
    prob.setup().final_setup()
    (prob.get_reports_dir(force=True) / "uq.html").mkdir(parents=True)
    prob.run_driver() if as_driver else uq.analyze(prob, driver)
    assert "report was not written" in driver.uq_result.warnings[0]


@pytest.mark.slow
@linux
def test_the_command_prints_its_result_when_it_cannot_save():
    Path("i.csv").write_text("name,distribution,mean,std\nx,normal,1,0.1\n")
    Path("m.py").write_text(
        "import resource, openmdao.api as om\n"
        "p = om.Problem(reports=False)\n"
        "p.model.add_subsystem('c', om.ExecComp('y = 2 * x'), promotes=['*'])\n"
        "p.setup()\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))\n"
    )
    command = [Path(sys.executable).with_name("openmdao"), "uq", "mc", "m.py", "--inputs", "i.csv"]
    done = subprocess.run(
        [*command, "--outputs", "y", "--save", "y.uq"], capture_output=True, text=True
    )
    assert ("256 runs" in done.stdout, "File too large" in done.stderr, done.returncode) == (
        True,
        True,
        2,
    )


def test_a_problem_under_study_refuses_another_thread():
    def f(x):
        if model.calls == 10:
            errors.append(pool.submit(sample, prob).exception())
        return 2 * x

    model, errors = Function(f), []
    prob = problem(model)
    with ThreadPoolExecutor(1) as pool:
        result = sample(prob)
        assert "already under study" in str(errors[0])
        np.testing.assert_array_equal(result.y["y"], 2 * result.x["x"])
        assert pool.submit(sample, prob).result().runs == 32


def test_optimizing_in_two_threads_leaves_stdout_alone():
    def study():
        prob = problem(Function(lambda x: time.sleep(0.002) or x), "f = (d - y)**2", setup=False)
        prob.model.add_design_var("d")
        prob.model.add_objective("f")
        prob.driver = om.ScipyOptimizeDriver(optimizer="SLSQP")
        with lock:
            prob.setup().final_setup()
        return sample(prob, samples=4, optimize=True).runs

    before, lock = sys.stdout, threading.Lock()
    with ThreadPoolExecutor(2) as pool:
        assert [job.result() for job in [pool.submit(study) for _ in range(2)]] == [4, 4]
    assert sys.stdout is before


@pytest.mark.parametrize("count", [10**10, 10**30])
@pytest.mark.parametrize(
    ("name", "option"),
    [
        *[(name, "samples") for name in ("SDESDriver", "SobolDriver", "StatisticsComp")],
        *[(name, "runs") for name in ("HDMRDriver", "ReliabilityDriver", "BudgetDriver")],
        ("IntervalDriver", "runs"),
        *[("HDMRDriver", "degree"), ("DSADriver", "points"), ("CollocationDriver", "level")],
        *[("MorrisDriver", "repeats"), ("SobolDriver", "repeats"), ("SDESDriver", "strata")],
        *[("BudgetDriver", "starts"), ("BudgetDriver", "verify"), ("SDESDriver", "workers")],
    ],
)
def test_an_impossible_count_is_refused_before_any_run(name, option, count):
    prob = contract.problem()
    if name == "StatisticsComp":
        component = uq.StatisticsComp(problem=prob, inputs=contract.INPUTS, samples=count)
        component.add_statistic("obj", "mean")
        start = problem(component).run_model
    else:
        (driver := contract.DRIVERS[name]()).options[option] = count
        start = lambda: uq.analyze(prob, driver)  # noqa: E731
    with pytest.raises(ValueError, match=option):
        start()
    assert prob.model.iter_count == 0


@pytest.mark.slow
def test_many_runs_of_many_inputs_are_refused_and_a_large_cap_is_not():
    wide = problem(om.ExecComp("y = sum(x)", x=np.ones(20_000)))
    with pytest.raises(ValueError, match="samples=1,000,000 needs"):
        sample(wide, samples=10**6)
    with pytest.raises(ValueError, match="up to 10,000 inputs"):
        uq.analyze(wide, uq.ReliabilityDriver(X, "y", upper=1))
    assert sample(samples=10**12, tolerance=0.2).runs < 1000


@linux
def test_no_more_workers_than_points(monkeypatch):
    forks, fork = [], os.fork
    monkeypatch.setattr(os, "fork", lambda: forks.append(1) or fork())
    assert (sample(samples=3, workers=24).runs, len(forks)) == (3, 3)


@linux
def test_too_few_file_descriptors_mean_fewer_workers():
    resource, prob = pytest.importorskip("resource"), problem("y = 2 * x")
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    highest = max(map(int, os.listdir("/proc/self/fd")))
    resource.setrlimit(resource.RLIMIT_NOFILE, (highest + 40, limits[1]))
    try:
        result = sample(prob, samples=256, workers=200)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert "cannot start workers=200" in result.warnings[0]
    np.testing.assert_array_equal(result.y["y"], sample(samples=256).y["y"])


def test_a_spread_that_round_off_hides_is_refused_by_name():
    with pytest.raises(ValueError, match="'x' has a std of 1e-06"):
        uq.analyze(problem("y = x"), uq.MorrisDriver({"x": uq.Normal(70e9, 1e-6)}, ["y"]))


def test_inputs_that_determine_each_other_have_their_statistics():
    inputs = uq.Inputs(dict.fromkeys("ab", uq.Normal(0, 1)), {("a", "b"): 1 - 1e-12})
    component = uq.StatisticsComp(problem=problem("y = a + 2 * b"), inputs=inputs, seed=0)
    component.add_statistic("y", "std", name="std")
    (outer := problem(component)).run_model()
    assert outer["std"][0] == pytest.approx(3, rel=1e-3)


def test_undecodable_bytes_can_be_printed_and_written():
    class Reader(om.ExplicitComponent):
        def setup(self):
            self.add_discrete_input("file", "")
            self.add_input("x")
            self.add_output("y")

        def compute(self, inputs, outputs, discrete, _):
            if inputs["x"] > 0.9:
                raise OSError(f"no {discrete['file']}")
            outputs["y"] = inputs["x"]

    inputs = X | {"file": uq.Choice([os.fsdecode(b"r\xe9sultat"), os.fsdecode(b"\xe9t\xe9")])}
    result = uq.analyze(problem(Reader()), uq.MonteCarloDriver(inputs, "y", seed=0, max_failures=1))
    result.to_csv("runs.csv")
    result.write_report("report.html")
    assert b"r?sultat" in Path("runs.csv").read_bytes()
    assert b"r?sultat" in Path("report.html").read_bytes()
    assert b"runs failed" in str(result).encode()


@pytest.mark.parametrize("method", ["save", "to_csv", "write_report"])
class TestWriting:
    def test_a_store_is_not_replaced(self, method):
        with pytest.raises(ValueError, match="'runs.db' is a run store"):
            getattr(sample(store="runs.db"), method)("runs.db")
        assert uq.load("runs.db").stored_runs == 32

    @linux
    def test_permissions_links_and_long_names_are_kept(self, method):
        (file := Path("n" * 250)).touch(0o600)
        Path("link").symlink_to(file)
        getattr(sample(), method)("link")
        assert (stat.S_IMODE(file.stat().st_mode), Path("link").is_symlink()) == (0o600, True)
        assert file.stat().st_size > 500

    @linux
    def test_a_pipe_is_written_into(self, method):
        os.mkfifo("pipe")
        with ThreadPoolExecutor(1) as pool:
            received = pool.submit(Path("pipe").read_bytes)
            getattr(sample(), method)("pipe")
        assert (len(received.result()) > 500, Path("pipe").is_fifo()) == (True, True)


@pytest.mark.parametrize("member", ["0.npy", "contents.json"])
def test_a_saved_file_that_claims_too_much_is_damaged(member):
    sample().save("good.uq")
    with zipfile.ZipFile("good.uq") as good, zipfile.ZipFile("bad.uq", "w") as bad:
        for name in good.namelist():
            with bad.open(name, "w") as file:
                if name != member:
                    file.write(good.read(name))
                elif name == "0.npy":
                    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**15,)}
                    np.lib.format.write_array_header_1_0(file, claim)
                else:
                    file.write(b"[" * 10**5)
    with pytest.raises(ValueError, match="damaged"):
        uq.load("bad.uq")
