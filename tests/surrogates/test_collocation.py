"""Grids, against the tables of Tang, Iaccarino and Eldred (corrected) and against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import openmdao_uq as uq
from tests.support.functions import DSA_PROBLEMS, ISHIGAMI, g_function
from tests.support.studies import study

pytestmark = pytest.mark.filterwarnings("ignore:The surrogate does not follow")


def rosenbrock(x):
    return 100 * (x[:, 1] - x[:, 0] ** 2) ** 2 + (1 - x[:, 0]) ** 2


def quartic(x):
    return np.sum((x - 1) ** 4, axis=1)


def quadratic(x):
    return x[:, 0] ** 2 - x[:, 1] / 2


def quotient(x):
    return (x[:, 1] + 0.5) ** 4 / (x[:, 0] + 0.5) ** 2


ROSENBROCK = [0.153198, 0.282267], [0.717733, 0.846802]
ishigami = ISHIGAMI.on_unit_cube


def cube(d):
    return {f"x{i}": uq.Uniform(0, 1) for i in range(d)}


def run(f, inputs, driver=uq.CollocationDriver, **options):
    return study(driver, inputs, f, gradients=False, **options)


def indices(result, field="value"):
    y = result["y"]
    return np.array(
        [[getattr(e, field) for e in s.values()] for s in (y.first_order, y.total_order)]
    )


@pytest.mark.parametrize(
    ("f", "points", "first", "total"),
    [
        (rosenbrock, 2, [0.209627, 0.197593], [0.802407, 0.790373]),
        (rosenbrock, 3, [0.120599, 0.293134], [0.706866, 0.879401]),
        (rosenbrock, 5, *ROSENBROCK),
        *[(quartic, points, [0.5, 0.5], [0.5, 0.5]) for points in (2, 3, 5)],
        (quadratic, 2, [0.8, 0.2], [0.8, 0.2]),
        *[(quadratic, points, [64 / 79, 15 / 79], [64 / 79, 15 / 79]) for points in (3, 5)],
        (quotient, 2, [0.243001, 0.589552], [0.410448, 0.756999]),
        (quotient, 3, [0.252312, 0.530029], [0.469971, 0.747688]),
        (quotient, 5, [0.261704, 0.511375], [0.488625, 0.738296]),
        (quotient, 12, [0.261914, 0.510983], [0.489017, 0.738086]),
        (
            g_function,
            3,
            [0.599272, 0.128220, 0.054245, 0.018789, 0.005654],
            [0.777373, 0.255631, 0.118106, 0.042798, 0.013103],
        ),
        (
            g_function,
            5,
            [0.621874, 0.146776, 0.064018, 0.022705, 0.006939],
            [0.746823, 0.235794, 0.109272, 0.040003, 0.012377],
        ),
        (ishigami, 2, [1, 0, 0], [1, 0, 0]),
        (ishigami, 3, [0.415063, 0.439941, 0], [0.560059, 0.439941, 0.144995]),
        (ishigami, 5, [0.229699, 0.591987, 0], [0.408013, 0.591987, 0.178315]),
        (ishigami, 15, *ISHIGAMI.truth.indices),
    ],
)
def test_tensor_grids_reproduce_the_tables(f, points, first, total):
    result = run(f, cube(len(first)), grid="tensor", points=points)
    assert result.runs == points ** len(first)
    assert_allclose(indices(result), [first, total], atol=1e-6)


def test_a_grid_on_which_all_values_are_equal_shows_no_variation():
    with pytest.warns(uq.UQWarning, match="'y' shows no variation.*undefined"):
        result = run(g_function, cube(5), points=2)
    assert not indices(result).any()
    assert result["y"].std.value == 0 < result["y"].std.high


def test_thirteen_points_give_rosenbrock_exactly():
    result = run(rosenbrock, cube(2), grid="sparse", level=2)
    assert result.runs == len(np.unique(np.transpose([*result.x.values()]), axis=0)) == 13
    assert_allclose(indices(result), ROSENBROCK, atol=1e-6)
    assert_allclose(result["y"].mean.value, 61 / 3, rtol=1e-13)


@pytest.mark.parametrize(
    "options", [{"level": 6}, {"tolerance": 1e-4}, {"grid": "adaptive", "tolerance": 1e-5}]
)
def test_sparse_grids_get_ishigami_in_fewer_runs_than_the_paper(options):
    # At the nominal point x3 does nothing, which must not hide its interaction from adaptation.
    result = run(ishigami, cube(3), **options)
    assert result.runs < 1073
    assert_allclose(indices(result), ISHIGAMI.truth.indices, atol=1e-5)


@pytest.mark.parametrize(
    "options", [{"points": n} for n in (2, 3, 5, 9)] + [{"level": 2}, {"level": 4}]
)
def test_coarse_grids_admit_their_error(options):
    result = run(ishigami, cube(3), **options)
    assert (indices(result, "low") <= ISHIGAMI.truth.indices).all()
    assert (indices(result, "high") >= ISHIGAMI.truth.indices).all()
    assert result["y"].mean.low < 3.5 < result["y"].mean.high


def test_adaptation_spends_its_runs_on_the_inputs_that_matter():
    def f(x):
        return np.exp(x[:, 0] * x[:, 1]) + 1e-4 * x[:, 2:].sum(axis=1)

    result = run(f, cube(10), grid="adaptive", tolerance=1e-3)
    assert result.runs < 150  # a sparse grid of level 2 has 221 points, and is less accurate
    assert_allclose(result["y"].mean.value, 1.3179021515 + 4e-4, atol=2e-5)


@pytest.mark.parametrize("factors", [2, 3])
def test_adaptation_finds_a_product_that_vanishes_on_the_axes(factors):
    inputs = {f"x{i}": uq.Uniform(-1, 1) for i in range(1 + factors)}
    result = run(lambda x: x[:, 0] + x[:, 1:].prod(axis=1), inputs, grid="adaptive")
    assert_allclose(result["y"].std.value ** 2, 1 / 3 + 3.0**-factors)
    assert result.runs < 100 * factors
    assert not result.warnings


def test_a_cap_on_refinement_warns():
    with pytest.warns(uq.UQWarning, match="tolerance=1e-09 was not reached"):
        result = run(quotient, cube(2), grid="adaptive", tolerance=1e-9, runs=40)
    assert 30 <= result.runs <= 40


@given(st.integers(0, 1000))
def test_a_sparse_grid_interpolates_under_any_distributions(seed):
    laws = [uq.Normal(1, 2), uq.Triangular(0, 1, 4), uq.LogNormal(2, 1), stats.gamma(3)]
    rng = np.random.default_rng(seed)
    inputs = {"a": laws[seed % 4], "b": laws[seed // 4 % 4], "c": uq.Choice([1, 2, 4, 8])}
    weights = rng.normal(size=3)
    result = run(lambda x: np.sin(x @ weights), inputs, level=1 + seed % 3)
    assert_allclose(result.surrogate.predict(result.x)["y"], result.y["y"], atol=1e-9)
    assert (indices(result) >= 0).all()


@pytest.mark.parametrize(("order", "runs"), [(1, 9), (2, 33), (3, 65), (4, 81)])
def test_cut_hdmr_is_exact_up_to_its_order_and_shares_its_nodes(order, runs):
    def f(x):
        return np.prod(x[:, :order], axis=1) + x[:, 3] ** 2

    result = run(f, cube(4), uq.HDMRDriver, method="cut", max_order=order, points=3)
    x = np.random.default_rng(0).random((5, 4))
    assert result.runs == runs
    assert_allclose(result.surrogate.predict(dict(zip(cube(4), x.T, strict=True)))["y"], f(x))


def test_quadrature_can_be_cut_down_in_order_and_degree():
    options = {"method": "quadrature", "max_order": 1, "degree": 2, "points": 5}
    result = run(rosenbrock, cube(2), uq.HDMRDriver, **options)
    assert_allclose(indices(result).sum(axis=1), 1)
    assert_allclose(result["y"].mean.value, 61 / 3)
    assert (indices(result, "high") >= ROSENBROCK).all()


def test_quadrature_is_exact_for_triangular_inputs():
    # The thesis's problem, with its 4 points for each input.
    case = DSA_PROBLEMS["constant shape"]
    y = run(case.f, case.inputs, uq.HDMRDriver, method="quadrature", degree=3)["y"]
    found = [y.first_order["x1"], y.first_order["x2"], y.interaction("x1", "x3")]
    first = np.array(case.exact)[:2, 0]
    assert_allclose([e.value for e in found], [*first, 1 - first.sum()], atol=1e-6)


def test_a_failed_node_is_filled_in():
    def f(x):
        return np.where(x.sum(axis=1) > 1.9, np.nan, rosenbrock(x))

    failed = pytest.warns(uq.UQWarning, match="1 of 36 runs failed")
    with failed, pytest.warns(uq.UQWarning, match="filled in"):
        result = run(f, cube(2), points=6)
    assert np.isnan(result.y["y"]).sum() == 1
    assert_allclose(indices(result), ROSENBROCK, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"points": 5}, "95,367,431,640,625 runs.*method='auto'"),
        ({"level": 6}, "level 6 on 20 inputs takes .* runs"),
        ({"level": 2, "runs": 100}, "841 runs, more than runs=100"),
        ({"level": 40}, "level may be at most 11"),
        ({"grid": "sparse", "points": 3}, "points=3 has no meaning"),
        ({"grid": "tensor", "level": 3}, "level=3 has no meaning"),
        ({"groups": {"g": ["x0", "nope"]}}, "no 'nope'"),
    ],
)
def test_bad_options_are_refused_before_any_run(options, message):
    calls = []
    with pytest.raises(ValueError, match=message):
        run(lambda x: calls.append(len(x)) or x[:, 0], cube(20), **options)
    assert calls == [1]  # the nominal call, which finds the shapes of a function's outputs
