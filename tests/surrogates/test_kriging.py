"""The Gaussian process, against its definition and against differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import openmdao_uq as uq
from openmdao_uq.core._limits import FlatLimits
from openmdao_uq.core._model import Runs
from openmdao_uq.inputs._space import Space
from openmdao_uq.surrogates.kriging._kriging import Kriging
from openmdao_uq.surrogates.kriging._process import Data, Kernel, Process

METRIC = np.array([[0.5, 0.2], [0.2, 0.3]])


def correlation(a, b, smoothness):
    """Matérn's, from its Bessel function."""
    difference = a[:, None] - b
    r = np.sqrt(np.einsum("ijp,pq,ijq->ij", difference, METRIC, difference)) + 1e-30
    if smoothness == np.inf:
        return np.exp(-(r**2) / 2)
    scale = 2 ** (1 - smoothness) / special.gamma(smoothness)
    return scale * r**smoothness * special.kv(smoothness, r)


def wavy(t):
    slopes = np.column_stack([np.cos(t[:, 0]) + t[:, 1], t[:, 0]])
    return Data(t, (np.sin(t[:, 0]) + t.prod(axis=1))[:, None], slopes[:, None])


@pytest.mark.parametrize("smoothness", [1.5, 2.5, np.inf])
def test_values_alone_give_universal_kriging(smoothness):
    t, new = np.split(np.random.default_rng(0).normal(size=(14, 2)), [9])
    data = wavy(t)._replace(slopes=np.full((9, 1, 2), np.nan))
    process = Process(Kernel(smoothness, METRIC, 1e-11, 1e-11, False), data)
    trend, at_new = (np.column_stack([np.ones(len(v)), v]) for v in (t, new))
    system = np.block([[correlation(t, t, smoothness), trend], [trend.T, np.zeros((3, 3))]])
    right = np.vstack([correlation(t, new, smoothness), at_new.T])
    weights = np.linalg.solve(system, right)
    np.testing.assert_allclose(process.mean(new), weights[:9].T @ data.values, atol=1e-5)
    covariance = correlation(new, new, smoothness) - right.T @ weights
    np.testing.assert_allclose(process.covariance(new), covariance, atol=1e-6)
    np.testing.assert_allclose(process.doubt(new) ** 2, covariance.diagonal(), atol=1e-6)


@settings(max_examples=15)
@given(st.sampled_from([1.5, 2.5, np.inf]), st.booleans(), st.integers(0, 99))
def test_it_has_the_slopes_that_are_known_and_its_gradients_are_right(smoothness, squares, seed):
    rng = np.random.default_rng(seed)
    data = wavy(np.mgrid[-2:3:2, -1:2:2].reshape(2, -1).T + rng.uniform(-0.5, 0.5, (6, 2)))
    data.slopes[rng.random(data.slopes.shape) < 0.3] = np.nan
    process = Process(Kernel(smoothness, METRIC, 1e-11, 1e-11, squares), data)
    np.testing.assert_allclose(process.mean(data.t), data.values, atol=1e-5)
    found = process.gradients(data.t, 0)
    np.testing.assert_allclose(found[data.known], data.slopes[:, 0][data.known], atol=1e-4)
    new, steps = rng.normal(size=(5, 2)), 1e-5 * np.eye(2)
    differences = np.hstack([process.mean(new + s) - process.mean(new - s) for s in steps]) / 2e-5
    np.testing.assert_allclose(process.gradients(new, 0), differences, atol=1e-5)


def test_a_sum_and_a_product_of_skewed_inputs_are_exact():
    space = Space.of(uq.Inputs({"x": uq.LogNormal([1, 2, 3], 0.4)}, {("x[0]", "x[1]"): 0.5}))
    u, far = np.split(
        np.random.default_rng(0).normal(size=(30, 3)) * ([[1]] * 10 + [[2]] * 20), [10]
    )

    def f(x):
        return np.column_stack([x.sum(axis=1), x.prod(axis=1)])

    x = space.from_normal(u)
    fit = Kriging.fit(
        space, u, Runs(x, f(x)), FlatLimits(np.full(2, 20.0), np.full(2, -np.inf)), None
    )
    np.testing.assert_allclose(fit.predict(far), fit.scaled(f(space.from_normal(far))), atol=1e-4)
    for column in (0, 1):
        sides = [fit.predict(far + s) - fit.predict(far - s) for s in 1e-5 * np.eye(3)]
        found = fit.gradients(far, np.full(len(far), column))
        np.testing.assert_allclose(found, np.array(sides)[..., column].T / 2e-5, atol=1e-5)
