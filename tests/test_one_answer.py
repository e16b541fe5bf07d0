"""The same question has one answer by every route, and limits are handled in one way."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import openmdao_uq as uq
from tests.support.models import problem

pytestmark = pytest.mark.filterwarnings("ignore::openmdao_uq.UQWarning")
INPUTS = {"a": uq.Normal(0, 1), "b": uq.Normal(0, 1)}
STD = 5**0.5


def linear(a, b):
    return a + 2 * b


def fragile(a, b):
    return np.nan if a > 1.6 else a + 2 * b


def plan(model, **limits):
    budget = uq.Budget({"a": uq.Cost(shrink=lambda s: s**2)})
    budget.add_output("y", max_std=9, **limits)
    return uq.analyze(model, uq.BudgetDriver(INPUTS, budget, runs=32, seed=0, max_failures=0.3))


def routes(model):
    """Every way to the statistics of one fit."""
    result = uq.analyze(model, uq.HDMRDriver(INPUTS, "y", runs=32, seed=0, max_failures=0.3))
    result.save("result.uq")
    planned = plan(model)
    return {
        "driver": result["y"],
        "loaded": uq.load("result.uq")["y"],
        "surrogate": result.surrogate.statistics()["y"],
        "dsa": uq.dsa(result)["y"],
        "before the plan": planned.before["y"],
        "the plan's surrogate": planned.surrogate.statistics()["y"],
        "a plan that changes nothing": planned["y"],
    }


@pytest.mark.slow
def test_a_risk_five_stds_out_by_every_route():
    grid = uq.analyze(linear, uq.CollocationDriver(INPUTS, "y"))
    for name, y in (routes(linear) | {"collocation": grid["y"]}).items():
        assert y.risk(upper=5 * STD).value == pytest.approx(stats.norm.sf(5), rel=1e-3), name
        assert y.quantile(stats.norm.sf(5)).value == pytest.approx(-5 * STD, rel=1e-4), name
        slope = y.sensitivities("risk", upper=5 * STD).mean["b"].value
        assert slope == pytest.approx(2 / STD * stats.norm.pdf(5), rel=1e-3), name


def test_failed_runs_widen_every_route_alike():
    found = routes(fragile)
    for ask in (lambda y: y.risk(upper=3), lambda y: y.quantile(0.95), lambda y: y.quantile(0.5)):
        first, *others = (ask(y) for y in found.values())
        assert first.high - first.low > 0.03
        for other in others:
            np.testing.assert_allclose([*vars(other).values()], [*vars(first).values()], atol=1e-6)


def test_a_small_risk_under_correlation_and_beside_a_discrete_input():
    inputs = uq.Inputs(INPUTS | {"c": uq.Choice([0, 1])}, {("a", "b"): 0.6})
    result = uq.analyze(lambda a, b, c: a + 2 * b + c, uq.HDMRDriver(inputs, "y", runs=32, seed=0))
    truth = stats.norm(0, (5 + 4 * 0.6) ** 0.5).sf([14, 13]).mean()
    assert result["y"].risk(upper=14).value == pytest.approx(truth, rel=0.01)


def vector(a, b):
    return np.array([1, 2, 3]) * (a + 2 * b)


RESULTS = {
    "monte carlo": lambda: uq.analyze(vector, uq.MonteCarloDriver(INPUTS, "y", seed=0)),
    "sdes": lambda: uq.analyze(vector, uq.SDESDriver(INPUTS, "y", seed=0)),
    "hdmr": lambda: uq.analyze(vector, uq.HDMRDriver(INPUTS, "y", runs=16, seed=0)),
    "plan": lambda: plan(vector, upper=99),
    "verified plan": lambda: plan(vector, upper=99).verified,
    "verification": lambda: component(upper=1).verify(256),
}


def component(**limits):
    inner = problem(om.ExecComp("y = k * (a + 2 * b)", k=np.array([1.0, 2, 3]), y=np.zeros(3)))
    statistics = uq.StatisticsComp(problem=inner, inputs=INPUTS, seed=0)
    statistics.add_statistic("y", "risk", **limits)
    statistics.outer = problem(statistics)
    statistics.outer.run_model()
    return statistics


@pytest.mark.parametrize("kind", RESULTS)
def test_every_kind_takes_subscripts_and_lists_of_levels(kind):
    result = RESULTS[kind]()
    whole = result["y"].mean.value
    assert result["y[-1]"].mean.value == whole[-1]
    np.testing.assert_array_equal(result["y[1:]"].mean.value, whole[1:])
    np.testing.assert_array_equal(result.y["y[-1]"], result.y["y"][:, -1])
    quantiles = result["y[1:]"].quantile([0.25, 0.5, 0.75])
    truth = np.outer(stats.norm.ppf([0.25, 0.5, 0.75]), [2 * STD, 3 * STD])
    assert ((quantiles.low <= truth + 1e-6) & (truth - 1e-6 <= quantiles.high)).all()
    assert result["y"].sensitivities().mean["b"].value == pytest.approx([2, 4, 6], rel=0.05)
    with pytest.raises(KeyError, match="no 'y\\[3\\]'"):
        result["y[3]"]


ENTRY_POINTS = {
    "samples": lambda **limits: RESULTS["monte carlo"]()["y"].risk(**limits).value,
    "surrogate": lambda **limits: RESULTS["hdmr"]()["y"].risk(**limits).value,
    "budget": lambda **limits: plan(vector, **limits)["y"].risk().value,
    "component": lambda **limits: component(**limits).outer.get_val("y:risk"),
    "reliability": lambda **limits: (
        uq.analyze(vector, uq.ReliabilityDriver(INPUTS, "y", runs=900, seed=0, **limits))[
            "y"
        ].probability.value
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize(
    ("upper", "lower"),
    [
        (np.inf, -1),
        (1, 1),
        ([-np.inf, 1, 2], None),
        ([[1], [2], [3]], None),
        ([1, np.inf, 3], [-9, -2, -np.inf]),
    ],
)
def test_limits_that_one_entry_point_takes_all_take(entry, upper, lower):
    law = stats.norm(0, STD * np.array([1, 2, 3]))
    truth = law.sf(np.ravel(upper)) + law.cdf(-np.inf if lower is None else lower)
    assert ENTRY_POINTS[entry](upper=upper, lower=lower) == pytest.approx(truth, abs=0.04)


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"upper": 0, "lower": 1}, "lower limit of 'y' is above"),
        ({"upper": np.nan}, "upper of 'y' is"),
        ({"lower": "low"}, "lower of 'y' is"),
        ({"upper": [1, 2]}, r"'y' must be a number or an array of shape \(3,\)"),
        ({"upper": [1, 2, 3], "lower": [0, 0]}, "limits on 'y' have the shapes"),
    ],
)
def test_limits_that_one_refuses_all_refuse_in_the_same_words(entry, limits, message):
    with pytest.raises(ValueError, match=message):
        ENTRY_POINTS[entry](**limits)


@pytest.mark.parametrize("kind", ["verified plan", "verification"])
def test_both_verifications_set_claims_beside_new_runs(kind):
    result = RESULTS[kind]()
    assert result.claimed.keys() == result.statistics.keys()
    assert not result.contradicted
    for name, claimed in result.claimed.items():
        assert result[name].value == pytest.approx(claimed, abs=0.05)
        assert name in str(result)


@pytest.mark.parametrize("mean", [350, uq.Interval(350, 350.001)], ids=["random", "interval"])
def test_a_limit_may_be_given_in_other_units(mean):
    driver = uq.IntervalDriver if isinstance(mean, uq.Interval) else uq.HDMRDriver
    inputs = {"t": uq.Normal(mean, 5)}
    hot = uq.analyze(lambda t: t, driver(inputs, {"T": "K"}, runs=12, seed=0))["T"]
    found = hot.risk(lower=71.85, upper=86.85, units="degC")
    for each in found if driver is uq.IntervalDriver else [found]:
        assert each.value == pytest.approx(stats.norm.sf(1) + stats.norm.sf(2), abs=2e-3)
    with pytest.raises(ValueError, match="Output 'T' is in 'K'.* units='kg' does not convert"):
        hot.risk(upper=1, units="kg")
