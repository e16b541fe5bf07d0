"""Distributional sensitivity, against exact tables, closed forms and brute force."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import openmdao_uq as uq
from openmdao_uq.inputs._space import Space
from openmdao_uq.methods.dsa._narrowing import pivot_range
from tests.support.functions import DSA_PROBLEMS, KEPT
from tests.support.models import Function, problem
from tests.support.studies import paragraphs, study


def interpolated(inputs, f, points=7, **options):
    return study(uq.DSADriver, inputs, f, False, method="quadrature", points=points, **options)


@pytest.fixture(scope="module")
def solved():
    return {
        name: study(uq.DSADriver, p.inputs, p.f, triangular=p.triangular, seed=0)
        for name, p in DSA_PROBLEMS.items()
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", DSA_PROBLEMS)
def test_the_thesis_problems_with_default_options(solved, name):
    case, y = DSA_PROBLEMS[name], solved[name]["y"]
    found = [[*y.zeta(label, KEPT).value, y.eta[label].value] for label in case.inputs]
    np.testing.assert_allclose(found, case.exact, atol=0.01 if name == "additive" else 0.002)
    assert solved[name].runs <= case.runs


def test_narrowing_can_rank_inputs_otherwise_than_fixing(solved):
    result = solved["additive"]
    assert sorted(result.x, key=lambda label: -result["y"].eta[label].value) == ["x2", "x1", "x3"]
    rows = re.findall(r"^  (x\d) .*? (\d) .*? (\d) ", str(result), re.MULTILINE)
    assert rows == [("x2", "2", "1"), ("x1", "3", "2"), ("x3", "1", "3")]
    assert "Narrowing x2 pays most, though fixing x3" in " ".join(paragraphs(result))


def test_narrowing_can_raise_the_variance(solved):
    assert solved["Ishigami"]["y"].zeta("x1", 0.75).high < 0


def test_an_input_that_only_interacts(solved):
    y, s = solved["Ishigami"]["y"], 0.6
    nodes, weights = np.polynomial.legendre.leggauss(12)
    factor = 1 + 0.1 * (np.pi * (s * nodes + (1 - s) * nodes[:, None])) ** 4
    mean, square = factor @ weights / 2, factor**2 @ weights / 2
    variance, whole = 10.8445879407, 1 + 0.2 * np.pi**4 / 5 + 0.01 * np.pi**8 / 9
    own = 0.311095261089 - (square - mean**2) @ weights / 4 / variance
    assert y.zeta("x3", s**2).value == pytest.approx(0, abs=1e-4)
    assert y.total_zeta("x3", s**2).value == pytest.approx(own, abs=1e-4)
    assert y.total_zeta("x3", 0).value == pytest.approx(0.311095, abs=1e-4)
    removed = (whole - square @ weights / 2) / 2 / variance
    assert y.variance_removed("x3", s**2).value == pytest.approx(removed, abs=1e-4)
    assert y.total_eta["x3"].low > 0.1


@pytest.mark.parametrize(
    "distribution",
    [uq.LogNormal(2, 0.6), stats.gamma(3), stats.beta(2, 5), uq.Normal(1, 1, lower=0), stats.t(30)],
)
def test_other_distributions_against_brute_force(distribution):
    y = interpolated({"x": distribution}, lambda x: x[:, 0] ** 2 + x[:, 0], points=14)["y"]
    marginal = Space.of({"x": distribution}).marginals[0]
    x = marginal.ppf((np.arange(2**16) + 0.5) / 2**16)
    low, high = marginal.mean + marginal.std * np.array(pivot_range(marginal))
    pivots = low + (high - low) * (np.arange(24)[:, None] + 0.5) / 24
    narrow = pivots + 0.7 * (x - pivots)
    expected = 1 - (narrow**2 + narrow).var(axis=1).mean() / (x**2 + x).var()
    assert y.zeta("x", 0.49).value == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    ("other", "named"),
    [
        (stats.beta(1, 1), uq.Uniform(0, 1)),
        (stats.beta(1, 2), uq.Triangular(0, 0, 1)),
        (uq.Normal(1, 0.5, lower=-3, upper=5), uq.Normal(1, 0.5)),
    ],
)
def test_the_general_rule_reduces_to_the_thesis(other, named):
    a, b = (interpolated({"x": d}, lambda x: x[:, 0] ** 3)["y"].eta["x"] for d in (other, named))
    assert a.value == pytest.approx(b.value, abs=1e-8)


@given(
    st.floats(0, 1).map(lambda c: round(c, 1)), st.floats(0, 1), st.sampled_from(["shape", "mode"])
)
def test_a_linear_effect_falls_with_the_variance_kept(mode, kept, rule):
    inputs = {"x": uq.Triangular(0, mode, 1)}
    y = interpolated(inputs, lambda x: 3 * x[:, 0], triangular=rule)["y"]
    assert y.zeta("x", kept).value == pytest.approx(1 - kept, abs=1e-7)
    assert y.eta["x"].value == pytest.approx(0.5)


def test_constant_mode_for_a_lopsided_triangle():
    y = interpolated({"x": uq.Triangular(0, 1, 4)}, lambda x: x[:, 0] ** 2, triangular="mode")["y"]

    def variance(a, b):
        law = stats.triang((1 - a) / (b - a), a, b - a)
        return law.moment(4) - law.moment(2) ** 2

    # With 30% of 1 + 3 + 9 left, any lower end from 0 to the mode has an upper end within 4.
    lefts = (np.arange(20) + 0.5) / 20
    narrow = [variance(1 - p, 1 + (np.sqrt(4 * 3.9 - 3 * p**2) - p) / 2) for p in lefts]
    assert y.zeta("x", 0.3).value == pytest.approx(1 - np.mean(narrow) / variance(0, 4), abs=1e-4)


@pytest.mark.filterwarnings("ignore::openmdao_uq.UQWarning")
def test_errors_carry_those_of_the_surrogate():
    case, misses, errors = DSA_PROBLEMS["Ishigami"], 0, []
    for seed in range(5):
        y = study(uq.DSADriver, case.inputs, case.f, False, runs=22, seed=seed)["y"]
        for label, exact in zip(case.inputs, case.exact, strict=True):
            misses += not y.eta[label].low <= exact[-1] <= y.eta[label].high
            errors.append(y.eta[label].error)
    assert misses <= 2
    assert np.median(errors) > 1e-3


def test_scale_does_not_matter():
    def etas(scale, origin, size):
        def f(x):
            a, b = x[:, 0] / scale, x[:, 1] - origin
            return size * (a**3 + a * b)

        inputs = {"a": uq.Uniform(0, scale), "b": uq.Normal(origin, 1)}
        return [e.value for e in interpolated(inputs, f)["y"].total_eta.values()]

    np.testing.assert_allclose(etas(1e-9, 1e8, 1e-12), etas(1, 0, 1), atol=1e-6)


def test_arrays_groups_files_and_plots():
    model = Function(lambda x: [x[0] + 2 * x[1], x[1] ** 2], np.zeros(2), np.zeros(2))
    options = {"method": "quadrature", "points": 6, "groups": {"all": ["x"]}}
    result = uq.analyze(problem(model), uq.DSADriver({"x": uq.Uniform(-1, 1)}, ["y"], **options))
    result.save("dsa.uq")
    for each in (result, uq.load("dsa.uq"), uq.dsa(result.surrogate)):
        zeta = each["y"].zeta("x", [0, 0.5, 1]).value
        np.testing.assert_allclose(zeta[:, 0], [[0.2, 0.8], [0.1, 0.4], [0, 0]], atol=1e-12)
        np.testing.assert_allclose(each["y"].eta["x[0]"].value, [0.1, 0], atol=1e-12)
    assert uq.dsa(result).runs == 0
    assert result["y"].first_order["all"].value == pytest.approx([1, 1])
    assert len(result.plot("y[0]").axes[0].lines) == 3
    assert result.plot(kind="ranking").axes[0].get_title() == "y[0]"
    plt.close("all")


def test_an_output_that_does_not_vary():
    with pytest.warns(uq.UQWarning, match="'y'"):
        result = interpolated({"x": uq.Normal(0, 1)}, lambda x: 3 + 0 * x[:, 0])
    assert result["y"].eta["x"].value == result["y"].total_zeta("x", 0.3).value == 0


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"x": uq.Choice([1, 2])}, "discrete input 'x'"),
        ({"x": stats.cauchy()}, "finite mean and std.*'x'"),
        (uq.Inputs({"x": uq.Normal([0, 0], 1)}, {("x[0]", "x[1]"): 0.5}), "correlated"),
    ],
)
def test_inputs_that_cannot_be_narrowed_are_refused_before_any_run(inputs, message):
    model = Function(np.sum, np.zeros(2) if "corr" in message else 1.0)
    with pytest.raises(ValueError, match=message):
        uq.analyze(problem(model), uq.DSADriver(inputs, ["y"]))
    assert model.calls == 0


def test_bad_questions(solved):
    result = solved["Ishigami"]
    for kept in (-0.1, 50, np.nan, "half"):
        with pytest.raises(ValueError, match="variance_kept must be a fraction"):
            result["y"].zeta("x1", kept)
    with pytest.raises(ValueError, match="Did you mean 'x1'"):
        result["y"].zeta("X1", 0.5)
    with pytest.raises(ValueError, match="'shape' or 'mode'"):
        uq.dsa(result.surrogate, triangular="peak")
    with pytest.raises(TypeError, match="takes a surrogate"):
        uq.dsa({})
