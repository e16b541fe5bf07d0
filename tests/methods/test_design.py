"""Design under uncertainty, against closed forms and brute force on the model."""

import matplotlib.pyplot as plt
import numpy as np
import openmdao.api as om
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import openmdao_uq as uq
from tests.support.models import problem, state
from tests.support.studies import count_pictures, draw

slow, Z = pytest.mark.slow, stats.norm.isf
pytestmark = pytest.mark.filterwarnings("error::openmdao_uq.UQWarning", "error::RuntimeWarning")

LOAD = {"x": uq.Normal(1, 0.1)}


def posed(*systems, start=None, design=None, objective="d", scaler=None, **constraints):
    """A problem whose constraints are given by name. By default it minimizes a free d."""
    prob = problem(*systems, setup=False)
    for name, own in (design or {"d": {}}).items():
        prob.model.add_design_var(name, **own)
    prob.model.add_objective(objective, scaler=scaler)
    for name, own in constraints.items():
        prob.model.add_constraint(name, **own)
    prob.setup()
    for name, value in (start or {}).items():
        prob.set_val(name, value)
    return prob


def linear(start=0.0, **bounds):
    return posed("g = x - d", start={"d": start}, design={"d": bounds}, g={"upper": 0})


def solve(prob, inputs=LOAD, seed=0, **options):
    return uq.analyze(prob, uq.OUUDriver(inputs, seed=seed, **options))


def cost(design):
    return design.runs + design.check_runs


def test_one_line_on_the_problem_as_it_stands():
    prob = linear(1.0)
    before, design = state(prob), solve(prob, risk=0.05)
    np.testing.assert_array_equal(state(prob), before)
    assert (design.converged, design.feasible, design.conflicts) == (True, True, {})
    assert design.variables["d"] == pytest.approx(1 + 0.1 * Z(0.05), abs=0.002)
    assert cost(design) <= 25

    true = stats.norm.sf(design.variables["d"], 1, 0.1)
    assert design.risks["g"].low <= true <= design.risks["g"].high
    assert design["g"].risk(upper=0).value == design.risks["g"].value
    assert design["g"].std.value == pytest.approx(0.1, rel=1e-3)
    assert design["g"].total_order["x"].value == pytest.approx(1)
    assert design.before.variables == {"d": 1.0}
    assert design.before.risks["g"].value == pytest.approx(0.5, abs=0.02)
    assert design.shadow_prices["g"] == pytest.approx(0.1 / stats.norm.pdf(Z(0.05)), rel=0.03)

    assert "goes from 1" in str(design)
    assert count_pictures(design) >= 1
    design.apply(prob)
    assert prob.get_val("d")[0] == design.variables["d"]


@slow
@pytest.mark.parametrize("start", [0, 5])
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_neither_the_start_nor_the_scale_matters(start, scale):
    design = solve(linear(start * scale), {"x": uq.Normal(scale, 0.1 * scale)}, risk=0.05)
    assert design.variables["d"] / scale == pytest.approx(1.1645, abs=0.002)
    assert design.converged


@slow
@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.floats(-3, 3), st.floats(0.01, 2), st.floats(-7, -0.5))
def test_a_linear_limit_is_met_at_its_quantile(mean, std, exponent):
    design = solve(linear(), {"x": uq.Normal(mean, std)}, risk=10**exponent)
    assert stats.norm.sf(design.variables["d"], mean, std) == pytest.approx(10**exponent, rel=0.1)


@pytest.mark.slow
def test_indices_units_a_maximum_and_an_equality_in_the_mean():
    lengths = {"val": np.array([1.0, 7.0, 1.0]), "units": "m"}
    prob = posed(
        om.ExecComp(["f = d[0] + d[2]", "g = d[0] + x", "h = d[2] - 2 * x"], d=lengths),
        design={"d": {"indices": [0, 2], "units": "cm", "lower": 0, "upper": 900, "ref": 100}},
        objective="f",
        scaler=-2,
        g={"upper": 3, "ref": 10},
        h={"equals": 0.5},
    )
    design = solve(prob, risk=0.2, tolerance=0.2)
    np.testing.assert_allclose(design.variables["d"], [200 - 10 * Z(0.2), 250], atol=0.5)
    assert design.objective.value == pytest.approx(4.5 - 0.1 * Z(0.2), abs=0.01)
    design.apply(prob)
    assert prob.get_val("d")[1] == 7


def test_an_equality_that_the_design_cannot_move_holds_as_it_is():
    prob = posed(om.ExecComp(["f = (d - 2)**2", "r = x - 1"]), objective="f", r={"equals": 0})
    design = solve(prob, design_vars={"d": (0, 4)}, runs=30)
    assert design.converged
    assert design.variables["d"] == pytest.approx(2, abs=0.02)


def test_a_constraint_that_is_always_on_its_limit_holds_nothing_back():
    prob = posed(om.ExecComp(["f = (d - 2)**2", "g = 0 * x"]), objective="f", g={"upper": 0})
    assert solve(prob, tolerance=0.5).variables["d"] == pytest.approx(2, abs=0.02)


def test_limits_replace_one_side_of_a_constraint():
    prob = posed("g = x - d", g={"upper": 0, "lower": -0.1})
    design = solve(prob, risk=0.2, tolerance=0.2, limits={"g": {"lower": -5}})
    assert design.variables["d"] == pytest.approx(1 + 0.1 * Z(0.2), abs=0.005)


def test_a_conflict_is_named():
    with pytest.warns(uq.UQWarning, match="constraint on g, which conflicts with the upper bound"):
        design = solve(linear(1.0, upper=1.05), risk=0.1, tolerance=0.2)
    assert (design.feasible, design.converged, design.variables) == (False, False, {"d": 1.05})
    assert design.conflicts == {"g": ["the upper bound of d"]}


def test_the_cap_gives_the_best_design_so_far():
    with pytest.warns(uq.UQWarning, match="runs were spent"):
        design = solve(linear(1.0), risk=0.1, runs=6, tolerance=0.2)
    assert (design.runs, design.converged) == (6, False)
    assert design.variables["d"] == pytest.approx(1 + 0.1 * Z(0.1), abs=0.01)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"risk": 5}, "risk must be a probability"),
        ({"risk": {"gg": 0.1}}, "'gg', which is no inequality constraint"),
        ({"objective": "quantile"}, "level"),
        ({"optimize": True}, "Name those that are chosen beforehand"),
        ({"design_vars": {"d": (2, 1)}}, "'d'"),
        ({"limits": {"g": {"lower": 1}}}, "from -inf to 0, .* Give both sides"),
        ({"runs": 3}, "at least 5 more"),
        ({"inputs": {"d": uq.Normal(1, 0.1)}}, "Offset"),
    ],
)
def test_bad_input_is_refused_before_any_run(options, words):
    prob = linear()
    with pytest.raises(ValueError, match=words):
        solve(prob, **options)
    assert prob.model.iter_count <= 4 * ("runs" in options)  # which depends on the gradients' check


def closed_by_its_optimizer():
    """The state s must equal the load in every case, and the area a is chosen beforehand."""
    model = om.ExecComp(["f = s + (a - 2 * x)**2", "r = s - x"])
    prob = posed(model, design={"s": {}}, objective="f", r={"equals": 0})
    prob.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-10, disp=False)
    return prob


@pytest.mark.parametrize("options", [{}, {"design_vars": {"a": (0, 4)}}])
def test_a_model_that_only_its_optimizer_closes_is_refused(options):
    with pytest.raises(ValueError, match="only its optimizer satisfies.*optimize=True"):
        solve(closed_by_its_optimizer(), **options)


@slow
def test_the_optimizer_closes_each_case():
    design = solve(closed_by_its_optimizer(), design_vars={"a": (0, 4)}, optimize=True)
    assert design.variables["a"] == pytest.approx(2, abs=0.02)
    assert design.objective.value == pytest.approx(1.04, abs=0.003)


@slow
@pytest.mark.parametrize(
    ("options", "stds"),
    [
        ({"objective": "mean_plus_std", "k": 2}, 2),
        ({"objective": "quantile", "level": 0.9}, Z(0.1)),
        ({"objective": "cvar", "level": 0.95}, stats.norm.pdf(Z(0.05)) / 0.05),
    ],
)
def test_each_statistic_of_the_objective(options, stds):
    prob = posed("f = (d - 3)**2 + d * x", start={"d": 2}, objective="f")
    design, slope = solve(prob, {"x": uq.Normal(0, 1)}, **options), stds
    assert design.variables["d"] == pytest.approx(3 - slope / 2, abs=0.05)
    assert design.objective.value == pytest.approx(3 * slope - slope**2 / 4, abs=0.03)


@slow
def test_a_list_of_risks_gives_a_curve_from_shared_runs():
    risks = [0.1, 0.01, 1e-4]
    design = solve(linear(), risk=risks)
    found = [each.variables["d"] for each in design.curve]
    np.testing.assert_allclose(found, 1 + 0.1 * Z(risks), atol=0.002)
    assert design.runs < 3 * solve(linear()).runs
    assert len(design.plot_curve().axes) >= 1
    plt.close("all")


@slow
@pytest.mark.parametrize("units", ["m", "mm"])
def test_a_budget_trades_the_design_against_a_better_known_input(units):
    budget, metres = uq.Budget({"x": uq.Cost(shrink=lambda s: 0.2 * s**2)}), {"units": "m"}
    prob = posed(om.ExecComp("g = x - d", d=metres), g={"upper": 0})
    design, shrink = solve(prob, outputs={"d": units}, budget=budget), 0.1 * Z(0.01) / 0.4
    assert design.inputs["x"].std == pytest.approx(0.1 * (1 - shrink), abs=0.003)
    least = 1 + 0.1 * Z(0.01) * (1 - shrink) + 0.2 * shrink**2
    assert design.variables["d"] + design.cost == pytest.approx(least, abs=0.002)


@slow
def test_reused_runs_leave_only_the_proof():
    first = solve(linear(1.0))
    second = solve(linear(1.0), risk=0.02, reuse=first)
    assert (second.reused_runs, second.converged) == (first.runs, True)
    assert second.runs < first.runs
    assert second.variables["d"] == pytest.approx(1 + 0.1 * Z(0.02), abs=0.002)


def of_function(f, inputs, bounds, **options):
    limits = {"g": {"upper": 0}}
    return solve(f, inputs, design_vars=bounds, minimize="f", limits=limits, **options)


@slow
def test_it_steps_back_from_designs_that_fail():
    def model(x, d=5.0):
        if d < 0.9:
            raise om.AnalysisError("The solver diverged.")
        return {"f": d, "g": np.tanh(3 * (x - d))}

    with pytest.warns(uq.UQWarning, match="failed"):
        design = of_function(model, LOAD, {"d": (0, 10)})
    assert design.converged
    assert design.variables["d"] == pytest.approx(1 + 0.1 * Z(0.01), abs=0.005)


@slow
@pytest.mark.parametrize("start", [0.01, 900])
def test_a_start_that_is_wrong_by_orders_of_magnitude(start):
    bounds = {"lower": 0.01, "upper": 1000}
    prob = posed(
        om.ExecComp(["f = a * b", "g = x / (a * b**2) - 1", "h = y * b / a - 3"]),
        start={"a": start, "b": start},
        design={"a": bounds, "b": bounds},
        objective="f",
        g={"upper": 0},
        h={"upper": 0},
    )
    design = solve(prob, LOAD | {"y": uq.Normal(1, 0.2)}, runs=100)
    x, y = 1 + np.array([0.1, 0.2]) * Z(0.01)
    assert design.converged
    assert design.objective.value == pytest.approx((x**2 * y / 3) ** (1 / 3), rel=3e-3)


@slow
@pytest.mark.parametrize("gradients", [True, False])
def test_youn_and_choi(gradients):
    limits = [
        "g = 1 - a**2 * b / 20",
        "h = 1 - (a + b - 5)**2 / 30 - (a - b - 12)**2 / 120",
        "k = 1 - 80 / (a**2 + 8 * b + 5)",
    ]
    prob = posed(
        om.ExecComp(["f = a + b", *limits]),
        start={"a": 5, "b": 5},
        design={name: {"lower": 1, "upper": 10} for name in "ab"},
        objective="f",
        **{name: {"upper": 0} for name in "ghk"},
    )
    inputs = dict.fromkeys("ab", uq.Offset(uq.Normal(0, 0.3)))
    design = solve(prob, inputs, risk=stats.norm.sf(3), gradients=gradients)
    np.testing.assert_allclose([*design.variables.values()], [3.45393, 3.27499], atol=0.005)
    assert design.converged
    assert cost(design) <= 45


@slow
def test_the_risks_intervals_cover_and_the_limit_is_met():
    inputs = {"x": stats.gumbel_r(1, 0.4), "w": uq.LogNormal(1, 0.15)}
    ratios = np.divide(*draw(inputs, 2**18).T)
    bounds, covered, met = {"lower": 0.2, "upper": 9}, [], []
    for seed in range(10):
        prob = posed(
            om.ExecComp(["f = a + 2 * b", "g = x / (a * b * w) - 1"]),
            design={"a": bounds, "b": bounds},
            objective="f",
            g={"upper": 0},
        )
        design = solve(prob, inputs, seed)
        true = np.mean(ratios > np.prod([*design.variables.values()]))
        covered.append(design.risks["g"].low <= true <= design.risks["g"].high)
        met.append(abs(true / 0.01 - 1) < 0.1)
    assert min(sum(covered), sum(met)) >= 9


@slow
def test_a_kink_between_two_branches():
    def model(x, y, d=3.0):
        return {"f": d, "g": max(x, y) - d}

    design = of_function(model, LOAD | {"y": uq.Normal(0.8, 0.2)}, {"d": (0, 5)})
    best = optimize.brentq(
        lambda d: stats.norm.cdf(d, 1, 0.1) * stats.norm.cdf(d, 0.8, 0.2) - 0.99, 1, 2
    )
    assert design.variables["d"] == pytest.approx(best, abs=0.005)


@slow
@pytest.mark.parametrize("seed", range(4))
def test_a_constraint_that_the_inputs_move_only_in_a_tail(seed):
    model = om.ExecComp(["g = maximum(1.19, x) - d", "f = d * w"])
    prob = posed(model, start={"d": 2}, objective="f", g={"upper": 0})
    design = solve(prob, LOAD | {"w": uq.Normal(1, 0.1)}, seed)
    assert design.variables["d"] == pytest.approx(1 + 0.1 * Z(0.01), abs=0.005)


@slow
def test_a_constraint_that_is_clipped_at_its_limit_is_pointed_out():
    prob = posed("g = maximum(x - d, 0)", start={"d": 2}, g={"upper": 0})
    with pytest.warns(uq.UQWarning):
        design = solve(prob)
    assert "'g' equals its limit exactly" in design.warnings[0]
    assert (design.converged, design.runs < 20) == (False, True)


@slow
def test_an_input_with_fewer_outcomes_than_a_first_fit_has_runs():
    design = solve(linear(3.0), {"x": uq.Choice([1, 2], [0.9, 0.1])}, runs=40)
    assert 2 <= design.variables["d"] < 2.01


def test_a_start_outside_the_bounds_is_pointed_out():
    with pytest.warns(uq.UQWarning, match="'d' is outside its bounds"):
        design = solve(linear(0.5, lower=2), tolerance=0.5)
    assert design.before.variables == design.variables == {"d": 2}


@pytest.mark.parametrize("risk", [0.99, {"g": 0.99}])
def test_a_reliability_given_as_a_risk_is_pointed_out(risk):
    with pytest.warns(uq.UQWarning, match="broken in most cases.* give risk=0.01"):
        design = solve(linear(1.0), risk=risk)
    assert design.variables["d"] == pytest.approx(1 + 0.1 * Z(0.99), abs=0.002)
    assert len(design.warnings) == 1


def test_a_report_with_further_requirements_opens_with_the_design(tmp_path):
    solve(linear(1.0)).write_report("design.html", limits={"g": {"upper": 0.1}})
    page = (tmp_path / "design.html").read_text("utf-8")
    assert page.count("<h3>Design</h3>") == 1
    assert page.index("<h3>Design</h3>") < page.index("<img")
