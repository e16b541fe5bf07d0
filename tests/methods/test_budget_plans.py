"""BudgetDriver and pareto, against optima that are known in closed form."""

import csv
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import openmdao.api as om
import pytest
from scipy import optimize, stats

import openmdao_uq as uq
from openmdao_uq.core._model import Runs
from openmdao_uq.inputs._space import Space
from openmdao_uq.methods.budgets._spec import Target
from openmdao_uq.methods.budgets._verification import verify
from openmdao_uq.propagation._surrogate_distribution import SurrogateDistribution
from tests.support.budgets import (
    KINKED,
    NORMALS,
    SHRINKS,
    UNIFORMS,
    budget,
    cheapest_kinked,
    cheapest_shrinks,
    plan,
    square,
    trapezoid_risk,
)
from tests.support.models import Function, problem, state
from tests.support.studies import count_pictures, paragraphs

pytestmark = pytest.mark.filterwarnings("error::openmdao_uq.UQWarning")


def moments(found):
    return np.array([[d.mean, d.std] for d in found.inputs.values()]).T


@cache
def kinked_plan():
    return plan(UNIFORMS, budget(KINKED, 5, upper=1.8, max_risk=0.04, max_std=0.6), verify=16)


def test_the_cheapest_shrinks_on_an_openmdao_model():
    prob = problem("y = x1 + 2 * x2")
    before = state(prob)
    found = uq.analyze(prob, uq.BudgetDriver(NORMALS, budget(SHRINKS, max_std=1), seed=0))
    shrinks, price = cheapest_shrinks(1)
    assert found.feasible
    assert moments(found)[1] == pytest.approx(1 - shrinks, abs=1e-5)
    assert found.cost == found.objective == pytest.approx(shrinks @ shrinks, rel=1e-6)
    assert list(found.costs.values()) == pytest.approx(shrinks**2, abs=1e-5)
    assert found.shadow_prices == pytest.approx({"y:std": price}, rel=1e-4)
    assert float(found.before["y"].std) == pytest.approx(5**0.5)
    assert [found["y"].std.value, found.verified["y"].std.value] == pytest.approx([1, 1])
    assert float(found["y"].risk(lower=-5)) == pytest.approx(stats.norm.cdf(-5), rel=1e-4)
    assert float(found["y"].quantile(0.9)) == pytest.approx(stats.norm.ppf(0.9), abs=2e-3)
    assert (found.runs, found.refits) == (found.fit_runs + 64, 0)
    assert np.array_equal(state(prob), before)


def test_uniform_inputs_with_shifts_kinks_and_a_risk_budget():
    found, (mean, std, cost) = kinked_plan(), cheapest_kinked(1.8, 0.04)
    assert moments(found) == pytest.approx(np.array([mean, std]), abs=2e-4)
    assert found.inputs["x1"].mean == 0.5
    assert found.cost == pytest.approx(cost, rel=1e-4)
    assert found.objective == pytest.approx(cost / 5, rel=1e-4)
    assert trapezoid_risk(*moments(found), 1.8) == pytest.approx(0.04, rel=5e-4)
    assert float(found["y"].risk()) == pytest.approx(0.04, rel=1e-5)
    verified = found.verified["y"].risk(upper=1.8)
    assert 0.0395 < verified.low <= trapezoid_risk(*moments(found), 1.8) <= verified.high < 0.0405
    price = (cheapest_kinked(1.8, 0.039)[2] - cheapest_kinked(1.8, 0.041)[2]) / 0.002
    assert found.shadow_prices == pytest.approx({"y:risk": price, "y:std": 0, "cost": 0}, rel=3e-3)


def test_the_fit_covers_every_shift_and_no_more():
    x = np.array(list(kinked_plan().x.values()))[:, :12]
    assert np.all(x.min(axis=1) > [-0.6, -0.9])
    assert np.all(x.min(axis=1) < [-0.3, -0.6])
    assert np.all((x.max(axis=1) > 1.1) & (x.max(axis=1) < 1.4))


@pytest.mark.parametrize("optimizer", ["trust-constr", "COBYLA", om.ScipyOptimizeDriver(tol=1e-9)])
def test_other_optimizers(optimizer):
    found = plan(NORMALS, budget(SHRINKS, max_std=1), optimizer=optimizer, starts=1)
    assert moments(found)[1] == pytest.approx(1 - cheapest_shrinks(1)[0], abs=1e-3)
    assert found.shadow_prices["y:std"] == pytest.approx(cheapest_shrinks(1)[1], rel=1e-2)


def test_an_optimum_on_the_corner_of_a_table():
    """The first 30% of x2's std is cheap and the rest dear, so x1 gives up what remains."""
    costs = {"x1": uq.Cost(shrink=[(1, 1)]), "x2": uq.Cost(shrink={0.3: 0.1, 0.9: 20})}
    found = plan(NORMALS, budget(costs, max_std=1.5))
    assert moments(found)[1] == pytest.approx([(1.5**2 - 1.4**2) ** 0.5, 0.7], abs=1e-6)


def test_a_lower_limit_far_out_on_a_skewed_input():
    inputs, law = {"x": stats.weibull_min(2, scale=9)}, stats.weibull_min(2, scale=9)
    costs = {"x": uq.Cost(shift=[(10, 5)])}
    found = plan(
        inputs, budget(costs, lower=32, max_risk=1e-6), lambda x: (x[:, 0] - 1) ** 3 + 8 * x[:, 0]
    )
    assert found.inputs["x"].mean - law.mean() == pytest.approx(3 - law.ppf(1e-6), abs=1e-5)


def test_two_limits_and_several_outputs():
    costs = dict.fromkeys(NORMALS, uq.Cost(square, square, max_shift=2))
    declared = budget(costs, upper=[1, 9], lower=[-3, -0.5], max_risk=0.05)
    found = plan(NORMALS, declared, lambda x: x @ [[1, 1], [2, -1]])

    def risks(v):
        mean, std = v[:2] @ [[1, 1], [2, -1]], np.sqrt((1 - v[2:]) ** 2 @ [[1, 1], [4, 1]])
        return stats.norm.sf([1, 9], mean, std) + stats.norm.cdf([-3, -0.5], mean, std)

    limits = {"type": "ineq", "fun": lambda v: 1 - risks(v) / 0.05}
    best = optimize.minimize(lambda v: v @ v, [0.3, -0.3, 0.5, 0.6], constraints=limits, tol=1e-12)
    assert moments(found).ravel() == pytest.approx([0, 0, 1, 1] + best.x * [1, 1, -1, -1], abs=1e-4)
    assert found["y"].risk().value == pytest.approx(risks(best.x), abs=1e-6)
    assert found["y[1]"].risk(lower=-0.5).value == pytest.approx(risks(best.x)[1], abs=1e-6)


def test_a_weighted_objective_spends_the_cost_budget():
    shrinks, price = cheapest_shrinks(1)
    found = plan(NORMALS, budget(SHRINKS, shrinks @ shrinks, 0, std_weight=1))
    assert float(found["y"].std) == pytest.approx(1, abs=1e-5)
    assert found.objective == pytest.approx(5**-0.5, abs=1e-5)
    assert found.shadow_prices["cost"] == pytest.approx(5**-0.5 / price, rel=1e-3)


def test_a_weighted_risk_that_starts_at_one():
    declared = budget(KINKED, cost_weight=0.01, upper=-0.2, risk_weight=1)
    found = plan(UNIFORMS, declared, starts=1)
    assert float(found.before["y"].risk()) == 1
    assert trapezoid_risk(*moments(found), -0.2) < 0.01


def test_several_starts_find_the_cheaper_of_two_valleys():
    inputs = {"x": uq.Normal(0.2, 0.1)}
    costs = {"x": uq.Cost(lambda d: 9 * d if d > 0 else -d, max_shift=2)}
    declared = budget(costs, lower=0.5, max_risk=0.05)
    near, best = (plan(inputs, declared, lambda x: x[:, 0] ** 2, starts=n) for n in (1, 4))
    edge = 0.5**0.5 + 0.1 * stats.norm.isf(0.05)
    assert (near.inputs["x"].mean, best.inputs["x"].mean) == pytest.approx((edge, -edge), abs=1e-5)


def test_budgets_that_are_already_met_cost_nothing():
    found = plan(UNIFORMS, budget(KINKED, upper=3.5, max_risk=0.01, max_std=1), verify=8)
    assert found.feasible
    assert found.cost == 0
    assert not any(found.shadow_prices.values())
    assert found.verified["y"].risk().value == 0


def test_too_little_money():
    found, (shrinks, _) = plan(NORMALS, budget(SHRINKS, 0.1, max_std=1)), cheapest_shrinks(1)
    assert not found.feasible
    assert found.conflicts == {"cost": ["y:std"]}
    assert found.cost == pytest.approx(shrinks @ shrinks, rel=1e-6)
    assert "The least cost that meets the rest is 0.5032" in str(found)


def test_budgets_that_no_money_can_meet():
    costs = {"x1": uq.Cost(square, max_shift=9), "x2": uq.Cost(shrink=square, max_shrink=0.5)}
    declared = budget(costs, upper=[0, 9], lower=[-9, 1], max_risk=0.1, max_std=[1, 9])
    found = plan(NORMALS, declared, lambda x: x @ [[1, 1], [2, 1]])
    assert found.conflicts == {"y[0]:std": [], "y[1]:risk": ["y[0]:risk"]}
    assert "y[0]:std is out of reach of the allowed changes: it gets no lower than 1.414" in str(
        found
    )

    def cost(s):
        return s**2 + stats.norm.isf(0.1) ** 2 * (1 + 4 * (1 - s) ** 2)

    assert found.cost == pytest.approx(cost(np.linspace(0, 0.5, 501)).min(), rel=1e-4)


@pytest.mark.parametrize(("x", "y", "cost"), [(1e-9, 1e-12, 1e9), (1e8, 1e9, 1e-9)])
def test_scale_does_not_matter(x, y, cost):
    inputs = dict.fromkeys(UNIFORMS, uq.Uniform(1000 * x, 1001 * x))
    costs = {
        name: uq.Cost(
            lambda d, c=c: cost * c.shift(d / x),
            lambda s: cost * s**2,
            max_shift=x * np.array(c.max_shift),
        )
        for name, c in KINKED.items()
    }
    declared = budget(costs, upper=y * 3001.8, max_risk=0.04)
    found = plan(inputs, declared, lambda v: y / x * (v[:, 0] + 2 * v[:, 1]))
    assert found.cost / cost == pytest.approx(kinked_plan().cost, rel=1e-4)


def bumpy(x):
    return np.exp(x[:, 0]) + np.sin(2 * x[:, 1])


@pytest.mark.slow
def test_a_poor_surrogate_is_refitted_around_the_plan():
    inputs = dict.fromkeys(UNIFORMS, uq.Uniform(1, 2))
    costs = {"x1": uq.Cost(square, max_shift=(-4, 1)), "x2": uq.Cost(shrink=square)}
    declared = budget(costs, upper=3, max_risk=0.05)
    with pytest.warns(uq.UQWarning, match="does not follow|long tail"):
        found = plan(inputs, declared, bumpy, False, method="random", degree=3, runs=40, verify=32)
    assert "does not follow" in found.warnings[0]
    u = stats.qmc.Sobol(2, rng=0).random(2**16) - 0.5
    risk = np.mean(bumpy(moments(found)[0] + 12**0.5 * moments(found)[1] * u) > 3)
    assert found.feasible
    assert found.refits > 0
    assert found.fit_runs == (1 + found.refits) * 40
    assert risk == pytest.approx(0.05, abs=0.0025)
    verified, sampling = found.verified["y"].risk(), 1e-4
    assert verified.low - sampling <= risk <= verified.high + sampling


@pytest.mark.slow
def test_a_model_that_no_surrogate_follows_is_not_called_feasible():
    def hidden(x):
        return x[:, 0] + 2 * x[:, 1] + np.sin(200 * x[:, 0])

    with pytest.warns(uq.UQWarning) as caught:
        found = plan(NORMALS, budget(SHRINKS, max_std=0.6), hidden, False, runs=32, verify=128)
    assert not found.feasible
    assert found.conflicts == {"y:std": []}
    assert any("misses its budget" in str(warning.message) for warning in caught)
    assert found["y"].std.low < found.verified["y"].std.value < found["y"].std.high


def test_the_linearized_risk_is_caught_when_it_misleads():
    costs = {"x1": uq.Cost(square, max_shift=9)}
    with pytest.warns(uq.UQWarning, match="misses its budget: y:risk.*integrated"):
        found = plan(NORMALS, budget(costs, None, 1, "linearized", upper=2, max_risk=0.01))
    assert not found.feasible
    assert float(found["y"].risk()) > 0.04


def test_failed_runs_count_against_the_verified_risk():
    def fragile(x):
        return np.where(x[:, 0] > 0.9, np.nan, x[:, 0] + 2 * x[:, 1])

    declared = budget(SHRINKS, upper=2.6, max_risk=0.2)
    with pytest.warns(uq.UQWarning, match="runs failed"):
        found = plan(UNIFORMS, declared, fragile, False, runs=24, verify=64, max_failures=0.3)
    assert found.verified["y"].risk().high > 0.1
    assert found["y"].risk().high - found["y"].risk().value >= 2 / 24


def test_runs_on_the_limit_do_not_crowd_into_a_failing_corner():
    def fragile(x):
        return np.where(x[:, 0] > 0.88, np.nan, x[:, 0] + 0.1 * x[:, 1])

    declared = budget({"x2": uq.Cost(shrink=square)}, upper=0.93, max_risk=0.2)
    with pytest.warns(uq.UQWarning, match="runs failed"):
        found = plan(UNIFORMS, declared, fragile, False, runs=16, verify=64, max_failures=0.3)
    assert np.isnan(found.y["y"]).mean() == pytest.approx(0.12, abs=0.02)
    assert found.verified["y"].risk().high > 0.06


def test_a_plan_saves_loads_and_draws(tmp_path):
    found = kinked_plan()
    found.save(tmp_path / "plan.uq")
    loaded = uq.load(tmp_path / "plan.uq")
    assert str(loaded) == str(found)
    assert all(word in str(loaded) for word in ("planned std", "verified", "Shadow prices"))
    assert paragraphs(loaded) == paragraphs(found)
    assert loaded.surrogate.predict({"x1": 1, "x2": 1})["y"] == pytest.approx(3)
    loaded.verified.save(tmp_path / "verified.uq")
    again = uq.load(tmp_path / "verified.uq")["y"].risk(upper=1.2)
    assert again.low <= trapezoid_risk(*moments(found), 1.2) <= again.high
    figures = (
        loaded.plot(),
        loaded.plot_inputs(),
        loaded.plot_trade(),
        loaded.plot_radar({"b": found}),
    )
    assert [len(figure.axes) for figure in figures] == [1, 2, 4, 1]
    assert count_pictures(loaded) == 3
    with pytest.raises(ValueError, match="cannot change 'x3:std'"):
        loaded.plot_trade("x1:mean", "x3:std")
    plt.close("all")


def test_a_front_of_cost_and_std(tmp_path):
    declared = budget(SHRINKS, max_std=1)
    front = uq.pareto(NORMALS, declared, plan(NORMALS, declared).surrogate, "cost", "y:std")
    assert len(front) == 9
    assert front["y:std"][[0, -1]] == pytest.approx([5**0.5, 0.01 * 5**0.5], abs=3e-3)
    exact = [np.sum(cheapest_shrinks(std)[0] ** 2) for std in front["y:std"][1:-1]]
    assert front["cost"][1:-1] == pytest.approx(exact, rel=1e-5)
    assert [p.feasible for p in front.plans] == list(front["y:std"] < 1)

    front.save(tmp_path / "front.uq")
    loaded = uq.load(tmp_path / "front.uq")
    assert str(loaded) == str(front)
    assert float(loaded.plans[3]["y"].std) == pytest.approx(front["y:std"][3])
    assert count_pictures(loaded) == 2
    loaded.to_csv(tmp_path / "front.csv")
    rows = list(csv.DictReader((tmp_path / "front.csv").read_text().splitlines()))
    assert float(rows[3]["x2:std"]) == pytest.approx(front.plans[3].inputs["x2"].std)


def test_a_front_of_cost_and_risk():
    declared, surrogate = budget(KINKED, upper=1.8, max_risk=0.04), kinked_plan().surrogate
    front = uq.pareto(UNIFORMS, declared, surrogate, "cost", "y:risk", points=4, starts=1)
    assert front["y:risk"][[0, -1]] == pytest.approx([0.35, 1e-4], rel=0.03)
    exact = [cheapest_kinked(1.8, risk)[2] for risk in front["y:risk"][1:]]
    assert front["cost"] == pytest.approx([0, *exact], rel=1e-3)


def test_a_front_is_empty_if_the_other_budgets_cannot_be_met():
    declared, surrogate = budget(KINKED, upper=1.8, max_std=1e-4), kinked_plan().surrogate
    with pytest.warns(uq.UQWarning, match="empty.*'y:std'"):
        assert not uq.pareto(UNIFORMS, declared, surrogate, "cost", "y:risk", starts=1).plans
    with pytest.raises(ValueError, match="no quantity 'y:rsk'.*'y:risk'"):
        uq.pareto(UNIFORMS, declared, surrogate, "cost", "y:rsk")


@pytest.mark.parametrize(
    ("inputs", "costs", "options", "words"),
    [
        ({}, {"xx": uq.Cost(shrink=square)}, {}, "cost for 'xx'.*not an uncertain input.*'x'"),
        ({}, {"x": uq.Cost(shrink=square), "x[1]": uq.Cost(shrink=square)}, {}, "'x.1.' has two"),
        ({"x": uq.Choice([1, 2])}, {}, {}, "'x'.*discrete"),
        ({"x": stats.cauchy()}, {}, {}, "finite mean and std.*'x"),
        (uq.Inputs({"x": uq.Normal(0, 1)}, {("x[0]", "x[1]"): 0.5}), {}, {}, "correlated.*'x"),
        ({}, {}, {"verify": 3}, "verify.*8 or more"),
        ({}, {}, {"optimizer": "BFGS"}, "optimizer.*'SLSQP'"),
        ({}, {}, {"optimizer": om.DOEDriver()}, "optimizer.*constraints"),
    ],
)
def test_bad_studies_are_refused_before_any_run(inputs, costs, options, words):
    model = Function(np.sum, x=np.ones(2))
    declared = budget(costs or {"x": uq.Cost(shrink=square)}, max_std=1)
    inputs = inputs or {"x": uq.Normal(0, 1)}
    with pytest.raises(ValueError, match=words):
        uq.analyze(problem(model), uq.BudgetDriver(inputs, declared, **options))
    assert model.calls == 0


def test_economies_of_scale_put_everything_on_one_change():
    costs = dict.fromkeys(NORMALS, uq.Cost(lambda d: abs(d) ** 0.5, np.sqrt, max_shift=3))
    found = plan(NORMALS, budget(costs, upper=1, max_risk=0.1), starts=3)
    shift = (1 - 5**0.5 * stats.norm.isf(0.1)) / 2
    assert moments(found).ravel() == pytest.approx([0, shift, 1, 1], abs=1e-6)
    assert found.cost == pytest.approx((-shift) ** 0.5)


def test_an_input_can_be_fixed_and_a_constant_output_is_no_obstacle():
    costs = dict.fromkeys(NORMALS, uq.Cost(shrink=abs, max_shrink=1))
    declared = budget(costs, cost_weight=0, std_weight=1, upper=4, max_risk=0.1)
    found = plan(NORMALS, declared, lambda x: 3 + x @ [[1, 0], [2, 0]], verify=8)
    assert found.feasible
    assert found["y"].std.value == pytest.approx(0, abs=1e-5)
    assert list(found["y"].risk().value) == list(found.verified["y"].risk().value) == [0, 0]


@pytest.mark.slow
def test_a_verified_risk_covers_the_truth_when_the_surrogate_is_wrong():
    """The model's error on the limit varies along it, so the runs there must be spread out."""
    space = Space.of(NORMALS)
    distribution = SurrogateDistribution(
        plan(NORMALS, budget(SHRINKS, max_std=9)).surrogate._named.fit, space
    )
    targets = [Target("y", None, 4, -np.inf, 0.04, np.inf, 0, 0, 0)]

    def model(x, gradients=False):
        return Runs(x, x[:, :1] + 2 * x[:, 1:] + 0.1 * x[:, :1] ** 2)

    truth = stats.norm.expect(lambda a: stats.norm.sf((4 - a - 0.1 * a**2) / 2))
    risks = [verify(model, distribution, targets, 64, s)[0].findings.risks[0] for s in range(100)]
    assert np.mean([risk.low <= truth <= risk.high for risk in risks]) >= 0.9
    assert np.mean([risk.error for risk in risks]) < 0.05 * truth


def test_a_plan_that_a_wide_fit_misplaces_by_several_stds_is_still_found():
    inputs, costs = {"x": uq.Normal(0, 0.02)}, {"x": uq.Cost(square, max_shift=(0, 2))}
    declared = budget(costs, lower=3, max_risk=0.05)
    found = plan(
        inputs, declared, lambda x: np.exp(x[:, 0]), False, method="random", degree=2, verify=16
    )
    assert found.feasible
    assert found.refits > 0
    assert found.inputs["x"].mean == pytest.approx(
        np.log(3) + 0.02 * stats.norm.isf(0.05), abs=5e-4
    )
