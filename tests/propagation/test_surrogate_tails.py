"""Small risks and far quantiles of an exact fit, where the limit is far from flat."""

import numpy as np
import pytest
from scipy import optimize, stats

import openmdao_uq as uq
from benchmarks.propagation.surrogate_tails import CASES
from openmdao_uq.propagation._subset_simulation import simulate

pytestmark = pytest.mark.filterwarnings("ignore::openmdao_uq.UQWarning")
Z = uq.Normal(0, 1)


@pytest.mark.parametrize(
    "name",
    [
        *("a + 0.15 b^2", "a + b^6 / 3000", "outside a sphere, 4", "inside a sphere, 4"),
        *("3 exponentials", "a rare outcome", "a Poisson count"),
    ],
)
def test_one_in_a_million(name):
    f, inputs, sf = CASES[name]
    y = uq.analyze(f, uq.HDMRDriver(inputs, "y", runs=100, seed=0))["y"]
    limit = optimize.brentq(lambda v: sf(v) - 1e-6, -60, 200, xtol=1e-13)
    risk, quantile = y.risk(upper=limit), y.quantile(1 - 1e-6)
    assert risk.low <= 1e-6 <= risk.high
    assert risk.value == pytest.approx(1e-6, rel=0.2)
    assert quantile.low <= limit <= quantile.high
    assert sf(quantile.value) == pytest.approx(1e-6, rel=0.2)
    within = y.risk(lower=limit)
    assert 1 - within.value == pytest.approx(1e-6, rel=0.2)


def test_a_risk_past_the_ends_of_the_lines_is_not_called_impossible():
    y = uq.analyze(lambda a, b: a + 2 * b, uq.HDMRDriver({"a": Z, "b": Z}, "y", runs=16, seed=0))
    assert stats.norm.sf(8.1) <= y["y"].risk(upper=8.1 * 5**0.5).high < 1e-14


def plan(f, inputs, **limits):
    budget = uq.Budget({"a": uq.Cost(shrink=lambda s: s**2)})
    budget.add_output("y", **limits)
    return uq.analyze(f, uq.BudgetDriver(inputs, budget, runs=60, seed=0))


def test_a_plan_sees_an_outcome_that_is_rarer_than_one_line():
    inputs = {"a": Z, "c": uq.Choice([0, 1], [1 - 1e-4, 1e-4])}
    found = plan(lambda a, c: a + 6 * c, inputs, upper=5, max_risk=1e-6)
    assert list(found.conflicts) == ["y:risk"]
    truth = stats.norm.sf([5, -1]) @ [1 - 1e-4, 1e-4]
    assert found.before["y"].risk().value == pytest.approx(truth, rel=1e-3)


def test_a_plan_that_misses_a_branch_of_its_limit_says_so():
    found = plan(lambda a, b: a + b**6 / 3000, {"a": Z, "b": Z}, upper=4, max_risk=1e-7)
    assert not found.feasible
    assert "misses its budget" in " ".join(found.warnings)
    least = 2 * stats.norm.sf(12000 ** (1 / 6))
    assert least <= found["y"].risk().high < 3 * least


@pytest.mark.parametrize("d", [1, 30])
def test_subset_simulation_gives_the_tail_of_a_sum(d):
    points = simulate(lambda u: u.sum(axis=1) / d**0.5, d, 2**14, 0, 5.0, 0.0)
    np.testing.assert_allclose(points.weights.sum(axis=1), 1)
    for level in (1, 3, 5):
        found = np.sum(points.weights * (points.scores > level), axis=1)
        assert abs(found.mean() - stats.norm.sf(level)) < 3 * stats.sem(found)
