"""Sobol' indices by sampling, against closed forms and scipy."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import openmdao_uq as uq
from openmdao_uq.methods.sobol._indices import indices
from tests.support.functions import G_FUNCTION, ISHIGAMI, linear
from tests.support.models import Function, problem
from tests.support.studies import count_pictures, paragraphs, study

U = uq.Uniform(0, 1)
ishigami = ISHIGAMI.on_unit_cube
X1_WITH_X3 = ISHIGAMI.truth.total[2]
pytestmark = pytest.mark.filterwarnings("error")


def sobol(f, inputs, seed=0, gradients=False, **options):
    if isinstance(inputs, int):
        inputs = {f"x{i + 1}": U for i in range(inputs)}
    return study(uq.SobolDriver, inputs, f, gradients, seed=seed, **options)


def values(estimates):
    return np.array([e.value for e in estimates.values()])


def half_width(estimate):
    return (estimate.high - estimate.low) / 2


@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-12), (0, 1e-170), (0, 1e170)])
def test_scale_does_not_matter(shift, scale):
    y = sobol(lambda x: shift + scale * linear(x), 2, samples=1024)["y"]
    assert values(y.first_order) == pytest.approx([0.2, 0.8], abs=2e-3)
    assert values(y.total_order) == pytest.approx([0.2, 0.8], abs=2e-3)
    assert (y.mean.value - shift) / scale == pytest.approx(1.5, abs=1e-3)
    assert y.std.value / scale == pytest.approx((5 / 12) ** 0.5, abs=1e-3)


@pytest.mark.parametrize("screen", [False, True])
@pytest.mark.parametrize(
    "f", [lambda x: 7 + 0 * x[:, 0], lambda x: np.sin(x[:, 0]) ** 2 + np.cos(x[:, 0]) ** 2]
)
def test_round_off_has_no_indices(f, screen):
    with pytest.warns(uq.UQWarning, match="'y' does not vary") as caught:
        result = sobol(f, 2, screen=screen, second_order=True, tolerance=0.05)
    y = result["y"]
    for e in (*y.first_order.values(), *y.total_order.values(), y.interaction("x1", "x2"), y.std):
        assert (e.value, e.low, e.high) == (0, 0, 0)
    assert len(caught) == 1
    assert "does not vary" in paragraphs(result)[0]


def test_array_output():
    def f(x):
        return np.column_stack([linear(x), np.full(len(x), 7), x[:, 1]])

    with pytest.warns(uq.UQWarning, match=r"Output 'y\[1\]' does not vary"):
        y = sobol(f, 2, samples=1024)["y"]
    for found in (y.first_order, y.total_order):
        assert values(found).ravel() == pytest.approx([0.2, 0, 0, 0.8, 0, 1], abs=2e-3)
    assert y.history["total_order"]["x2"].value.shape == (6, 3)


def test_one_input_has_index_one():
    y = sobol(lambda x: np.exp(x[:, 0]), 1, samples=32)["y"]
    assert y.first_order["x1"].value == y.total_order["x1"].value == 1


def test_groups():
    result = sobol(lambda x: x.sum(1), 3, samples=1024, groups={"g": ["x1", "x2"]})
    assert list(result["y"].first_order) == ["g", "x3"]
    assert values(result["y"].first_order) == pytest.approx([2 / 3, 1 / 3], abs=5e-3)
    assert result.runs == 1024 * 4


def test_correlated_inputs_must_share_a_group():
    inputs = uq.Inputs({name: uq.Normal(0, 1) for name in "abcd"}, {("a", "c"): 0.5})
    with pytest.raises(ValueError, match="'a' and 'c', which are correlated"):
        sobol(lambda x: x.sum(1), inputs)
    y = sobol(lambda x: x.sum(1), inputs, samples=2048, groups={"ac": ["a", "c"]})["y"]
    assert values(y.total_order) == pytest.approx([0.6, 0.2, 0.2], abs=0.01)


def test_discrete_input():
    y = sobol(lambda x: x.sum(1), {"n": uq.Choice([0, 1]), "x": U}, samples=1024)["y"]
    assert values(y.first_order) == pytest.approx([0.75, 0.25], abs=5e-3)


@given(st.integers(0, 2**32), st.integers(2, 6), st.integers(2, 7))
def test_estimators_match_scipy(seed, k, power):
    y = np.random.default_rng(seed).normal(3, 2, (2**power, k + 2, 1))
    found = indices(y[:, :2], y[:, None, 2:])
    runs = {"f_A": y[:, 0].T, "f_B": y[:, 1].T, "f_AB": y[:, 2:].transpose(1, 2, 0)}
    peer = stats.sobol_indices(func=runs, n=len(y))
    assert found.first_order.value[0] == pytest.approx(peer.first_order)
    assert found.total_order.value[0] == pytest.approx(peer.total_order)


def test_second_order():
    result = sobol(ishigami, 3, samples=4096, second_order=True)
    y = result["y"]
    assert result.runs == 4096 * 8
    pairs = [y.interaction(*pair).value for pair in (("x1", "x2"), ("x3", "x1"), ("x2", "x3"))]
    assert pairs == pytest.approx([0, X1_WITH_X3, 0], abs=0.01)
    assert values(y.first_order) == pytest.approx(ISHIGAMI.truth.first, abs=0.01)
    assert "x1 with x3" in str(result)
    with pytest.raises(ValueError, match="different"):
        y.interaction("x1", "x1")
    with pytest.raises(ValueError, match="no input or group 'x4'"):
        y.interaction("x1", "x4")
    with pytest.raises(ValueError, match="second_order=True"):
        sobol(ishigami, 3)["y"].interaction("x1", "x3")


@pytest.mark.parametrize("case", [ISHIGAMI, G_FUNCTION], ids=["ishigami", "g-function"])
@pytest.mark.slow
def test_intervals_cover(case):
    f, truth, found = case.on_unit_cube, case.truth.indices, []
    for seed in range(150):
        y = sobol(f, len(truth[0]), seed, samples=256)["y"]
        found.append(
            [(e.low, e.value, e.high) for e in (*y.first_order.values(), *y.total_order.values())]
        )
    low, value, high = np.transpose(found, (2, 0, 1))
    truth = np.ravel(truth)
    assert ((low <= truth) & (truth <= high)).mean(axis=0).min() >= 0.9
    assert np.mean(high - low) < 3 * 3.92 * np.sqrt(np.mean((value - truth) ** 2))
    assert value.min() < 0


@pytest.mark.slow
def test_interaction_intervals_cover():
    found = [sobol(ishigami, 3, seed, samples=128, second_order=True)["y"] for seed in range(100)]
    for other, truth in (("x1", X1_WITH_X3), ("x2", 0)):
        shares = [y.interaction(other, "x3") for y in found]
        assert np.mean([e.low - 1e-12 <= truth <= e.high + 1e-12 for e in shares]) >= 0.9


def test_tolerance_reuses_every_run():
    result = sobol(ishigami, 3, tolerance=0.05)
    y, history = result["y"], result["y"].history
    assert max(map(half_width, (*y.first_order.values(), *y.total_order.values()))) <= 0.05
    assert result.runs == 5 * result.samples == history["runs"][-1]
    assert (
        max(half_width(e[-2]) for n in ("first_order", "total_order") for e in history[n].values())
        > 0.05
    )
    at_once = sobol(ishigami, 3, samples=result.samples)
    assert np.array_equal(at_once.x["x1"], result.x["x1"])
    earlier = sobol(ishigami, 3, samples=int(history["samples"][3]))
    assert history["first_order"]["x1"].value[3] == earlier["y"].first_order["x1"].value


def test_reaching_the_cap_warns():
    with pytest.warns(uq.UQWarning) as caught:
        result = sobol(ishigami, 3, tolerance=1e-3, samples=250)
    assert "rounded to 128" in str(caught[0].message)
    assert "tolerance=0.001 was not reached in 128 samples" in str(caught[1].message)
    assert result.runs == 128 * 5


def test_samples_are_rounded():
    with pytest.warns(uq.UQWarning, match="samples=100 is rounded to 128"):
        assert sobol(linear, 2, samples=100).runs == 128 * 4


def test_a_failed_run_drops_only_its_terms():
    whole = sobol(ishigami, 3, samples=64)

    def f(x):
        y = ishigami(x)
        y[2:3] = np.nan  # the first sample's run that moves x1
        return y

    with pytest.warns(uq.UQWarning, match="runs failed"):
        found, expected = sobol(f, 3, samples=64)["y"].total_order, whole["y"].total_order
    assert values(found)[1:] == pytest.approx(values(expected)[1:], rel=1e-12)
    y = whole.y["y"].reshape(64, 5)
    assert found["x1"].value == pytest.approx(
        np.mean((y[1:, 2] - y[1:, 0]) ** 2) / 2 / y[:, :2].var()
    )


def test_failures_on_a_problem_warn_of_bias():
    prob = problem(Function(lambda x: x @ [1, 2] if x[0] < 0.98 else np.nan, np.zeros(2)))
    driver = uq.SobolDriver({"x": U}, ["y"], seed=0, second_order=True)
    with pytest.warns(uq.UQWarning, match="bias"):
        y = uq.analyze(prob, driver)["y"]
    assert values(y.first_order) == pytest.approx([0.2, 0.8], abs=0.03)
    assert y.interaction("x[0]", "x[1]").value == pytest.approx(0, abs=0.03)


def test_a_long_tail_warns():
    with pytest.warns(uq.UQWarning, match="'y' has a long tail"):
        sobol(lambda x: np.exp(20 * x[:, 0] * x[:, 1]), 2)


def test_too_many_runs_are_refused_at_once():
    with pytest.raises(ValueError, match="2,050,048 runs.*screen=True"):
        sobol(lambda x: x.sum(1), {"x": uq.Uniform(np.zeros(2000), 1)}, samples=1024)


@pytest.mark.parametrize("gradients", [False, True])
def test_screening_bounds_what_it_hides(gradients):
    weights = np.array([0.04, 1, 0.04, 0.04, 2, 0.04, 0, 0])
    shares = weights**2 / np.sum(weights**2)
    result = sobol(lambda x: x @ weights, 8, gradients=gradients, screen=True, samples=512)
    y = result["y"]
    assert result.screened_out == ["x1", "x3", "x4", "x6", "x7", "x8"]
    assert values(y.first_order) == pytest.approx(shares, abs=0.01)
    assert y.screened_total.low < 4 * shares[0] < y.screened_total.high < 10 * shares[0]
    assert (y.total_order["x1"].low, y.total_order["x1"].high) == (0, y.screened_total.high)
    assert result.runs == (12 if gradients else 90) + 512 * 4 + 64
    assert result.runs + result.runs_saved == 512 * 10


def test_hiding_more_than_the_tolerance_warns():
    with pytest.warns(uq.UQWarning, match="screened out may cause up to"):
        sobol(lambda x: x @ [1, 1, 0.4], 3, screen=True, threshold=0.5, tolerance=0.02)


def test_an_event_too_rare_for_screening_still_gets_indices():
    with pytest.warns(uq.UQWarning, match="long tail"):
        result = sobol(lambda x: x[:, 0] > 0.99, 3, seed=1, screen=True, samples=2048)
    assert result.screened_out == []
    assert values(result["y"].total_order) == pytest.approx([1, 0, 0], abs=0.05)


def test_screened_studies_extend():
    few, many = (sobol(linear, 5, screen=True, samples=n) for n in (64, 512))
    points = [set(zip(*result.x.values(), strict=True)) for result in (few, many)]
    assert points[0] < points[1]


def test_on_a_problem_and_from_a_file():
    driver = uq.SobolDriver(dict.fromkeys("abc", U), ["y"], seed=1, screen=True, second_order=True)
    result = uq.analyze(problem("y = a * b + 0.001 * c"), driver)
    result.save("sobol.uq")
    loaded = uq.load("sobol.uq")
    assert loaded["y"].interaction("a", "b").value == pytest.approx(1 / 7, abs=0.03)
    assert loaded["y"].interaction("a", "c").high == loaded["y"].screened_total.high
    assert str(loaded) == str(result)
    assert "Screened out 1 of 3 inputs: 'c'." in paragraphs(loaded)
    assert count_pictures(loaded) == 4
    bars, convergence = (loaded.plot(kind=kind) for kind in ("indices", "convergence"))
    assert {label.get_text() for label in bars.axes[0].get_yticklabels()} == {"a", "b"}
    assert convergence.axes[0].lines[0].get_xdata()[-1] == result.runs
    plt.close("all")
