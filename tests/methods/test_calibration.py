"""Updating inputs from test data, against closed forms and quadrature."""

import warnings
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import openmdao_uq as uq
from tests.support.studies import count_pictures, study

pytestmark = pytest.mark.filterwarnings("error::openmdao_uq.UQWarning", "error::RuntimeWarning")
N, TESTS = uq.Normal, {"y": [0.8, 1.1, 0.7, 1.4]}


def fitted(inputs, f, runs=12, gradients=True, seed=0):
    return study(uq.HDMRDriver, inputs, f, gradients, runs=runs, seed=seed)


def first_two(x):
    return x[:, 0] + x[:, 1]


@cache
def of_a_sum():
    return fitted({"a": N(0, 1), "b": N(0, 1), "c": uq.Uniform(0, 1)}, first_two).surrogate


@cache
def of_a_spring():
    """The stretch is known to be the load, a condition of each test, times a compliance."""
    inputs = {"compliance": N(2, 0.5, units="mm/kN"), "load": uq.Uniform(0, 4, units="kN")}
    x = uq.Inputs(inputs).sample(30, seed=0)
    return uq.HDMR.fit(inputs, x, {"stretch": x["compliance"] * x["load"]}, units={"stretch": "mm"})


def test_a_sum_of_two_normal_inputs():
    posterior = uq.calibrate(of_a_sum(), TESTS, noise={"y": 0.5}, seed=0)
    again = fitted(posterior.inputs, first_two, runs=8)
    for y in (posterior["y"], again["y"], posterior.surrogate.statistics()["y"]):
        np.testing.assert_allclose([y.mean, y.std], [0.9697, 0.2462], atol=0.004)
    assert abs(posterior["y"].std.value - 0.24618) < 4 * posterior["y"].std.error
    np.testing.assert_allclose([posterior["a"].std, posterior.inputs["a"].std], 0.7177, atol=0.01)
    assert [*posterior.inputs.correlation] == [("a", "b")]
    assert posterior.inputs["c"].std == pytest.approx(12**-0.5, rel=1e-12)
    assert (posterior.uninformed, posterior.runs) == (["c"], 0)
    assert posterior.diagnostics["r_hat"] < 1.01
    assert posterior.before["y"].std.value == pytest.approx(2**0.5)
    assert posterior.risk({"y": {"upper": 1.5}}).value == pytest.approx(0.0156, abs=0.003)

    assert "taught nothing about c" in str(posterior)
    assert len(posterior.plot().axes) == 4
    plt.close("all")
    posterior.save("posterior.uq")
    assert str(uq.load("posterior.uq")) == str(posterior)
    assert count_pictures(posterior) >= 2


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.floats(-1, 1), st.floats(-4, 0.5))
def test_any_one_measurement(value, exponent):
    noise, y = 10**exponent, uq.calibrate(of_a_sum(), {"y": value}, 10**exponent, seed=0)["y"]
    std = (1 / 2 + 1 / noise**2) ** -0.5
    np.testing.assert_allclose([y.mean, y.std], [value * (std / noise) ** 2, std], atol=0.03 * std)


def test_tests_at_known_conditions_in_every_form():
    loads, measured = np.array([1.0, 2.0, 3.0]), np.array([2.4, np.nan, 6.6])
    precision = 4 + 10 / 0.2**2
    expected = [(2 * 4 + (2.4 + 3 * 6.6) / 0.2**2) / precision, precision**-0.5]
    Path("tests.csv").write_text(
        "Spring tests\n\nload [N];stretch (cm)\n1000;0,24\n2000;\n3000;0,66\n"
    )
    forms = [
        ({"stretch": measured, "load": loads}, 0.2),
        (pd.DataFrame({"load (kN)": loads, "stretch": measured}), {"stretch": [0.2, 9, 0.2]}),
        ("tests.csv", {"stretch": 0.02}),
    ]
    for data, noise in forms:
        inputs = uq.calibrate(of_a_spring(), data, noise, seed=0).inputs
        found = inputs["compliance"]
        np.testing.assert_allclose([found.mean, found.std], expected, atol=0.002)
        assert (inputs["load"].mean, inputs.correlation) == (2, {})


@pytest.mark.slow
def test_two_peaks_get_their_weights_and_a_curve_is_not_passed_off_as_a_correlation():
    prior = fitted({"a": N(0.2, 1), "b": N(0, 0.01)}, lambda x: x[:, 0] ** 2 + x[:, 1], 16)
    with pytest.warns(uq.UQWarning) as caught:
        posterior = uq.calibrate(prior, {"y": 1}, 0.03, seed=0)
    assert any("cannot represent the posterior" in str(own.message) for own in caught)
    assert posterior["a"].risk(upper=0).value == pytest.approx(1 / (1 + np.exp(-0.4)), abs=0.02)


@pytest.mark.slow
def test_bounded_inputs_stay_so_unless_that_would_lose_what_the_tests_taught():
    prior = fitted({"x": uq.Uniform(np.zeros(3), 1)}, lambda x: x.sum(axis=1), 8)
    loose = uq.calibrate(prior, {"y": 1.9}, 0.4, seed=0)
    assert 0 <= loose.inputs["x"].ppf(1e-9).min() < loose.inputs["x"].ppf(1 - 1e-9).max() <= 1
    with pytest.warns(uq.UQWarning, match="beyond the prior's bounds"):
        tight = uq.calibrate(prior, {"y": 1.6}, 0.02, seed=0)
    for own in (loose, tight):
        found = own.surrogate.statistics()["y"].std.value
        assert found == pytest.approx(own["y"].std.value, rel=0.03)


def test_a_field_is_updated_where_it_was_measured():
    at = np.linspace(0, 1, 9)
    model = lambda t=0 * at: {"root": t[0], "tip": t[-1]}  # noqa: E731
    inputs = {"t": uq.Offset(uq.Field(N(0, 1), at, 1))}
    prior = uq.analyze(model, uq.HDMRDriver(inputs, ["root", "tip"], runs=16, seed=0))
    posterior, rho = uq.calibrate(prior, {"root": 0.5}, 0.1, seed=0), np.exp(-(at**2) / 2)
    for t in (posterior["t"], posterior.inputs["t"]):
        np.testing.assert_allclose(t.mean, 0.5 * rho / 1.01, atol=0.02)
        np.testing.assert_allclose(t.std, np.sqrt(1 - rho**2 / 1.01), rtol=0.03)
    again = uq.analyze(model, uq.HDMRDriver(posterior.inputs, "root", runs=16, seed=0))
    assert again["root"].std.value == pytest.approx(0.0995, rel=0.03)


@pytest.mark.parametrize(
    ("data", "noise", "words"),
    [
        ({"y": [9, 9.2]}, 0.5, "outside what the model can give"),
        ({"y": [3.9]}, 0.1, "pull input 'a', 'b' past the runs"),
        ({"y": [-2, 2, 0, 1]}, 0.1, "scatter about 17 times"),
        ({"y": [1], "c": [3]}, 0.5, "with 'c' beyond the range of the runs"),
        (pd.DataFrame({"y": [1], "date": ["May"]}), 0.5, "'date' is no output"),
    ],
)
def test_doubtful_data_are_pointed_out(data, noise, words):
    with pytest.warns(uq.UQWarning):
        posterior = uq.calibrate(of_a_sum(), data, noise, seed=0)
    assert any(words in message for message in posterior.warnings)


@pytest.mark.parametrize(
    ("data", "noise", "words"),
    [
        ({"yy": [1]}, 0.1, "Did you mean 'y'"),
        ({"a": [1]}, 0.1, "no measurements of an output"),
        (TESTS, None, r"noise=\{'y'"),
        (TESTS, {"y": 0}, "noise positive"),
        (TESTS | {"c": [0.1, 0.2]}, 0.1, "conditions for 2 tests, and 4"),
        (TESTS | {"c": [0.1, np.nan, 0, 0]}, 0.1, "give it for every test"),
    ],
)
def test_bad_input(data, noise, words):
    with pytest.raises(ValueError, match=words):
        uq.calibrate(of_a_sum(), data, noise)


def test_entries_of_an_array_are_measured_once_and_with_a_plain_noise():
    driver = uq.HDMRDriver({"a": N(0, 1)}, "y", runs=8, seed=0)
    prior = uq.analyze(lambda a: a * np.ones(2), driver)
    with pytest.raises(ValueError, match="by entry or by test"):
        uq.calibrate(prior, {"y[0]": [1, 1], "y[1]": [0, 0]}, {"y": [0.1, 10]})
    with pytest.raises(ValueError, match="an entry twice"):
        uq.calibrate(prior, {"y": [[1, 0]], "y[0]": [1]}, {"y": 0.1})


def test_a_posterior_is_not_taken_for_runs_and_keeps_what_was_fixed():
    known = of_a_sum().statistics({"c": 0.5}).surrogate
    posterior = uq.calibrate(known, TESTS, 0.5, seed=0)
    assert posterior.uninformed == []
    with pytest.raises(TypeError, match="no runs of the model"):
        study(uq.HDMRDriver, posterior.inputs, first_two, reuse=posterior)
    with pytest.raises(ValueError, match="posterior.surrogate.statistics"):
        posterior["y"].sensitivities()


@pytest.mark.slow
@pytest.mark.parametrize(("runs", "noise", "trials"), [(40, 0.1, 50), (9, 0.005, 50)])
def test_the_intervals_cover_also_if_the_surrogate_errs_more_than_the_tests(runs, noise, trials):
    warnings.simplefilter("ignore", uq.UQWarning)
    inputs = uq.Inputs({"a": N(0, 1), "b": uq.Uniform(0, 1), "load": uq.Uniform(0, 2)})

    def f(x):
        return np.exp(0.3 * x[:, 0]) + x[:, 2] * np.sin(2 * x[:, 1])

    loads, rng, covered = np.linspace(0.2, 1.8, 6), np.random.default_rng(0), []
    truths, priors = (
        inputs.sample(trials, seed=1),
        [fitted(inputs, f, runs, False, s) for s in range(10)],
    )
    for k, true in enumerate(zip(truths["a"], truths["b"], strict=True)):
        y = f(np.column_stack([np.tile(true, (6, 1)), loads])) + noise * rng.standard_normal(6)
        posterior = uq.calibrate(priors[k % 10], {"y": y, "load": loads}, noise, seed=k)
        ends = np.array([posterior[name].quantile([0.025, 0.975]).value for name in "ab"])
        covered += [*(ends[:, 0] <= true) & (true <= ends[:, 1])]
    assert np.mean(covered) >= 0.9
