"""Small risks from a learnt surrogate, for one limit or several, against exact probabilities."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import openmdao.api as om
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import openmdao_uq as uq
from tests.support.functions import copies, normals, paraboloid, paraboloid_risk, total
from tests.support.models import problem
from tests.support.studies import as_model, count_pictures, study

tail, density = stats.norm.sf, stats.norm.pdf
slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("error::openmdao_uq.UQWarning", "error::RuntimeWarning")


def solve(inputs, f, gradients=True, seed=0, **options):
    return study(uq.ReliabilityDriver, inputs, f, gradients, seed=seed, **options)


def assert_right(estimate, truth, within=0.1):
    assert abs(estimate.value - truth) <= min(3 * estimate.error, within * abs(truth))


def cost(result):
    return result.runs + result.check_runs


def largest(*columns):
    columns = np.array(columns)
    return np.take_along_axis(columns, columns.real.argmax(axis=0)[None], axis=0)[0]


def four_branches(x):
    s, d = (x[:, 0] + x[:, 1]) / np.sqrt(2), x[:, 0] - x[:, 1]
    return largest(largest(s, -s) - 3 - 0.1 * d * d, largest(d, -d) - 6 / np.sqrt(2))


def multimodal(x):
    return (x[:, 0] ** 2 + 4) * (x[:, 1] - 1) / 20 - np.sin(2.5 * x[:, 0]) - 2


MULTIMODAL = {"a": uq.Normal(1.5, 1), "b": uq.Normal(2.5, 1)}


def test_the_default_takes_dozens_of_runs_for_a_tenth():
    result = solve(MULTIMODAL, multimodal, upper=0)
    p = result.probability
    assert cost(result) <= 30
    assert_right(p, 3.132049e-2)
    assert p.high - p.low <= 0.2 * p.value
    assert (result.sound, result.governing) == (True, "y")
    assert p.value == result["y"].probability.value


@slow
@pytest.mark.parametrize(("gradients", "most"), [(True, 40), (False, 100)])
def test_one_in_a_billion_with_ten_inputs(gradients, most):
    result = solve(normals(10), lambda x: paraboloid(x, 0.04), gradients, upper=6.5)
    assert cost(result) <= most
    assert_right(result.probability, paraboloid_risk(6.5, 0.04, 10))
    assert_right(result["y"].beta, 6.5, 0.01)


@slow
def test_sixty_inputs():
    result = solve(normals(60), lambda x: paraboloid(x, 0.01), upper=5)
    assert cost(result) <= 50
    assert_right(result.probability, paraboloid_risk(5, 0.01, 60))


@slow
@pytest.mark.parametrize(
    ("inputs", "f", "gradients", "risk"),
    [(normals(2), four_branches, True, 4.457331e-3), (MULTIMODAL, multimodal, False, 3.132049e-2)],
)
def test_intervals_cover(inputs, f, gradients, risk):
    found = [solve(inputs, f, gradients, seed, upper=0) for seed in range(20)]
    assert np.mean([r.probability.low < risk < r.probability.high for r in found]) >= 0.9
    assert max(map(cost, found)) <= 60


@settings(max_examples=4)
@given(st.lists(st.floats(0.1, 3), min_size=1, max_size=5), st.floats(-4, 9), st.booleans())
def test_any_plane(slopes, beta, above):
    a = np.array(slopes)
    size, sign = np.linalg.norm(a), 1 if above else -1
    y = solve(
        normals(len(a)), lambda x: x @ a, **{"upper" if above else "lower": sign * beta * size}
    )["y"]
    assert y.beta.value == pytest.approx(beta, abs=1e-6)
    assert y.design_point["x0"].value == pytest.approx(sign * beta * a[0] / size, abs=1e-6)
    assert y.importance["x0"].value == pytest.approx((a[0] / size) ** 2, abs=1e-6)
    assert_right(y.probability, tail(beta))
    by_mean = y.sensitivities().mean[f"x{a.argmax()}"]
    assert_right(by_mean, sign * density(beta) * a.max() / size)


@slow
@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_scale_does_not_matter(scale):
    inputs = {"a": uq.Normal(1.5e-9, 1e-9), "b": uq.Normal(2.5e9, 1e9)}
    result = solve(inputs, lambda x: scale * multimodal(x * [1e9, 1e-9]), upper=0)
    assert cost(result) <= 30
    assert_right(result.probability, 3.132049e-2)


@slow
def test_correlated_inputs_and_a_support_that_moves():
    inputs = uq.Inputs(normals(3), correlation={("x0", "x1"): 0.6, ("x1", "x2"): -0.3})
    y, std = solve(inputs, total, upper=4.5 * np.sqrt(3.6))["y"], np.sqrt(3.6)
    assert_right(y.probability, tail(4.5))
    assert_right(y.sensitivities().std["x0"], density(4.5) * 4.5 * 1.6 / std**2)
    law = stats.irwinhall(5)
    y = solve(copies(5, uq.Uniform(0, 1)), total, upper=law.isf(1e-5))["y"]
    assert_right(y.probability, 1e-5)
    assert_right(y.sensitivities().mean["x2"], law.pdf(law.isf(1e-5)))


@slow
@pytest.mark.parametrize("gradients", [True, False])
def test_a_rare_outcome_under_which_the_model_is_steeper(gradients):
    inputs = normals(2) | {"k": uq.Choice([0, 1, 2], [0.9, 0.001, 0.099])}

    def f(x):
        return x[:, 0] * (1 + (x[:, 2].real == 1)) + 0.3 * x[:, 1] + 0.3 * x[:, 2]

    stds = np.hypot([1, 2, 1], 0.3)
    risk = np.array([0.9, 0.001, 0.099]) @ tail((4.8 - 0.3 * np.arange(3)) / stds)
    y = solve(inputs, f, gradients, upper=4.8)["y"]
    assert_right(y.probability, risk)
    assert y.design_point["k"].value == 1
    assert y.beta.value == pytest.approx(4.5 / stds[1], abs=0.05)


@slow
@pytest.mark.parametrize("gradients", [True, False])
def test_a_branch_that_only_a_probe_sees(gradients):
    y = solve(normals(6), lambda x: largest(x[:, 0], 3 * x[:, 1] - 9), gradients, upper=4.5)["y"]
    assert len(y.design_points) == 2
    assert_right(y.probability, 2 * tail(4.5))


@slow
def test_a_small_risk_around_the_medians():
    assert_right(
        solve(normals(3), lambda x: total(x * x), lower=0.005).probability, stats.chi2.cdf(0.005, 3)
    )


@slow
@pytest.mark.parametrize(("step", "chance", "upper"), [(20, 3e-7, 5), (100, 1e-5, 50)])
def test_a_rare_outcome_that_breaks_the_limit_by_itself(step, chance, upper):
    inputs = normals(1) | {"k": uq.Choice([0, 1], [1 - chance, chance])}
    result = solve(inputs, lambda x: x[:, 0] + step * x[:, 1], upper=upper)
    assert_right(result.probability, tail(upper) + chance)


@slow
@pytest.mark.parametrize(
    ("inputs", "upper", "risk"),
    [
        ({"k": uq.Choice([0, 1, 2], [0.9, 0.099, 0.001])}, 1, 1e-3),
        ({"k": stats.poisson(3)}, 10, stats.poisson.sf(10, 3)),
        (copies(2, uq.Choice([1, 2, 3, 4, 5, 6])), 11, 1 / 36),
        (copies(2, uq.Choice([0, 1], [0.99, 0.01])) | {"idle": uq.Normal(0, 1)}, 1.5, 1e-4),
    ],
)
def test_discrete_outputs_which_may_equal_their_limits(inputs, upper, risk):
    result = solve(inputs, lambda x: total(x[:, :2]), False, upper=upper)
    assert result.runs <= 40
    assert_right(result.probability, risk)


@slow
@pytest.mark.parametrize("method", ["auto", "sampling"])
def test_an_entry_that_stays_on_its_limit(method):
    result = solve(
        normals(2), lambda x: x * [1, 0] - [4, 0], limits={"y": {"upper": 0}}, method=method
    )
    assert result.runs <= (20 if method == "auto" else 1000)
    assert_right(result.probability, tail(4))


@slow
def test_constant_and_unlimited_entries_cost_few_runs():
    with pytest.warns(uq.UQWarning, match=r"No run was past the limit on 'y\[1\]'"):
        result = solve(normals(3), lambda x: x * [1, 0, 1], upper=[4, 4, np.inf])
    assert result.runs <= 40
    assert_right(result.probability, tail(4))


@slow
def test_the_interval_of_a_far_limit_allows_for_extrapolation():
    def f(x):
        return x + [0, 0.4] * largest(x - 2, 0 * x) ** 3

    own = solve(normals(2), f, limits={"y": {"upper": [1, 5]}})["y"].probability[1]
    assert own.low < tail(3.54) < own.high < 0.01


@slow
def test_runs_is_never_exceeded_and_too_few_are_refused():
    def f(x):
        return largest(x[:, 0], 0.2 - x[:, 2], x[:, 3] - 0.1, -x[:, 4])

    with warnings.catch_warnings(action="ignore", category=uq.UQWarning):
        first = solve(normals(5), f, False, upper=4, runs=45, method="surrogate")
        assert solve(normals(5), f, False, upper=4, runs=0, reuse=first).runs == 0
    assert first.runs <= 45
    with pytest.raises(ValueError, match="A first fit needs"):
        solve(normals(5), f, False, upper=4, runs=0, reuse=True, store="empty.db")


@slow
def test_limits_on_entries_of_one_variable_keep_their_own_units():
    prob = problem(om.ExecComp("y = x", x={"shape": 2}, y={"shape": 2, "units": "m"}))
    limits = {"y[0]": {"upper": 3}, "y[1]": {"upper": 400, "units": "cm"}}
    result = uq.analyze(prob, uq.ReliabilityDriver({"x": uq.Normal(0, 1)}, limits=limits, seed=0))
    assert_right(result.probability, tail(3) + tail(4))


def jump(x):
    return 0 * x[:, 0] + (total(x).real > 8)


@slow
def test_a_limit_that_cannot_be_fitted_is_sampled_or_said_so():
    with pytest.warns(uq.UQWarning, match="did not converge"):
        result = solve(normals(4), jump, upper=0.5)
    assert_right(result.probability, tail(4), 0.15)
    assert "importance sampling of the model" in str(result)
    with pytest.warns(uq.UQWarning) as caught:
        assert not solve(normals(4), jump, upper=0.5, method="surrogate").sound
    assert any("not sound" in str(warning.message) for warning in caught)


def aggregate(seed, inputs=8, branches=8):
    """The KS aggregate of random planes, and its risk by sampling around their nearest points."""
    rng = np.random.default_rng(seed)
    directions, betas = rng.normal(size=(branches, inputs)), rng.uniform(3.5, 3.9, branches)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)

    def f(x):
        excess = x @ directions.T - betas
        most = excess.real.max(axis=1, keepdims=True)
        return most[:, 0] + np.log(np.exp(50 * (excess - most)).sum(axis=1)) / 50

    centres = betas[:, None] * directions
    u = rng.choice(centres, 200_000) + rng.normal(size=(200_000, inputs))
    weights = branches * np.exp(-special.logsumexp(u @ centres.T - betas**2 / 2, axis=1))
    return f, np.mean(weights * (f(u) > 0))


@slow
@pytest.mark.filterwarnings("ignore::openmdao_uq.UQWarning")
@pytest.mark.parametrize(("method", "seeds"), [("sampling", 30), ("auto", 12)])
def test_the_risk_of_many_branches_is_not_understated(method, seeds):
    ratios, covered = [], []
    for seed in range(seeds):
        f, risk = aggregate(seed)
        found = solve(normals(8), f, seed=seed, upper=0, method=method, tolerance=0.1)["y"]
        ratios.append(found.probability.value / risk)
        covered.append(found.probability.low <= risk <= found.probability.high)
    assert np.mean(ratios) == pytest.approx(1, abs=0.025)
    assert np.mean(covered) >= 0.9


@slow
def test_a_rough_limit_with_a_discrete_input_is_sampled():
    inputs = normals(2) | {"k": uq.Choice([0, 1])}
    with pytest.warns(uq.UQWarning, match="did not converge"):
        result = solve(inputs, lambda x: 0 * x[:, 0] + (total(x).real > 5), upper=0.5)
    assert_right(result.probability, tail(np.array([5, 4]) / np.sqrt(2)).mean(), 0.15)


def test_too_few_runs_are_said_so():
    with pytest.warns(uq.UQWarning, match="not sound"):
        result = solve(normals(2), four_branches, upper=0, runs=8)
    assert result.runs <= 8
    assert not result.sound


def system(x):
    return np.column_stack([x[:, 0], 1e6 * x[:, 1], x[:, 2] + 0.1 * x[:, 0] ** 2, x[:, 2]])


SYSTEM = {"y": {"upper": [3.5, np.inf, 40, np.inf], "lower": [-np.inf, -3.8e6, -np.inf, -np.inf]}}


@pytest.mark.parametrize("method", ["auto", "sampling"])
def test_several_limits_share_their_runs(method):
    driver = uq.ReliabilityDriver(normals(3), limits=uq.Limits(SYSTEM), seed=0, method=method)
    result = uq.analyze(as_model(system, normals(3)), driver)
    own = result["y"].probability
    assert result.runs <= (25 if method == "auto" else 1000)
    assert_right(result.probability, tail(3.5) + tail(3.8))
    assert_right(own[0], tail(3.5))
    assert_right(own[1], tail(3.8), 0.2)
    assert own.high[2] < 0.1 * result.probability.value
    assert own.high[3] == 0
    assert (result.governing, result.sound) == ("y[0]", True)
    assert result["y"].beta.value[:2] == pytest.approx([3.5, 3.8], abs=1e-4)
    assert_right(result["y"].sensitivities().mean["x1"][1], -density(3.8), 0.2)
    result.save("system.uq")
    assert str(uq.load("system.uq")) == str(result)
    assert "y[0] governs" in str(result)


@pytest.mark.parametrize("gradients", [True, False])
def test_a_search_that_lands_exactly_on_one_of_several_limits(gradients):
    limits = {"y": {"upper": [3.5, 4]}}
    result = solve(normals(3), lambda x: x[:, :2], gradients, limits=limits, method="sampling")
    assert result.probability.error < 0.04 * result.probability.value
    assert_right(result.probability, tail(3.5) + tail(4))


@slow
def test_a_far_limit_costs_no_runs():
    def f(a, b):
        return {"near": a + b, "far": np.sin(3 * a) + np.cos(b)}

    def runs(**more):
        limits = {"near": {"upper": 5}} | more
        inputs = {"a": uq.Normal(0, 1), "b": uq.Normal(0, 1)}
        return uq.analyze(f, uq.ReliabilityDriver(inputs, limits=limits, seed=0)).runs

    assert runs(far={"upper": 50}) <= runs() + 1


@slow
def test_many_entries_that_are_nearly_alike():
    angles = np.linspace(0, np.pi / 2, 40)
    model = as_model(lambda x: x @ np.array([np.cos(angles), np.sin(angles)]), normals(2))
    result = uq.analyze(model, uq.ReliabilityDriver(normals(2), limits={"y": {"upper": 4}}, seed=0))
    assert result.runs <= 40
    assert_right(result.probability, tail(4) + np.exp(-8) / 4)
    np.testing.assert_allclose(result["y"].probability, tail(4), rtol=0.05)


def test_limits_have_units_and_the_plots_are_drawn():
    prob = problem(om.ExecComp("y = x", y={"units": "m"}))
    driver = uq.ReliabilityDriver(
        {"x": uq.Normal(0, 1)}, limits={"y": {"upper": 300, "units": "cm"}}, seed=0
    )
    result = uq.analyze(prob, driver)
    assert_right(result.probability, tail(3))
    assert "y > 300 cm" in str(result)
    runs, risks = result.plot_convergence().axes[0].lines[0].get_data()
    assert (runs[-1], risks[-1]) == (result.runs, result.probability.value)
    assert count_pictures(result) == 2
    plt.close("all")


@slow
def test_an_earlier_study_is_the_start():
    earlier = study(uq.HDMRDriver, MULTIMODAL, multimodal, runs=24, seed=0)
    result = solve(MULTIMODAL, multimodal, upper=0, reuse=earlier)
    assert result.reused_runs == 24
    assert result.runs < solve(MULTIMODAL, multimodal, upper=0).runs
    assert_right(result.probability, 3.132049e-2)
    with pytest.warns(uq.UQWarning, match="has not passed a test"):
        free = solve(MULTIMODAL, multimodal, upper=0, reuse=earlier, runs=0)
    assert (free.runs, free.sound) == (0, False)
    assert_right(free.probability, 3.132049e-2)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in (1, 2, 3))])
def test_failed_runs_take_the_side_of_each_bound_and_are_not_repeated(seed):
    def fragile(x):
        return np.where(x[:, 1].real > 1, np.nan, x[:, 0])

    with pytest.warns(uq.UQWarning, match="runs failed"):
        result = solve(normals(2), fragile, seed=seed, upper=4, max_failures=0.5)
    p = result.probability
    assert result.failed_runs <= 6
    assert_right(p, tail(4))
    assert p.low < tail(4) * (1 - tail(1))
    assert p.high > tail(1) / 2


@slow
def test_probes_that_fail_do_not_stop_the_study():
    def fragile(x):
        return np.where(total(x * x).real > 50, np.nan, x[:, 0] + 0.1 * x[:, 1] ** 2)

    with pytest.warns(uq.UQWarning, match="runs failed"):
        result = solve(normals(6), fragile, upper=4)
    risk = integrate.quad(lambda v: density(v) * tail(4 - 0.1 * v * v), -9, 9)[0]
    assert_right(result.probability, risk)
    assert result.probability.high < 2 * risk
    assert result.sound
