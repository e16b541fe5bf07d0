"""Surrogates of models that are nearly linear, singular, clipped, noisy or beyond any fit."""

import warnings

import numpy as np
import openmdao.api as om
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openmdao.utils.assert_utils import assert_check_partials
from scipy import stats

import openmdao_uq as uq
from openmdao_uq.surrogates._point_masses import PointMasses
from tests.support.functions import copies, g_function, gradients_of
from tests.support.published import NEARLY_LINEAR
from tests.support.studies import unit_points

pytestmark = pytest.mark.filterwarnings("ignore::openmdao_uq.UQWarning")
U, Z, N = uq.Uniform(0, 1), uq.Normal(0, 1), stats.norm
DECADES = stats.loguniform(1e-3, 1)
FAULT = {"fault": uq.Choice([0, 1], [0.9, 0.1]), "loss": uq.Uniform(1, 2)}


def hdmr(model, inputs, runs, outputs="y", seed=0, **options):
    return uq.analyze(model, uq.HDMRDriver(inputs, outputs, runs=runs, seed=seed, **options))


def fitted(inputs, x, y, gradients=None):
    def named(columns):
        return dict(zip(inputs, columns.T, strict=True))

    slopes = None if gradients is None else {"y": named(gradients)}
    return uq.HDMR.fit(inputs, named(x), {"y": y}, slopes).statistics()["y"]


def holds(estimate, truth, tolerance=np.inf):
    covers = estimate.low - 1e-12 <= truth <= estimate.high + 1e-12
    return covers and abs(estimate.value - truth) <= tolerance


def says(result, words):
    return any(words in warning for warning in result.warnings)


def reloaded(result):
    result.save("result.uq")
    return uq.load("result.uq")


class TestNeverWorseThanSimple:
    @pytest.mark.slow
    @pytest.mark.parametrize("name", NEARLY_LINEAR)
    @pytest.mark.parametrize("runs", [18, 24])
    def test_a_plane_with_few_runs_to_spare(self, name, runs):
        case, errors = NEARLY_LINEAR[name], []
        for seed in range(5):
            x = case.at(unit_points(15, runs, seed))
            slopes = np.linalg.lstsq(np.c_[x, np.ones(runs)], case.f(x), rcond=None)[0][:-1]
            ours = [e.value for e in fitted(case.inputs, x, case.f(x)).total_order.values()]
            errors.append(np.abs([ours, slopes**2 / (slopes @ slopes)] - case.truth.total).max(1))
        ours, plane = np.median(errors, axis=0)
        assert ours < 1.5 * plane

    def test_a_full_quadratic_with_few_runs_to_spare(self):
        rng, inputs = np.random.default_rng(0), copies(5, uq.Uniform(-1, 1))
        x, matrix = 2 * unit_points(5, 26) - 1, np.triu(rng.normal(size=(5, 5)))
        y = np.sum(x @ matrix * x, axis=1) + x.sum(axis=1) + 1e-3 * np.sin(5 * x[:, 0])
        variance = (
            5 / 3 + np.sum(np.triu(matrix, 1) ** 2) / 9 + np.sum(matrix.diagonal() ** 2) * 4 / 45
        )
        assert holds(fitted(inputs, x, y).std, variance**0.5, 0.01)

    @pytest.mark.slow
    @pytest.mark.parametrize("seed", [3, 5, 8])
    def test_gradients_do_not_mislead_at_kinks(self, seed):
        """With these points the gradients fit the product without its absolute values."""

        def f(x):
            return g_function(x, a=[0] * 5)

        x = unit_points(5, 25, seed)
        assert holds(fitted(copies(5, U), x, f(x), gradients_of(f, x)).mean, 1, 0.7)

    @pytest.mark.slow
    def test_one_run_more_than_a_plane_needs_is_not_trusted(self):
        std = ((np.e**2 - 1) / 2 - (np.e - 1) ** 2 + 1 / 3) ** 0.5
        found = [
            hdmr(lambda a, b: np.exp(a) + 2 * b, {"a": U, "b": U}, 4, seed=s) for s in range(10)
        ]
        assert sum(holds(result["y"].std, std) for result in found) >= 9

    def test_a_fit_that_explains_nothing_gives_the_samples_own_statistics(self):
        result = hdmr(lambda a, b: np.sin(1e5 * a + 3e5 * b), {"a": U, "b": U}, 60)
        y, found = result.y["y"], reloaded(result)["y"]
        assert says(result, "indices are undefined")
        assert found.mean.value == pytest.approx(y.mean())
        assert found.std.value == pytest.approx(y.std(ddof=1), rel=0.01)
        assert found.risk(upper=0.5).value == pytest.approx(np.mean(y > 0.5))
        assert holds(found.std, 0.5**0.5)
        assert (found.total_order["a"].low, found.total_order["a"].high) == (0, 1)


class TestSteepEnds:
    @pytest.mark.slow
    @pytest.mark.parametrize("runs", [25, 100])
    @pytest.mark.parametrize(
        ("f", "law", "mean", "std"),
        [
            (lambda x: x**0.5, U, 2 / 3, 18**-0.5),
            (lambda x: (1 - x) ** 0.5, U, 2 / 3, 18**-0.5),
            (lambda x: np.log(x), U, -1, 1),
            (lambda x: np.log10(x), DECADES, -1.5, 0.75**0.5),
        ],
    )
    def test_mean_and_std_are_covered(self, f, law, mean, std, runs):
        found = [hdmr(f, {"x": law}, runs, seed=seed)["y"] for seed in range(3)]
        assert all(holds(y.mean, mean, 0.002) and holds(y.std, std, 0.002) for y in found)

    def test_outputs_that_want_other_coordinates_share_a_surrogate(self):
        def model(k, x):
            return {"log": np.log10(k) + np.log(x), "plain": k + x}

        result = reloaded(hdmr(model, {"k": DECADES, "x": U}, 60, ["log", "plain"]))
        assert holds(result["log"].std, 1.75**0.5, 0.002)
        assert holds(result["plain"].std, np.hypot(DECADES.std(), 12**-0.5), 1e-6)
        narrower = {"k": stats.loguniform(1e-3, 0.1), "x": uq.Uniform(0, 0.5)}
        assert holds(result.surrogate.statistics(narrower)["log"].mean, -3 - np.log(2), 0.005)
        slopes = result.surrogate.gradients({"k": 0.01, "x": 0.5})["log"]
        assert slopes["k"] == pytest.approx(100 / np.log(10), rel=0.02)

    @pytest.mark.slow
    @pytest.mark.parametrize("seed", range(2))
    def test_values_and_slopes_at_the_bounds(self, seed):
        def model(a, b):
            return {"root": b**0.5 + a, "line": 3 * b + a, "steep": np.log(b + 0.1) + a}

        result = hdmr(model, {"a": U, "b": U}, 40, ["root", "line", "steep"], seed=seed)
        ends = {"a": 0.5, "b": np.array([0.0, 1.0])}
        for name, tolerance in {"root": 0.1, "line": 1e-9, "steep": 0.01}.items():
            true = model(**ends)[name]
            assert result.surrogate.predict(ends)[name] == pytest.approx(true, abs=tolerance)
            assert holds(result[name].sensitivities().mean["b"], np.ptp(true), 2 * tolerance)

    def test_a_component_has_exact_partials_in_those_coordinates(self):
        result = hdmr(lambda k, x: np.log10(k) + x**0.5, {"k": DECADES, "x": U}, 30)
        prob = om.Problem(reports=False)
        prob.model.add_subsystem("fit", uq.HDMRComp(surrogate=result.surrogate), promotes=["*"])
        prob.setup()
        prob["k"], prob["x"] = 0.1, 0.3
        prob.run_model()
        assert prob["y"] == pytest.approx(0.3**0.5 - 1, abs=1e-3)
        assert_check_partials(prob.check_partials(form="central", out_stream=None))

    def test_narrowing_a_log_uniform_input(self):
        driver = uq.DSADriver({"k": DECADES, "x": U}, "y", runs=24, seed=0)
        y = uq.analyze(lambda k, x: np.log10(k) + x, driver)["y"]
        assert holds(y.variance_removed("k", variance_kept=0), 0.9, 1e-6)
        assert holds(y.risk(upper=0), 1 / 6, 1e-3)


class TestPointMasses:
    @given(*[st.sampled_from([0.0, 2.0]) | st.floats(-3, 5).map(lambda v: round(v, 3))] * 2)
    def test_moved_limits_are_passed_just_when_the_output_passes_its_own(self, a, b):
        masses = PointMasses(np.array([0.0, 2]), np.array([-99, 1.8]), np.array([0.1, 2.2]), 0.0)
        z = np.random.default_rng(0).uniform(-4, 6, 1000)
        (upper, lower), y = masses.limits(max(a, b), min(a, b)), masses.snapped(z)
        assert np.array_equal((z > upper) | (z < lower), (y > max(a, b)) | (y < min(a, b)))

    @pytest.mark.parametrize("seed", range(2))
    def test_a_hinge(self, seed):
        y = reloaded(hdmr(lambda x: max(x - 0.7, 0), {"x": U}, 100, seed=seed))["y"]
        assert holds(y.risk(upper=0), 0.3, 1e-3)
        assert holds(y.risk(upper=0.1), 0.2, 1e-3)
        assert holds(y.risk(lower=0), 0, 1e-9)
        assert holds(y.quantile(0.5), 0, 0)
        assert holds(y.mean, 0.045, 1e-4)

    def test_an_output_that_is_seldom_above_its_floor(self):
        result = hdmr(lambda a, b: max(a + b - 1, 0), {"a": Z, "b": Z}, 40)
        rare = result.surrogate.statistics({"a": uq.Normal(-2, 1)})
        assert says(rare, "'y' is clipped")
        mean = 2**0.5 * N.pdf(3 / 2**0.5) - 3 * N.sf(3 / 2**0.5)
        assert holds(rare["y"].mean, mean, 0.001)

    @pytest.mark.slow
    def test_a_ceiling_in_many_inputs_keeps_small_risks_and_derived_outputs(self):
        def model(x):
            return {"y": min(x.sum() / 2, 0.5), "first": x[0]}

        inputs = {"x": uq.Normal(np.zeros(4), 1)}
        result = hdmr(model, inputs, 30, ["y", "first"])
        assert holds(result["y"].risk(lower=0.5), N.cdf(0.5), 1e-3)
        assert result["y"].risk(lower=-5).value == pytest.approx(N.sf(5), rel=0.02)
        assert holds(result["y"].total_order["x[0]"], result["y"].total_order["x[1]"].value, 0.02)
        assert holds(result.risk({"y": {"upper": 0.5}, "first": {"upper": 1}}), N.sf(1), 0.002)
        full = result.derive("full", lambda v: v["y"] >= 0.5)
        assert holds(full["full"].mean, N.sf(0.5), 0.005)
        slope = result["y"].sensitivities("risk", lower=0.5).mean["x[0]"]
        assert slope.value == pytest.approx(-N.pdf(0.5) / 2, rel=0.02)
        shifted = result.surrogate.statistics({"x": uq.Normal(np.full(4, 0.1), 1)})
        assert holds(shifted["y"].risk(lower=0.5), N.cdf(0.3), 1e-3)

    def test_a_posterior_keeps_a_floor(self):
        def model(a, b):
            return {"y": max(a + b, 0), "z": a}

        result = hdmr(model, {"a": Z, "b": Z}, 30, ["y", "z"])
        posterior = uq.calibrate(result, {"z": [1.0]}, {"z": 1.0}, seed=0)  # a ~ N(0.5, 0.5**0.5)
        assert holds(posterior["y"].risk(upper=0), N.cdf(0.5 / 1.5**0.5), 0.02)
        assert posterior.y["y"].min() == 0

    @pytest.mark.parametrize(
        "driver",
        [uq.HDMRDriver(FAULT, "y", runs=40, seed=0), uq.CollocationDriver(FAULT, "y", points=3)],
    )
    def test_an_output_that_is_often_zero(self, driver):
        y = uq.analyze(lambda fault, loss: fault * loss, driver)["y"]
        risk = y.risk(upper=0)
        assert holds(risk, 0.1, 0.002)
        assert risk.high - risk.low < 0.02
        assert holds(y.quantile(0.5), 0, 0)

    def test_a_count(self):
        coins = dict.fromkeys("ab", uq.Choice([0, 1]))
        risk = uq.analyze(lambda a, b: a + b, uq.CollocationDriver(coins, "y"))["y"].risk(upper=1)
        assert holds(risk, 0.25, 1e-3)
        assert risk.high - risk.low < 0.01
        y = hdmr(lambda a, b: np.floor(2 * a + b), {"a": Z, "b": Z}, 80)["y"]
        assert holds(y.risk(upper=1), N.sf(2 / 5**0.5), 0.03)
        assert y.quantile(0.9).value == 2

    @pytest.mark.slow
    @pytest.mark.parametrize(
        ("f", "limit", "risk"),
        [
            (lambda a, b: round(1000 * max(a + b - 1.2, 0)), 0, 0.7995**2 / 2),
            (lambda a, b: min(round(200 * (a + b)), 250), 250, 0),
            (lambda a, b: min(round(200 * (a + b)), 250), 249, 0.7525**2 / 2),
            (lambda a, b: 10 * np.floor(10 * (a + b)), 100, 0.405),
            (lambda a, b: 100 * (a + b > 1.3), 0, 0.245),
        ],
    )
    def test_whole_numbers_with_any_step(self, f, limit, risk):
        assert holds(hdmr(f, {"a": U, "b": U}, 100)["y"].risk(upper=limit), risk, 0.03)

    def test_whole_numbers_that_are_due_to_the_design(self):
        x = np.indices((5, 5)).reshape(2, -1).T
        assert holds(
            fitted(copies(2, uq.Uniform(0, 4)), x, x.sum(axis=1)).risk(upper=6), 0.125, 1e-3
        )

    @pytest.mark.slow
    @pytest.mark.parametrize("seed", range(4))
    def test_a_floor_that_the_runs_only_suggest(self, seed):
        inputs = FAULT | {"loss": uq.Normal(1, 1)}
        y = hdmr(lambda fault, loss: fault * np.sinh(loss), inputs, 40, seed=seed)["y"]
        assert y.risk(lower=0).high > 0.1 * N.sf(1)

    @pytest.mark.slow
    def test_a_jump_to_zero(self):
        y = hdmr(lambda a, b: (a > 0.6) * (1 + b), {"a": U, "b": U}, 100)["y"]
        assert holds(y.risk(upper=0), 0.4, 0.03)
        assert y.risk(lower=0).value == 0

    def test_ties_by_symmetry_are_no_floor(self):
        driver = uq.CollocationDriver({"a": Z, "b": Z}, "y", points=5)
        y = uq.analyze(lambda a, b: (a - 0.3) ** 2, driver)["y"]
        assert holds(y.risk(lower=0.09), N.cdf(0.6) - 0.5, 1e-3)

    def test_a_plan_that_limits_a_clipped_output(self):
        budget = uq.Budget({"a": uq.Cost(shift=lambda d: d**2, max_shift=2)})
        budget.add_output("y", upper=0, max_risk=0.05)
        driver = uq.BudgetDriver({"a": Z, "b": Z}, budget, runs=30, seed=0, starts=1)
        plan = uq.analyze(lambda a, b: max(a + b - 1, 0), driver)
        assert plan.inputs["a"].mean == pytest.approx(1 - 2**0.5 * N.isf(0.05), abs=0.005)
        assert plan["y"].risk().value == pytest.approx(0.05, rel=1e-3)
        assert holds(plan.verified["y"].risk(), 0.05, 0.002)
        assert plan.refits == 0

    def test_sdes_stops_at_a_ceiling(self):
        y = uq.analyze(lambda x: min(x, 0.9), uq.SDESDriver({"x": U}, "y", seed=0))["y"]
        assert (y.risk(upper=0.9).value, y.quantile(0.99).value) == (0, 0.9)


class TestWarnings:
    def test_an_input_without_a_variance(self):
        result = hdmr(lambda a, b: a + b, {"a": stats.t(2), "b": Z}, 30)
        assert says(result, "'a' has no finite variance")

    def test_fractions_that_sum_to_one(self):
        x = np.random.default_rng(0).dirichlet([1, 1, 1], 60)
        with pytest.warns(uq.UQWarning, match="'x0', 'x1', 'x2' are tied"):
            fitted(copies(4, U), np.c_[x, unit_points(1, 60)], x @ [1, 2, 3])

    @pytest.mark.parametrize("seed", range(3))
    def test_few_runs_of_free_inputs_are_not_tied(self, seed):
        x = np.random.default_rng(seed).random((23, 15))
        with warnings.catch_warnings(action="error"):
            assert holds(fitted(copies(15, U), x, x.sum(axis=1)).mean, 7.5)

    @pytest.mark.parametrize(
        ("driver", "size"), [(uq.SobolDriver, {"samples": 128}), (uq.HDMRDriver, {"runs": 80})]
    )
    def test_noise(self, driver, size):
        rng = np.random.default_rng(5)
        study = driver({"a": U, "b": U, "unused": U}, "y", seed=0, **size)
        result = uq.analyze(lambda a, b, unused: a + 2 * b + 0.5 * rng.normal(), study)
        assert says(result, "noise of its own")
        assert holds(result["y"].std, (5 / 12 + 0.25) ** 0.5, 0.1)

    @pytest.mark.parametrize(
        ("f", "inputs", "mean", "std"),
        [
            (lambda k, x: np.log10(k) + x, {"k": DECADES, "x": U}, -1, (10 / 12) ** 0.5),
            (lambda a, b, c: a + a * b * c, dict.fromkeys("abc", Z), 0, 2**0.5),
            (
                lambda a, b: abs(a + b) + a,
                dict.fromkeys("ab", Z),
                2 / np.pi**0.5,
                (3 - 4 / np.pi) ** 0.5,
            ),
        ],
    )
    def test_what_a_sparse_grid_misses(self, f, inputs, mean, std):
        result = uq.analyze(f, uq.CollocationDriver(inputs, "y"))
        assert result.warnings
        assert holds(result["y"].mean, mean)
        assert holds(result["y"].std, std)


class TestADerivedKinkUnderOtherInputs:
    words = "only roughly once the inputs change"

    @staticmethod
    def hinge(v):
        return np.maximum(v["y"] - 1.2, 0)

    @pytest.fixture
    def result(self):
        return hdmr(lambda a, b: a + b, {"a": U, "b": U}, 12)

    def test_deriving_last_is_right(self, result):
        found = result.surrogate.statistics({"a": uq.Uniform(0, 0.6)}).derive("z", self.hinge)
        assert holds(found["z"].risk(upper=0), 0.4**2 / 2 / 0.6, 0.002)
        assert not found.warnings

    @pytest.mark.slow
    def test_deriving_first_warns(self, result):
        kinked = result.derive("z", self.hinge)
        assert says(kinked.surrogate.statistics({"a": uq.Uniform(0, 0.6)}), self.words)
        assert says(uq.calibrate(kinked, {"y": [1.0]}, {"y": 0.2}, seed=0), self.words)
        bounded = result.surrogate.statistics({"a": uq.Interval(0.2, 0.6)})
        assert says(bounded.derive("z", self.hinge), self.words)
        assert not says(kinked.surrogate.statistics(), self.words)

    def test_a_smooth_function_does_not_warn(self, result):
        smooth = result.derive("z", lambda v: np.exp(v["y"]))
        assert not smooth.surrogate.statistics({"a": uq.Uniform(0, 0.6)}).warnings
