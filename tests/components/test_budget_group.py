"""A budget as an OpenMDAO group: its values, its derivatives and its optimizers."""

from functools import cache

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import openmdao_uq as uq
from tests.support.budgets import (
    KINKED,
    NORMALS,
    SHRINKS,
    UNIFORMS,
    budget,
    cheapest_kinked,
    cheapest_shrinks,
    linear,
    square,
    trapezoid_risk,
)
from tests.support.models import problem
from tests.support.studies import study

pytestmark = pytest.mark.filterwarnings(
    "error::openmdao_uq.UQWarning", "ignore::openmdao.api.DerivativesWarning"
)


def fitted(inputs, f, runs=16):
    return study(uq.HDMRDriver, inputs, f, runs=runs, seed=0).surrogate


@cache
def plane():
    return fitted(dict.fromkeys(NORMALS, uq.Uniform(-9, 9)), linear)


def optimized(group, optimizer="SLSQP", tol=1e-9):
    prob = problem(group, setup=False)
    prob.driver = om.ScipyOptimizeDriver(optimizer=optimizer, tol=tol, maxiter=2000, disp=False)
    prob.setup()
    assert prob.run_driver().success
    return prob


def values(prob, *names):
    return np.concatenate([prob.get_val(name) for name in names])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:::scipy.optimize")
@pytest.mark.parametrize("optimizer", ["SLSQP", "trust-constr", "COBYLA"])
def test_each_optimizer_finds_the_optimum_on_a_kink(optimizer):
    group = uq.BudgetGroup(UNIFORMS, budget(KINKED, upper=1.8, max_risk=0.04), plane())
    prob = optimized(group, optimizer, tol=1e-9 if optimizer == "SLSQP" else 1e-5)
    mean, std, cost = cheapest_kinked(1.8, 0.04)
    assert values(prob, "x1:mean", "x2:mean") == pytest.approx(mean, abs=1e-3)
    assert values(prob, "x1:std", "x2:std") == pytest.approx(std, abs=1e-3)
    assert values(prob, "cost", "objective", "smooth_cost") == pytest.approx(cost, rel=1e-3)
    assert prob.get_val("y:risk") == pytest.approx(0.04, rel=1e-3)


@pytest.mark.filterwarnings("ignore:::scipy.optimize")
@pytest.mark.parametrize("optimizer", ["SLSQP", "trust-constr"])
def test_without_kinks_the_objective_is_declared_as_it_is(optimizer):
    group = uq.BudgetGroup(NORMALS, budget(SHRINKS, 3, max_std=1), plane())
    prob = optimized(group, optimizer, tol=1e-8)
    assert list(prob.model.get_objectives()) == ["objective"]
    assert list(prob.model.get_design_vars()) == ["x1:std", "x2:std"]
    assert list(prob.model.get_constraints()) == ["y:std_margin", "cost_margin"]
    assert values(prob, "x1:std", "x2:std") == pytest.approx(1 - cheapest_shrinks(1)[0], abs=1e-4)


@pytest.mark.parametrize(("limit", "start"), [(-0.2, 1), (3.2, 0)])
def test_a_risk_that_starts_at_an_end_gives_a_direction(limit, start):
    group = uq.BudgetGroup(UNIFORMS, budget(KINKED, upper=limit, max_risk=0.04), plane())
    prob = problem(group)
    prob.run_model()
    assert prob.get_val("y:risk") == start
    slope = prob.compute_totals("y:reliability_margin", "x2:mean", return_format="array")
    assert slope == pytest.approx(-2 / prob.get_val("y:std").item())


def test_an_optimizer_leaves_a_risk_of_one():
    group = uq.BudgetGroup(UNIFORMS, budget(KINKED, upper=-0.2, max_risk=0.04), plane())
    assert optimized(group).get_val("cost") == pytest.approx(cheapest_kinked(-0.2, 0.04)[2], 1e-3)


def test_a_subsystem_of_a_larger_model():
    """A larger model owns the objective, and trades the plan's cost against a std's."""
    prob = om.Problem(reports=False)
    group = uq.BudgetGroup(NORMALS, budget(SHRINKS), plane(), objective=False)
    prob.model.add_subsystem("plan", group)
    price = cheapest_shrinks(1)[1]
    prob.model.add_subsystem("programme", om.ExecComp(f"total = cost + {price} * spread"))
    prob.model.connect("plan.cost", "programme.cost")
    prob.model.connect("plan.y:std", "programme.spread")
    prob.model.add_objective("programme.total")
    prob.driver = om.ScipyOptimizeDriver(tol=1e-10, disp=False)
    prob.setup()
    prob.run_driver()
    assert prob.get_val("plan.y:std") == pytest.approx(1, abs=1e-4)


MIXED = {
    "a": uq.LogNormal(1, 0.3),
    "b": uq.Triangular(0, 1, 3),
    "c": stats.gamma(3),
    "d": uq.Uniform(-1, 1),
    "e": uq.Choice([1, 2, 4]),
}


def mixed(x):
    a, b, c, d, e = x.T
    return np.column_stack([a * b - 0.3 * c + 0.2 * e * d, 4 * d**2 + b * d + a])


@cache
def mixed_surrogate():
    return fitted(MIXED, mixed, runs=48)


@pytest.mark.parametrize("risk_method", ["integrated", "linearized"])
def test_totals_are_exact(risk_method):
    table = [(0.3, 1), (0.6, 3), (0.9, 9)]
    costs = dict.fromkeys("abcd", uq.Cost(lambda d: abs(d) + d**4, table, max_shift=0.1))
    target = {"upper": [2, 5], "lower": [-2, 0.8], "max_risk": 0.05, "max_std": 1}
    weights = {"risk_weight": 1, "std_weight": 2, "mean_weight": -1}
    declared = budget(costs, 9, 1, risk_method, **target, **weights)
    with pytest.warns(uq.UQWarning, match="extrapolates"):
        prob = problem(uq.BudgetGroup(MIXED, declared, mixed_surrogate()))
    prob.final_setup()
    wrt = list(prob.model.get_design_vars())
    for k, name in enumerate(wrt):
        prob.set_val(name, prob.get_val(name) * (0.9 + 0.01 * k) + 0.01)
    prob.run_model()
    assert 0.001 < prob.get_val("y:0:risk") < 0.5
    of = [meta["prom_name"] for _, meta in prob.model.c0.list_outputs(out_stream=None)]
    totals = prob.check_totals(of, wrt, form="central", step=1e-6, out_stream=None)
    for key, found in totals.items():
        exact = found.get("J_fwd", found.get("J_rev"))
        assert exact == pytest.approx(found["J_fd"], rel=1e-6, abs=1e-8), key


def test_statistics_match_sampling_of_the_real_function():
    costs = dict.fromkeys("abcd", uq.Cost(shrink=square))
    prob = problem(uq.BudgetGroup(MIXED, budget(costs, upper=[1.5, 3.5]), mixed_surrogate()))
    laws = [stats.lognorm(np.log(1.09) ** 0.5, scale=1.09**-0.5)]
    laws += [stats.triang(1 / 3, 0, 3), stats.gamma(3), stats.uniform(-1, 2)]
    u = stats.qmc.Sobol(5, rng=0).random(2**17)
    x = np.array([1.0, 2, 4])[(3 * u).astype(int)]
    for i, (name, law, kept) in enumerate(zip("abcd", laws, [0.5, 0.9, 0.3, 0.8], strict=True)):
        prob.set_val(f"{name}:std", kept * law.std())
        x[:, i] = law.mean() + kept * (law.ppf(u[:, i]) - law.mean())
    prob.run_model()
    y = mixed(x)
    assert values(prob, "y:0:mean", "y:1:mean") == pytest.approx(y.mean(axis=0), abs=2e-4)
    assert values(prob, "y:0:std", "y:1:std") == pytest.approx(y.std(axis=0), rel=5e-4)
    assert values(prob, "y:0:risk", "y:1:risk") == pytest.approx((y > [1.5, 3.5]).mean(0), rel=0.02)


@pytest.mark.parametrize("std", [1e-3, 1e-9, 0.0])
def test_moments_and_slopes_are_right_as_a_std_vanishes(std):
    surrogate = fitted(NORMALS, lambda x: x[:, 0] ** 3 + x[:, 0] * x[:, 1], runs=24)
    prob = problem(uq.BudgetGroup(NORMALS, budget(SHRINKS, upper=1), surrogate))
    prob.set_val("x1:mean", 0.7)
    prob.set_val("x1:std", std)
    prob.run_model()

    def exact(m, s):
        variance = 9 * m**4 * s**2 + 36 * m**2 * s**4 + 15 * s**6 + m**2 + s**2
        return np.array([m**3 + 3 * m * s**2, variance**0.5])

    slopes = np.array([exact(0.7 + 1e-30j, std), exact(0.7, std + 1e-30j)]).imag.T * 1e30
    found = prob.compute_totals(["y:mean", "y:std"], ["x1:mean", "x1:std"], return_format="array")
    assert values(prob, "y:mean", "y:std") == pytest.approx(exact(0.7, std), abs=1e-9)
    assert found == pytest.approx(slopes, abs=1e-9)


def test_a_risk_stays_smooth_and_right_when_its_dominant_input_is_pinned():
    prob = problem(uq.BudgetGroup(UNIFORMS, budget(SHRINKS, upper=1.9), plane()))
    for std in (0.2, 0.02, 1e-4):
        prob.set_val("x2:std", std)
        prob.run_model()
        exact = trapezoid_risk([0.5, 0.5], [12**-0.5, std], 1.9)
        assert prob.get_val("y:risk") == pytest.approx(exact, rel=5e-4)
    prob.set_val("x1:std", 0)
    prob.set_val("x2:std", 0)
    prob.run_model()
    assert values(prob, "y:risk", "y:std") == pytest.approx(0, abs=1e-14)


def test_the_linearized_risk_is_the_published_one():
    """A standard normal past 1.5, moved by -0.05 and narrowed by 0.04, gives 0.0526 for 0.0532."""
    inputs = {"x1": uq.Normal(0, 0.6), "x2": uq.Normal(0, 0.4)}
    for method, risk in (("linearized", 0.05256), ("integrated", 0.05320)):
        prob = problem(uq.BudgetGroup(inputs, budget(SHRINKS, None, 1, method, upper=1.5), plane()))
        for name, value in {"x1:mean": -0.05, "x1:std": 0.576, "x2:std": 0.384}.items():
            prob.set_val(name, value)
        prob.run_model()
        assert prob.get_val("y:risk") == pytest.approx(risk, abs=1e-5)


def test_the_objective_divides_each_term_as_documented():
    inputs = {"x1": uq.Normal(3, 0.6), "x2": uq.Normal(-3, 0.4)}
    weights = {"upper": -2, "risk_weight": 2, "std_weight": 3, "mean_weight": 5}
    for total, target, divisors in (
        (None, {}, [1, 1, 3, 1]),
        (4, {"max_risk": 0.1, "max_std": 0.5}, [0.1, 0.5, 3, 4]),
    ):
        prob = problem(
            uq.BudgetGroup(inputs, budget(SHRINKS, total, 7, **weights, **target), plane())
        )
        prob.set_val("x1:std", 0.3)
        prob.run_model()
        std = np.hypot(0.3, 0.8)
        terms = np.array([2 * stats.norm.sf(1 / std), 3 * std, 5 * -3, 7 * 0.25])
        assert prob.get_val("objective") == pytest.approx(np.sum(terms / divisors))


def test_names_and_units():
    def model(h=(0.0, 0.0), **others):
        return others["w.T"] + sum(h)

    inputs = {"w.T": uq.Normal(20, 2, units="degC"), "h": uq.Offset(uq.Normal([0, 0], 1))}
    surrogate = uq.analyze(model, uq.HDMRDriver(inputs, "y", runs=16, seed=0)).surrogate
    prob = problem(uq.BudgetGroup(inputs, budget({"h[1]": uq.Cost(shrink=square)}), surrogate))
    prob.run_model()
    assert list(prob.model.get_design_vars()) == ["h:1:std"]
    assert prob.get_val("w:T:mean", units="degK") == pytest.approx(293.15)
    assert prob.get_val("w:T:std", units="degR") == pytest.approx(3.6)


def test_shifts_past_the_fit_are_never_silent():
    narrow = fitted(UNIFORMS, linear)
    uq.BudgetGroup(UNIFORMS, budget(SHRINKS, max_std=0.3), narrow)
    with pytest.warns(uq.UQWarning, match="extrapolates.*'x2'"):
        uq.BudgetGroup(UNIFORMS, budget({"x2": uq.Cost(square, max_shift=(0, 0.1))}), narrow)


def test_what_the_surrogate_lacks_is_named():
    other = uq.Budget(SHRINKS)
    other.add_output("yy")
    with pytest.raises(ValueError, match="no output 'yy'.*'y'"):
        uq.BudgetGroup(NORMALS, other, plane())
    with pytest.raises(ValueError, match="lacks 'x2'"):
        uq.BudgetGroup({"x1": NORMALS["x1"]}, budget(SHRINKS), plane())
    with pytest.raises(ValueError, match="'y' with units=None.*'kg'"):
        uq.BudgetGroup(NORMALS, budget(SHRINKS, units="kg"), plane())
    with pytest.raises(TypeError, match="plan.surrogate"):
        uq.BudgetGroup(NORMALS, budget(SHRINKS), None)
