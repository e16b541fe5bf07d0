"""Screening, against effects known in closed form."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import openmdao_uq as uq
from openmdao_uq.methods.morris._selection import influential
from tests.support.models import problem
from tests.support.studies import paragraphs, study

U = uq.Uniform(0, 1)
both_ways = pytest.mark.parametrize("gradients", [False, True], ids=["steps", "gradients"])
pytestmark = pytest.mark.filterwarnings("error")


def screen(f, inputs, gradients, seed=0, **options):
    if isinstance(inputs, int):
        inputs = {f"x{i + 1}": U for i in range(inputs)}
    return study(uq.MorrisDriver, inputs, f, gradients, seed=seed, **options)


def values(estimates):
    return np.array([e.value for e in estimates.values()])


@both_ways
def test_effects_are_per_range(gradients):
    y = screen(lambda x: x.sum(1), {"x1": U, "x2": uq.Uniform(0, 1000)}, gradients)["y"]
    assert values(y.mu_star) == pytest.approx([1, 1000])
    assert values(y.sigma) == pytest.approx([0, 0], abs=1e-9)


@both_ways
def test_sigma_is_about_the_signed_mean(gradients):
    y = screen(lambda x: -3 * x[:, 0], 1, gradients)["y"]
    assert [e["x1"].value for e in (y.mu, y.mu_star, y.sigma)] == pytest.approx([-3, 3, 0])


@both_ways
@pytest.mark.parametrize(
    ("law", "width"),
    [
        (uq.Normal(5, 2), 12),
        (uq.Triangular(0, 1, 4), 4),
        (stats.expon(), np.log(stats.norm.cdf(3) / stats.norm.sf(3))),
        (stats.cauchy(), 2 * stats.cauchy.isf(stats.norm.sf(3))),
        (uq.Choice([1, 2, 5], [0.98, 0.01, 0.01]), 4),
        (stats.poisson(3), 9),
    ],
)
def test_range_of_any_distribution(law, width, gradients):
    result = screen(lambda x: x.sum(1), {"a": law, "b": U}, gradients)
    assert result["y"].mu["a"].value == pytest.approx(width)
    assert np.isfinite(result.x["a"]).all()


def test_a_step_between_names_counts_as_one():
    inputs = {"alloy": uq.Choice(["a", "b", "c"]), "x": U}
    driver = uq.MorrisDriver(inputs, "y", repeats=400, seed=0)
    result = uq.analyze(lambda alloy, x: 2.0 * (alloy == "a") + x, driver)
    assert result["y"].mu_star["alloy"].value == pytest.approx(4 / 3, abs=0.15)


def test_run_counts():
    def f(x):
        return x[:, 0] + x[:, 1] + 1e-3 * x[:, 2:].sum(1)

    assert screen(f, 5, False, repeats=7).runs == 7 * 6
    assert screen(f, 5, False, repeats=7, groups={"g": ["x3", "x4", "x5"]}).runs == 7 * 4
    confirmed, all_kept = screen(f, 5, True, repeats=7), screen(f, 2, True, repeats=7)
    # The check of the gradients takes one gradient more.
    assert (confirmed.runs, confirmed.gradient_runs, all_kept.runs) == (9, 7 + 1, 7)


@both_ways
def test_more_repeats_extend_the_points(gradients):
    few, many = (screen(lambda x: x.sum(1), 4, gradients, repeats=n).x["x2"] for n in (5, 12))
    assert np.array_equal(few, many[: len(few)])


@both_ways
@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-12), (0, 1e-170), (0, 1e170)])
def test_scale_does_not_matter(shift, scale, gradients):
    inputs = {"a": uq.Uniform(0, 1e-9), "b": uq.Uniform(0, 1e8), "c": U}
    result = screen(lambda x: shift + scale * (x @ [1e9, 2e-8, 0]), inputs, gradients)
    assert result.influential() == ["b", "a"]
    assert values(result["y"].mu_star) / scale == pytest.approx([1, 2, 0], abs=1e-5)


@both_ways
def test_round_off_is_no_effect(gradients):
    with pytest.warns(uq.UQWarning, match="'y' does not vary"):
        result = screen(lambda x: np.sin(x[:, 0]) ** 2 + np.cos(x[:, 0]) ** 2, 2, gradients)
    assert result.influential() == []
    assert not values(result["y"].mu_star).any()


@both_ways
def test_an_input_that_matters_to_any_output_is_kept(gradients):
    result = screen(lambda x: x[:, :2] * [1e6, 1e-6], 3, gradients)
    assert result.influential() == ["x1", "x2"]
    assert result["y"].mu["x2"].value == pytest.approx([0, 1e-6])


def test_threshold():
    result = screen(lambda x: x @ [1, 0.3, 0.02, 0], 4, False)
    assert [len(result.influential(t)) for t in (None, 0.5, 0.01, 0)] == [2, 1, 3, 3]
    with pytest.raises(ValueError, match="threshold must be a fraction"):
        result.influential(5)


@given(st.lists(st.floats(1e-3, 10), min_size=1, max_size=300), st.floats(0.01, 0.5))
def test_what_is_dropped_is_below_the_threshold_together(sizes, threshold):
    reach = np.array([*sizes, *[0.02 * max(sizes)] * 200])
    dropped = np.delete(reach, influential(reach[None], threshold))
    assert np.sum(dropped**2) <= threshold * np.sum(reach**2)
    assert (dropped <= threshold * reach.max()).all()


@both_ways
def test_groups_and_correlation(gradients):
    inputs = uq.Inputs({name: uq.Normal(0, 1) for name in "abcd"}, {("a", "b"): 0.8})
    with pytest.raises(ValueError, match="'a' and 'b', which are correlated"):
        screen(lambda x: x.sum(1), inputs, gradients)
    groups = {"ab": ["a", "b"]}
    result = screen(lambda x: x[:, :3].sum(1), inputs, gradients, groups=groups, repeats=512)
    assert result.influential() == ["ab", "c"]
    assert values(result["y"].total_bound) == pytest.approx([3.6 / 4.6, 1 / 4.6, 0], rel=0.15)


def test_derivative_bound():
    # The bound is exact for a linear output of a normal, and 12 / pi^2 too high for a uniform.
    inputs = {"u": uq.Uniform(0, 12**0.5), "n": uq.Normal(0, 1), "e": stats.expon()}
    bound = screen(lambda x: x.sum(1), inputs, True, repeats=1024)["y"].total_bound
    assert values(bound)[:2] == pytest.approx([4 / np.pi**2, 1 / 3])
    hazard = stats.norm.expect(lambda z: (stats.norm.pdf(z) / stats.norm.sf(z)) ** 2, lb=-9, ub=9)
    assert bound["e"].value == pytest.approx(hazard / 3, rel=0.02)


def test_500_inputs_in_12_runs():
    weights = np.full(500, 1e-3)
    weights[7::50] = np.arange(1, 11)
    inputs = {"x": uq.Uniform(np.zeros(500), 1)}
    result = screen(lambda x: (x + x * x) @ weights + x[:, 7] * x[:, 57], inputs, True)
    assert set(result.influential()) == {f"x[{i}]" for i in range(7, 500, 50)}
    assert (result.runs, result.gradient_runs) == (12, 10 + 1)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("sign", [1, -1])
def test_confirmation_finds_steps_that_gradients_miss(seed, sign):
    def f(x):
        return x[:, 0] + 1e-3 * x.sum(1) + (x[:, 9].real > 0.5) + sign * (x[:, 20].real > 0.4)

    with pytest.warns(uq.UQWarning, match="'x10', 'x21' changes the outputs in a way"):
        result = screen(f, 32, True, seed)
    assert set(result.influential()) == {"x1", "x10", "x21"}
    assert result.runs <= 10 + 2 + 2 * 2 * 5 + 2 * 10


def test_a_step_in_a_tail_is_kept_though_no_repeat_crossed_it():
    with pytest.warns(uq.UQWarning, match="'x2' changes"):
        result = screen(lambda x: x[:, 0] + 5.0 * (x[:, 1].real > 0.97), 3, True, repeats=4)
    assert set(result.influential()) == {"x1", "x2"}
    assert result["y"].mu_star["x2"].high >= 5


def test_a_step_in_a_kept_input_is_warned_of():
    with pytest.warns(uq.UQWarning, match="varies more than its gradients explain"):
        screen(lambda x: x.sum(1) + 9.0 * (x[:, 0].real > 0.5), 2, True)


def test_nothing_is_dropped_if_no_step_shows_why_the_output_varies():
    with pytest.warns(uq.UQWarning, match="'x1', 'x2', 'x3' has no known effect"):
        result = screen(lambda x: np.floor(3 * x[:, 0]), 3, False, seed=1, repeats=2)
    assert len(result.influential()) == 3


def test_a_failed_confirmation_is_warned_of():
    def f(x):
        return np.where(x[:, 1].real > 0.97, np.nan, x[:, 0])

    failed = pytest.warns(uq.UQWarning, match="runs failed")
    with failed, pytest.warns(uq.UQWarning, match="moves the dropped inputs together failed"):
        result = screen(f, 2, True, max_failures=0.3)
    assert result.influential() == ["x1"]


@both_ways
def test_failed_runs_are_left_out(gradients):
    def f(x):
        return np.where(x[:, 0].real > 0.8, np.nan, x @ [1, 2])

    with pytest.warns(uq.UQWarning, match="runs failed"):
        result = screen(f, 2, gradients, max_failures=0.3)
    assert np.isnan(result.y["y"]).any()
    assert values(result["y"].mu) == pytest.approx([1, 2])


def test_an_input_whose_steps_all_fail_is_kept():
    def f(x):
        return np.where(np.isin(x[:, 1], [nominal, *base]), x[:, 0], np.nan)

    nominal, base = 0.5, screen(lambda x: x.sum(1), 2, True).x["x2"]
    failed = pytest.warns(uq.UQWarning, match="runs failed")
    with failed, pytest.warns(uq.UQWarning, match="'x2' has no known effect"):
        result = screen(f, 2, False, max_failures=1)
    assert result.influential() == ["x1", "x2"]
    assert result["y"].mu_star["x2"].high == np.inf


@pytest.mark.slow
@both_ways
def test_intervals_cover(gradients):
    # The effect of x1 is x2 - 1/4, and that of x2 is x1, whatever the step.
    truth = {"mu": [1 / 4, 1 / 2], "mu_star": [5 / 16, 1 / 2], "sigma": [12**-0.5] * 2}
    if gradients:
        truth["total_bound"] = np.array([7 / 48, 1 / 3]) / np.pi**2 / (7 / 144 - 1 / 64)
    hits = []
    for seed in range(100):
        y = screen(lambda x: x[:, 0] * (x[:, 1] - 0.25), 2, gradients, seed)["y"]
        found = [e for name in truth for e in getattr(y, name).values()]
        hits.append([e.low <= t <= e.high for e, t in zip(found, np.ravel([*truth.values()]))])  # noqa: B905
    assert np.mean(hits, axis=0).min() >= 0.9


def test_on_a_problem_and_from_a_file():
    inputs = {"a": U, "b": U, "c": U}
    driver = uq.MorrisDriver(inputs, ["y"], seed=1)
    result = uq.analyze(problem("y = 3 * a + b**2 + 0.001 * c"), driver)
    result.save("screen.uq")
    loaded = uq.load("screen.uq")
    assert (loaded.runs, loaded.influential()) == (12, ["a", "b"])
    assert str(loaded) == str(result)
    assert "2 of 3 inputs are influential: 'a', 'b'." in str(loaded)
    assert "a causes the most spread in y, and changes it by about 3 " in " ".join(
        paragraphs(loaded)
    )
    legend = loaded.plot().axes[0].get_legend()
    assert [text.get_text() for text in legend.texts] == ["a", "b", "1 minor"]
    plt.close("all")
