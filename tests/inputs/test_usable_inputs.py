"""Distributions as things to use: their functions, samples, measurements and correlations."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import openmdao_uq as uq
from tests.support.studies import study

pytestmark = pytest.mark.filterwarnings("error::openmdao_uq.UQWarning", "error::RuntimeWarning")
N = uq.Normal
THREE = dict.fromkeys("abc", N(0, 1))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (N([1, 2], 3, lower=0), stats.truncnorm([-1 / 3, -2 / 3], np.inf, [1, 2], 3)),
        (uq.Offset(uq.Triangular(0, 1, 4)), stats.triang(0.25, 0, 4)),
        (uq.Distribution(stats.gamma(3)), stats.gamma(3)),
    ],
)
def test_its_functions_are_scipy_s(ours, theirs):
    x = np.array([[-1.0], [0.2], [0.9]])
    for name, at in (("pdf", x), ("cdf", x), ("ppf", np.abs(x) / 2)):
        np.testing.assert_allclose(getattr(ours, name)(at), getattr(theirs, name)(at), rtol=1e-12)
    assert stats.kstest(theirs.cdf(ours.sample(500, seed=0)).ravel(), "uniform").pvalue > 0.01


def test_a_choice_has_probabilities_and_gives_its_own_objects():
    assert uq.Choice([2, 4], [0.75, 0.25]).pdf([2, 3, 4]).tolist() == [0.75, 0, 0.25]
    assert set(uq.Choice(["steel", "oak"]).sample(20, seed=0)) == {"steel", "oak"}
    with pytest.raises(ValueError, match="has an interval"):
        N(uq.Interval(0, 1), 1).cdf(0)


def test_inputs_are_sampled_together_and_drawn():
    inputs = uq.Inputs({"a": N(0, 1), "h": uq.Uniform([0, 5], 6)}, {("a", "h[1]"): 0.6})
    found = inputs.sample(4000, seed=1)
    assert np.corrcoef(found["a"], found["h"][:, 1])[0, 1] == pytest.approx(0.6, abs=0.03)
    np.testing.assert_equal(found, inputs.sample(4000, seed=1))
    others = {"c": uq.Interval(0, 1), "t": uq.Field(N(0, 1), [0, 1], 1), "k": uq.Choice(["x", "y"])}
    assert len(uq.Inputs({**inputs} | others).plot().axes) == 5
    plt.close("all")


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(-1000, 1000), min_size=3, max_size=30, unique=True), st.integers(-9, 9))
def test_an_empirical_input_keeps_the_moments_of_its_measurements(values, exponent):
    values = np.array(values) * 10.0**exponent
    made, p = uq.Empirical(values, lower=-np.inf), (np.arange(20_000) + 0.5) / 20_000
    x, std = made.ppf(p), values.std(ddof=1)
    np.testing.assert_allclose([x.mean(), x.std()], [values.mean(), std], atol=3e-3 * std)
    np.testing.assert_allclose(made.cdf(x), p, atol=2e-3)


def test_many_measurements_give_their_distribution_and_bounds_hold():
    truth = stats.gamma(2)
    made = uq.Empirical(np.append(truth.rvs(20_000, random_state=0), np.nan), lower=0)
    x = np.linspace(0, 20, 2001)
    assert np.abs(made.cdf(x) - truth.cdf(x)).max() < 0.015
    assert integrate.trapezoid(made.pdf(x), x) == pytest.approx(1, abs=2e-3)
    assert made.ppf(1e-12) >= 0
    result = study(uq.HDMRDriver, {"x": made}, lambda x: x[:, 0] ** 2, runs=8, seed=0)
    assert result["y"].mean.value == pytest.approx(made.mean**2 + made.std**2, rel=1e-4)


def test_a_long_tail_does_not_distort_the_bulk():
    values = stats.lognorm(2).rvs(20_000, random_state=0)
    with pytest.warns(uq.UQWarning, match="no value is negative.*lower=0"):
        made = uq.Empirical(values)
    x = np.array([1, 3, 10, 100])
    np.testing.assert_allclose(made.cdf(x), (values[:, None] <= x).mean(axis=0), atol=0.02)


def test_every_form_of_a_correlation_gives_the_same_pairs():
    matrix = np.array([[1, 0.3, 0], [0.3, 1, -0.2], [0, -0.2, 1]])
    frame = pd.DataFrame(matrix, index=[*"abc"], columns=[*"abc"])
    lower = frame.where(np.tri(3, dtype=bool))
    for form in (matrix, matrix.tolist(), frame, frame[[*"cab"]], lower, pd.DataFrame(matrix)):
        assert uq.Inputs(THREE, form).correlation == {("a", "b"): 0.3, ("b", "c"): -0.2}
    by_rows = uq.Inputs(THREE, pd.DataFrame(matrix, index=[*"bac"]))
    assert by_rows.correlation == {("b", "a"): 0.3, ("a", "c"): -0.2}


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        (np.eye(2), "2 rows, but the inputs have 3"),
        (2 * np.eye(3), "Divide a covariance matrix"),
        (np.triu(np.full((3, 3), 0.2), 1) + np.eye(3), "0.2 one way and 0 the other"),
        (pd.DataFrame(np.eye(2), index=[*"ab"], columns=[*"ac"]), "Name the same inputs"),
    ],
)
def test_a_wrong_matrix_is_refused(matrix, words):
    with pytest.raises(ValueError, match=words):
        uq.Inputs(THREE, matrix)


@pytest.mark.parametrize("each", [N(0, 0.2), uq.Uniform(0, 0.2 * 12**0.5)])
def test_a_matrix_that_is_singular_only_by_round_off_is_valid(each):
    at = np.linspace(0, 1, 20)
    smooth = np.exp(-(np.subtract.outer(at, at) ** 2) / 0.5)
    x = uq.Inputs({"t": each}, smooth).sample(20_000, seed=0)["t"]
    assert x.mean(axis=1).std() == pytest.approx(0.17286, rel=0.02)


@pytest.mark.parametrize("each", [N(0, 1), uq.Uniform(0, 1)])
def test_a_slightly_impossible_matrix_is_offered_the_nearest_valid_one(each):
    inputs, typed = dict.fromkeys("abc", each), [[1, 0.9, 0.61], [0.9, 1, 0.9], [0.61, 0.9, 1]]
    with pytest.raises(ValueError, match=r"nearest valid.*\('a', 'b'\): 0.89") as caught:
        uq.Inputs(inputs, typed)
    valid = uq.Inputs(inputs, caught.value.nearest).correlation
    np.testing.assert_allclose([*valid.values()], [0.9, 0.61, 0.9], atol=0.01)


def test_fixing_an_input_conditions_those_that_are_correlated_with_it():
    inputs = uq.Inputs({"a": N(0, 1), "b": N(0, 1), "c": N(0, 2)}, {("b", "c"): 0.9})
    surrogate = study(uq.HDMRDriver, inputs, lambda x: x.sum(axis=1), runs=8, seed=0).surrogate
    y = surrogate.statistics({"c": 2})["y"]
    np.testing.assert_allclose([y.mean, y.std], [2.9, 1.19**0.5])
    assert y.risk(upper=5).value == pytest.approx(stats.norm.sf(5, 2.9, 1.19**0.5), rel=1e-3)
    assert y.total_order["c"].value == pytest.approx(0, abs=1e-12)
    assert surrogate.statistics({"a": 1, "b": N(1, 1)})["y"].mean.value == pytest.approx(2)
    with pytest.warns(uq.UQWarning, match="extrapolates: input 'a'"):
        surrogate.statistics({"a": 9})
    with pytest.raises(ValueError, match="Use predict"):
        surrogate.statistics(dict.fromkeys("abc", 0))


def test_what_has_been_fixed_stays_so_also_in_a_file():
    inputs = dict.fromkeys("ab", uq.Uniform(0, 1))
    result = study(uq.HDMRDriver, inputs, lambda x: x[:, 0] ** 2 + x[:, 1], runs=12, seed=0)
    result.surrogate.statistics({"a": 1}).surrogate.save("fixed.uq")
    fixed = uq.load("fixed.uq")
    assert fixed.predict({"b": 0.5})["y"] == pytest.approx(1.5)
    for ask in (fixed.predict, fixed.statistics):
        with pytest.raises(ValueError, match="'a' has been fixed"):
            ask({"a": 0.2, "b": 0.5} if ask == fixed.predict else {"a": uq.Uniform(0, 1)})


def test_a_correlated_choice_is_neither_fixed_nor_given_a_share():
    inputs = uq.Inputs({"k": uq.Choice([0, 1]), "x": N(0, 1)}, {("k", "x"): 0.6})
    result = uq.analyze(lambda k, x: k + x, uq.HDMRDriver(inputs, "y", runs=16, seed=0))
    assert "Shapley" not in str(result)
    with pytest.raises(ValueError, match="discrete input 'k' is correlated"):
        _ = result["y"].shapley
    with pytest.raises(ValueError, match="'k' is discrete and correlated"):
        result.surrogate.statistics({"k": 1})


def test_fixing_a_choice():
    inputs = {"wood": uq.Choice(["oak", "ash"]), "x": uq.Uniform(0, 1)}
    model = lambda wood, x: x * {"oak": 2, "ash": 4}[wood]  # noqa: E731
    surrogate = uq.analyze(model, uq.HDMRDriver(inputs, "y", runs=16, seed=0)).surrogate
    y = surrogate.statistics({"wood": "ash"})["y"]
    np.testing.assert_allclose([y.mean, y.std, y.quantile(0.9)], [2, 4 / 12**0.5, 3.6], rtol=1e-3)
