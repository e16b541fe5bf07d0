"""The run store: resuming, reuse, refusing other models, and surviving what can befall a file."""

import json
import multiprocessing
import sqlite3
import sys
import time
import zlib
from contextlib import closing
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from hypothesis import given
from hypothesis import strategies as st

import openmdao_uq as uq
from openmdao_uq.runs._batch import Batch
from openmdao_uq.runs._runner import Outcome
from tests.support.models import Function, problem, sellar

pytestmark = pytest.mark.filterwarnings("ignore::openmdao_uq.UQWarning")
linux = pytest.mark.skipif(sys.platform != "linux", reason="forks")
X = {"x": uq.Uniform(0, 1)}
STORE = Path("runs.db")


def study(prob, inputs=X, outputs=("y",), driver=uq.MonteCarloDriver, **options):
    options = {"samples": 32, "seed": 0, "store": STORE} | options
    return uq.analyze(prob, driver(inputs, outputs, **options))


def exponential():
    return problem(Function(np.exp))


def assert_same(a, b):
    for name in a:
        np.testing.assert_array_equal(a.y[name], b.y[name])
        assert np.all(a[name].std.high == b[name].std.high)
    assert a.failures == b.failures


class TestResuming:
    def test_stopped_at_40_of_100_it_does_60_more(self):
        def stopping(x):
            if model.calls > 2 + 40:
                raise KeyboardInterrupt
            return np.exp(x)

        model = Function(stopping)
        with pytest.raises(KeyboardInterrupt) as stop:
            study(problem(model), samples=100)
        assert "40 runs finished, which are in 'runs.db'" in stop.value.__notes__[0]
        assert "again to resume" in stop.value.__notes__[0]

        model = Function(np.exp)
        result = study(problem(model), samples=100)
        assert (result.runs, result.stored_runs, model.calls) == (60, 40, 60 + result.check_runs)
        assert_same(result, study(exponential(), samples=100, store=None))
        assert [path.name for path in Path().glob("runs*")] == ["runs.db"]

    @pytest.mark.parametrize("design", ["sobol", "random"])
    def test_more_samples_run_only_the_new_ones(self, design):
        counts = [study(exponential(), samples=n, design=design).runs for n in (32, 80, 80, 16)]
        assert counts == [32, 48, 0, 0]

    def test_the_store_keeps_the_seed_that_was_drawn(self):
        first, second = (study(exponential(), seed=None) for _ in range(2))
        assert (second.runs, second.options["seed"]) == (0, first.options["seed"])
        assert study(exponential(), seed=1).runs == 32

    def test_another_method_reuses_the_points_it_shares(self):
        study(problem("y = exp(x)"))
        result = study(problem("y = exp(x)"), driver=uq.SDESDriver)
        assert (result.runs, result.check_runs) == (0, 5)
        assert_same(result, study(problem("y = exp(x)"), driver=uq.SDESDriver, store=None))

    def test_gradients_are_added_once_and_kept(self):
        results = [study(problem("y = exp(x)"), gradients=g) for g in (False, True, True, False)]
        assert [result.runs for result in results] == [32, 32, 0, 0]
        assert results[2].gradient_runs == 1  # that of the check
        np.testing.assert_allclose(results[2].gradients["y"]["x"], results[2].y["y"])

    def test_an_hdmr_is_fitted_to_everything_stored(self):
        inputs = {"a": uq.Uniform(-1, 1), "b": uq.Uniform(-1, 1)}
        for options in ({"seed": 0}, {"seed": 1, "gradients": True}):
            study(problem("y = a + 2 * b"), inputs, samples=16, **options)
        runs = uq.load(STORE)
        assert (runs.stored_runs, runs.runs, len(runs.y["y"])) == (32, 0, 32)
        hdmr = uq.HDMR.fit(runs.inputs, runs.x, runs.y, runs.gradients)
        assert hdmr.statistics()["y"].first_order["b"].value == pytest.approx(0.8)

    def test_other_distributions_may_share_a_store(self):
        study(sellar(), {"x": uq.Normal(1, 0.1)}, ["obj"])
        prob = sellar()
        prob.set_val("x", 7.0)  # which every point replaces
        result = study(prob, {"x": uq.Uniform(2, 3)}, ["obj"], driver=uq.SDESDriver)
        assert (result.runs, result.check_runs, uq.load(STORE).stored_runs) == (32, 4, 64)

        study(exponential(), store="b.db")
        with pytest.raises(ValueError, match="at one and the same point"):
            study(problem(Function(np.cos)), {"x": uq.Uniform(2, 3)}, store="b.db")

    def test_failures_are_kept_and_can_be_retried(self):
        def fragile(x):
            if x > 15 / 16:
                raise RuntimeError("no licence \udcff")
            return np.exp(x)

        first, again = (study(problem(Function(fragile))) for _ in range(2))
        assert (first.failed_runs, again.failed_runs, again.runs) == (2, 0, 0)
        assert [why.endswith("no licence ?") for _, why in again.failures] == [True, True]
        assert again["y"].risk(upper=2).high == first["y"].risk(upper=2).high
        assert "2 of 32 runs failed" in again.warnings[0]
        with pytest.raises(uq.TooManyFailures, match="retry_failed=True"):
            study(exponential(), max_failures=0)

        assert study(exponential(), retry_failed=True).runs == 2
        assert_same(study(exponential()), study(exponential(), store=None))
        assert uq.load(STORE).failures == []


class Scaled(om.ExplicitComponent):
    def initialize(self):
        self.options.declare("cap", 10.0)

    def setup(self):
        self.add_input("x", 1.0, units="m")
        self.add_input("k", np.ones(50))
        self.add_discrete_input("kind", "steel")
        self.add_output("y", units="m")
        self.add_output("z")

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        outputs["y"] = np.minimum(inputs["x"], self.options["cap"])


class TestRefusing:
    @pytest.mark.parametrize(
        ("values", "change", "reason"),
        [
            ({"k": np.r_[np.ones(49), 2]}, {}, "the value of 'k'"),
            ({"kind": "wood"}, {}, "'kind' is 'steel' in the store, and 'wood' here"),
            ({}, {"inputs": {"x": uq.Offset(uq.Uniform(0, 1))}}, "offset here"),
            ({}, {"inputs": X | {"k[0]": uq.Uniform(0, 1)}}, "list of inputs"),
        ],
    )
    def test_another_study_costs_no_run_and_changes_nothing(self, values, change, reason):
        study(problem(Scaled()))
        before, prob = STORE.read_bytes(), problem(Scaled())
        for name, value in values.items():
            prob.set_val(name, value)
        with pytest.raises(ValueError, match=reason):
            study(prob, **change)
        assert (STORE.read_bytes(), prob.model.iter_count) == (before, 0)

    @pytest.mark.parametrize("relative", [uq.Offset, uq.Factor])
    def test_another_base_value(self, relative):
        prob, inputs = problem(Scaled()), {"x": relative(uq.Uniform(1, 2))}
        prob.set_val("x", 1e-20)
        study(prob, inputs)
        prob.set_val("x", 2e-20)
        with pytest.raises(ValueError, match="the value of 'x' is 1e-20 in the store"):
            study(prob, inputs)

    def test_other_outcomes_of_a_choice(self):
        study(problem(Scaled()), X | {"kind": uq.Choice(["a", "b"])})
        with pytest.raises(ValueError, match="input 'kind'"):
            study(problem(Scaled()), X | {"kind": uq.Choice(["b", "a"])})

    def test_other_equations(self):
        study(problem("y = x"))
        with pytest.raises(ValueError, match="ExecComp y = x in the store"):
            study(problem("y = minimum(x, 0.99)"))

    @pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-12, 0), (1, 1e9)])
    def test_other_code_that_agrees_at_the_nominal_point(self, scale, shift):
        study(problem(Function(lambda x: shift + scale * x)))
        with pytest.raises(ValueError, match="at one and the same point, 'y' is"):
            study(problem(Function(lambda x: shift + scale * (x + (x - 0.5) ** 2))))
        assert uq.load(STORE).stored_runs == 32

    def test_an_option_that_the_checks_cannot_see_is_warned_of(self):
        study(problem(Scaled()))
        result = study(problem(Scaled(cap=0.99)))
        assert "option 'cap' of 'c0' is 10 in the store, and 0.99 here" in result.warnings[0]

    def test_a_loose_solver_with_another_first_guess_is_the_same_model(self):
        prob = sellar()
        prob.model.nonlinear_solver.options["rtol"] = 1e-4
        study(prob, outputs=["obj"])
        prob.run_model()
        assert study(prob, outputs=["obj"]).runs == 0

    def test_a_sturdier_solver_is_the_same_model(self):
        study(sellar(), outputs=["obj"])
        prob = sellar()
        prob.model.nonlinear_solver.options["maxiter"] = 99
        assert study(prob, outputs=["obj"]).runs == 0


class TestFiles:
    def test_the_documented_format(self):
        result = study(problem("y = exp(x)"), gradients=True, seed=7)
        with closing(sqlite3.connect(STORE)) as db:
            assert db.execute("PRAGMA application_id").fetchone() == (0x6F6D5551,)
            assert db.execute("PRAGMA user_version").fetchone() == (2,)
            header = {name: json.loads(text) for name, text in db.execute("SELECT * FROM header")}
            rows = db.execute("SELECT x, y, gradient, message, checksum FROM runs").fetchall()
        names = {"seed", "inputs", "outputs", "description", "studies", "runs", "checksum"}
        assert (set(header), header["seed"], header["runs"]["count"]) == (names, 7, 32)
        for i, ((*blobs, message, checksum), x) in enumerate(zip(rows, result.x["x"], strict=True)):
            values = np.frombuffer(b"".join(blobs), "<f8")
            np.testing.assert_allclose(values, [x, np.exp(x), np.exp(x)])
            sizes = np.array([i + 1, 8, 8, 8, -1, -1], "<i8").tobytes()
            assert (message, checksum) == (None, zlib.crc32(sizes + b"".join(blobs)))

    def test_a_newer_format(self):
        study(exponential())
        with closing(sqlite3.connect(STORE)) as db:
            db.execute("PRAGMA user_version = 3")
        with pytest.raises(ValueError, match="newer openmdao_uq"):
            study(exponential())

    @pytest.mark.parametrize("kind", ["byte", "text", "result", "recorder", "folder"])
    def test_a_file_that_is_no_store_is_left_alone(self, kind):
        prob = exponential()
        if kind == "recorder":
            prob.model.add_recorder(om.SqliteRecorder(STORE.absolute(), record_viewer_data=False))
            prob.run_model()
            prob.cleanup()
        elif kind == "result":
            study(prob, store=None).save(STORE)
        elif kind == "folder":
            STORE.mkdir()
        else:
            STORE.write_text("1" if kind == "byte" else "my thesis\n" * 999)
        before = kind == "folder" or STORE.read_bytes()
        with pytest.raises(ValueError, match="'runs.db' is not a run store"):
            study(exponential())
        assert kind == "folder" or STORE.read_bytes() == before

    def test_a_truncated_or_altered_store_is_refused_and_left_alone(self):
        prob = exponential()
        expected, whole = study(prob, samples=256), STORE.read_bytes()
        cuts = [1, 50, 600, 4096, *range(5000, len(whole), 1500), len(whole) - 20, len(whole) - 1]
        at = whole.index(expected.y["y"][9].tobytes())
        for data in [whole[:cut] for cut in cuts] + [whole[:at] + b"????" + whole[at + 4 :]]:
            STORE.write_bytes(data)
            for use in (lambda: study(prob, samples=300), lambda: uq.load(STORE)):
                with pytest.raises(ValueError, match="damaged|not a run store"):
                    use()
            assert STORE.read_bytes() == data

    @pytest.mark.parametrize("room", [2_000, 30_000, 200_000])
    def test_a_full_disk_loses_nothing_that_was_written(self, room):
        resource = pytest.importorskip("resource")
        prob, driver = exponential(), uq.MonteCarloDriver(X, ["y"], seed=0, store=STORE)
        expected, limits = (
            study(prob, samples=256, store=None),
            resource.getrlimit(resource.RLIMIT_FSIZE),
        )
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            with pytest.raises(OSError, match="cannot be written.*run again to resume"):
                uq.analyze(prob, driver)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        resumed = study(prob, samples=256)
        assert resumed.stored_runs == max(driver.uq_result.runs - 1, 0)
        assert_same(resumed, expected)

    @pytest.mark.slow
    @linux
    @pytest.mark.parametrize("existing", [False, True])
    def test_a_second_study_is_turned_away(self, existing):
        def slow(x):
            running.set()
            refused.wait(60)
            return np.exp(x)

        fork = multiprocessing.get_context("fork")
        running, refused = fork.Event(), fork.Event()
        if existing:
            study(exponential(), samples=8)
        first = fork.Process(target=lambda: study(problem(Function(slow))))
        first.start()
        try:
            assert running.wait(60)
            with pytest.raises(ValueError, match="in use by another study"):
                study(exponential(), seed=1)
        finally:
            refused.set()
            first.join()
        assert (first.exitcode, study(exponential()).runs) == (0, 0)


@linux
@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.slow
def test_killed_at_20_random_moments(workers):
    def logged(x):
        with open(log, "ab") as file:
            file.write(x.tobytes())
        return np.exp(x)

    def points():
        return np.frombuffer(log.read_bytes())

    rng, prob, log = (
        np.random.default_rng(workers),
        problem(Function(logged)),
        Path("log").absolute(),
    )
    expected, cut_short = study(prob, samples=64, store=None), 0
    for trial, calls in enumerate(rng.integers(0, 66, 20)):
        log.write_bytes(b"")
        options = {"samples": 64, "store": f"{trial}.db"}
        victim = multiprocessing.get_context("fork").Process(
            target=study, args=[prob], kwargs=options | {"workers": workers}
        )
        victim.start()
        while log.stat().st_size < 8 * calls and victim.is_alive():
            time.sleep(2e-4)
        time.sleep(rng.uniform(0, 1e-3))
        victim.kill()
        victim.join()
        made = np.isin(points(), expected.x["x"]).sum()
        resumed = study(prob, **options)
        assert_same(resumed, expected)
        assert resumed.stored_runs >= made - workers
        cut_short += resumed.runs > 0
    assert cut_short >= 5


@given(st.data())
def test_a_batch_stops_at_the_same_run_in_any_order(data):
    failed = data.draw(st.lists(st.booleans(), min_size=1, max_size=12))
    allowed, x = data.draw(st.integers(0, 4)), np.arange(len(failed), dtype=float)[:, None]
    batch = Batch(x, 1, False, allowed)
    for i in data.draw(st.permutations(range(len(x)))):
        batch.enter(i, Outcome(None, None, str(i)) if failed[i] else Outcome(x[i]))
    first = np.flatnonzero(failed)[: allowed + 1]
    assert [int(why) for _, why in batch.failures()] == first.tolist()
    assert batch.stopped == (len(first) > allowed)
    assert batch.done.tolist() == [not batch.stopped or i <= first[-1] for i in range(len(x))]


def test_a_large_table_in_the_options_is_compared_by_its_digest():
    def study(table):
        prob = om.Problem(reports=False)
        prob.model.add_subsystem("c", om.ExecComp("y = 2 * x"), promotes=["*"])
        prob.model.options.declare("table", table)
        driver = uq.MonteCarloDriver({"x": uq.Normal(0, 1)}, ["y"], samples=8, store="table.db")
        return uq.analyze(prob.setup(), driver)

    assert [study(np.ones(10**6)).runs for _ in range(2)] == [8, 0]
    with pytest.warns(uq.UQWarning, match="option 'table' of 'the model' is 1,000,000 values"):
        study(np.arange(10.0**6))
