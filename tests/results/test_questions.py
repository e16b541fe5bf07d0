"""Requirements, margins, derived outputs, series and comparisons, on every kind of result."""

import sys
import warnings

import numpy as np
import openmdao.api as om
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import openmdao_uq as uq
from openmdao_uq.methods.derived._series import interpolated

pytestmark = pytest.mark.filterwarnings("ignore::openmdao_uq.UQWarning")
Z, N = uq.Normal(0, 1), stats.norm
AB = {"a": Z, "b": Z}
DRIVERS = {
    "HDMR": (uq.HDMRDriver, {"runs": 16}),
    "collocation": (uq.CollocationDriver, {"points": 3}),
    "Monte Carlo": (uq.MonteCarloDriver, {"samples": 1024}),
    "SDES": (uq.SDESDriver, {"samples": 128}),
    "Sobol": (uq.SobolDriver, {"samples": 256}),
}
every_kind = pytest.mark.parametrize("kind", DRIVERS)


def study(kind, model, inputs, outputs, **options):
    driver, own = DRIVERS[kind]
    return uq.analyze(model, driver(inputs, outputs, **{"seed": 0} | own | options))


def reloaded(result):
    result.save("result.uq")
    return uq.load("result.uq")


def assert_holds(estimate, truth, tolerance):
    assert np.all((estimate.low - 1e-12 <= truth) & (truth <= estimate.high + 1e-12)), estimate
    assert estimate.value == pytest.approx(truth, abs=tolerance)


def three(a=0.0, b=0.0):
    return {"p": a, "q": b, "r": a}


def climb(v, T):
    t = np.linspace(0, T, 9)
    return {"h": v * t, "time": t}


CLIMB = {"v": uq.Uniform(1, 3), "T": uq.Uniform(1, 2)}


class TestRequirements:
    @every_kind
    def test_the_chance_that_any_is_broken(self, kind):
        result = reloaded(study(kind, three, AB, ["p", "q", "r"]))
        found = result.requirements({"p": {"upper": 1}, "q": {"upper": 2}})
        any_broken = 1 - N.cdf(1) * N.cdf(2)
        assert_holds(found.risk, any_broken, 5e-3)
        assert_holds(found["q"].risk, N.sf(2), 2e-3)
        assert_holds(found["q"].share, N.sf(2) / any_broken, 0.02)
        assert_holds(result.risk({"p": {"upper": 1}, "r": {"upper": 2}}), N.sf(1), 5e-3)
        assert "meets both requirements is 82%" in str(found)

    def test_small_risks_of_an_array(self):
        result = study("HDMR", lambda a, b: np.array([a, b, a + b]), AB, "y")
        limits = {"y": {"upper": [5, np.inf, np.inf], "lower": [-np.inf, -5, -np.inf]}}
        assert_holds(result.risk(limits), 2 * N.sf(5), 0.3 * N.sf(5))

    def test_importance_is_that_of_a_plane_also_with_two_sides(self):
        result = study("HDMR", lambda a, b: a + 2 * b, AB, "y")
        for limits in ({"upper": 0}, {"upper": 10}, {"lower": -4, "upper": 4}):
            assert_holds(result.requirements({"y": limits}).importance["b"], 0.8, 0.04)

    @pytest.mark.slow
    def test_intervals_cover_on_a_rough_fit(self):
        def model(a, b):
            return {"p": np.abs(a) + 0.3 * b, "q": np.sin(2 * b) + a}

        y = model(*np.random.default_rng(0).normal(size=(2, 10**6)))
        truth, ratio = np.mean((y["p"] > 1.5) | (y["q"] < -1)), np.mean(y["q"] / (3 + y["p"]))
        covered = []
        for seed in range(10):
            result = study("HDMR", model, AB, ["p", "q"], runs=30, seed=seed)
            risk = result.risk({"p": {"upper": 1.5}, "q": {"lower": -1}})
            mean = result.derive("z", lambda v: v["q"] / (3 + v["p"]))["z"].mean
            covered.append([risk.low <= truth <= risk.high, mean.low <= ratio <= mean.high])
        assert (np.mean(covered, axis=0) >= 0.9).all()

    @pytest.mark.parametrize("kind", ["HDMR", "Monte Carlo"])
    def test_failed_runs_may_be_past_a_limit(self, kind):
        def model(a, b):
            return {"p": a if a < 1.3 else np.nan, "q": b}

        result = study(kind, model, AB, ["p", "q"], max_failures=0.3)
        risk = result.risk({"p": {"lower": -3}, "q": {"upper": 3}})
        assert risk.high >= len(result.failures) / result.runs > risk.low

    def test_failed_runs_may_hide_a_cause_of_failure(self):
        def model(a, b):
            return {"p": a if a < 0.93 else np.nan, "q": b}

        inputs = dict.fromkeys("ab", uq.Uniform(0, 1))
        result = study("Monte Carlo", model, inputs, ["p", "q"], samples=256)
        found = result.requirements({"p": {"upper": 0.95}, "q": {"upper": 0.95}})
        assert found.importance["a"].high > 0.5 > found.importance["b"].low
        assert "The model failed in" in str(found)
        assert "mostly from" not in str(found)

    def test_a_problems_own_constraints(self):
        prob = om.Problem(reports=False)
        comp = om.ExecComp(
            ["y = x * t", "z = x"], t=np.arange(1.0, 4), y={"shape": 3, "units": "m"}
        )
        prob.model.add_subsystem("c", comp, promotes=["*"])
        prob.model.add_constraint("y", indices=[0], lower=10, units="cm", ref=7, ref0=2)
        prob.model.add_constraint("y", indices=[-1], upper=2.4, alias="last", scaler=100)
        prob.model.add_constraint("z", equals=0)
        limits = uq.Limits.of(prob.setup())
        assert list(limits) == ["y"]
        assert limits["y"]["upper"].tolist() == [np.inf, np.inf, 240]
        result = study("HDMR", prob, {"x": uq.Uniform(0, 1)}, {"y": "ft"})
        assert_holds(result.risk(limits), 0.3, 1e-4)

    def test_a_plan_answers_under_its_planned_inputs(self):
        budget = uq.Budget({"a": uq.Cost(shrink=lambda s: s**2)})
        budget.add_output("y", upper=2, max_risk=0.05)
        plan = uq.analyze(lambda a, b: a + b, uq.BudgetDriver(AB, budget, runs=20, seed=0))
        assert plan.risk({"y": {"upper": 2}}).value == pytest.approx(0.05, rel=1e-3)
        for result in (plan, plan.verified):
            assert_holds(
                result.derive("z", lambda v: 2 * v["y"])["z"].std, 2 * plan["y"].std.value, 0.3
            )

    @pytest.mark.parametrize(
        ("limits", "message"),
        [
            ({"pp": {"upper": 1}}, "'pp', which is not among the outputs"),
            ({"p": {"uper": 1}}, "Did you mean 'upper'"),
            ({"p": 1}, "must be a dict"),
            ({"p": {"upper": 1, "lower": 2}}, "above its upper"),
            ({"p": {"upper": 1, "units": "kg"}}, "has no units"),
            ({}, "is empty"),
        ],
    )
    def test_mistakes(self, limits, message):
        with pytest.raises((TypeError, ValueError), match=message):
            study("Monte Carlo", three, AB, "p", samples=8).risk(limits)

    def test_a_screening_has_no_distribution(self):
        result = uq.analyze(three, uq.MorrisDriver(AB, "p", seed=0))
        with pytest.raises(ValueError, match="does not know how its outputs are distributed"):
            result.risk({"p": {"upper": 1}})


class TestBaseline:
    @every_kind
    def test_a_skewed_factor(self, kind):
        inputs = {"f": uq.Factor(uq.Uniform(0.9, 1.3))}
        y = reloaded(study(kind, lambda f=1.0: 100 * f, inputs, "y"))["y"]
        assert y.baseline == 100
        assert_holds(y.margin(0.9), 26, 0.1)

    @pytest.mark.parametrize(
        ("value", "baseline", "check_runs"), [(0.5, 1, 1), (0.52, 1.04, 2), (1, None, 1)]
    )
    def test_the_models_own_value(self, value, baseline, check_runs):
        prob = om.Problem(reports=False)
        prob.model.add_subsystem("c", om.ExecComp("y = 2 * x", units="m"), promotes=["*"])
        prob.setup().set_val("x", value)
        result = study("Monte Carlo", prob, {"x": uq.Normal(50, 2, units="cm")}, "y", samples=8)
        assert (result["y"].baseline, result.check_runs) == (baseline, check_runs)

    def test_none_if_its_run_fails_or_a_parameter_has_no_default(self):
        for model in (lambda a=1.0: np.nan if a == 1 else a, lambda a: a):
            y = study("Monte Carlo", model, {"a": Z}, "y", samples=8)["y"]
            assert y.baseline is None
        with pytest.raises(ValueError, match="has no baseline"):
            y.margin(0.9)

    def test_a_choice_has_its_outcome(self):
        inputs = {"metal": uq.Choice(["steel", "tin"], [0.9, 0.1])}
        assert study("Monte Carlo", lambda metal="tin": len(metal), inputs, "y")["y"].baseline == 3


class TestDerive:
    @every_kind
    def test_a_function_of_inputs_and_outputs(self, kind):
        result = study(kind, three, AB, ["p", "q"])
        derived = reloaded(result.derive("z", lambda v: v["p"] * v["q"] + v["a"] + 1, units="m"))
        z = derived["z"]
        assert (list(result), list(derived), z.units, z.baseline) == (["p", "q"], [*"pqz"], "m", 1)
        assert_holds(z.mean, 1, 0.1)
        assert_holds(z.std, 2**0.5, 0.15)
        assert derived["p"].std.value == pytest.approx(result["p"].std.value)
        if hasattr(result["p"], "total_order"):
            assert_holds(z.total_order["b"], 0.5, 0.05)

    @pytest.mark.slow
    def test_a_kink_and_an_atom_on_a_surrogate(self):
        z = reloaded(study("HDMR", three, AB, "p").derive("z", lambda v: max(v["p"], 0)))["z"]
        assert_holds(z.mean, N.pdf(0), 1e-3)
        assert_holds(z.std, (0.5 - N.pdf(0) ** 2) ** 0.5, 2e-3)
        assert_holds(z.risk(upper=0), 0.5, 1e-3)
        assert_holds(z.quantile(0.9), N.ppf(0.9), 2e-3)
        assert_holds(z.total_order["b"], 0, 1e-3)

    def test_a_function_of_a_derived_step_keeps_it(self):
        step = study("HDMR", three, AB, "p").derive("s", lambda v: 1000.0 * (v["p"] > 2))
        copy = step.derive("copy", lambda v: v["s"])["copy"]
        for limit in (1, 999):
            assert_holds(copy.risk(upper=limit), N.sf(2), 0.002)

    def test_an_array_of_kinks_is_followed_or_warned_of(self):
        def hinges(count):
            return lambda v: np.maximum(v["p"][:, None] - np.linspace(0, 1, count), 0)

        result = study("HDMR", three, AB, "p")
        assert result.derive("h", hinges(9)).risk({"h": {"lower": -0.001}}).value == 0
        assert "a kink or a step in 20 entries" in result.derive("h", hinges(20)).warnings[0]

    @pytest.mark.slow
    @pytest.mark.parametrize("seed", range(4))
    @pytest.mark.parametrize("mix", [lambda h: h - h[0], lambda h: h / h.max()])
    def test_a_function_that_mixes_cases_is_refused(self, mix, seed):
        result = study("HDMR", lambda a, b: np.exp([a, b, a]), AB, "h", seed=seed, runs=8)
        with pytest.raises(ValueError, match="mixes the cases"):
            result.derive("d", lambda v: mix(v["h"]))

    def test_one_that_rests_on_inputs_that_were_screened_out(self):
        result = study("Sobol", three, AB, "p", screen=True).derive("d", lambda v: v["b"])
        assert any("screened out may cause up to 100%" in w for w in result.warnings)

    def test_gradients_follow_by_the_chain_rule(self):
        model = uq.Function(lambda a: {"y": a**2}, gradient=lambda a: {"y": {"a": 2 * a}})
        result = study("Monte Carlo", model, {"a": Z}, "y", samples=8, gradients=True)
        found = result.derive("z", lambda v: v["y"] * v["a"]).gradients["z"]["a"]
        assert found == pytest.approx(3 * result.x["a"] ** 2, abs=1e-8)

    def test_an_array_is_indexed_by_case_or_within_one(self):
        result = study("Monte Carlo", climb, CLIMB, "h", samples=9)
        for function in (lambda v: v["h"][:, -1], lambda v: v["h"][-1], lambda v: v["h"].max()):
            assert np.array_equal(result.derive("z", function).y["z"], result.y["h"][:, -1])

    @pytest.mark.parametrize(
        ("name", "function", "message"),
        [
            ("p", abs, "already an input or output"),
            ("z", lambda v: v["pp"], "no input or output 'pp'"),
            ("z", lambda v: np.log(v["p"]), "NaN or infinite in 4 of 8 cases"),
            ("z", lambda v: v["p"] - v["p"].mean(), "mixes the cases"),
        ],
    )
    def test_mistakes(self, name, function, message):
        with pytest.raises(ValueError, match=message):
            study("Monte Carlo", three, AB, "p", samples=8).derive(name, function)

    def test_a_dataframe(self, monkeypatch):
        result = study("Monte Carlo", climb, CLIMB, {"h": "m"}, samples=8)
        frame = result.to_dataframe()
        assert frame["h[8]"].tolist() == pytest.approx((frame["v"] * frame["T"]).tolist())
        assert frame.attrs["units"]["h[0]"] == "m"
        monkeypatch.setitem(sys.modules, "pandas", None)
        with pytest.raises(ImportError, match="needs pandas"):
            result.to_dataframe()


class TestSeries:
    @pytest.mark.slow
    @every_kind
    def test_nodes_that_move(self, kind):
        result = study(kind, climb, CLIMB, ["h", "time"])
        assert any("is by node" in message for message in result.warnings)
        found = reloaded(reloaded(result).series("h", over="time", at=[0.5, 1]))
        assert not any("is by node" in message for message in found.warnings)
        h = found["h"]
        assert h.grid.tolist() == [0.5, 1]
        assert_holds(h.mean[0], 1, 1e-4)
        assert_holds(h.std[0], 12**-0.5, 1e-4)
        assert_holds(h.final.mean, 3, 0.02)
        assert h.max.mean.value == pytest.approx(h.final.mean.value)
        if hasattr(h, "total_order"):
            assert_holds(h.total_order["T"][0], 0, 1e-6)
            assert_holds(h.overall_total_order["v"], 1, 0.01)
        assert 1 <= result.series("h", over="time")["h"].grid[-1] < 1.02

    def test_a_limit_holds_for_the_whole_history_and_not_just_the_shared_span(self):
        result = study("Monte Carlo", climb, CLIMB, ["h", "time"])
        limits = {"h": {"upper": 4}}
        whole, at_one = (result.series("h", over="time", at=at) for at in (None, [0.5, 1]))
        assert_holds(reloaded(whole).risk(limits), 1 - 2 * np.log(1.5), 0.01)
        assert at_one.risk(limits).value == 0

    def test_phases_with_a_repeated_node_and_a_jump(self):
        def flight(v, T):
            first, second = np.linspace(0, T, 3), np.linspace(T, 4, 3)
            return {"a:t": first, "b:t": second, "a:m": 10 - v * first, "b:m": 5 - v * second}

        result = study("Monte Carlo", flight, CLIMB, ["a:t", "b:t", "a:m", "b:m"], samples=64)
        found = result.series(["a:m", "b:m"], over=["a:t", "b:t"], at=[0.5, 1.5, 4])
        v, T = result.x["v"][:, None], result.x["T"][:, None]
        t = found["m"].grid
        assert found.y["m"] == pytest.approx(np.where(t < T, 10, 5) - v * t)

    def test_a_limit_holds_on_both_sides_of_a_jump(self):
        def staged(a, b):
            return {"time": np.array([0, 1, 1, 2.0]), "h": np.array([-9, a, -9, -9])}

        result = study("Monte Carlo", staged, AB, ["h", "time"]).series("h", over="time")
        assert_holds(result.risk({"h": {"upper": 0}}), 0.5, 0.01)

    def test_a_temperature_is_not_taken_for_a_time(self):
        def heated(a, b):
            return {"T": 300 + a + np.arange(4.0), "stress": b * np.ones(4)}

        assert not study("HDMR", heated, AB, ["T", "stress"]).warnings

    def test_a_span_that_is_fixed_and_falls(self):
        span = np.array([1.0, 0.2, 0.0])
        result = study("HDMR", lambda a, b: a * span + b * (1 - span), AB, "lift")
        lift = result.series("lift", over=span)["lift"]
        assert lift.grid.tolist() == sorted(span)
        # By the trapezoidal rule, the integrals of s**2 and of (1 - s)**2 are 0.42 and 0.42.
        assert_holds(lift.overall_total_order["a"], 0.5, 1e-6)

    def test_a_grid_beyond_some_runs_is_warned_of(self):
        result = study("Monte Carlo", climb, CLIMB, ["h", "time"], samples=16)
        with pytest.warns(uq.UQWarning, match="Not every case of 'h' reaches"):
            result.series("h", over="time", at=[1.9])

    def test_fixed_nodes_give_no_warning(self):
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*by node")
            study("Monte Carlo", lambda v: climb(v, 1), {"v": Z}, ["h", "time"], samples=16)

    @given(st.integers(0, 10**6))
    def test_interpolation_is_numpys(self, seed):
        rng = np.random.default_rng(seed)
        t, h, grid = np.sort(rng.random((3, 6))), rng.random((3, 6)), rng.uniform(-0.2, 1.2, 5)
        expected = [np.interp(grid, *row) for row in zip(t, h, strict=True)]
        assert interpolated(t, h, grid) == pytest.approx(np.array(expected))


class TestCompare:
    @pytest.mark.slow
    @pytest.mark.parametrize("seed", range(3))
    def test_derived_steps_of_two_surrogates(self, seed):
        a, b = (
            study("HDMR", f, AB, "y", seed=seed).derive("bad", lambda v: v["y"] > 2.5)
            for f in (lambda a, b: a, lambda a, b: a + 0.5)
        )
        found = uq.compare(a, b)
        assert_holds(found["bad"].difference.mean, N.sf(2) - N.sf(2.5), 0.001)
        assert found["bad"].probability_lower.value == 0
        assert_holds(found["y"].difference.mean, 0.5, 1e-9)

    def test_outcomes_in_another_order_or_other_units_are_not_paired(self):
        def model(x):
            return float(x == "al")

        for pair in (
            [uq.Choice(["al", "ti"]), uq.Choice(["ti", "al"])],
            [uq.Uniform(1, 2, units="m"), uq.Uniform(1, 2, units="ft")],
        ):
            with pytest.raises(ValueError, match="another distribution or other units"):
                uq.compare(*(study("HDMR", model, {"x": x}, "y") for x in pair))

    def test_a_limit_on_the_difference_of_two_histories(self):
        def hump(k):
            return lambda T: {"time": np.linspace(0, T, 5), "h": np.array([0, k, 2, 3, 4]) * T}

        a, b = (
            study("Monte Carlo", hump(k), {"T": CLIMB["T"]}, ["h", "time"]).series("h", over="time")
            for k in (1, 2)
        )
        assert uq.compare(a, b).differences.risk({"h": {"upper": 0.5}}).value == 1

    @every_kind
    def test_a_certain_difference(self, kind):
        a, b = (study(kind, f, {"x": Z}, "y") for f in (lambda x: x, lambda x: x - 0.01))
        found = uq.compare(reloaded(a), b)
        assert_holds(found["y"].difference.mean, -0.01, 1e-12)
        assert found["y"].difference.std.value == 0
        assert found["y"].probability_lower.value == 1
        assert "0.01 lower in the second design" in str(found)

    @pytest.mark.parametrize("seed", [0, 1], ids=["the same points", "other points"])
    def test_surrogates_in_other_units(self, seed):
        a = study("HDMR", lambda a, b: 5 * a + b, AB, {"y": "m"})
        b = study("HDMR", lambda a, b: 500 * a + 200 * b - 100, AB, {"y": "cm"}, seed=seed)
        found = uq.compare(a, b)["y"]
        assert_holds(found.probability_lower, N.cdf(1), 1e-4)
        assert_holds(found.difference.total_order["a"], 0, 1e-9)

    @pytest.mark.parametrize(
        ("kind", "inputs", "options", "message"),
        [
            ("Monte Carlo", AB, {"seed": 1}, "with seeds 0 and 1.*such as seed=0"),
            ("Monte Carlo", AB, {"samples": 8}, "same inputs, driver, number of runs"),
            ("HDMR", AB, {}, "use HDMRDriver for both"),
            ("Monte Carlo", {"a": Z}, {}, "their inputs differ"),
            ("Monte Carlo", AB | {"b": uq.Normal(0, 2)}, {}, "'b' has another distribution"),
        ],
    )
    def test_results_that_cannot_be_paired(self, kind, inputs, options, message):
        first, second = (
            study("Monte Carlo", three, AB, "p"),
            study(kind, three, inputs, "p", **options),
        )
        with pytest.raises(ValueError, match=message):
            uq.compare(first, second)
