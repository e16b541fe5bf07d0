"""What every driver promises, however and wherever it is run."""

import pickle
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import openmdao_uq as uq
from tests.support import contract
from tests.support import parallel_models as shared
from tests.support.models import Function, problem, state

pytestmark = pytest.mark.filterwarnings("ignore::openmdao_uq.UQWarning")
every_study = pytest.mark.parametrize("name", contract.NAMES)
serial = cache(contract.run)


def for_every_study(check):
    """Several studies in one test, so that pytest-xdist starts MPI or Dask only once."""
    for name in contract.NAMES:
        try:
            check(name)
        except BaseException as error:
            error.add_note(f"This was {name}.")
            raise


def test_no_driver_is_left_out():
    assert set(contract.DRIVERS) == {name for name in uq.__all__ if name.endswith("Driver")}


@pytest.mark.slow
@every_study
def test_the_same_seed_gives_the_same_numbers_and_the_model_is_left_as_found(name):
    prob = contract.problem()
    before, driver, solver = state(prob), prob.driver, prob.model.nonlinear_solver
    options, random = dict(solver.options.items()), np.random.get_bit_generator().state
    np.testing.assert_equal(contract.run(name, prob), serial(name))
    np.testing.assert_array_equal(state(prob), before)
    assert (prob.driver, dict(solver.options.items())) == (driver, options)
    np.testing.assert_equal(np.random.get_bit_generator().state, random)


@pytest.mark.parametrize("name", contract.DRIVERS)
def test_run_driver_gives_a_result_that_survives_saving(name):
    prob = contract.problem()
    prob.driver = contract.DRIVERS[name](seed=3)
    prob.run_driver()
    result = prob.driver.uq_result
    result.save("result.uq")
    loaded = uq.load("result.uq")
    np.testing.assert_equal(contract.numbers(loaded), serial(name))
    assert (type(loaded), repr(loaded)) == (type(result), repr(result))
    assert 1 <= result.check_runs <= 4 <= result.runs


@pytest.mark.slow
@every_study
def test_two_workers_give_the_same_numbers(name):
    np.testing.assert_equal(contract.run(name, workers=2, factory=contract.build), serial(name))


@pytest.mark.slow
@every_study
def test_a_store_gives_the_same_numbers_and_then_needs_no_run(name):
    first, second = (
        contract.run(name, store="runs.db"),
        contract.run(name, seed=None, store="runs.db"),
    )
    np.testing.assert_equal(first["numbers"], serial(name)["numbers"])
    np.testing.assert_equal(second, serial(name) | {"runs": 0})


@pytest.mark.slow
def test_dask():
    shared.require(find_spec("distributed"), "Dask")
    from distributed import Client

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=1, **loopback) as client:
        options = {"executor": client.get_executor(), "factory": contract.build}
        for_every_study(lambda n: np.testing.assert_equal(contract.run(n, **options), serial(n)))

        log = Path("builds").absolute()
        contract.run("SobolDriver", executor=client, factory=partial(shared.counted_sellar, log))
        builders = log.read_text().split()
        assert len(builders) == len(set(builders)) <= 2


@pytest.mark.slow
def test_mpi():
    job = shared.launch("on_two_ranks", ranks=2)
    output = shared.output_of(job)

    def seen(case):
        assert Path(f"{case}.1").exists(), output
        return [pickle.loads(Path(f"{case}.{rank}").read_bytes()) for rank in (0, 1)]

    for_every_study(lambda name: np.testing.assert_equal(seen(name), [serial(name)] * 2))

    for result in seen("uneven"):
        assert result.y["y"].sum() >= 12  # the runs that rank 1 took
    for together, alone in seen("built and optimized"):
        assert together.gradient_runs == 11
        np.testing.assert_equal(together.y["d"], alone.y["d"])
        np.testing.assert_equal(together.gradients["d"]["a"], alone.gradients["d"]["a"])
    for result in seen("external"):
        np.testing.assert_array_equal(result.y["y"], 2 * result.x["x"])

    x = {"x": uq.Uniform(0, 1)}
    driver = partial(uq.MonteCarloDriver, x, ["y"], seed=0)
    expected = uq.analyze(shared.fragile_problem(), driver(samples=16, max_failures=1))
    assert [result.failures for result in seen("failures")] == [expected.failures] * 2
    with pytest.raises(uq.TooManyFailures) as stop:
        uq.analyze(shared.fragile_problem(), driver(samples=64))
    for error in seen("too many failures"):
        assert (str(error), error.result.runs) == (str(stop.value), stop.value.result.runs)

    alone = uq.analyze(problem(Function(np.exp)), driver(samples=40, seed=None, store="runs.db"))
    for first, second in seen("resumed"):
        assert (first.runs, second.runs, alone.runs) == (16, 24, 0)
        np.testing.assert_array_equal(second.y["y"], alone.y["y"])

    for case, kind, words in [
        ("interrupt on 0", KeyboardInterrupt, ""),
        ("exit on 1", SystemExit, "3"),
        ("nominal fails", ZeroDivisionError, "division by zero"),
        ("bad name on 1", ValueError, "'y' is computed by the model"),
        ("other inputs on 1", ValueError, "differ in the points"),
        ("other model on 1", ValueError, "differ in the model"),
        ("no store", ValueError, "is not a run store"),
    ]:
        assert [(type(e), words in str(e)) for e in seen(case)] == [(kind, True)] * 2, case
    assert job.returncode != 0
    assert "Rank 1 is ending the job" in output


@pytest.mark.skipif(not find_spec("petsc4py"), reason="PETSc is not installed")
def test_models_that_span_two_ranks():
    job = shared.launch("on_four_ranks", ranks=4)
    output = shared.output_of(job)
    assert job.returncode == 0, output
