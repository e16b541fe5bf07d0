"""Studies that start from earlier runs."""

import numpy as np
import openmdao.api as om
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import openmdao_uq as uq
from openmdao_uq.inputs._space import Space
from openmdao_uq.surrogates._next_points import next_points
from openmdao_uq.surrogates.polynomials._basis import Basis
from openmdao_uq.surrogates.polynomials._expansion import Expansion

pytestmark = pytest.mark.filterwarnings("ignore::openmdao_uq.UQWarning")
INPUTS = {"a": uq.Uniform(1, 2), "b": uq.Normal(0, 0.3), "c": uq.Uniform(0, 1)}


def model(a, b, c):
    return {"y": a * np.exp(b) + c**2, "z": a + b}


def mean_of_y(a=1.5, b_mean=0.0, b_std=0.3, c_square=1 / 3):
    return a * np.exp(b_mean + b_std**2 / 2) + c_square


def hdmr(inputs=INPUTS, outputs="y", of=model, **options):
    return uq.analyze(of, uq.HDMRDriver(inputs, outputs, **{"seed": 0} | options))


def assert_holds(estimate, truth, tolerance):
    assert estimate.low - 1e-12 <= truth <= estimate.high + 1e-12
    assert estimate.value == pytest.approx(truth, abs=tolerance)


def beam(k=2.0):
    prob = om.Problem(reports=False)
    units = {"y": {"units": "m"}, "a": {"units": "m"}, "b": {"units": "degC"}, "k": {"val": k}}
    prob.model.add_subsystem(
        "c", om.ExecComp(["y = k * a**2 + b", "w = a * b"], **units), promotes=["*"]
    )
    prob.setup()
    return prob


@pytest.fixture(scope="module")
def first():
    return hdmr(outputs=["y", "z"], runs=24)


def test_a_second_question_costs_no_runs(first):
    first.save("first.uq")
    driver = uq.DSADriver(dict(reversed(INPUTS.items())), "y", reuse=uq.load("first.uq"), runs=0)
    second = uq.analyze(model, driver)
    assert (second.runs, second.reused_runs, second.warnings) == (0, 24, [])
    assert "24 reused" in str(second)
    assert_holds(second["y"].mean, mean_of_y(), 1e-3)


def test_runs_count_only_new_ones_and_twins_are_dropped(first):
    more = hdmr(reuse=[first, first], runs=8)
    assert (more.runs, more.reused_runs, len(more.y["y"])) == (8, 24, 32)
    assert more["y"].mean.error < first["y"].mean.error


@pytest.mark.slow
def test_a_tolerance_adds_runs_only_if_it_must(first):
    assert hdmr(reuse=first).runs == 0
    tight = hdmr(reuse=first, tolerance=1e-6)
    assert 0 < tight.runs < 100
    assert_holds(tight["y"].mean, mean_of_y(), 1e-6)


@pytest.mark.slow
def test_the_points_do_not_depend_on_the_workers(first):
    alone, together = (hdmr(reuse=first, runs=6, workers=workers) for workers in (1, 2))
    assert np.array_equal(alone.y["y"], together.y["y"])


def test_narrower_inputs_use_the_runs_outside_them(first):
    narrow = INPUTS | {"a": uq.Uniform(1.2, 1.3), "b": uq.Normal(0.1, 0.02)}
    found = hdmr(narrow, reuse=first, runs=0)
    assert_holds(found["y"].mean, mean_of_y(1.25, 0.1, 0.02), 2e-3)


@pytest.mark.slow
def test_inputs_beyond_the_runs_get_new_ones_or_a_warning(first):
    moved = INPUTS | {"c": uq.Uniform(2, 3)}
    assert (
        "'c' reaches well beyond the reused runs" in hdmr(moved, reuse=first, runs=0).warnings[-1]
    )
    found = hdmr(moved, reuse=first)
    assert found.runs > 0
    assert_holds(found["y"].mean, mean_of_y(c_square=19 / 3), 2e-3)


def test_runs_along_the_axes_are_not_enough():
    def coupled(a, b):
        return a + b + 2 * a * b

    inputs = dict.fromkeys("ab", uq.Normal(0, 1))
    cut = hdmr(inputs, of=coupled, method="cut", max_order=1)
    assert "never move together" in hdmr(inputs, of=coupled, reuse=cut, runs=0).warnings[-1]
    assert_holds(hdmr(inputs, of=coupled, reuse=cut)["y"].std, 6**0.5, 1e-6)


def test_other_units_and_gradients():
    inputs = {"a": uq.Uniform(1, 2), "b": uq.Offset(uq.Normal(0, 1))}
    first = hdmr(inputs, of=beam(), runs=4, gradients=True)
    other = {"a": uq.Uniform(100, 200, units="cm"), "b": uq.Offset(uq.Normal(0, 1.8, units="degF"))}
    second = hdmr(other, {"y": "mm"}, beam(), reuse=first, runs=0)
    assert second["y"].std.value == pytest.approx(1000 * first["y"].std.value)
    assert second["y"].mean.value == pytest.approx(1000 * (14 / 3 + 1))


def test_outcomes_in_another_order():
    def plate(metal, t):
        return {"al": 1, "ti": 3, "steel": 9}[metal] * t

    inputs = {"metal": uq.Choice(["al", "ti", "steel"]), "t": uq.Uniform(1, 2)}
    first = hdmr(inputs, of=plate, runs=24)
    second = hdmr(inputs | {"metal": uq.Choice(["ti", "al"])}, of=plate, reuse=first, runs=0)
    assert second["y"].mean.value == pytest.approx(3)


def test_all_that_a_store_holds():
    inputs = {"a": uq.Uniform(1, 2), "b": uq.Uniform(0, 1)}
    driver = uq.MonteCarloDriver(inputs, "y", samples=16, seed=0, store="runs.db", keep=["w"])
    uq.analyze(beam(), driver)
    found = hdmr(inputs, "w", beam(), reuse=True, store="runs.db", runs=0)
    assert (found.runs, found.reused_runs) == (0, 16)
    assert found["w"].mean.value == pytest.approx(0.75)
    fresh = hdmr(inputs, "w", beam(), reuse=True, store="new.db")
    for _ in range(2):
        assert hdmr(inputs, "w", beam(), reuse=True, store="runs.db", runs=6).runs == 6
    assert fresh["w"].mean.value == pytest.approx(0.75)


def test_a_budget_runs_only_to_verify(first):
    budget = uq.Budget(
        {"b": uq.Cost(shrink=lambda s: s**2), "a": uq.Cost(lambda d: 9 * d**2, max_shift=0.02)}
    )
    budget.add_output("y", max_std=0.5)
    plan = uq.analyze(model, uq.BudgetDriver(INPUTS, budget, reuse=first, verify=16, seed=0))
    assert (plan.runs, plan.fit_runs, plan.reused_runs, plan.feasible) == (16, 0, 24, True)
    a, spread = plan.inputs["a"], stats.lognorm(plan.inputs["b"].std)
    variance = (a.mean**2 + a.std**2) * spread.moment(2) - (a.mean * spread.mean()) ** 2 + 4 / 45
    assert variance**0.5 == pytest.approx(0.5, rel=2e-3)


def test_a_budget_with_an_empty_store_makes_its_own_runs():
    budget = uq.Budget({"a": uq.Cost(shrink=lambda s: s**2)})
    budget.add_output("y", max_std=0.5)
    driver = uq.BudgetDriver({"a": uq.Normal(0, 1)}, budget, reuse=True, store="new.db", seed=0)
    assert uq.analyze(lambda a: a, driver).inputs["a"].std == pytest.approx(0.5)


def test_failed_runs_still_widen_a_risk():
    def fragile(a):
        return a if a < 0.93 else np.nan

    inputs = {"a": uq.Uniform(0, 1)}
    second = hdmr(inputs, of=fragile, reuse=hdmr(inputs, of=fragile, runs=32), runs=0)
    assert "2 of the 32 reused runs had failed" in second.warnings[0]
    assert second["y"].risk(upper=2).high == pytest.approx(2 / 32)
    safe = hdmr({"a": uq.Uniform(0, 0.9)}, of=fragile, reuse=second, runs=0)
    assert not safe.warnings


def test_another_design_is_refused_before_any_run():
    inputs = {"a": uq.Uniform(1, 2)}
    first = hdmr(inputs, of=beam(), runs=5)
    with pytest.raises(ValueError, match="of another model or design") as caught:
        hdmr(inputs, of=beam(2.01), reuse=first, runs=5)
    assert caught.value.result.runs == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": {"a": INPUTS["a"]}, "of": lambda a: a}, "'b', 'c' is varied in only one"),
        ({"outputs": "w", "of": lambda a, b, c: a}, "has no output 'w'"),
        ({"method": "cut"}, "cannot reuse"),
        ({"reuse": True}, "Give store too"),
        ({"reuse": "first.uq"}, "Open a saved result with uq.load"),
        ({"reuse": None, "runs": 0}, "runs=0 is too few"),
    ],
)
def test_mistakes(first, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hdmr(**{"reuse": first} | options)


class TestNextPoints:
    space = Space.of({"x": uq.Uniform(0, 1)})
    candidates = np.linspace(0, 1, 101)[:, None]
    line = Expansion([Basis(space.marginals[0])], [[0], [1]], np.ones((2, 1)), None, 0.1)

    @given(st.integers(1, 6))
    def test_a_batch_spreads_over_the_gap_in_the_runs(self, count):
        known = self.candidates[:50:2]
        x = np.sort(
            self.candidates[next_points(self.line, self.space, known, self.candidates, count), 0]
        )
        assert np.diff(x, prepend=0.48).min() > 0.02

    def test_relevance_draws_the_points(self):
        relevance = 1.0 * (self.candidates[:, 0] < 0.3)
        rows = next_points(
            self.line, self.space, np.full((1, 1), 0.5), self.candidates, 3, relevance
        )
        assert self.candidates[rows].max() < 0.35
