"""Derivatives by the inputs' means and stds, against closed forms and brute force."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import openmdao_uq as uq
from tests.support.functions import LINKED, MIXED, means_and_stds, slopes_by_differences, smooth
from tests.support.studies import draw, study

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

BOUNDED = {
    "a": uq.Normal(2, 0.5, lower=1.6, upper=3),
    "b": uq.Triangular(1, 1.2, 2),
    "c": stats.gamma(4, 0.5, 0.1),
}
NORMALS = {"a": uq.Normal(1, 0.5), "b": uq.Normal(-2, 2)}


def line(x):
    return 4 * x[:, 0] - x[:, 1]


def sampled(inputs, f, gradients=False, seed=0, **options):
    return study(uq.MonteCarloDriver, inputs, f, gradients, seed=seed, **options)


def flat(found):
    every = [*found.mean.values(), *found.std.values()]
    return np.array([[e.value, e.error] for e in every]).T


def brute_force(inputs, f, limit):
    """Central differences on common random numbers: mean, std and risk by each parameter."""
    x, stencil = draw(inputs, 2**17, seed=1), {0.08: 1 / 0.16, -0.08: -1 / 0.16}
    slopes = slopes_by_differences(inputs, f, x, limit, stencil)
    return dict(zip(("mean", "std", "risk"), slopes, strict=True)), means_and_stds(inputs)[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("inputs", "driver", "gradients", "method"),
    [
        (MIXED, uq.MonteCarloDriver, False, "score"),
        (MIXED, uq.MonteCarloDriver, True, "pathwise"),
        (MIXED, uq.HDMRDriver, True, "surrogate"),
        (BOUNDED, uq.MonteCarloDriver, False, "score"),
        (LINKED, uq.MonteCarloDriver, False, "score"),
        (LINKED, uq.HDMRDriver, True, "surrogate"),
    ],
)
def test_a_nonlinear_model_against_brute_force(inputs, driver, gradients, method):
    size = {"runs": 24} if driver is uq.HDMRDriver else {"samples": 128}
    y = study(driver, inputs, smooth, gradients, seed=0, **size)["y"]
    truths, stds = brute_force(inputs, smooth, 5.0)
    for of, truth in truths.items():
        found = y.sensitivities(of, upper=5.0 if of == "risk" else None, method=method)
        tolerance = (0.025 if of == "risk" else 0.01) * np.abs(truth).max()
        np.testing.assert_allclose(flat(found)[0] * np.tile(stds, 2), truth, atol=tolerance)
        assert found.method == method


@pytest.mark.slow
@pytest.mark.parametrize("inputs", [MIXED, BOUNDED, LINKED])
@pytest.mark.parametrize("gradients", [False, True])
def test_the_runs_correct_a_fit_that_is_wrong(inputs, gradients, monkeypatch):
    from openmdao_uq.propagation.sensitivities import _from_samples

    fit = _from_samples.cross_fit

    def spoiled(space, runs, *rest):
        return fit(space, type(runs)(runs.x, 2.4 + runs.x[:, :1]), *rest)

    monkeypatch.setattr(_from_samples, "cross_fit", spoiled)
    y = sampled(inputs, smooth, gradients, samples=2**14)["y"]
    truths, stds = brute_force(inputs, smooth, 4.5)
    for of, truth in truths.items():
        method = "pathwise" if gradients else "score"
        found = y.sensitivities(of, upper=4.5 if of == "risk" else None, method=method)
        value, error = flat(found) * np.tile(stds, 2)
        size = np.abs(truth).max()
        assert (np.abs(value - truth) < 3.5 * error + 0.02 * size).all()
        assert error.max() < 0.2 * size


@pytest.mark.parametrize("method", ["auto", "plane"])
def test_a_line_of_normals(method):
    y, std = sampled(NORMALS, line)["y"], np.sqrt(8)
    by_mean, by_std, z = np.array([4, -1]), np.array([8, 2]) / std, 4 / std
    over = stats.norm.pdf(z) / std * np.concatenate([by_mean, z * by_std])
    expected = [
        ("mean", {}, [*by_mean, 0, 0]),
        ("std", {}, [0, 0, *by_std]),
        ("risk", {"upper": 10}, over),
        ("risk", {"lower": 10}, -over),
        ("risk", {"upper": 10, "lower": 2}, over * [0, 0, 2, 2]),
    ]
    for of, limits, truth in expected:
        found = y.sensitivities(of, method=method, **limits)
        np.testing.assert_allclose(flat(found)[0], truth, atol=0.01 * np.abs(truth).max())


@settings(max_examples=10)
@given(st.floats(-5, 5), st.floats(0.1, 3), st.sampled_from([1e-9, 1.0, 1e8]))
def test_a_uniform_input_whose_support_moves(mean, std, scale):
    inputs = {"x": uq.Uniform(scale * (mean - np.sqrt(3) * std), scale * (mean + np.sqrt(3) * std))}

    def f(x):
        return 1e-12 * (x[:, 0] / scale) ** 2

    grid = study(uq.CollocationDriver, inputs, f, points=6)
    for result, within in ((grid, 1e-9), (sampled(inputs, f, samples=32), 1e-3)):
        found = flat(result["y"].sensitivities("mean"))[0] * scale / 1e-12
        np.testing.assert_allclose(found, [2 * mean, 2 * std], atol=within * (abs(mean) + std))
    spread = np.sqrt(4 * mean**2 * std**2 + 0.8 * std**4)
    exact = np.array([4 * mean * std**2, 4 * mean**2 * std + 1.6 * std**3]) / spread
    found = flat(grid["y"].sensitivities("std"))[0] * scale / 1e-12
    np.testing.assert_allclose(found, exact, atol=1e-8)


@pytest.mark.slow
def test_intervals_cover_where_no_polynomial_fits():
    def f(x):
        return np.abs(x[:, 0] - x[:, 1])

    inputs, covered = {"a": uq.Uniform(0, 1), "b": uq.Uniform(0, 1)}, []
    truth = [0, 0, np.sqrt(12) / 6, np.sqrt(12) / 6]
    for seed in range(8):
        found = sampled(inputs, f, seed=seed, samples=64, design="random")["y"].sensitivities()
        every = [*found.mean.values(), *found.std.values()]
        covered += [e.low < t < e.high for e, t in zip(every, truth, strict=True)]
    assert np.mean(covered) >= 0.9


def test_a_taylor_model_serves_more_inputs_than_runs():
    slopes, inputs = np.linspace(1, 2, 40), {"x": uq.Uniform(np.zeros(40), 1)}
    result = study(uq.SDESDriver, inputs, lambda x: x @ slopes, samples=24, seed=0)
    np.testing.assert_allclose(result["y"].sensitivities().mean["x"], slopes, rtol=1e-6)


def test_a_surrogate_reaches_risks_that_no_run_does():
    y = study(uq.CollocationDriver, NORMALS, line, points=3)["y"]
    found = y.sensitivities("risk", upper=6 + 5 * np.sqrt(8)).mean["b"]
    assert found.value == pytest.approx(-stats.norm.pdf(5) / np.sqrt(8), rel=1e-3)
    with pytest.warns(uq.UQWarning, match="Fewer than 5 runs"):
        sampled(NORMALS, line)["y"].sensitivities("risk", upper=20)


def test_gradients_miss_a_jump():
    result = sampled({"x": uq.Normal(0, 1)}, lambda x: x[:, 0] + 3 * (x[:, 0].real > 0), True)
    with pytest.warns(uq.UQWarning, match="where an output jumps"):
        found = result["y"].sensitivities()
    assert found.method == "score"
    assert found.mean["x"].value == pytest.approx(1 + 3 * stats.norm.pdf(0), rel=0.03)


def test_the_plane_touches_at_the_likeliest_admissible_point():
    inputs = {"a": uq.LogNormal(1, 0.3), "b": uq.Triangular(0, 1, 4), "c": uq.Uniform(2, 4)}
    y = sampled(inputs, lambda x: x[:, 1] ** 2 * x[:, 2] + np.log(x[:, 0]), samples=64)["y"]
    plane, mode = y.tangent_plane(), 1.09**-1.5
    np.testing.assert_allclose([*plane.point.values()], [mode, 1, 3], atol=2e-3)
    np.testing.assert_allclose([*plane.gradient.values()], [1 / mode, 6, 1], atol=0.01)
    scaled = np.array([0.3 / mode, 6 * np.sqrt(13 / 18), 1 / np.sqrt(3)])
    np.testing.assert_allclose(
        [*plane.cosines.values()], scaled / np.linalg.norm(scaled), atol=2e-3
    )
    assert y.tangent_plane(lambda x: x["b"] - 0.5).point["b"] == plane.point["b"]
    moved = y.tangent_plane(lambda x: x["b"] - 1.5)
    assert moved.point["b"] == pytest.approx(1.5)
    assert moved.gradient["b"].value == pytest.approx(9, rel=1e-3)
    assert "Tangent plane where y is" in str(moved)


def test_a_constraint_makes_the_mean_depend_on_a_std():
    y = sampled(NORMALS, line, samples=64)["y"]
    found = y.sensitivities(admissible=lambda x: x["a"] - 1)
    assert found.method == "plane"
    assert found.std["a"].value == pytest.approx(4 * np.sqrt(2 / np.pi), rel=0.01)
    assert found.mean["a"].value == pytest.approx(4 * (1 - 2 / np.pi), rel=0.01)


def test_a_plane_owns_up_to_curvature():
    y = sampled({"b": uq.Uniform(-1, 2)}, lambda x: x[:, 0] ** 2, samples=32)["y"]
    with pytest.warns(uq.UQWarning, match="A plane misses 'y'"):
        found = y.sensitivities(method="plane").std["b"]
    assert found.low < np.sqrt(3) < found.high


@pytest.mark.parametrize("driver", [uq.MonteCarloDriver, uq.SDESDriver, uq.HDMRDriver])
def test_arrays_and_loaded_results(driver):
    def f(x):
        return np.column_stack([line(x), x[:, 0] ** 2, 0 * x[:, 0]])

    result = study(driver, NORMALS, f, seed=0)
    result.save("study.uq")
    found, again = (r["y"].sensitivities() for r in (result, uq.load("study.uq")))
    np.testing.assert_allclose(found.mean["a"], [4, 2, 0], atol=5e-3)
    np.testing.assert_allclose(found.std["a"], [0, 1, 0], atol=5e-3)
    assert str(again) == str(found)
    assert f"(method: {found.method})" in str(found)
    assert len(found.plot().axes) == 3
    plt.close("all")


def test_discrete_inputs_and_failed_runs():
    def f(x):
        return np.where(x[:, 0] > 2, np.nan, x[:, 0] * x[:, 1])

    inputs = {"a": uq.Normal(1, 0.5), "pax": uq.Choice([1, 2, 6])}
    with pytest.warns(uq.UQWarning, match="runs failed"):
        found = sampled(inputs, f)["y"].sensitivities()
    assert list(found.mean) == ["a"]
    assert found.mean["a"].value == pytest.approx(3, rel=1e-3)
    with pytest.raises(ValueError, match="no derivative for input 'pax'"):
        found.std["pax"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"of": "variance"}, "of must be one of"),
        ({"of": "risk"}, "needs a limit"),
        ({"upper": 1}, "Use of='risk'"),
        ({"method": "scores"}, "Did you mean 'score'"),
        ({"method": "pathwise"}, "gradients=True"),
        ({"method": "score", "admissible": abs}, "needs method='plane'"),
        ({"admissible": lambda x: x["a"] > 1}, "one number for each point"),
        ({"admissible": lambda x: x["a"] - 99}, "positive at none"),
        ({"admissible": lambda x: x["a"] - 2}, "admissible runs"),
    ],
)
def test_bad_questions(arguments, message):
    with pytest.raises(ValueError, match=message):
        sampled(NORMALS, line, samples=32)["y"].sensitivities(**arguments)


def test_the_interval_of_an_exact_surrogate_allows_for_its_crossings():
    result = study(uq.HDMRDriver, {"a": uq.Uniform(0, 1)}, lambda x: x[:, 0], runs=6, seed=0)
    slope = result["y"].sensitivities("risk", upper=0.999).mean["a"]
    assert 1 - 1e-5 < slope.low < 1 < slope.high < 1 + 1e-5
