"""`HDMRDriver`: accuracy against exact values, and intervals that cover."""

import warnings
from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import openmdao_uq as uq
from tests.support.functions import CASES, DSA_PROBLEMS, exp_cosine, gradients_of
from tests.support.models import sellar
from tests.support.studies import study, unit_points

CUBE = dict.fromkeys("abc", uq.Uniform(0, 1))

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
quietly = pytest.mark.filterwarnings("ignore::openmdao_uq.UQWarning")


def run(f, inputs=CUBE, totals=True, seed=0, **options):
    return study(uq.HDMRDriver, inputs, f, totals, seed=seed, **options)


def indices(y, field="value"):
    return np.array(
        [[getattr(e, field) for e in s.values()] for s in (y.first_order, y.total_order)]
    )


def covers(estimate, truth):
    return np.all((estimate.low <= truth) & (truth <= estimate.high))


@pytest.mark.parametrize(
    ("name", "runs", "totals", "method", "error"),
    [
        ("ishigami", 25, True, "sparse", 1e-7),
        ("ishigami", 50, False, "auto", 1e-5),
        ("borehole", 25, True, "auto", 1e-4),
        ("OTL circuit", 100, False, "auto", 2e-4),
        ("OTL circuit", 45, True, "random", 1e-3),
        ("product of 20", 100, False, "auto", 1e-4),
    ],
)
def test_indices_from_few_runs(name, runs, totals, method, error):
    case = CASES[name]
    result = run(case.f, case.inputs, totals, runs=runs, method=method)
    assert (result.runs, result.warnings) == (runs, [])
    assert result.gradient_runs == (runs + 1) * totals  # one of them is the check
    assert_allclose(indices(result["y"]), case.truth.indices, atol=error)


@quietly
@pytest.mark.slow
def test_intervals_cover_and_are_not_needlessly_wide():
    hits, widths = [], []
    for name in ("piston", "OTL circuit", "g-function", "borehole"):
        case = CASES[name]
        truth = case.truth.indices
        for seed, (runs, totals) in enumerate([(25, False), (50, False), (12, True)] * 4):
            y = run(case.f, case.inputs, totals, seed, runs=runs)["y"]
            low, high = indices(y, "low"), indices(y, "high")
            held = np.mean((low <= truth) & (truth <= high))
            hits.append([covers(y.mean, case.truth.mean), covers(y.std, case.truth.std), held])
            widths.append(np.max(high - low) / 2 / np.abs(indices(y) - truth).max())
    assert (np.mean(hits, axis=0) >= 0.9).all()
    assert np.median(widths) < 6


def test_fit_error_is_the_error_at_new_points():
    case = CASES["OTL circuit"]
    result = run(case.f, case.inputs, totals=False, runs=60)
    x = case.at(np.random.default_rng(0).random((2000, 6)))
    predicted = result.surrogate.predict(dict(zip(case.inputs, x.T, strict=True)))["y"]
    assert 0.4 < np.std(predicted - case.f(x)) / case.truth.std / result["y"].fit_error < 2.5


def test_inputs_of_very_different_sizes():
    inputs = {"a": uq.Uniform(4e7, 8e7), "b": uq.Uniform(3e-9, 5e-9)}
    y = run(lambda x: x[:, 0] * x[:, 1], inputs)["y"]
    assert_allclose([y.mean.value, *indices(y)[0]], [0.24, 12 / 19, 27 / 76], rtol=1e-10)


@pytest.mark.parametrize("odd", [0, 5, 11])
def test_a_sum_with_one_input_unlike_the_others(odd):
    inputs = {f"x{i}": uq.Uniform(-1 if i == odd else 0, 1) for i in range(12)}
    y = run(lambda x: x.sum(axis=1), inputs, totals=False)["y"]
    assert_allclose([y.mean.value, y.std.value**2], [5.5, 1.25], rtol=1e-10)


@pytest.mark.parametrize("options", [{}, {"method": "quadrature", "points": 9}])
def test_the_reciprocal_of_a_lognormal(options):
    y = run(lambda x: 1 / x[:, 0], {"x": uq.LogNormal(500, 270)}, not options, **options)["y"]
    assert_allclose([y.mean.value, y.std.value], [2.5832e-3, 1.39493e-3], rtol=5e-6)


@pytest.mark.slow
@pytest.mark.parametrize("change", [lambda y: 1e9 + y, lambda y: 1e-12 * y, lambda y: -y])
def test_neither_the_origin_nor_the_units_of_an_output_matter(change):
    case = CASES["borehole"]
    plain, changed = (
        run(f, case.inputs, False, runs=40)["y"] for f in (case.f, lambda x: change(case.f(x)))
    )
    assert_allclose(indices(changed), indices(plain), atol=1e-5)


def test_an_output_that_varies_only_by_round_off_is_named():
    with pytest.warns(uq.UQWarning, match="'y' shows no variation beyond round-off"):
        y = run(lambda x: (x[:, 0] + 1) - x[:, 0])["y"]
    assert not indices(y).any()
    assert (y.std.value, y.fit_error) == (0, 0)


def test_tolerance_adds_runs_until_it_is_met():
    loose, tight = (run(exp_cosine, totals=False, tolerance=t) for t in (0.02, 1e-4))
    assert loose.runs < tight.runs < 150
    assert np.max(indices(tight["y"], "high") - indices(tight["y"], "low")) / 2 <= 1e-4
    with pytest.warns(uq.UQWarning, match="tolerance=1e-09 was not reached in 30 runs"):
        run(exp_cosine, totals=False, tolerance=1e-9, runs=30)


def noisy(x):
    return x[:, 0] + 0.2 * np.sin(1e6 * x[:, 1])


def fit_with_unchecked_gradients(f, runs):
    x = unit_points(3, runs)
    points, slopes = (dict(zip(CUBE, a.T, strict=True)) for a in (x, gradients_of(f, x)))
    return uq.HDMR.fit(CUBE, points, {"y": f(x)}, {"y": slopes}).statistics()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "mean", "variance"),
    [
        (lambda x: (x[:, 0].real > 0.6) + x[:, 1] / 2, 0.65, 0.24 + 1 / 48),
        (noisy, 0.5, 1 / 12 + 0.02),
        (lambda x: x[:, 0] + 3 * np.exp(-(((x[:, 1] - 0.4) / 0.01) ** 2)), 0.55317, 0.19331),
    ],
    ids=["step", "noise", "spike"],
)
@pytest.mark.parametrize("totals", [False, True])
def test_a_model_that_cannot_be_followed_gets_wide_intervals(f, mean, variance, totals):
    # A driver refuses the gradients of noise, since they do not match its differences.
    fit = fit_with_unchecked_gradients if totals and f is noisy else partial(run, totals=totals)
    with pytest.warns(uq.UQWarning, match="does not follow.*SobolDriver"):
        y = fit(f, runs=64)["y"]
    assert covers(y.mean, mean)
    assert covers(y.std, variance**0.5)
    assert y.total_order["a"].error > 0.02


@pytest.mark.parametrize(
    ("f", "law", "mean", "std"),
    [
        (np.log, uq.Uniform(0, 1), -1, 1),
        (np.sqrt, stats.expon(), np.sqrt(np.pi) / 2, np.sqrt(1 - np.pi / 4)),
        (lambda x: x + 2 * (x - 0.5) * (x.real > 0.5), uq.Uniform(0, 1), 0.75, np.sqrt(17 / 48)),
    ],
    ids=["logarithm", "root", "piecewise linear"],
)
def test_derivatives_do_not_make_a_rough_fit_overconfident(f, law, mean, std):
    y = run(f, {"x": law}, runs=20)["y"]
    assert covers(y.mean, mean)
    assert covers(y.std, std)


@pytest.mark.slow
def test_a_few_slopes_of_a_table_do_not_pin_down_the_std():
    def table(x):  # of slope 1.15 but for short dips, which a few gradients are likely to miss
        phase = 3 * x[:, 0] - np.floor(3 * x[:, 0].real)
        ripple = np.where(phase.real < 0.9, phase, 9 * (1 - phase))
        return x[:, 0] + 0.05 * ripple + 0.3 * x[:, 1] + 0.2 * x[:, 2]

    std = table(stats.qmc.Sobol(3, rng=0).random(2**16)).std()
    inputs = dict.fromkeys("abc", uq.Uniform(0, 1))
    with warnings.catch_warnings(action="ignore"):
        found = [run(table, inputs, runs=6, seed=seed)["y"].std for seed in range(10)]
    assert sum(covers(estimate, std) for estimate in found) >= 9


def test_an_output_that_a_solver_holds_fixed_is_named():
    with pytest.warns(uq.UQWarning, match="'y' varies only in its last digits"):
        run(lambda x: 1e4 + 1e-7 * np.sin(1e6 * x), {"x": uq.Uniform(0, 1)}, totals=False, runs=12)


def test_variance_that_lives_in_a_tail_is_found():
    case = DSA_PROBLEMS["additive"]
    y, first = run(case.f, case.inputs, totals=False, runs=200)["y"], np.array(case.exact)[:, 0]
    assert_allclose(indices(y)[0], first, atol=5e-3)
    assert covers(y.first_order["x2"], first[1])


@quietly
def test_a_kink_does_not_make_the_tails_soar():
    inputs = {"a": uq.Normal(0, 1), "b": stats.gamma(2)}
    y = run(lambda x: np.abs(x[:, 0]) + np.sqrt(x[:, 1]), inputs, False, runs=200)["y"]
    std = np.sqrt(1 - 2 / np.pi + 2 - special.gamma(2.5) ** 2)
    assert covers(y.std, std)
    assert y.std.error < 0.05 * std


def test_discrete_inputs_even_with_a_rare_outcome():
    inputs = {"a": uq.Choice(["al", "ti", "cf"], [0.5, 0.49, 0.01]), "b": uq.Uniform(0, 1)}
    effect, odds = np.array([1.0, 2.0, 13.0]), np.array([0.5, 0.49, 0.01])
    model = uq.Function(
        lambda a, b: effect[["al", "ti", "cf"].index(a)] + b, gradient=lambda a, b: {"y": {"b": 1}}
    )
    result = uq.analyze(model, uq.HDMRDriver(inputs, "y", runs=20, seed=0, gradients=True))
    variance = odds @ effect**2 - (odds @ effect) ** 2
    assert_allclose(result["y"].first_order["a"].value, variance / (variance + 1 / 12), atol=1e-6)
    assert_allclose(result.surrogate.predict({"a": ["cf", "al"], "b": 0.5})["y"], [13.5, 1.5], 1e-5)


def test_failed_runs_cost_only_themselves_and_widen_risks():
    with pytest.warns(uq.UQWarning, match="runs failed"):
        result = run(lambda x: np.where(x[:, 0].real > 0.9, np.nan, x.sum(axis=1)), runs=40)
    y, failed = result["y"], np.isnan(result.y["y"]).mean()
    assert failed > 0
    assert_allclose(indices(y), 1 / 3)
    assert_allclose(y.risk(upper=5).high, failed, atol=1e-3)
    assert y.quantile(0.95).high == np.inf


def test_risks_and_quantiles():
    inputs = {"a": uq.Normal(0, 0.3), "b": uq.Normal(0, 0.4)}
    y = run(lambda x: np.exp(x.sum(axis=1)), inputs, runs=20)["y"]
    law = stats.lognorm(0.5)
    assert covers(y.risk(upper=3, lower=0.5), law.sf(3) + law.cdf(0.5))
    assert covers(y.quantile(0.99), law.ppf(0.99))
    assert y.risk(upper=3).error < 0.02 * law.sf(3)


def test_groups_and_interactions():
    inputs = dict.fromkeys("abcd", uq.Normal(0, 1))

    def f(x):
        return x[:, 0] + x[:, 0] * x[:, 1] + 2 * x[:, 1] * x[:, 2] + 2 * x[:, 3]

    y = run(f, inputs, runs=16, groups={"ab": ["a", "b"]})["y"]
    assert list(y.first_order) == ["ab", "c", "d"]
    assert_allclose(indices(y), [[0.2, 0, 0.4], [0.6, 0.4, 0.4]], atol=1e-10)
    assert_allclose(y.interaction("ab", "c").value, 0.4)
    with pytest.raises(ValueError, match="no input or group 'a'"):
        y.interaction("a", "c")


@pytest.mark.slow
@pytest.mark.parametrize("linked", [2, 6])
def test_correlated_inputs_have_moments_and_indices_only_as_a_group(linked):
    names = [f"x{i}" for i in range(linked)]
    chain = dict.fromkeys(pairwise(names), 0.4)
    inputs = uq.Inputs(dict.fromkeys([*names, "z"], uq.Normal(0, 1)), chain)
    result = run(lambda x: x[:, 0] * x[:, 1] + x.sum(axis=1), inputs, runs=20)
    variance = 1 + 0.4**2 + linked + 0.8 * (linked - 1) + 1
    assert covers(result["y"].mean, 0.4)
    assert covers(result["y"].std, variance**0.5)
    assert result["y"].std.error < (1e-9 if linked == 2 else 1e-2)
    assert "Sobol" not in repr(result)
    with pytest.raises(ValueError, match="'x0' and 'x1', which are correlated"):
        result["y"].first_order["z"]
    grouped = result.surrogate.statistics(groups={"linked": names})["y"]
    assert covers(grouped.first_order["z"], 1 / variance)


@pytest.mark.slow
def test_many_outputs_share_the_runs():
    weights = np.linspace(0, 1, 40)

    def f(x):
        return np.outer(np.exp(x[:, 0]), weights) + np.outer(x[:, 1], 1 - weights)

    y = run(f, runs=10)["y"]
    part = weights**2 * ((np.e**2 - 1) / 2 - (np.e - 1) ** 2)
    assert_allclose(y.first_order["a"].value, part / (part + (1 - weights) ** 2 / 12), atol=1e-5)
    assert y.fit_error.shape == y.risk(upper=2).value.shape == (40,)


def test_limits_on_order_and_degree_hold():
    with pytest.warns(uq.UQWarning, match="does not follow"):
        surrogate = run(exp_cosine, runs=30, max_order=1, degree=2).surrogate
    grid = np.meshgrid(*[np.linspace(0, 1, 5)] * 3, indexing="ij")
    y = surrogate.predict(dict(zip("abc", map(np.ravel, grid), strict=True)))["y"].reshape(5, 5, 5)
    assert max(np.abs(np.diff(y, 2, axis)).max() for axis in range(3)) > 1e-3
    for axis in range(3):
        assert_allclose(np.diff(y, 3, axis), 0, atol=1e-12)
        assert_allclose(np.diff(np.diff(y, 1, axis), 1, axis - 1), 0, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "random", "degree": 5, "runs": 20}, "at least 93 successful runs"),
        ({"method": "random", "degree": 60}, "10,981 terms"),
        ({"points": 4}, "points=4 has no meaning"),
        ({"method": "cut", "degree": 4, "points": 3}, "needs points=5"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        run(exp_cosine, totals=False, **options)


def test_a_coupled_model_against_sampling():
    inputs = {"x": uq.Uniform(0.5, 1.5), "z": uq.Normal([5, 2], 0.2)}
    result = uq.analyze(sellar(), uq.HDMRDriver(inputs, ["obj"], runs=12, seed=0))
    sampled = uq.analyze(sellar(), uq.MonteCarloDriver(inputs, ["obj"], samples=128, seed=1))
    assert result.gradient_runs >= 12
    assert_allclose(result.surrogate.predict(sampled.x)["obj"], sampled.y["obj"], rtol=1e-5)
    assert covers(sampled["obj"].std, result["obj"].std.value)
