"""Small risks and far quantiles of an exact fit, where the limit is far from flat."""

import pickle
import warnings

import numpy as np
import pytest
from scipy import optimize, stats

import openmdao_uq as uq
from benchmarks.propagation.surrogate_tails import CASES
from openmdao_uq.propagation._subset_simulation import simulate

pytestmark = pytest.mark.filterwarnings("ignore::openmdao_uq.UQWarning")
Z = uq.Normal(0, 1)


@pytest.mark.slow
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


@pytest.mark.slow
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


def fitted(f, inputs, runs=40):
    return uq.analyze(f, uq.HDMRDriver(inputs, "y", runs=runs, seed=0))["y"]


def test_the_interval_allows_for_the_interpolation_of_an_input():
    y = fitted(lambda a: a, {"a": uq.Distribution(stats.gumbel_r())})
    for p in (1e-3, 1e-6, 1e-8):
        limit = stats.gumbel_r.isf(p)
        risk, quantile = y.risk(upper=limit), y.quantile(1 - p)
        assert risk.low <= p <= risk.high < 1.001 * p
        assert quantile.low <= limit <= quantile.high


@pytest.mark.slow
def test_a_far_risk_in_a_power_law_tail_is_called_doubtful():
    y = fitted(lambda a, b: a + 1e-3 * b, {"a": uq.Distribution(stats.pareto(2.5)), "b": Z})
    with pytest.warns(uq.UQWarning, match="heavy tail of input 'a'"):
        y.risk(upper=stats.pareto(2.5).isf(1e-8))
    with pytest.warns(uq.UQWarning, match="heavy tail of input 'a'"):
        y.quantile(1 - 1e-6)
    with warnings.catch_warnings(action="error"):
        y.quantile(0.95)


@pytest.mark.slow
def test_quantiles_keep_their_order_however_far_out():
    y = fitted(lambda a, b: a + 2 * b, {"a": Z, "b": Z})
    levels = [1e-30, 1e-17, 1e-15, 1e-13, 1e-6]
    found, truth = y.quantile(levels), 5**0.5 * stats.norm.ppf(levels)
    assert (np.diff(found.value) >= 0).all()
    assert (found.low <= truth).all()
    assert (truth <= found.high).all()


def test_a_far_quantile_of_a_discrete_output_is_one_of_its_values():
    inputs = {"a": uq.Choice([0, 1, 2], [0.6, 0.3999, 0.0001]), "b": uq.Uniform(1, 2)}
    assert fitted(lambda a, b: a, inputs).quantile(0.99999).value == pytest.approx(2)


def test_questions_do_not_make_a_result_grow():
    y = fitted(lambda a, b: a * a + b * b, {"a": Z, "b": Z})
    y.risk(upper=10)
    size = len(pickle.dumps(y))
    y.risk(upper=25), y.quantile(1e-5)
    assert len(pickle.dumps(y)) == size


def test_a_plan_pickles_whatever_its_costs_were_written_as():
    found = plan(lambda a, b: a + b, {"a": Z, "b": Z}, upper=3, max_risk=5e-3)
    assert str(pickle.loads(pickle.dumps(found))) == str(found)
    assert "y:risk" in found.verified
    assert "y" in found.verified
