"""Monte Carlo and SDES, against closed forms and the cases of Cao, Hussaini and Zang."""

import numpy as np
import openmdao.api as om
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from openmdao.test_suite.test_examples.beam_optimization.beam_group import BeamGroup
from scipy import stats

import openmdao_uq as uq
from tests.support.functions import DISK, DISK_MEAN, DISK_SQUARE, copies, disk, total
from tests.support.models import Function, problem
from tests.support.studies import study

pytestmark = pytest.mark.filterwarnings("ignore:.*(too nonlinear|long tail):openmdao_uq.UQWarning")

DESIGNS = ["random", "lhs", "sobol"]
UNIT = {"x": uq.Uniform(0, 1)}
PAPERS = {"design": "random", "control": "taylor", "seed": 0}


def sdes(f, inputs, **options):
    return study(uq.SDESDriver, inputs, f, **{"seed": 0} | options)


def monte_carlo(f, inputs, **options):
    return study(uq.MonteCarloDriver, inputs, f, gradients=False, **{"seed": 0} | options)


def assert_near(estimate, truth):
    assert np.all(np.abs(estimate.value - truth) <= 4 * estimate.error + 1e-11 * np.abs(truth))


class TestPublishedCases:
    @pytest.mark.parametrize(
        ("d", "distribution", "strata", "ratio"),
        [
            (1, uq.Normal(1, 0.1), 1, 14.177),
            (1, uq.Normal(1, 0.1), 4, 23.142),
            (4, uq.Normal(1, 0.1), 1, 28.302),
            (4, uq.Normal(1, 0.1), 4, 63.335),
            (1, uq.Uniform(0.5, 1.5), 1, 7.810),
            (1, uq.Uniform(0.5, 1.5), 4, 32.187),
            (4, uq.Uniform(0.5, 1.5), 1, 10.674),
            (4, uq.Uniform(0.5, 1.5), 4, 42.934),
            (50, uq.Normal(1, 0.1), 1, 100.005),
        ],
    )
    def test_sums(self, d, distribution, strata, ratio):
        y = sdes(total, copies(d, distribution), samples=2**15, strata=strata, **PAPERS)["y"]
        assert y.mean.value == pytest.approx(d, rel=1e-12)
        assert_near(y.second_moment, d**2 + d * distribution.std**2)
        assert_near(y.improvement["second_moment"], ratio)
        assert y.improvement["second_moment"].error < 0.03 * ratio

    @pytest.mark.slow
    @pytest.mark.parametrize(
        ("viscosity", "square", "ratios"),
        [
            (uq.Normal(2, 0.1), 0.25033, {1: 13.95, 4: 21.56, 8: 23.25}),
            (uq.Uniform(0.1, 0.3), 0.28390, {1: 3.972, 4: 14.64, 8: 29.13}),
        ],
    )
    def test_burgers_as_an_array(self, viscosity, square, ratios):
        nodes, weights = np.polynomial.legendre.leggauss(12)

        def burgers(nu):
            return (1 + np.tanh(nodes / 2 / (4 * nu))) / 2

        for strata, ratio in ratios.items():
            y = sdes(burgers, {"nu": viscosity}, samples=2**15, strata=strata, **PAPERS)["y"]
            error, gain = y.second_moment.error, y.improvement["second_moment"].value
            noise = 4 * weights @ error / 2 + 5e-6  # the reference has five digits
            assert weights @ y.mean.value / 2 == pytest.approx(0.5)
            assert weights @ y.second_moment.value / 2 == pytest.approx(square, abs=noise)
            measured = np.sqrt(weights @ (gain * error) ** 2 / (weights @ error**2))
            assert measured == pytest.approx(ratio, rel=0.08)

    @pytest.mark.parametrize(
        ("options", "first", "second"),
        [({}, 66.46, 24.69), ({"strata": 4}, 225.2, 90.02), ({"order": 2}, 5916, 543)],
    )
    def test_rotating_disk(self, options, first, second):
        y = sdes(disk, DISK, samples=2**15, **options, **PAPERS)["y"]
        assert_near(y.mean, DISK_MEAN)
        assert_near(y.second_moment, DISK_SQUARE)
        assert_near(y.improvement["mean"], first)
        assert_near(y.improvement["second_moment"], second)

    @pytest.mark.slow
    @pytest.mark.parametrize(("order", "gain"), [(1, 100), (2, 2000)])
    def test_defaults_beat_plain_sampling_on_the_disk(self, order, gain):
        means = [sdes(disk, DISK, order=order, seed=seed)["y"].mean.value for seed in range(40)]
        plain = np.sqrt((DISK_SQUARE - DISK_MEAN**2) / 64)
        assert np.sqrt(np.mean((np.array(means) - DISK_MEAN) ** 2)) < plain / gain

    def test_compliance_of_a_beam_with_50_uncertain_heights(self):
        beam = BeamGroup(E=1.0, L=1.0, b=0.1, volume=0.01, num_elements=50)
        prob = om.Problem(beam, reports=False)
        prob.setup()
        low, high, name = 0.095, 0.105, "compliance_comp.compliance"
        result = uq.analyze(prob, uq.SDESDriver({"h": uq.Uniform(low, high)}, [name], seed=0))
        # A cantilever's compliance is a weighted sum of 1 / h**3.
        weights = -np.diff(np.linspace(1, 0, 51) ** 3) / 3 * 12 / 0.1
        first, second = ((low**-k - high**-k) / (k * (high - low)) for k in (2, 5))
        assert_near(result[name].mean, weights.sum() * first)
        assert_near(result[name].std, np.sqrt(weights @ weights * (second - first**2)))
        assert result[name].mean.error < result[name].std.value / 8 / 20
        assert (result.runs, result.gradient_runs) == (64, 2)
        shares = result[name].linear_share["h"].value
        assert_allclose(shares, weights**2 / (weights @ weights), rtol=1e-4)


class TestSDES:
    @given(
        slopes=st.lists(st.floats(0.1, 10), min_size=4, max_size=4),
        design=st.sampled_from(DESIGNS),
        control=st.sampled_from(["fitted", "taylor"]),
        strata=st.integers(1, 2),
        samples=st.integers(16, 70),
    )
    def test_a_linear_model_is_exact(self, slopes, **options):
        laws = [uq.Uniform(1, 2), uq.LogNormal(5, 1), uq.Triangular(0, 1, 4), uq.Normal(0, 2)]
        y = sdes(lambda x: x @ slopes, dict(zip("abcd", laws, strict=True)), **options)["y"]
        parts = (np.array(slopes) * [law.std for law in laws]) ** 2
        assert y.mean.value == pytest.approx(np.dot(slopes, [law.mean for law in laws]), rel=1e-10)
        assert y.std.value == pytest.approx(np.sqrt(parts.sum()), rel=1e-10)
        assert y.linear_share["c"].value == pytest.approx(parts[2] / parts.sum())

    def test_a_quadratic_is_exact_at_second_order(self):
        inputs = {"a": uq.LogNormal(1, 0.3), "b": uq.Uniform(0, 1)}
        y = sdes(lambda x: x[:, 0] ** 2 + x[:, 0] * x[:, 1], inputs, order=2)["y"]
        a = [1.09 ** (k * (k - 1) / 2) for k in range(5)]
        assert y.mean.value == pytest.approx(a[2] + 0.5)
        assert y.second_moment.value == pytest.approx(a[4] + a[3] + a[2] / 3)

    def test_correlation(self):
        inputs = uq.Inputs(copies(2, uq.Normal(0, 1)), correlation={("x0", "x1"): 0.5})
        assert sdes(total, inputs)["y"].std.value == pytest.approx(3**0.5)
        assert_near(monte_carlo(total, inputs, samples=4096)["y"].std, 3**0.5)

    @pytest.mark.parametrize("p", [0.2, 0.01, 0.001])
    def test_tails_of_a_linear_model_need_no_runs_there(self, p):
        y, limit = sdes(total, copies(4, uq.Normal(0, 0.5)))["y"], stats.norm.isf(p)
        assert y.risk(upper=limit).value == pytest.approx(p, abs=2e-5)
        assert y.risk(upper=limit, lower=-limit).value == pytest.approx(2 * p, abs=4e-5)
        assert y.quantile(p).value == pytest.approx(-limit, rel=0.003)

    @pytest.mark.slow
    def test_a_misleading_gradient_does_no_harm(self):
        def wavy(x):
            return np.sin(12 * x[:, 0])

        def error(run, **options):
            inputs, options = (
                {"x": uq.Uniform(-1, 1)},
                {"design": "random", "samples": 64} | options,
            )
            return np.std([run(wavy, inputs, seed=s, **options)["y"].mean.value for s in range(40)])

        assert error(sdes) < 1.1 * error(monte_carlo) < error(sdes, control="taylor") / 5

    def test_linear_share_warns_when_the_model_is_too_nonlinear(self):
        result = sdes(lambda x: 0.1 * x[:, 0] + x[:, 1] ** 2, copies(2, uq.Normal(0, 1)))
        with pytest.warns(uq.UQWarning, match="'y' is too nonlinear"):
            assert result["y"].linear_share["x0"].value == 1

    @pytest.mark.parametrize(("order", "more"), [(1, 5), (2, 20)])
    def test_differences_are_counted_as_runs(self, order, more):
        result = sdes(disk, DISK, gradients=False, order=order)
        assert (result.runs, result.gradient_runs) == (64 + more, 0)
        assert_near(result["y"].mean, DISK_MEAN)

    def test_failed_runs_bound_the_risk(self):
        def cliff(x):
            return np.where(x[:, 0].real > 0.95, np.nan, x[:, 0])

        with pytest.warns(uq.UQWarning, match="runs failed"):
            y = sdes(cliff, {"x": uq.Uniform(0, 1)}, samples=200)["y"]
        assert y.risk(upper=0.8).low <= 0.15
        assert y.risk(upper=0.8).high >= 0.2
        assert y.quantile(0.97).high == np.inf


class TestMonteCarlo:
    @pytest.mark.parametrize("design", DESIGNS)
    @pytest.mark.parametrize(("samples", "strata"), [(37, 1), (1000, 1), (1000, 3)])
    def test_any_count_on_any_design(self, design, samples, strata):
        options = {"design": design, "samples": samples, "strata": strata}
        result = monte_carlo(total, copies(2, uq.Uniform(0, 1)), **options)
        assert result.runs == len(result.x["x0"]) == samples
        assert_near(result["y"].mean, 1)
        assert_near(result["y"].std, 6**-0.5)
        assert_near(result["y"].risk(lower=0.5), 0.125)
        assert_near(result["y"].quantile(0.5), 1)

    @pytest.mark.parametrize("run", [monte_carlo, sdes])
    @pytest.mark.parametrize("design", DESIGNS)
    def test_tolerance(self, run, design):
        result = run(
            lambda x: np.exp(x[:, 0]), {"x": uq.Uniform(0, 1)}, tolerance=0.02, design=design
        )
        for estimate in (result["y"].mean, result["y"].std):
            assert estimate.high - estimate.low <= 2 * 0.02 * result["y"].std.value
        assert_near(result["y"].mean, np.e - 1)
        assert result.runs == len(result.y["y"]) < 15_000

    def test_a_tolerance_out_of_reach_warns_at_the_cap(self):
        with pytest.warns(uq.UQWarning, match="not reached in 100 samples"):
            assert (
                monte_carlo(total, {"x": uq.Normal(0, 1)}, tolerance=1e-6, samples=100).runs == 100
            )

    @pytest.mark.parametrize("design", ["random", "sobol"])
    def test_more_samples_extend_fewer(self, design):
        few, many = (monte_carlo(disk, DISK, design=design, samples=n) for n in (20, 50))
        assert_array_equal(few.y["y"], many.y["y"][:20])

    def test_a_quantile_bound_beyond_the_runs_is_infinite(self):
        quantile = monte_carlo(total, {"x": uq.Normal(0, 1)}, samples=50)["y"].quantile(0.99)
        assert (np.isfinite(quantile.low), quantile.high) == (True, np.inf)

    @pytest.mark.parametrize("run", [monte_carlo, sdes])
    def test_round_off_is_not_spread(self, run):
        with pytest.warns(uq.UQWarning, match="'y' does not vary"):
            result = run(lambda x: np.sin(x) ** 2 + np.cos(x) ** 2, {"x": uq.Uniform(0, 1)})
        assert result["y"].std.value == 0
        assert result["y"].risk(upper=2).value == 0

    def test_a_long_tail_is_warned_of(self):
        assert "long tail" in monte_carlo(np.exp, {"x": uq.Normal(0, 1.2)}).warnings[0]


@pytest.mark.parametrize(
    ("driver", "inputs", "options", "message"),
    [
        (uq.SDESDriver, {"x": uq.Choice([1, 2])}, {}, "discrete input 'x.0.'"),
        (uq.SDESDriver, {"x": stats.cauchy()}, {}, "finite mean and std"),
        (uq.MonteCarloDriver, {"x": uq.Normal(0, 1)}, {"strata": 4}, r"4\^50.*design='sobol'"),
        (uq.SDESDriver, {"x[:4]": uq.Normal(0, 1)}, {"strata": 4}, "256 cells.*samples=64"),
        (uq.SDESDriver, {"x": uq.Normal(0, 1)}, {"sampels": 4}, "Did you mean 'samples'"),
        (uq.SDESDriver, {"x": uq.Normal(0, 1)}, {"tolerance": 0}, "positive"),
        (uq.SDESDriver, {"x": uq.Normal(0, 1)}, {"design": "grid"}, "'design'"),
    ],
)
def test_what_cannot_work_is_refused_before_any_run(driver, inputs, options, message):
    model = Function(np.sum, x=np.zeros(50))
    with pytest.raises((ValueError, TypeError), match=message):
        uq.analyze(problem(model), driver(inputs, ["y"], **options))
    assert model.calls == 0


SKEWED = stats.lognorm(0.55)  # its skewness is 2


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("run", [monte_carlo, sdes])
@pytest.mark.parametrize(
    ("f", "law"),
    [
        (lambda x: np.exp(0.55 * total(x) / 2**0.5), SKEWED),
        (lambda x: x[:, 0] ** 3 / 50 + x[:, 1], None),
    ],
    ids=["skewed", "symmetric"],
)
@pytest.mark.slow
def test_intervals_cover(f, law, run, design, monkeypatch):
    # For speed; benchmarks/methods/sampling_coverage.py measures the Taylor model at full size.
    monkeypatch.setattr("openmdao_uq.surrogates._taylor._MOST_POINTS", 2**10)
    if law is None:  # symmetric about 0, with E[x**6] = 15
        level, limit, truth = 0.5, 0.0, [0.0, np.sqrt(1 + 15 / 2500), 0.5, 0.0]
    else:
        level, limit, truth = 0.9, law.ppf(0.9), [law.mean(), law.std(), 0.1, law.ppf(0.9)]
    seeds, found = 400 if law else 100, []
    for seed in range(seeds):
        y = run(f, copies(2, uq.Normal(0, 1)), design=design, samples=64, seed=seed)["y"]
        estimates = y.mean, y.std, y.risk(upper=limit), y.quantile(level)
        found.append([[e.low, e.value, e.high] for e in estimates])
    low, value, high = np.transpose(found, (2, 0, 1))
    assert (((low <= truth) & (truth <= high)).mean(axis=0) >= 0.9).all()
    needed = 2 * 1.96 * np.sqrt(((value - truth) ** 2).mean(axis=0))
    assert (np.median(high - low, axis=0) < 6 * needed).all()


@pytest.mark.filterwarnings("ignore::openmdao_uq.UQWarning")
@pytest.mark.parametrize("options", [{}, {"design": "lhs"}, {"design": "random", "strata": 8}])
@pytest.mark.parametrize("p", [0.26, 0.505])
def test_intervals_cover_a_step_that_every_block_sees_alike(options, p):
    for seed in range(8):
        y = monte_carlo(lambda x: x < p, UNIT, samples=64, seed=seed, **options)["y"]
        assert y.mean.low < p < y.mean.high
        assert y.second_moment.low < p < y.second_moment.high
        assert y.std.low < np.sqrt(p * (1 - p)) < y.std.high


@pytest.mark.filterwarnings("ignore:Intervals from only")
@pytest.mark.parametrize("design", DESIGNS)
def test_two_samples_do_not_give_an_exact_std(design):
    std = monte_carlo(total, {"x": uq.Normal(0, 1)}, samples=2, design=design)["y"].std
    assert std.error > 0.3 * std.value
    assert std.low < 1 < std.high


def test_a_risk_covers_when_every_run_of_one_cell_is_past_the_limit():
    options = {"samples": 100, "strata": 50, "design": "random"}
    results = (monte_carlo(total, UNIT, seed=seed, **options) for seed in range(12))
    risks = [result["y"].risk(upper=0.992) for result in results]
    assert max(risk.value for risk in risks) == pytest.approx(0.02)
    assert all(risk.low < 0.008 < risk.high for risk in risks)


@pytest.mark.parametrize("driver", [uq.MonteCarloDriver, uq.SobolDriver])
def test_moments_cover_when_another_input_hides_the_steps_of_a_discrete_one(driver):
    inputs = {"a": stats.bernoulli(0.2502), "b": uq.Uniform(0, 1)}
    for seed in range(8):
        result = study(driver, inputs, total, False, samples=2048, seed=seed)
        mean, std = result["y"].mean, result["y"].std
        assert mean.low < 0.7502 < mean.high
        assert std.low < np.sqrt(0.2502 * 0.7498 + 1 / 12) < std.high


def test_a_solvers_last_digits_are_round_off_and_a_small_change_is_not():
    with pytest.warns(uq.UQWarning, match="a solver may hold it fixed"):
        assert monte_carlo(lambda x: 11800 * (1 + 1e-13 * x), UNIT)["y"].std.value == 0
    std = monte_carlo(lambda x: 1e9 + 3e-4 * x, UNIT)["y"].std
    assert std.value == pytest.approx(3e-4 / np.sqrt(12), rel=0.01)


def test_strata_cover_the_tail_of_an_output_that_is_flat_in_some_cells():
    hinge = uq.Function(lambda a, b: np.maximum(a + b - 0.5, 0), vectorized=True)
    inputs, truth = dict.fromkeys("ab", uq.Normal(0, 1)), stats.norm.sf(0.8 / 2**0.5)
    drivers = (uq.SDESDriver(inputs, "y", samples=144, strata=3, seed=s) for s in range(20))
    risks = [uq.analyze(hinge, driver)["y"].risk(upper=0.3) for driver in drivers]
    assert sum(risk.low <= truth <= risk.high for risk in risks) >= 18
