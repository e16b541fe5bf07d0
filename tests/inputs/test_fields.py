"""Random fields: their statistics, and their way through studies, stores and files."""

import warnings

import numpy as np
import openmdao.api as om
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import spatial, stats

import openmdao_uq as uq
from tests.support.models import problem
from tests.support.studies import count_pictures

pytestmark = pytest.mark.filterwarnings("error::openmdao_uq.UQWarning", "error::RuntimeWarning")
N = uq.Normal


def field(n, each=None, length=0.5):
    return uq.Field(each or N(0, 0.2), at=np.linspace(0, 1, n), length=length)


def kernel(points, length):
    return np.exp(-spatial.distance.cdist(points / length, points / length, "sqeuclidean") / 2)


def std_of_average(n):
    return 0.2 * kernel(np.linspace(0, 1, n)[:, None], 0.5).mean() ** 0.5


def averaging(n, start=0.0):
    return problem(om.ExecComp(f"y = sum(t) / {n} + a", t=np.full(n, start), a=0.0))


@pytest.mark.parametrize("n", [20, 200])
def test_many_points_cost_no_more_runs_than_the_modes(n):
    inputs = {"t": field(n), "a": N(0, std_of_average(n))}
    result = uq.analyze(averaging(n), uq.HDMRDriver(inputs, "y", runs=6, seed=0))
    assert result.runs + result.check_runs == 10
    assert result["y"].std.value / 2**0.5 == pytest.approx(std_of_average(n), rel=1e-3)
    assert [*result["y"].first_order] == [*result["y"].shapley] == ["t", "a"]
    assert result["y"].first_order["t"].value == pytest.approx(0.5, abs=1e-3)
    entries = {"t": result.x["t"], "a": result.x["a"]}
    np.testing.assert_allclose(result.y["y"], entries["t"].mean(axis=1) + entries["a"], atol=1e-14)
    np.testing.assert_allclose(result.surrogate.predict(entries)["y"], result.y["y"], atol=1e-9)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(1, 3), st.floats(0.2, 5), st.integers(0, 99))
def test_its_entries_have_the_stated_correlation_and_distribution(dimensions, length, seed):
    points = np.random.default_rng(seed).random((12, dimensions))
    x = uq.Field(uq.Uniform(2, 3), points, length).sample(8000, seed)
    scores = stats.norm.ppf(x - 2)
    assert np.abs(np.corrcoef(scores.T) - kernel(points, length)).max() < 0.05
    assert np.abs(scores.std(axis=0) - 1).max() < 0.04


def test_a_factor_that_is_not_normal_has_the_right_gradients():
    inputs = {"t": uq.Factor(field(6, uq.LogNormal(1, 0.3)))}
    driver = uq.MonteCarloDriver(inputs, "y", samples=64, gradients=True, seed=0)
    result = uq.analyze(averaging(6, 2.0), driver)
    np.testing.assert_allclose(result.y["y"], 2 * result.x["t"].mean(axis=1))
    surrogate = uq.HDMR.fit(result.inputs, {"t": result.x["t"]}, result.y, result.gradients)
    assert surrogate.statistics()["y"].mean.value == pytest.approx(2, abs=1e-4)
    assert surrogate.statistics()["y"].fit_error < 2e-3


def test_it_is_stored_saved_reported_and_reused():
    inputs = {"t": uq.Offset(field(20))}

    def run(inputs=inputs, **options):
        return uq.analyze(
            averaging(20), uq.HDMRDriver(inputs, "y", seed=0, **{"runs": 8} | options)
        )

    first, again = run(store="runs.db"), run(store="runs.db")
    assert (first.runs, again.runs, again["y"].std.value) == (8, 0, first["y"].std.value)
    assert uq.load("runs.db").x["t"].shape == (8, 20)
    assert run(store="runs.db", reuse=True, runs=4).reused_runs == 8
    first.save("field.uq")
    loaded = uq.load("field.uq")
    np.testing.assert_allclose(run(loaded.inputs).x["t"], first.x["t"])
    assert count_pictures(loaded) >= 2
    halved = loaded.surrogate.statistics({"t": uq.Offset(field(20, N(0, 0.1)))})
    assert halved["y"].std.value == pytest.approx(first["y"].std.value / 2)
    with pytest.raises(ValueError, match="'t' is another Field"):
        run({"t": uq.Offset(field(20, length=0.51))}, reuse=first)


def test_two_fields_and_a_plain_entry_in_one_variable():
    inputs = {"t[0:3]": field(3, length=2), "t[3]": N(0, 1), "t[4:7]": field(3, length=3)}
    result = uq.analyze(averaging(7), uq.HDMRDriver(inputs, "y", runs=8, seed=0))
    t, y = result.x["t"], result.y["y"]
    np.testing.assert_allclose(t.mean(axis=1), y, atol=1e-14)
    np.testing.assert_allclose(result.surrogate.predict({"t": t})["y"], y, atol=1e-9)
    assert result.surrogate.component("t").statistics()["y"].std.value == pytest.approx(
        result["y"].std.value
    )
    tip = result.derive("tip", lambda v: v["t"][:, 6])["tip"]
    assert tip.std.value == pytest.approx(0.2, rel=1e-3)


def test_gradients_by_entry_and_a_comparison_with_another_field():
    def fit(length):
        t, slopes = field(6, length=length).sample(4, seed=0), np.full((4, 6), 1 / 6)
        given = {"t": t}, {"y": t.mean(axis=1)}, {("y", "t"): slopes}
        return uq.HDMR.fit({"t": field(6, length=length)}, *given).statistics()

    with warnings.catch_warnings(action="ignore", category=uq.UQWarning):
        first, second = fit(0.5), fit(0.51)
    assert first["y"].std.value == pytest.approx(std_of_average(6), rel=1e-3)
    with pytest.raises(ValueError, match="'t' is another Field"):
        uq.compare(first, second)


def test_a_small_risk_and_a_screening():
    inputs, prob = {"t": field(200), "a": N(0, 0.01)}, averaging(200)
    found = uq.analyze(prob, uq.ReliabilityDriver(inputs, "y", upper=0.7, seed=0)).probability
    assert found.value == pytest.approx(
        stats.norm.sf(0.7 / np.hypot(std_of_average(200), 0.01)), rel=0.1
    )
    screened = uq.analyze(prob, uq.MorrisDriver(inputs, "y", repeats=4, seed=0))
    assert [*screened["y"].mu_star] == ["t", "a"]


@pytest.mark.parametrize("design", ["a", "t"])
def test_statistics_in_an_optimization_with_the_field_on_or_off_the_design(design):
    component = uq.StatisticsComp(
        problem=averaging(5), inputs={"t": uq.Offset(field(5))}, design_vars=[design], seed=0
    )
    component.add_statistic("y", "std", name="std")
    outer = problem(component)
    outer.run_model()
    assert outer["std"][0] == pytest.approx(std_of_average(5), rel=2e-3)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: field(5, length=0), "length must be positive"),
        (lambda: field(5, N([0, 1], 1)), "at gives points of shape"),
        (lambda: uq.Field(N(0, 1), np.arange(9), 0.1, modes=2), "carries only"),
        (
            lambda: uq.Inputs({"t": field(5), "a": N(0, 1)}, {("t[0]", "a"): 0.5}),
            "belongs to a Field",
        ),
        (
            lambda: uq.analyze(averaging(6), uq.HDMRDriver({"t": field(5)}, "y")),
            "6 entries, but its Field has 5",
        ),
    ],
)
def test_bad_input(make, words):
    with pytest.raises(ValueError, match=words):
        make()
