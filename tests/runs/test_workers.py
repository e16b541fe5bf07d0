"""Local workers and executors: scheduling, deaths, files, factories and Ctrl-C."""

import faulthandler
import multiprocessing
import os
import signal
import sys
import time
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import redirect_stderr
from functools import partial
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
import threadpoolctl

import openmdao_uq as uq
from openmdao_uq.inputs._inputs import Inputs
from openmdao_uq.runs._binding import Binding
from openmdao_uq.runs._evaluator import ModelEvaluator
from openmdao_uq.runs._settings import Settings
from tests.support import parallel_models as shared
from tests.support.models import Function, problem, sellar
from tests.support.parallel_models import is_running, wait_for

pytestmark = [
    pytest.mark.filterwarnings("ignore::openmdao_uq.UQWarning"),
    pytest.mark.skipif(sys.platform != "linux", reason="these tests fork, and read /proc"),
]
X = {"x": uq.Uniform(0, 1)}


def study(prob, inputs=X, outputs=("y",), **options):
    options = {"samples": 16, "seed": 0} | options
    return uq.analyze(prob, uq.MonteCarloDriver(inputs, outputs, **options))


def forks():
    return ProcessPoolExecutor(2, multiprocessing.get_context("fork"))


@pytest.fixture(autouse=True)
def _no_process_is_left():
    before = set(multiprocessing.active_children())
    yield
    assert set(multiprocessing.active_children()) <= before


@pytest.fixture(params=["workers", "processes", "threads"])
def parallel(request):
    """Each way to share out runs in this file, as a function from the factory to the options."""
    if request.param == "workers":
        yield lambda factory: {"workers": 2}
        return
    with forks() if request.param == "processes" else ThreadPoolExecutor(2) as executor:
        yield lambda factory: {"executor": executor, "factory": factory}


class TestEveryWay:
    def test_failures_come_in_the_serial_order(self, parallel):
        prob, options = shared.fragile_problem(), parallel(shared.fragile_problem)
        serial, result = (study(prob, max_failures=1, **o) for o in ({}, options))
        assert len(serial.failures) >= 3
        assert (result.failures, result.warnings) == (serial.failures, serial.warnings)

    def test_too_many_failures_stop_at_the_same_run(self, parallel):
        errors = []
        for options in ({}, parallel(shared.fragile_problem)):
            with pytest.raises(uq.TooManyFailures) as error:
                study(shared.fragile_problem(), samples=64, **options)
            errors.append(error.value)
        assert str(errors[0]) == str(errors[1])
        assert errors[0].result.runs == errors[1].result.runs < 64
        np.testing.assert_array_equal(errors[0].result.y["y"], errors[1].result.y["y"])

    def test_values_set_after_building_reach_the_workers(self, parallel):
        prob, inputs = sellar(), {"x": uq.Factor(uq.Normal(1, 0.1))}
        prob.set_val("x", 2.0)
        prob.set_val("z", [3.0, 1.0])
        options = parallel(partial(shared.counted_sellar, Path("builds").absolute()))
        serial, result = (study(prob, inputs, ["obj"], gradients=True, **o) for o in ({}, options))
        np.testing.assert_array_equal(result.y["obj"], serial.y["obj"])
        np.testing.assert_array_equal(result.gradients["obj"]["x"], serial.gradients["obj"]["x"])
        assert result.check_runs == 4
        assert "workers" in options or len(Path("builds").read_text().split()) <= 2

    def test_each_point_is_optimized(self, parallel):
        prob = shared.optimization().setup()
        optimizer = om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-12, disp=False)
        result = study(prob, samples=4, optimize=optimizer, **parallel(shared.optimization))
        np.testing.assert_allclose(result.y["y"], result.x["x"], atol=1e-9)

    @pytest.mark.slow
    def test_external_codes_keep_their_files_apart(self, parallel):
        shared.write_external_code()
        result = study(shared.doubler(), samples=8, store="runs.db", **parallel(shared.doubler))
        np.testing.assert_array_equal(result.y["y"], 2 * result.x["x"])
        left = {name for _, _, names in os.walk("uq_workers") for name in names}
        assert left == {"in.txt", "out.txt", "external_code_comp_error.out"}


class TestWorkers:
    def test_a_slow_run_holds_up_only_its_own_worker(self):
        def uneven(x):
            with open(log, "a") as file:
                file.write(".")
            if x == first:
                wait_for(lambda: log.stat().st_size == 1 + 16, 60)
            return os.getpid()

        first, log = study(problem("y = x")).x["x"][0], Path("log").absolute()
        pids = study(problem(Function(uneven)), workers=2).y["y"]
        assert len({os.getpid(), pids[0], pids[1]}) == 3
        assert (pids[1:] == pids[1]).all()

    @pytest.mark.slow
    @pytest.mark.parametrize(
        ("death", "reason"),
        [
            (partial(signal.raise_signal, signal.SIGSEGV), "was killed by SIGSEGV"),
            (partial(signal.raise_signal, signal.SIGKILL), "perhaps for lack of memory"),
            (partial(os._exit, 3), "exited with code 3"),
            (partial(sys.exit, 4), "exited with code 4"),
        ],
    )
    def test_a_death_is_one_failed_run(self, death, reason):
        def deadly(x):
            if x > 7 / 8:
                faulthandler.disable()
                death()
            return x

        result = study(problem(Function(deadly)), workers=2, max_failures=0.2)
        assert [reason in why for _, why in result.failures] == [True, True]
        x = result.x["x"]
        np.testing.assert_array_equal(result.y["y"], np.where(x > 7 / 8, np.nan, x))

    def test_a_death_in_a_check_run_spares_the_study(self):
        model = Function(lambda x: x if x == 0.5 or x in points else os._exit(1))
        points = study(problem("y = x")).x["x"]
        assert study(problem(model), workers=2, store="runs.db").failed_runs == 0

    @pytest.mark.slow
    @pytest.mark.parametrize("workers", [1, 2])
    def test_a_timeout_ends_the_run_and_its_external_code(self, workers):
        hang = f"echo $$ > {Path('pid').absolute()}; exec sleep 300"
        shared.write_external_code(
            f"grep -q '^0.[89]' in.txt && {{ {hang}; }}; cp in.txt scratch/out.txt"
        )
        x = {"x": uq.Choice([0.1, 0.2, 0.3, 0.9])}
        result = study(shared.doubler(), x, samples=4, workers=workers, timeout=2, max_failures=0.3)
        assert result.failures == [({"x": 0.9}, "The run passed the timeout of 2 s.")]
        wait_for(lambda: not is_running(Path("pid").read_text().strip()), 10)

    @pytest.mark.slow
    def test_a_timeout_ends_a_run_that_never_lets_go_of_the_interpreter(self):
        model = Function(lambda x: x if x < 15 / 16 else sum(range(10**13)))
        assert study(problem(model), timeout=1).failed_runs == 1

    def test_threads_are_shared_out(self, monkeypatch):
        def threads(x):
            blas = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
            return [blas, int(os.environ.get("OMP_NUM_THREADS", 0))]

        monkeypatch.delenv("OMP_NUM_THREADS")
        monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(6))
        with threadpoolctl.threadpool_limits(6, "blas"):
            result = study(problem(Function(threads, y=np.zeros(2))), samples=2, workers=2)
            assert threads(0) == [6, 0]
        assert (result.y["y"] == 3).all()

    def test_files_that_plain_python_writes_are_kept_apart_and_kept(self, monkeypatch):
        def through_files(x):
            mine = model.get_outputs_dir(mkdir=True) / "x.npy"
            np.save(mine, x)
            np.save("deck.npy", x)
            time.sleep(0.01)
            return np.load("deck.npy") + np.load(mine) + float(Path("../table").read_text())

        Path("table").write_text("10")
        Path("case").mkdir()
        monkeypatch.chdir("case")
        Path("notes").write_text("mine")
        model = Function(through_files)
        result = study(problem(model), workers=2)
        np.testing.assert_array_equal(result.y["y"], 2 * result.x["x"] + 10)
        left = sorted(path.name for path in Path("uq_workers").rglob("*") if not path.is_dir())
        assert left == ["deck.npy", "deck.npy", "x.npy", "x.npy"]
        assert Path("notes").read_text() == "mine"

    def test_a_model_that_writes_nothing_stays_where_it_is(self):
        here = Path.cwd()
        result = study(problem(Function(lambda x: Path.cwd() == here)), workers=2, store="runs.db")
        assert result.y["y"].all()
        assert not Path("uq_workers").exists()

    def test_an_absolute_output_file_is_refused(self):
        shared.write_external_code()
        prob = shared.doubler()
        prob.model.c0.options["external_output_files"] = [str(Path("scratch/out.txt").absolute())]
        with pytest.raises(ValueError, match="out.txt', an absolute path"):
            study(prob, workers=2)

    @pytest.mark.slow
    def test_the_models_recorder_is_not_written_by_workers(self):
        prob = problem("y = x")
        prob.model.add_recorder(om.SqliteRecorder(Path("cases.sql").absolute()))
        study(prob, workers=2)
        prob.cleanup()
        assert len(om.CaseReader("cases.sql").list_cases(out_stream=None)) == 1

    def test_workers_can_be_kept_from_one_block_to_the_next(self):
        prob = problem(Function(lambda x: os.getpid()))
        prob.final_setup()
        evaluator = ModelEvaluator(Binding(prob, Inputs(X), {"y": None}), Settings(workers=2))
        pids = set()
        for _ in range(3):
            with evaluator.attached(keep_workers=True):
                pids |= set(evaluator(np.ones((8, 1))).y.flat)
        assert len(pids) <= 2
        assert (evaluator.ledger.runs, evaluator.ledger.check_runs) == (24, 1)
        evaluator.close()

    @pytest.mark.slow
    def test_where_forking_is_unsafe_the_factory_builds(self, monkeypatch):
        prob, factory = sellar(), partial(shared.counted_sellar, Path("builds").absolute())
        prob.set_val("z", [3.0, 1.0])
        serial = study(prob, outputs=["obj"])
        monkeypatch.setattr(multiprocessing, "get_start_method", lambda allow_none=False: "spawn")
        result = study(prob, outputs=["obj"], timeout=60, factory=factory)
        np.testing.assert_array_equal(result.y["obj"], serial.y["obj"])
        assert len(Path("builds").read_text().split()) == 1
        with pytest.raises(ValueError, match="top level of a module"):
            study(prob, outputs=["obj"], workers=2, factory=lambda: prob)
        monkeypatch.setattr(sys, "platform", "darwin")
        with pytest.raises(ValueError, match="only safe on Linux. Pass factory"):
            study(prob, outputs=["obj"], workers=2)


class TestExecutors:
    @pytest.mark.parametrize(
        ("factory", "reason"),
        [
            (partial(problem, "y = x"), "component 'c0' is Function in the problem under study"),
            (lambda: problem(Function(np.cos)), "at one and the same point, 'y' is"),
            (lambda: None, "must return an OpenMDAO Problem"),
        ],
    )
    def test_a_factory_of_something_else_is_refused(self, factory, reason):
        with (
            ThreadPoolExecutor(1) as executor,
            pytest.raises((ValueError, TypeError), match=reason),
        ):
            study(problem(Function(np.exp)), executor=executor, factory=factory)

    def test_a_factory_is_checked_where_gradients_take_the_check_runs(self):
        class Line(Function):
            def setup_partials(self):
                self.declare_partials("y", "x", val=1.0)

        def shifted(by):
            return partial(problem, Line(lambda x: x + by))

        with ThreadPoolExecutor(1) as executor:
            options = {"executor": executor, "gradients": True, "store": "runs.db"}
            with pytest.raises(ValueError, match="factory builds another model"):
                study(shifted(0)(), factory=shifted(0.01), **options)
            result = study(shifted(0)(), factory=shifted(0), **options)
        assert (result.runs, result.check_runs) == (16, 5)

    def test_a_factory_neither_writes_nor_deletes_reports(self, monkeypatch):
        def build():
            prob = om.Problem(name="plane")
            prob.model.add_subsystem("c", om.ExecComp("y = x"), promotes=["*"])
            return prob.setup()

        monkeypatch.setenv("OPENMDAO_REPORTS", "inputs")
        prob = build()
        prob.final_setup()
        before = {path: path.stat().st_mtime_ns for path in Path().rglob("*")}
        with ThreadPoolExecutor(1) as executor, pytest.warns(om.OpenMDAOWarning, match="exists"):
            study(prob, executor=executor, factory=build)
        assert Path("plane_out/reports/inputs.html") in before
        assert {path: path.stat().st_mtime_ns for path in Path().rglob("*")} == before

    def test_tasks_queued_on_a_dask_worker_that_died_are_not_blamed(self):
        class KilledWorker(Exception):
            pass

        class Cluster(ThreadPoolExecutor):
            def submit(self, task, x, *arguments):
                first_try = x[0] not in tried
                tried.add(x[0])
                if x > 15 / 16 or (first_try and x < 1 / 8):
                    lost = Future()
                    lost.set_exception(KilledWorker())
                    return lost
                return super().submit(task, x, *arguments)

        tried, factory = set(), partial(problem, "y = x")
        with Cluster(1) as executor:
            result = study(factory(), executor=executor, factory=factory)
        assert [x["x"] > 15 / 16 for x, _ in result.failures] == [True]

    def test_a_broken_executor_blames_no_point(self):
        with forks() as executor, pytest.raises(BrokenExecutor, match="only a failed run"):
            study(
                problem("y = x"), executor=executor, factory=partial(os._exit, 1), store="runs.db"
            )
        assert study(problem("y = x"), store="runs.db").failures == []


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"workers": 0}, "workers"),
        ({"timeout": 0}, "positive"),
        ({"executor": ThreadPoolExecutor()}, "needs factory"),
        ({"executor": 4}, "must be a concurrent.futures.Executor"),
        ({"factory": om.Problem(reports=False)}, "without calling it"),
        ({"workers": 2, "run_parallel": True}, "Choose one"),
        ({"timeout": 9, "run_parallel": True}, "only local workers"),
        ({"procs_per_model": 2, "run_parallel": True}, "Start the script with mpiexec"),
    ],
)
def test_bad_options_cost_no_run(options, reason):
    model = Function(np.exp)
    with pytest.raises((TypeError, ValueError), match=reason):
        study(problem(model), **options)
    assert model.calls == 0


def test_a_drivers_recorder_is_refused_with_workers():
    driver = uq.MonteCarloDriver(X, ["y"], workers=2)
    driver.add_recorder(om.SqliteRecorder("cases.sql"))
    with pytest.raises(ValueError, match="recorders .* cannot see it"):
        uq.analyze(problem("y = x"), driver)


@pytest.mark.slow
@pytest.mark.parametrize(("workers", "stop"), [(1, "SIGINT"), (2, "SIGINT"), (2, "SIGKILL")])
def test_stopping_keeps_the_runs_and_leaves_no_process(workers, stop):
    def run():
        os.setpgid(0, 0)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with open("stderr", "w") as file, redirect_stderr(file):
            try:
                study(shared.doubler(), workers=workers, store="runs.db")
            except KeyboardInterrupt as error:
                print(*error.__notes__, file=sys.stderr)

    # The nominal run, the check run and six more end, or seven if two start at once. The rest hang.
    count, pids = Path("count").absolute(), Path("pids").absolute()
    hang = f"[ $(wc -l < {count}) -ge 8 ] && {{ echo $$ $PPID >> {pids}; exec sleep 300; }}"
    shared.write_external_code(f"{hang}; echo >> {count}; cp in.txt scratch/out.txt")
    count.touch()
    pids.touch()
    process = multiprocessing.get_context("fork").Process(target=run)
    process.start()
    wait_for(lambda: len(pids.read_text().split()) == 2 * workers)
    time.sleep(0.1)
    os.killpg(process.pid, getattr(signal, stop))  # as a terminal does
    process.join(20)
    wait_for(lambda: not any(map(is_running, pids.read_text().split())), 10)

    finished = len(count.read_text()) - 2
    if stop == "SIGINT":
        assert f"Stopped with {finished} runs finished" in Path("stderr").read_text()
    shared.write_external_code("cp in.txt scratch/out.txt")
    assert study(shared.doubler(), store="runs.db").runs == 16 - finished
