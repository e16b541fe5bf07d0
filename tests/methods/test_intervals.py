"""Bounds over intervals, and designs for their worst case, against closed forms."""

import matplotlib.pyplot as plt
import numpy as np
import openmdao.api as om
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import openmdao_uq as uq
from tests.methods.test_design import LOAD, Z, linear, posed, solve
from tests.support import contract
from tests.support.models import problem
from tests.support.studies import count_pictures, study

slow, N, Interval = pytest.mark.slow, uq.Normal, uq.Interval
pytestmark = pytest.mark.filterwarnings("error::openmdao_uq.UQWarning", "error::RuntimeWarning")
MIXED = {"x": N(Interval(0, 1), 1), "c": Interval(0, 0.5)}


def bound(inputs, f, gradients=True, seed=0, **options):
    return study(uq.IntervalDriver, inputs, f, gradients, seed=seed, **options)


def total(x):
    return x.sum(axis=1)


def assert_bounds(found, expected, **tolerance):
    np.testing.assert_allclose(
        [found.lower.value, found.upper.value], expected, **tolerance or {"atol": 1e-5}
    )


def test_an_interval_and_an_interval_mean():
    result = bound(MIXED, total, runs=8)
    y, limits = result["y"], {"y": {"upper": 3}}
    assert_bounds(y.risk(upper=3), [0.00135, 0.06681])
    assert_bounds(result.risk(limits), [0.00135, 0.06681])
    assert_bounds(y.mean, [0, 1.5])
    assert_bounds(y.std, [1, 1])
    assert_bounds(y.quantile([0.5, 0.9]), [[0, Z(0.1)], [1.5, 1.5 + Z(0.1)]])
    np.testing.assert_allclose([*y.pinching.values()], [2 / 3, 1 / 3], atol=2e-3)
    # Two limits are least likely to be broken where the mean is between them.
    assert_bounds(
        y.risk(upper=2, lower=-1),
        [2 * stats.norm.sf(1.5), stats.norm.sf(0.5) + stats.norm.sf(2.5)],
        atol=2e-4,
    )

    assert result.worst_case(limits).inputs["x"].mean == 1
    assert result.requirements(limits).risk.value == pytest.approx(0.06681, abs=1e-5)
    assert_bounds(result.surrogate.statistics({"c": 0.2})["y"].mean, [0.2, 1.2])
    assert result.surrogate.statistics({"c": 0.2, "x": N(0.5, 1)})["y"].mean.value == pytest.approx(
        0.7
    )
    assert "Bounds over all values" in str(result)
    assert len(result.plot(upper=3).axes) == 2
    plt.close("all")
    assert count_pictures(result) == 2


def test_the_least_may_be_inside():
    y = bound({"c": Interval(0, 1)}, lambda x: (x[:, 0] - 0.3) ** 2, runs=8)["y"]
    assert_bounds(y.mean, [0, 0.49])
    assert_bounds(y.risk(upper=0.3), [0, 1])
    assert_bounds(y.risk(upper=0.5), [0, 0])


def test_the_cantilever_with_interval_means():
    w, t = 2.4522, 3.8826
    inputs = {"R": N(4e4, 2e3), "X": N(Interval(400, 600), 100), "Y": N(Interval(800, 1200), 100)}
    result = bound(inputs, lambda x: 600 * (x[:, 2] / t + x[:, 1] / w) / (w * t * x[:, 0]) - 1)
    np.testing.assert_allclose(
        Z([*map(float, result["y"].risk(upper=0))]), [4.5995, 1.40253], atol=0.01
    )
    assert result.runs + result.check_runs <= 30


@pytest.mark.slow
@pytest.mark.parametrize(
    ("declared", "corners"),
    [
        (N(Interval(0, 1), Interval(1, 2)), [N(0, 1), N(1, 2)]),
        (N(Interval(1, 2), 1, lower=0), [N(1, 1, lower=0), N(2, 1, lower=0)]),
        (uq.LogNormal(Interval(2, 3), 0.3), [uq.LogNormal(2, 0.3), uq.LogNormal(3, 0.3)]),
        (uq.Uniform(Interval(0, 1), Interval(2, 4)), [uq.Uniform(0, 2), uq.Uniform(1, 4)]),
        (uq.Triangular(0, Interval(1, 2), 3), [uq.Triangular(0, 1, 3), uq.Triangular(0, 2, 3)]),
    ],
)
def test_each_family_takes_intervals(declared, corners):
    y = bound({"x": declared}, total, runs=8)["y"]
    assert_bounds(y.mean, [own.mean for own in corners], atol=1e-4)
    assert_bounds(y.quantile(0.99), [own.ppf(0.99) for own in corners], atol=1e-3)


@pytest.mark.slow
@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.lists(st.floats(-3, 3).filter(lambda b: abs(b) > 0.01), min_size=2, max_size=12))
def test_the_corners_of_many_intervals_are_found(slopes):
    b = np.array(slopes)
    result = bound({"c": Interval(np.zeros(len(b)), 1)}, lambda x: x @ b, runs=8)
    assert_bounds(result["y"].mean, [b[b < 0].sum(), b[b > 0].sum()])


def test_any_surrogate_takes_intervals_without_runs():
    surrogate = study(
        uq.HDMRDriver, {"x": uq.Uniform(0, 1)}, lambda x: x[:, 0] ** 2, runs=8, seed=0
    ).surrogate
    assert_bounds(surrogate.statistics({"x": Interval(0.2, 0.5)})["y"].mean, [0.04, 0.25])


@pytest.mark.parametrize("name", sorted(set(contract.DRIVERS) - {"IntervalDriver", "OUUDriver"}))
def test_other_drivers_refuse_them_by_name(name):
    with pytest.raises(ValueError, match=f"{name} needs a distribution.*'x', 'c' has an interval"):
        getattr(uq, name)(MIXED, contract.budget() if name == "BudgetDriver" else "y")


def test_so_do_the_other_ways_in():
    component = uq.StatisticsComp(problem=problem("y = x + c"), inputs=MIXED)
    component.add_statistic("y", "mean")
    result = bound(MIXED, total, runs=8)
    for start in (
        lambda: problem(component),
        lambda: uq.dsa(result),
        lambda: uq.calibrate(result, {"y": 1}, 0.1),
        lambda: uq.Inputs(MIXED).sample(3),
    ):
        with pytest.raises(ValueError, match="'x', 'c' has an interval"):
            start()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Interval(1, 0), "lower must be less"),
        (lambda: N(0, Interval(-1, 1)), "std must be positive.*throughout the intervals"),
        (lambda: uq.Uniform(Interval(0, 2), Interval(1, 3)), "throughout the intervals"),
        (lambda: uq.Inputs(MIXED, {("x", "c"): 0.5}), "an Interval has no distribution"),
        (lambda: uq.IntervalDriver(LOAD, "y"), "use HDMRDriver"),
    ],
)
def test_bad_input(make, words):
    with pytest.raises(ValueError, match=words):
        make()


@slow
@pytest.mark.filterwarnings("ignore::openmdao_uq.UQWarning")
@pytest.mark.parametrize(("gradients", "runs"), [(True, 12), (False, 30)])
def test_the_intervals_of_the_bounds_cover(gradients, runs):
    inputs = {"x": N(Interval(0, 1), 0.3), "a": Interval(0, 2), "b": Interval(1, 2)}
    spread = np.exp(0.15**2 / 2)
    truth, covered = [spread, np.exp(0.5) * spread + 1], []
    for seed in range(20):
        result = bound(
            inputs,
            lambda x: np.exp(x[:, 0] / 2) + np.sin(x[:, 1]) / x[:, 2],
            gradients,
            seed,
            runs=runs,
        )
        pairs = zip(result["y"].mean, truth, strict=True)
        covered += [end.low <= true <= end.high for end, true in pairs]
    assert np.mean(covered) >= 0.9


@pytest.mark.slow
def test_a_design_for_the_worst_mean():
    design = solve(linear(1.0), {"x": N(Interval(0.9, 1.1), 0.1)}, risk=0.1, tolerance=0.2)
    assert design.variables["d"] == pytest.approx(1.1 + 0.1 * Z(0.1), abs=0.003)
    assert_bounds(design["g"].risk(upper=0), stats.norm.sf(Z(0.1) + np.array([2, 0])), rtol=0.1)
    assert design.converged
    assert "worst" in str(design)


@slow
@pytest.mark.parametrize(("inputs", "least"), [({}, 0.25), ({"x": N(1, 0.1)}, 0.26)])
def test_the_worst_case_of_the_objective_changes_sides_at_the_optimum(inputs, least):
    prob = posed("f = (d - c - x + 1)**2", start={"d": 3}, objective="f")
    design = solve(prob, {"c": Interval(0, 1)} | inputs)
    assert design.variables["d"] == pytest.approx(0.5, abs=0.003)
    assert design.objective.value == pytest.approx(least, abs=0.003)


@slow
@pytest.mark.parametrize(("term", "worst"), [("0.2 - (c - 0.3)**2", 0.2), ("(a - c)**2", 0.25)])
def test_the_worst_case_of_a_constraint_is_inside_or_on_both_sides(term, worst):
    model = om.ExecComp(f"g = x + {term} + 0 * a - d")
    prob = posed(model, start={"a": 2}, design={"d": {}, "a": {}}, g={"upper": 0})
    design = solve(prob, {"c": Interval(0, 1)} | LOAD)
    assert design.variables["d"] == pytest.approx(1 + worst + 0.1 * Z(0.01), abs=0.003)


@slow
def test_a_design_for_a_bare_interval_never_runs_outside_it():
    design = solve(linear(), {"x": Interval(0.9, 1.3)})
    assert 1.3 <= design.variables["d"] < 1.302
    assert 0.9 <= design.x["x"].min() < design.x["x"].max() <= 1.3


@pytest.mark.slow
def test_a_tail_that_only_some_values_of_an_interval_have():
    inputs = {"a": uq.Interval(0, 1), "x": uq.Normal(0, 1), "u": uq.Uniform(0, 1)}
    driver = uq.IntervalDriver(inputs, "y", runs=25, seed=0)
    risk = uq.analyze(lambda a, x, u: a * x + (1 - a) * 3 * u, driver)["y"].risk(upper=3.5)
    assert risk.upper.value == pytest.approx(stats.norm.sf(3.5), rel=0.02)
    assert risk.lower.value < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("low", "slopes", "limits"),
    [(0, (-1, 2, 0.05), (3, 2.16)), (-1, (1, -1, 0.2), (5, 1.7)), (-1, (1, -1, 0.2), (4, 1.5))],
)
def test_two_limits_that_are_worst_at_opposite_ends(low, slopes, limits):
    inputs = {"a": uq.Interval(low, 1), "x": uq.Normal(0, 1), "z": uq.Normal(0, 1)}
    result = uq.analyze(
        lambda a, x, z: {"p": slopes[0] * a + x, "q": slopes[1] * a + slopes[2] * z},
        uq.IntervalDriver(inputs, ["p", "q"], runs=15, seed=0),
    )
    a = np.linspace(low, 1, 2001)
    p = stats.norm.sf(limits[0] - slopes[0] * a)
    q = stats.norm.sf((limits[1] - slopes[1] * a) / slopes[2])
    found, exact = (
        result.risk({"p": {"upper": limits[0]}, "q": {"upper": limits[1]}}),
        p + q - p * q,
    )
    np.testing.assert_allclose([end.value for end in found], [exact.min(), exact.max()], rtol=0.3)
    assert found.lower.low <= exact.min() * 1.001
    assert found.upper.high >= exact.max() * 0.999


def test_an_outcome_with_one_run_is_pointed_out():
    inputs = {"a": uq.Interval(0, 1), "k": uq.Choice([0, 1], [0.95, 0.05]), "x": uq.Normal(0, 1)}
    driver = uq.IntervalDriver(inputs, "y", runs=25, seed=0)
    with pytest.warns(uq.UQWarning, match="Only one run has the outcome 1 of input 'k'"):
        uq.analyze(lambda a, k, x: 5 * a * k + (1 - a) * x, driver)


@pytest.mark.slow
def test_a_design_of_a_function_for_a_small_risk_is_saved():
    driver = uq.OUUDriver(
        {"x": uq.Normal(uq.Interval(0.9, 1.1), 0.1)},
        design_vars={"a": (1, 10)},
        minimize="m",
        limits={"g": {"upper": 0}},
        risk=1e-4,
        seed=0,
    )
    uq.analyze(lambda x, a=3.0: {"m": a, "g": x - a}, driver).save("design.uq")
    exact = stats.norm.isf(1e-4, 1.1, 0.1)
    assert uq.load("design.uq").variables["a"] == pytest.approx(exact, abs=0.003)
