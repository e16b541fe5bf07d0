"""Small risks by FORM and importance sampling, against exact probabilities."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import openmdao_uq as uq
from tests.support.functions import copies, normals, paraboloid, paraboloid_risk, total
from tests.support.models import Function, SquareRoot, problem
from tests.support.studies import count_pictures, paragraphs, study

tail, density = stats.norm.sf, stats.norm.pdf
pytestmark = pytest.mark.filterwarnings("error::openmdao_uq.UQWarning", "error::RuntimeWarning")


def solve(inputs, f, gradients=True, seed=0, **options):
    return study(
        uq.ReliabilityDriver, inputs, f, gradients, seed=seed, method="sampling", **options
    )


def assert_close(estimate, truth, within=0.1):
    assert abs(estimate.value - truth) < min(3 * estimate.error, within * abs(truth))


def bent(x):
    return paraboloid(x, 0.04)


BENT = paraboloid_risk(5.17, 0.04, 10)


@pytest.mark.parametrize("gradients", [True, False])
def test_one_in_a_million_with_ten_inputs(gradients):
    result = solve(normals(10), bent, gradients, upper=5.17)
    y = result["y"]
    assert result.runs <= 1000
    assert_close(y.probability, BENT)
    assert y.probability.error < 0.1 * BENT
    assert y.beta.value == pytest.approx(5.17, abs=1e-3)
    assert tail(y.beta.value) < BENT / 5
    assert y.reliability_index.low < stats.norm.isf(BENT) < y.reliability_index.high


@pytest.mark.slow
def test_intervals_cover():
    found = [solve(normals(10), bent, upper=5.17, runs=300, seed=s)["y"] for s in range(60)]
    assert np.mean([y.probability.low < BENT < y.probability.high for y in found]) >= 0.9


@settings(max_examples=12)
@given(st.lists(st.floats(0.1, 3), min_size=1, max_size=5), st.floats(-4, 9), st.booleans())
def test_any_plane(slopes, beta, above):
    a = np.array(slopes)
    size, sign = np.linalg.norm(a), 1 if above else -1
    limit = {"upper" if above else "lower": sign * beta * size}
    y = solve(normals(len(a)), lambda x: x @ a, runs=500, **limit)["y"]
    assert y.beta.value == pytest.approx(beta, abs=1e-6)
    assert y.design_point["x0"].value == pytest.approx(sign * beta * a[0] / size, abs=1e-6)
    assert y.importance["x0"].value == pytest.approx((a[0] / size) ** 2)
    assert_close(y.probability, tail(beta))
    by_mean = y.sensitivities().mean[f"x{a.argmax()}"]
    assert_close(by_mean, sign * density(beta) * a.max() / size, 0.2)


@pytest.mark.parametrize(
    ("f", "limits"),
    [
        (lambda x: x[:, 0] * np.sign(x[:, 0].real), {"upper": 4}),
        (lambda x: x[:, 0] ** 2, {"upper": 16}),
        (lambda x: x[:, 0], {"upper": 4, "lower": -4}),
    ],
)
@pytest.mark.parametrize("d", [1, 6])
def test_both_tails_count(f, limits, d):
    y = solve(normals(d), f, **limits)["y"]
    assert_close(y.probability, 6.334e-5)
    assert sorted(p["x0"].value for p in y.design_points) == pytest.approx([-4, 4], abs=0.01)
    assert_close(y.sensitivities().std["x0"], 8 * density(4))


def test_a_branch_that_the_first_search_never_sees():
    def f(x):
        first, second = x[:, 0], 3 * x[:, 1] - 9
        return np.where(first.real > second.real, first, second)

    y = solve(normals(8), f, upper=4.5)["y"]
    assert len(y.design_points) == 2
    assert_close(y.probability, 2 * tail(4.5))


def test_a_search_that_ends_on_a_saddle_goes_on():
    y = solve(normals(2), lambda x: x[:, 0] + 0.3 * x[:, 1] ** 2, upper=5)["y"]
    assert y.beta.value == pytest.approx(np.sqrt(1 / 0.36 + (5 - 1 / 0.6) / 0.3), abs=0.01)
    assert_close(
        y.probability, integrate.quad(lambda v: density(v) * tail(5 - 0.3 * v * v), -9, 9)[0]
    )


@pytest.mark.parametrize("side", ["upper", "lower"])
def test_an_output_that_spans_ten_decades(side):
    limit = np.exp(22.5 if side == "upper" else -22.5)
    y = solve(normals(3), lambda x: np.exp(3 * x[:, 0] + 4 * x[:, 1]), **{side: limit})["y"]
    assert y.beta.value == pytest.approx(4.5, abs=1e-3)
    assert_close(y.probability, tail(4.5))


def test_many_inputs_without_totals():
    assert_close(
        solve(normals(120), total, False, upper=4 * np.sqrt(120))["y"].probability, tail(4)
    )


def test_a_small_risk_around_the_medians_is_beyond_the_method():
    with pytest.warns(uq.UQWarning, match="medians are past the limit"):
        assert not solve(normals(3), lambda x: total(x * x), lower=0.005)["y"].sound


def test_correlated_lognormals_at_any_scale():
    def exact(load):
        (mr, sr), (ms, ss) = (1e8, 1e7), load
        a, b = np.log1p((sr / mr) ** 2), np.log1p((ss / ms) ** 2)
        spread = np.sqrt(a + b - 2 * covariance / np.sqrt(np.log(1.04)) * np.sqrt(b))
        return tail((np.log(mr / ms / 4e16) + (b - a) / 2) / spread)

    covariance = np.log1p(0.3 * 0.1 * 0.2)
    inputs = {"R": uq.LogNormal(1e8, 1e7), "S": uq.LogNormal(1e-9, 2e-10)}
    inputs = uq.Inputs(inputs, correlation={("R", "S"): 0.3})
    y = solve(inputs, lambda x: 1e-12 * x[:, 0] / x[:, 1], lower=4e4)["y"]
    assert_close(y.probability, exact((1e-9, 2e-10)))
    assert tail(y.beta.value) == pytest.approx(exact((1e-9, 2e-10)), rel=1e-3)
    assert y.importance["S"].value == pytest.approx(np.log(1.04) / np.log(1.04 * 1.01), abs=1e-3)
    # Scaling the whole load moves its mean and its std together.
    slopes = y.sensitivities()
    both = 1e-9 * slopes.mean["S"].value + 2e-10 * slopes.std["S"].value
    change = (exact((1.001e-9, 2.002e-10)) - exact((0.999e-9, 1.998e-10))) / 0.002
    assert both == pytest.approx(change, rel=0.1)


@pytest.mark.parametrize(
    ("each", "law"),
    [(stats.uniform(), stats.irwinhall(5)), (stats.expon(), stats.gamma(5))],
)
def test_inputs_whose_support_moves(each, law):
    limit = law.isf(1e-5)
    y = solve(copies(5, each), total, upper=limit)["y"]
    assert_close(y.probability, 1e-5)
    assert_close(y.sensitivities().mean["x2"], law.pdf(limit))
    assert_close(
        y.sensitivities().std["x2"], law.pdf(limit) * (limit / 5 - each.mean()) / each.std(), 0.15
    )


@pytest.mark.parametrize(
    ("equation", "distribution", "limit", "risk"),
    [
        ("y = x", uq.Uniform(0, 1), {"upper": 2}, 0),
        ("y = x", uq.Uniform(0, 1), {"upper": -1}, 1),
        ("y = x", uq.Normal(0, 1), {"upper": 1e6}, 0),
        ("y = exp(x)", uq.Normal(0, 1), {"lower": 0}, 0),
        ("y = x**2 + 0.001", uq.Normal(0.5, 1), {"upper": 0}, 1),
        ("y = 0 * x", uq.Normal(0, 1), {"upper": 0}, 0),
    ],
)
@pytest.mark.parametrize("method", ["sampling", pytest.param("auto", marks=pytest.mark.slow)])
def test_a_limit_that_is_never_or_always_passed(equation, distribution, limit, risk, method):
    driver = uq.ReliabilityDriver(
        {"x": distribution}, "y", runs=200, seed=0, method=method, **limit
    )
    with pytest.warns(uq.UQWarning, match="Every run was" if risk else "No run was"):
        result = uq.analyze(problem(equation), driver)
    y = result["y"]
    assert y.probability.value == risk
    # "auto" may spend half of the runs on a fit, and only samples give a bound.
    assert 0 < y.probability.high - y.probability.low < (0.06 if method == "sampling" else 0.12)
    assert y.beta.value == (-np.inf if risk else np.inf)
    assert np.isnan(y.design_point["x"].value)
    assert "never" in str(result) or "always" in str(result)


def test_a_failed_search_is_said_so():
    with pytest.warns(uq.UQWarning, match="did not converge"):
        result = solve(normals(3), lambda x: 0 * x[:, 0] + (x[:, 0].real > 3.5), upper=0.5)
    assert not result["y"].sound
    assert "not sound" in str(result)
    assert_close(result["y"].probability, tail(3.5), 0.3)
    with pytest.warns(uq.UQWarning, match="nor are its sensitivities"):
        result["y"].sensitivities()


def test_degenerate_weights_are_said_so():
    def needle(x):
        return x[:, 0] - 300 * total(x[:, 1:] ** 2)

    with pytest.warns(uq.UQWarning) as caught:
        result = solve(normals(3), needle, upper=3, runs=4000)
    assert any("degenerated" in str(warning.message) for warning in caught)
    assert not result["y"].sound


def test_failed_runs_take_the_side_of_each_bound():
    def fragile(x):
        return np.where(x[:, 1].real > 1, np.nan, x[:, 0])

    with pytest.warns(uq.UQWarning, match="runs failed"):
        y = solve(normals(2), fragile, upper=4, max_failures=0.3)["y"]
    assert y.probability.low < tail(4) * (1 - tail(1)) < tail(4) < y.probability.high


@pytest.mark.parametrize("x0", [uq.Normal(0, 1), uq.Normal(0, 1, lower=-8, upper=8)])
def test_sensitivities_count_the_runs_that_fail_beyond_the_limit(x0):
    def fragile(x):
        return np.where(x[:, 0].real > 3.2, np.nan, x[:, 0])

    with pytest.warns(uq.UQWarning, match="runs failed"):
        y = solve({"x0": x0}, fragile, upper=3, runs=300, max_failures=0.9)["y"]
    assert_close(y.sensitivities().mean["x0"], density(3), 0.15)


@pytest.mark.parametrize("method", ["sampling", "auto"])
def test_exploring_where_the_model_fails_does_not_stop_the_study(method):
    options = {"upper": 3.1, "runs": 200, "seed": 0, "method": method}
    driver = uq.ReliabilityDriver({"x": uq.Normal(4, 1.3)}, "y", **options)
    with pytest.warns(uq.UQWarning, match="runs failed"):
        result = uq.analyze(problem(SquareRoot()), driver)
    assert_close(result["y"].probability, tail((3.1**2 - 4) / 1.3), 0.2)


def test_a_tolerance_saves_runs_or_warns():
    result = solve(normals(10), bent, upper=5.17, tolerance=0.25)
    p = result["y"].probability
    assert result.runs < 600
    assert p.high - p.low <= 0.5 * p.value
    with pytest.warns(uq.UQWarning, match="tolerance=0.001 was not reached"):
        assert solve(normals(10), bent, upper=5.17, tolerance=0.001, runs=400).runs <= 400


@pytest.mark.parametrize("method", ["sampling", pytest.param("auto", marks=pytest.mark.slow)])
def test_arrays_units_files_and_plots(method):
    model = Function(lambda x: [x[0], x[0] + x[1]], np.zeros(2), np.zeros(2))
    driver = uq.ReliabilityDriver(
        {"x": uq.Normal(0, 1)}, "y", upper=[4, 5], seed=0, gradients=False, method=method
    )
    result = uq.analyze(problem(model), driver)
    result.save("risk.uq")
    loaded = uq.load("risk.uq")
    assert str(loaded) == str(result)
    assert len(loaded.y["y"]) == result.runs <= 2000
    np.testing.assert_allclose(loaded["y"].probability, tail([4, 5 / np.sqrt(2)]), rtol=0.1)
    np.testing.assert_allclose(loaded["y"].design_point["x"], [[4, 0], [2.5, 2.5]], atol=1e-6)
    assert_close(loaded["y"].sensitivities().mean["x[0]"][0], density(4))
    both = stats.multivariate_normal([0, 0], [[1, 1], [1, 2]]).cdf([-4, -5])
    assert_close(loaded.probability, tail(4) + tail(5 / np.sqrt(2)) - both)
    assert "y[1] > 5" in paragraphs(loaded)[0]
    figures = loaded.plot(), loaded["y"].sensitivities().plot()
    assert [len(figure.axes) for figure in figures] == [4, 2]
    assert count_pictures(loaded) == 2
    plt.close("all")


@pytest.mark.parametrize(
    ("distribution", "options", "message"),
    [
        (uq.Normal(0, 1), {}, "needs a limit"),
        (uq.Normal(0, 1), {"upper": 1, "lower": 2}, "lower below upper"),
        (uq.Normal(0, 1), {"upper": np.nan}, "must be numbers"),
        (uq.Normal(0, 1), {"upper": [1, 2]}, "must be a number"),
        (uq.Choice([1, 2]), {"upper": 1, "method": "sampling"}, "discrete input 'x'"),
        (uq.Normal(0, 1), {"upper": 1, "runs": 7}, "runs=7 is too few"),
        (uq.Normal(0, 1), {"upper": 1, "reuse": True}, "Give store too"),
        (uq.Normal(0, 1), {"upper": 1, "limits": {"y": {"upper": 1}}}, "and not both"),
        (uq.Normal(0, 1), {"limits": {"z": {"upper": 1}}}, "limit on 'z'"),
        (uq.Normal(0, 1), {"limits": {"y": {"upper": np.inf}}}, "limits are infinite"),
    ],
)
def test_bad_input_is_refused_before_any_run(distribution, options, message):
    model = Function(np.sum)
    with pytest.raises(ValueError, match=message):
        uq.analyze(problem(model), uq.ReliabilityDriver({"x": distribution}, "y", **options))
    assert model.calls == 0


def test_too_many_outputs_or_too_few_runs():
    with pytest.raises(ValueError, match="takes one output"):
        uq.ReliabilityDriver(normals(1), ["y", "z"], upper=1)
    with pytest.raises(ValueError, match="needs runs=160 or more.*takes 31"):
        solve(normals(30), total, False, upper=20, runs=100)


@pytest.mark.slow
def test_the_wing_example(capsys):
    pytest.importorskip("openaerostruct")
    import wing_risk

    with warnings.catch_warnings(action="ignore"):  # OpenAeroStruct's own
        ranking, reliability = wing_risk.main(["--runs", "56"])
    fuel, spar = ranking[wing_risk.FUEL], reliability[wing_risk.FAILURE]
    assert set(sorted(fuel.eta, key=fuel.eta.get)[-3:]) == {"R", "CT", "W0"}
    # The stress is nearly linear, so the risk must be near the first-order answer.
    assert spar.probability.value == pytest.approx(tail(spar.beta.value), rel=0.1)
    assert spar.sound
    assert reliability.runs + reliability.check_runs <= 30
    assert "alpha has most to do with it" in capsys.readouterr().out
