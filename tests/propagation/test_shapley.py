"""Shapley effects, against their definition."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import openmdao_uq as uq
from tests.support.studies import count_pictures, study

pytestmark = pytest.mark.filterwarnings("error::openmdao_uq.UQWarning", "error::RuntimeWarning")
ISHIGAMI = [0.435747, 0.442411, 0.121842]


def of_linear(b, covariance, orders):
    """The mean gain of each input over some orders, from what each set of inputs is worth."""

    def worth(known):
        own = (covariance @ b)[known]
        return own @ np.linalg.solve(covariance[np.ix_(known, known)], own)

    gains = np.zeros(len(b))
    for order in map(list, orders):
        gains[order] += np.diff([0, *(worth(order[: k + 1]) for k in range(len(b)))])
    return gains / gains.sum()


def linear(b, correlation, **options):
    inputs = uq.Inputs({"x": uq.Normal(np.zeros(len(b)), 1)}, correlation)
    return study(uq.HDMRDriver, inputs, lambda x: x @ b, runs=8, seed=0, **options)


def test_each_correlated_input_gets_its_own_share_and_reports_show_it():
    result = linear(np.array([1, 1, 2]), {("x[1]", "x[2]"): 0.9})
    np.testing.assert_allclose(result["y"].shapley["x"], [0.104167, 0.418229, 0.477604], atol=1e-6)
    assert "Shapley effects of y" in str(result)
    assert count_pictures(result) >= 3
    with pytest.raises(ValueError, match="shapley"):
        _ = result["y"].first_order


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.integers(0, 999))
def test_any_linear_model(seed):
    rng = np.random.default_rng(seed)
    b, correlation = rng.normal(size=4), np.corrcoef(rng.normal(size=(4, 7)))
    expected = of_linear(b, correlation, itertools.permutations(range(4)))
    np.testing.assert_allclose(linear(b, correlation)["y"].shapley["x"], expected, atol=1e-6)


def test_ishigami_exactly_and_by_sampling():
    inputs = {"x": uq.Uniform(np.full(3, -np.pi), np.pi)}

    def f(x):
        return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2

    result = study(uq.HDMRDriver, inputs, f, runs=32, seed=0)
    np.testing.assert_allclose(result["y"].shapley["x"], ISHIGAMI, atol=1e-4)
    barely = result.surrogate.statistics(uq.Inputs(inputs, {("x[0]", "x[1]"): 1e-9}))
    found = barely["y"].shapley["x"]
    assert np.all(np.abs(found.value - ISHIGAMI) < np.minimum(4 * found.error, 0.005))
    assert found.value.sum() == pytest.approx(1)


def test_a_group_is_one_player():
    correlation = {("x[0]", "x[1]"): 0.5, ("x[1]", "x[2]"): 0.5}
    found = linear(np.array([1, 1, 0]), correlation, groups={"g": ["x[0]", "x[1]"]})["y"].shapley
    assert found["x[2]"].value == pytest.approx(0.5**2 / 3 / 2, abs=1e-6)


@pytest.mark.slow
def test_twenty_inputs():
    rng, b = np.random.default_rng(0), np.linspace(0.1, 2, 20)
    correlation = 0.7 ** np.abs(np.subtract.outer(range(20), range(20)))
    orders = [np.roll(order, k) for order in rng.random((400, 20)).argsort() for k in range(20)]
    expected = of_linear(b, correlation, orders)
    np.testing.assert_allclose(linear(b, correlation)["y"].shapley["x"], expected, atol=0.003)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::openmdao_uq.UQWarning")
def test_the_intervals_cover_with_a_rough_fit():
    """For exp(x0 + x1), a set that explains v of the exponent's variance is worth exp(v) - 1."""
    inputs = uq.Inputs({"x": uq.Normal([0, 0], [0.3, 0.2])}, {("x[0]", "x[1]"): 0.5})
    first, second, both = np.expm1([0.4**2, 0.35**2, 0.19])
    truth, covered = (first + both - second) / (2 * both), []
    for seed in range(30):
        result = study(uq.HDMRDriver, inputs, lambda x: np.exp(x.sum(1)), False, runs=12, seed=seed)
        found = result["y"].shapley["x[0]"]
        covered.append(found.low <= truth <= found.high)
    assert sum(covered) >= 27
