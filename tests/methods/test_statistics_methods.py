"""The estimators behind StatisticsComp, on numpy functions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import openmdao_uq as uq
from openmdao_uq.inputs._space import Space
from openmdao_uq.methods.statistics._choice import ESTIMATORS, choose
from openmdao_uq.methods.statistics._statistic import Statistic
from openmdao_uq.propagation.differentiable._autodiff import Var
from openmdao_uq.propagation.differentiable._smoothed_cdf import either
from tests.support.functions import total


def space_of(*distributions, correlation=None):
    return Space.of(uq.Inputs({f"x{i}": d for i, d in enumerate(distributions)}, correlation))


def law_of(f, space, method="polynomial", samples=None, seed=0):
    estimator = ESTIMATORS[method](space, choose(space, method, samples)[1], seed)
    steps = 1e-4 * np.diag(space.spread)
    slope = (f(space.nominal + steps) - f(space.nominal - steps)) / 2e-4
    return estimator.law(Var(f(estimator.points)), Var(slope))


def traced(law, kind, **arguments):
    statistic = Statistic("y", kind, arguments)
    return statistic.of(law, *statistic.limits(()).entries()[0])


def value(law, kind, **arguments):
    return float(traced(law, kind, **arguments).value)


@pytest.mark.parametrize("method", ["taylor", "sdes", "polynomial"])
def test_a_linear_model_of_correlated_normals_is_exact_however_far_out(method):
    inputs = uq.Normal(1, 0.3), uq.Normal(2, 0.4), uq.Normal(0, 1)
    law = law_of(total, space_of(*inputs, correlation={("x0", "x1"): 0.5}), method)
    std = np.sqrt(0.09 + 0.16 + 0.12 + 1)
    true, beyond = stats.norm(3, std), std * stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05
    assert value(law, "mean_plus_std", k=-2) == pytest.approx(3 - 2 * std)
    assert value(law, "quantile", level=1e-7) == pytest.approx(true.ppf(1e-7))
    assert value(law, "cvar", level=0.95) == pytest.approx(3 + beyond)
    for level in (0.05, 0.95):
        assert value(law, "cvar", level=level, tail="lower") == pytest.approx(3 - beyond)
    assert value(law, "risk", upper=5, lower=0) == pytest.approx(true.sf(5) + true.cdf(0))
    for index in (-1e4, -10, 0, 3, 40):
        found = value(law, "reliability_index", upper=3 + index * std)
        assert found == pytest.approx(index, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    ("f", "inputs", "true"),
    [
        (total, [stats.gumbel_r()], stats.gumbel_r()),
        (total, [stats.lognorm(0.8)], stats.lognorm(0.8)),
        (total, [stats.gamma(3)] * 5, stats.gamma(15)),
        (lambda x: total(x**2), [uq.Normal(0, 1)] * 3, stats.chi2(3)),
        (lambda x: np.exp(total(x)), [uq.Normal(0, 0.2)] * 2, stats.lognorm(0.2 * 2**0.5)),
    ],
)
def test_tails_that_are_not_normal(f, inputs, true):
    law = law_of(f, space_of(*inputs), samples=24)
    assert (value(law, "mean"), value(law, "std")) == pytest.approx((true.mean(), true.std()), 3e-3)
    for index, error in [(-1, 0.02), (1.645, 0.02), (2.33, 0.03), (4, 0.1)]:
        limit = true.isf(stats.norm.sf(index))
        assert value(law, "reliability_index", upper=limit) == pytest.approx(index, abs=error)
    cvar = true.expect(lb=true.ppf(0.95), conditional=True)
    assert value(law, "cvar", level=0.95) == pytest.approx(cvar, abs=0.03 * true.std())


def test_a_correlated_product_has_its_moments():
    space = space_of(uq.Normal(1, 0.3), uq.Normal(2, 0.4), correlation={("x0", "x1"): 0.5})
    law = law_of(lambda x: x.prod(axis=1), space)
    variance = 0.16 + 4 * 0.09 + 2 * 2 * 0.06 + 0.09 * 0.16 + 0.06**2
    assert (value(law, "mean"), value(law, "std")) == pytest.approx((2.06, variance**0.5), 3e-4)


def test_sampling_converges_for_a_kinked_model():
    law = law_of(lambda x: np.abs(x[:, 0]), space_of(uq.Normal(0, 1)), "sampling", 1024)
    assert value(law, "mean") == pytest.approx(stats.halfnorm.mean(), abs=2e-3)
    assert value(law, "quantile", level=0.95) == pytest.approx(1.96, abs=0.02)


@pytest.mark.parametrize("method", ["sdes", "polynomial"])
def test_curvature_is_found_from_fewer_runs_than_a_quadratic_has_terms(method):
    powers = 0.75 ** np.arange(16)
    space, true = space_of(*[uq.Normal(0, 0.1)] * 16), stats.lognorm(np.linalg.norm(powers) / 10)
    errors = [
        value(law_of(lambda x: np.exp(x @ powers), space, m), "quantile", level=0.99)
        - true.ppf(0.99)
        for m in (method, "taylor")
    ]
    assert abs(errors[0]) < abs(errors[1]) / 4


@pytest.mark.parametrize("method", ESTIMATORS)
def test_tails_are_smooth_through_a_design_where_the_slope_vanishes(method):
    space = space_of(uq.Normal(0, 1), uq.Normal(0, 1))
    estimator, found = ESTIMATORS[method](space, 16, 0), []
    x, tilt = estimator.points, 0.5 * (method == "taylor")  # a Taylor model needs some slope
    for d in np.linspace(-5e-5, 5e-5, 6):
        y, slope = (x[:, 0] + d) ** 2 + tilt * x[:, 1], [2 * d, tilt]
        found.append(value(estimator.law(Var(y), Var(slope)), "quantile", level=0.9))
    # A kink of slope 1e-4 would leave a third difference of 1e-9 or more.
    assert np.abs(np.diff(found, 3)).max() < 1e-9


@pytest.fixture(scope="module", params=ESTIMATORS)
def estimator(request):
    space = space_of(uq.Uniform(1, 2), uq.LogNormal(1, 0.2), uq.Normal(0, 1))
    return ESTIMATORS[request.param](space, 12, 1)


@given(seed=st.integers(0, 10**6), index=st.floats(-30, 30), scale=st.sampled_from([1e-12, 1e9]))
def test_index_and_quantile_agree_at_any_scale_with_exact_derivatives(
    estimator, seed, index, scale
):
    rng, x = np.random.default_rng(seed), estimator.points
    data = np.r_[x @ rng.normal(size=3) + rng.normal() * x[:, 0] * x[:, 2], rng.normal(size=3)]

    def index_at(data, limit):
        y, slope = Var(data[:-3]), Var(data[-3:])
        law = estimator.law(y, slope)
        beta = traced(law, "reliability_index", upper=limit)
        return law, beta.value, np.concatenate(beta.gradient(y, slope))

    limit = data[:-3].mean() + index * data.std()
    law, beta, gradient = index_at(data, limit)
    if abs(beta) < 5:
        assert value(law, "quantile", level=stats.norm.cdf(beta)) == pytest.approx(limit, abs=1e-7)
    step = 1e-6 * rng.normal(size=len(data))
    up, down = (index_at(scale * (data + s), scale * limit)[1] for s in (step, -step))
    assert (up + down) / 2 == pytest.approx(beta, rel=1e-7, abs=1e-7)
    assert (up - down) / 2 == pytest.approx(gradient @ step, rel=1e-4, abs=1e-11)


@pytest.mark.parametrize(("upper", "lower"), [(2, 2.5), (0.1, 0.2), (-3, 3.5), (-30, 31), (9, 9)])
def test_two_limits(upper, lower):
    first, second = Var(upper), Var(lower)
    index, normal = either(first, second), stats.norm
    if index.value > 0:
        assert normal.sf(index.value) == pytest.approx(normal.sf([upper, lower]).sum(), 1e-9, 0)
    else:
        safe = normal.cdf(upper) - normal.sf(lower)
        assert normal.cdf(index.value) == pytest.approx(safe, rel=1e-9, abs=0)
    moved = either(Var(upper + 1e-7), Var(lower + 2e-7)).value - index.value
    assert moved == pytest.approx(np.dot(index.gradient(first, second), [1e-7, 2e-7]), 1e-5)


@pytest.mark.parametrize(
    ("inputs", "samples", "chosen"),
    [
        ([uq.Normal(0, 1)] * 3, None, ("polynomial", 16)),
        ([uq.Normal(0, 1)] * 16, None, ("polynomial", 48)),
        ([uq.Normal(0, 1)] * 16, 32, ("sdes", 32)),
        ([uq.Normal(0, 1)] * 200, None, ("sdes", 32)),
        ([uq.Normal(0, 1)] * 3, 1, ("taylor", 1)),
        ([uq.Choice([1, 2])] * 30, 32, ("sampling", 32)),
        ([stats.cauchy()], None, ("sampling", 256)),
    ],
)
def test_auto(inputs, samples, chosen):
    assert choose(space_of(*inputs), "auto", samples) == chosen


def test_a_polynomial_needs_to_see_a_discrete_input_vary():
    with pytest.raises(ValueError, match="miss some values of the discrete input 'x0'"):
        law_of(total, space_of(uq.Choice([0, 1], [1 - 1e-6, 1e-6])))
