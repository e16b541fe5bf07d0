"""A function that builds the problem, as a model."""

import gc
import os
import tempfile
import warnings
import weakref
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import openmdao_uq as uq
from tests.runs.test_optimum import AB, exact_bowl
from tests.support.optima import bowl, optimization, spring

INPUTS = {"stiffness": uq.Factor(uq.Uniform(0.5, 1.5)), "load": uq.Normal(3e-3, 3e-4, units="kN")}


def sample(build=spring, inputs=INPUTS, outputs="deflection", **options):
    options = {"samples": 8, "seed": 0} | options
    return uq.analyze(build, uq.MonteCarloDriver(inputs, outputs, **options))


def test_an_option_is_uncertain_beside_a_variable_that_keeps_its_total():
    result = sample(gradients=True)
    stiffness, found = 2 * result.x["stiffness"], result.gradients["deflection"]
    assert result.y["deflection"] == pytest.approx(1e3 * result.x["load"] / stiffness)
    assert found["load"] == pytest.approx(1e3 / stiffness)
    assert np.isnan(found["stiffness"]).all()
    assert result["deflection"].units == "m"


@pytest.mark.parametrize(
    "driver",
    [
        lambda: uq.HDMRDriver(INPUTS, "deflection", runs=16, seed=0),
        lambda: uq.SDESDriver(INPUTS, "deflection", samples=64, seed=0),
    ],
    ids=["HDMR", "SDES"],
)
def test_the_mean(driver):
    result = uq.analyze(spring, driver())
    assert result["deflection"].mean.low <= 1.5 * np.log(3) <= result["deflection"].mean.high
    assert result["deflection"].mean.error < 0.02
    assert result.gradient_runs > 0


def test_screening_steps_only_the_option():
    result = uq.analyze(spring, uq.MorrisDriver(INPUTS, "deflection", repeats=8, seed=0))
    assert result.runs == 16
    assert set(result.influential()) == {"stiffness", "load"}


def test_a_small_risk():
    inputs = {"stiffness": uq.Normal(2, 0.1), "load": uq.Normal(3, 0.2)}
    driver = uq.ReliabilityDriver(inputs, "deflection", upper=2.1, runs=100, seed=0)
    risk = uq.analyze(spring, driver)["deflection"].probability
    assert risk.low <= stats.norm.sf(1.2 / np.hypot(0.2, 0.21)) <= risk.high


def test_each_problem_is_optimized_by_its_own_driver_or_by_the_one_given():
    given = om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-10, disp=False)
    for optimize in (True, given):
        result = sample(bowl, AB | {"k": uq.Uniform(1, 2)}, "d", optimize=optimize, gradients=True)
        points = np.column_stack([result.x[name] for name in "abk"])
        d, moved = (np.array([exact_bowl(*x)[0] for x in points + h]) for h in (0, [1e-6, 0, 0]))
        assert result.y["d"].ravel() == pytest.approx(d, abs=1e-6)
        assert result.gradients["d"]["a"].ravel() == pytest.approx((moved - d) / 1e-6, abs=1e-4)


def test_a_choice_may_change_the_problems_size_but_not_an_outputs():
    inputs = {"n": uq.Choice([1, 2, 3]), "a": AB["a"]}
    assert sample(bowl, inputs, "f", optimize=True).failed_runs == 0
    with pytest.raises(uq.TooManyFailures, match="'d' has . entries in this problem"):
        sample(bowl, inputs, "d", optimize=True, samples=16)


def test_keywords_take_every_input_and_a_failed_build_is_a_failed_run():
    def build(**values):
        if values["stiffness"] > 2.9:
            raise RuntimeError("no such spring")
        prob = spring(values["stiffness"])
        prob.set_val("load", values["force"])
        return prob

    inputs = {"stiffness": uq.Uniform(1, 3), "force": uq.Uniform(1, 2)}
    with pytest.warns(uq.UQWarning, match="no such spring"):
        result = sample(build, inputs, samples=32)
    ok = result.x["stiffness"] <= 2.9
    assert result.y["deflection"][ok] == pytest.approx(
        (result.x["force"] / result.x["stiffness"])[ok]
    )


@pytest.mark.slow
@pytest.mark.parametrize("way", ["workers", "threads", "processes"])
def test_runs_elsewhere_are_the_same(way):
    pool = ThreadPoolExecutor(2)
    if way == "processes":
        pool = ProcessPoolExecutor(1, get_context("spawn"))
    with pool:
        options = {"workers": 2} if way == "workers" else {"executor": pool}
        inputs = AB | {"k": uq.Uniform(1, 2)}
        here, there = (
            sample(bowl, inputs, "d", optimize=True, gradients=True, **more)
            for more in ({}, options)
        )
    assert np.array_equal(here.y["d"], there.y["d"])
    assert np.array_equal(here.gradients["d"]["a"], there.gradients["d"]["a"])


def test_a_store_resumes_serves_other_distributions_and_refuses_another_model():
    with warnings.catch_warnings(action="error", category=uq.UQWarning):
        first, again = (sample(store="runs.db") for _ in range(2))
        assert (again.runs, again.y["deflection"].tolist()) == (0, first.y["deflection"].tolist())
        assert sample(inputs=dict(reversed(INPUTS.items())), store="runs.db").runs == 0
        sample(inputs=INPUTS | {"stiffness": uq.Factor(uq.Uniform(1, 2))}, store="runs.db")
    with pytest.raises(ValueError, match="another model"):
        sample(lambda stiffness=2.0: spring(stiffness**2 / 2), store="runs.db")


@pytest.mark.slow
def test_nothing_piles_up(tmp_path, monkeypatch):
    monkeypatch.delenv("OPENMDAO_REPORTS")
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    made, most, filters = [], [0], list(warnings.filters)

    def build(stiffness=2.0):
        warnings.filterwarnings("ignore")
        most[0] = max(most[0], len(os.listdir(scratch)))
        prob = spring(stiffness)
        prob.model.add_recorder(om.SqliteRecorder("cases.db"))
        made.append(weakref.ref(prob.model))
        return prob

    sample(build, samples=16)
    gc.collect()
    assert (len(made), most[0]) == (17, 1)
    assert not any(model() for model in made)
    assert (os.listdir(), os.listdir(scratch), warnings.filters) == (["scratch"], [], filters)


def test_a_table_may_set_a_parameter_and_a_variable(tmp_path):
    rows = ["name,distribution,mean,std", "b,constant,1,", "k,constant,3,", "a,normal,1.2,0.1"]
    (tmp_path / "inputs.csv").write_text("\n".join([*rows, "slip,normal,1,0.01"]))
    result = sample(bowl, uq.read_inputs("inputs.csv"), "d", optimize=True, gradients=False)
    expected = [exact_bowl(a, 1, 3)[0] for a in result.x["a"]]
    assert result.y["d"].ravel() == pytest.approx(expected, abs=1e-4)


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="'lod' is not in the model. Did you mean 'load'"):
        sample(inputs={"lod": uq.Normal(3, 1)})
    with pytest.raises(ValueError, match="'stifness' is not in the model.*'stiffness'"):
        sample(inputs={"stifness": uq.Normal(3, 1)})
    with pytest.raises(ValueError, match="no continuous input is a variable"):
        sample(inputs={"stiffness": INPUTS["stiffness"]}, gradients=True)
    with pytest.raises(ValueError, match="without uq.Function"):
        sample(uq.Function(spring, gradient=spring), {"stiffness": INPUTS["stiffness"]})


def test_a_parameter_may_change_the_optimizers_scaling():
    def build(k=1.0):
        design = {"d": {"ref0": 10 * k, "ref": 10 * k + 1}}
        return optimization([f"f = (d**2 - a * {k})**2"], design, [], tol=1e-12)

    result = sample(build, {"k": uq.Uniform(0.7, 1.3), "a": AB["a"]}, "d", optimize=True)
    assert result.y["d"] == pytest.approx((result.x["k"] * result.x["a"]) ** 0.5, abs=1e-4)


def test_an_output_that_is_only_kept_may_change_size():
    inputs = {"n": uq.Choice([1, 2, 3]), "a": AB["a"]}
    result = sample(bowl, inputs, "f", store="runs.db", keep="d")
    kept = uq.load("runs.db").y["d"]
    assert (result.failed_runs, np.isnan(kept).any(), np.isfinite(kept).any()) == (0, True, True)


def test_one_problem_cannot_serve_every_run():
    prob = bowl()
    with pytest.raises(uq.TooManyFailures, match="a new Problem at every call"):
        sample(lambda k=1.0: prob, {"k": uq.Uniform(1, 2)}, "d", optimize=True)
