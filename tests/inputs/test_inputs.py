import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import openmdao_uq as uq
from openmdao_uq.inputs._designs import BLOCKS, DESIGNS, Design
from openmdao_uq.inputs._space import Space

HISTOGRAM = stats.rv_histogram(([1, 3, 2], [0.0, 1.0, 2.0, 3.0]))
CASES = {
    "normal": (uq.Normal(3, 2), 3, 2),
    "half normal": (uq.Normal(0, 1, lower=0), np.sqrt(2 / np.pi), np.sqrt(1 - 2 / np.pi)),
    "uniform": (uq.Uniform(1, 4), 2.5, 3 / np.sqrt(12)),
    "triangular": (uq.Triangular(0, 0, 3), 1, np.sqrt(0.5)),
    "lognormal": (uq.LogNormal(500, 270), 500, 270),
    "choice": (uq.Choice([4, 0], [0.25, 0.75]), 1, np.sqrt(3)),
    "frozen": (stats.gamma(a=4, scale=2), 8, 4),
    "frozen discrete": (stats.poisson(4, loc=1), 5, 2),
    "table": (stats.rv_discrete(values=([0, 4], [0.75, 0.25])), 1, np.sqrt(3)),
    "histogram": (HISTOGRAM, 5 / 3, np.sqrt(5 / 9)),
    "new style": (2 * stats.Normal(mu=1, sigma=3) + 1, 3, 6),
    "offset": (uq.Offset(stats.norm(0, 2)), 0, 2),
}


def sample(space, n=2**14):
    return space.from_unit(Design("sobol", len(space), 0).draw(n))


@pytest.mark.parametrize(("distribution", "mean", "std"), CASES.values(), ids=CASES)
def test_moments_are_those_of_the_samples_also_after_storage(distribution, mean, std):
    declared = uq.Inputs({"x": distribution})["x"]
    assert (declared.mean, declared.std) == pytest.approx((mean, std))
    space = Space.of({"x": distribution})
    x = sample(space)
    assert (x.mean(), x.std()) == pytest.approx((mean, std), abs=3e-3 * std)
    assert sample(Space.from_data(space.to_data())) == pytest.approx(x, abs=1e-3 * std)


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: uq.Uniform(5, 4), "lower must be less"),
        (lambda: uq.Normal(0, -1), "std must be positive"),
        (lambda: uq.Normal(np.nan, 1), "mean must be a finite"),
        (lambda: uq.Normal(0, 1, lower=np.nan), "lower must be"),
        (lambda: uq.Normal([0, 1], [1, 2, 3]), "matching shape"),
        (lambda: uq.Triangular(0, 2, 1), "lower, mode, upper"),
        (lambda: uq.LogNormal(-1, 1), "mean must be positive"),
        (lambda: uq.Choice([1, 2], [0.5, 0.6]), "sum to 1"),
        (lambda: uq.Choice([]), "fewer than two"),
        (lambda: uq.Factor(uq.Normal(1, 0.1, units="m")), "no units"),
        (lambda: uq.Offset(uq.Factor(uq.Normal(1, 0.1))), "plain"),
        (lambda: uq.Inputs({"x": 3.0}), "'x'"),
        (lambda: uq.Inputs({"x": stats.norm}), "'x'.*call it"),
        (lambda: uq.Inputs({"x": stats.norm(0, -1)}), "'x'.*invalid"),
        (lambda: uq.Inputs({}), "empty"),
    ],
)
def test_bad_declarations_are_refused(declare, message):
    with pytest.raises((ValueError, TypeError), match=message):
        declare()


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        ({("a", "b"): 0.9, ("b", "c"): 0.9, ("a", "c"): -0.9}, "impossible together"),
        ({("a", "b"): 1.5}, "between -1 and 1"),
        ({("a", "b"): np.nan}, "between -1 and 1"),
        ({("a", "bb"): 0.5}, "Did you mean 'b'"),
        ({("a", "b"): 0.5, ("b", "a"): 0.4}, "twice"),
        ({("a", "skewed"): 0.9}, "allow only"),
    ],
)
def test_bad_correlations_are_refused_at_declaration(correlation, message):
    inputs = dict.fromkeys("abc", uq.Normal(0, 1)) | {"skewed": uq.LogNormal(1, 3)}
    with pytest.raises(ValueError, match=message):
        uq.Inputs(inputs, correlation=correlation)


@pytest.mark.parametrize("a", ["normal", "uniform", "lognormal", "choice"])
@pytest.mark.parametrize("b", ["triangular", "frozen discrete"])
def test_correlation_is_pearson(a, b):
    inputs = uq.Inputs({"a": CASES[a][0], "b": CASES[b][0]}, correlation={("b", "a"): -0.5})
    assert np.corrcoef(sample(Space.of(inputs)).T)[0, 1] == pytest.approx(-0.5, abs=3e-3)


def test_labels_count_flat_entries_and_parameters_broadcast():
    inputs = {"a": uq.Normal([1, 2], 1), "h[-1]": uq.Normal(0, 1), "m[:, 1]": uq.Uniform(0, 1)}
    space = Space.of(inputs | {"s": uq.Normal(0, 1)}, {"a": (2, 2), "h": (4,), "m": (2, 3)})
    assert space.labels == ["a[0]", "a[1]", "a[2]", "a[3]", "h[3]", "m[1]", "m[4]", "s"]
    assert space.mean[space.columns("a")].tolist() == [[1, 2], [1, 2]]


def test_groups_partition_the_inputs():
    space = Space.of({"a": uq.Normal(0, 1), "h": uq.Normal([0, 0], 1), "b": uq.Normal(0, 1)})
    groups = space.groups({"g": ["h", "b"]})
    assert {label: list(columns) for label, columns in groups.items()} == {"a": [0], "g": [1, 2, 3]}
    with pytest.raises(ValueError, match="in both"):
        space.groups({"g": ["h"], "k": ["h[1]"]})


@given(st.sampled_from(["normal", "lognormal", "frozen", "new style"]), st.floats(-7, 7))
def test_normal_scores_round_trip(case, z):
    (marginal,) = Space.of({"x": CASES[case][0]}).marginals
    assert marginal.to_normal(marginal.from_normal(z)) == pytest.approx(z, abs=1e-7)


@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e3))
def test_moving_an_input_shifts_and_scales_it(mean, std):
    space = Space.of({"x": uq.Triangular(1, 2, 7)})
    expected = mean + std * (sample(space, 16) - space.mean) / space.std
    assert sample(space.moved([mean], [std]), 16) == pytest.approx(expected, abs=1e-9)


@given(st.integers(1, 70), st.integers(0, 99))
def test_latin_design_has_one_point_in_each_slice(n, seed):
    ranks = np.sort(np.floor(n * Design("lhs", 3, seed).draw(n)), axis=0)
    assert (ranks == np.arange(n)[:, None]).all()


def test_each_block_of_a_latin_design_is_latin():
    design = Design("lhs", 2, 0)
    u = design.draw(5 * BLOCKS)
    assert sorted(np.floor(5 * u[design.blocks() == 3, 1])) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("kind", [kind for kind in DESIGNS if kind != "lhs"])
def test_extending_a_design_keeps_its_points(kind):
    design = Design(kind, 3, 7)
    assert (np.vstack([design.draw(5), design.draw(6)]) == Design(kind, 3, 7).draw(11)).all()


@pytest.mark.parametrize("lower", [-1e-6, 1, 30])
def test_a_narrowly_truncated_normal_is_nearly_uniform(lower):
    narrow = uq.Normal(0, 1, lower=lower, upper=lower + 2e-6)
    assert narrow.mean == pytest.approx(lower + 1e-6, abs=1e-10)
    assert narrow.std == pytest.approx(2e-6 / np.sqrt(12), rel=1e-6)
    wider = uq.Normal(0, 1, lower=[0.2, 0], upper=[1.1, np.inf])
    assert wider.std == pytest.approx(stats.truncnorm([0.2, 0], [1.1, np.inf]).std(), rel=1e-10)
