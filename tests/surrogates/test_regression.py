"""The algebra of the Bayesian regression, against differences and refitting."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import openmdao_uq as uq
from openmdao_uq.core._model import Runs
from openmdao_uq.inputs._designs import Design
from openmdao_uq.inputs._space import Space
from openmdao_uq.surrogates.polynomials._basis import Basis
from openmdao_uq.surrogates.polynomials._terms import up_to_order
from openmdao_uq.surrogates.regression._hyperparameters import Hyperparameters, PriorFamily
from openmdao_uq.surrogates.regression._marginal_likelihood import MarginalLikelihood
from openmdao_uq.surrogates.regression._posterior import CoefficientPosterior
from openmdao_uq.surrogates.regression._regression import observe
from tests.support.functions import exp_cosine

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def observations(n, totals):
    space = Space.of({"a": uq.Uniform(0, 1), "b": uq.Normal(0, 1), "c": uq.LogNormal(1, 0.2)})
    x = space.from_unit(Design("sobol", 3, 0).draw(n))
    y = exp_cosine(x)[:, None]
    slopes = np.stack([exp_cosine(x + 1e-30j * e).imag * 1e30 for e in np.eye(3)], axis=-1)[:, None]
    slopes[1, 0, 2] = np.nan
    runs = Runs(x, (y - y.mean()) / y.std(), slopes / y.std() if totals else None)
    return observe([Basis(marginal) for marginal in space.marginals], runs, None, 4)


@pytest.mark.parametrize("totals", [False, True])
def test_the_gradient_of_the_evidence_matches_differences(totals):
    data = observations(8, totals)
    hyperparameters, evidence = (
        Hyperparameters(data, PriorFamily()),
        MarginalLikelihood(data, (-0.2, 0.2)),
    )
    theta = hyperparameters.start + 0.3 * np.random.default_rng(0).random(
        len(hyperparameters.start)
    )

    def cost(theta):
        return evidence(hyperparameters.prior(theta))[0] + hyperparameters.neg_log_prior(theta)[0]

    slopes = (
        hyperparameters.slopes(*evidence(hyperparameters.prior(theta))[1])
        + hyperparameters.neg_log_prior(theta)[1]
    )
    steps = 1e-4 * np.eye(len(theta))
    assert_allclose(slopes, [(cost(theta + h) - cost(theta - h)) / 2e-4 for h in steps], atol=1e-5)


@pytest.mark.parametrize("n", [6, 30], ids=["fewer equations than terms", "more"])
def test_leaving_out_matches_refitting_without_the_whole_run(n):
    data, degrees = observations(n, True), up_to_order([3] * 3, 2)
    variances, noise = 0.3 ** degrees.sum(axis=1), 1e-3 * data.roughness
    posterior = CoefficientPosterior(data, degrees, variances, noise)
    residuals = posterior.left_out(data.targets, posterior.mean(data.targets))[0]
    for run_ in range(3):
        rest = np.delete(np.arange(n), run_)
        c = CoefficientPosterior(data[rest], degrees, variances, noise[rest]).mean(
            data.targets[rest]
        )
        expected = (data.targets - data.fitted(degrees, c))[run_, 0]
        assert_allclose(residuals[run_], expected, rtol=1e-6)
