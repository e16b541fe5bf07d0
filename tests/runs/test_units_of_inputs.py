"""A distribution that was meant in other units than the model's is pointed out."""

import warnings

import numpy as np
import openmdao.api as om
import pytest

import openmdao_uq as uq


def study(distribution, value, units):
    prob = om.Problem()
    comp = om.ExecComp("y = sum(x)", x={"val": np.array(value, float), "units": units})
    prob.model.add_subsystem("comp", comp, promotes=["*"])
    prob.setup()
    return uq.analyze(prob, uq.MonteCarloDriver({"x": distribution}, ["y"], samples=32, seed=0))


@pytest.mark.parametrize(
    ("distribution", "value", "units", "words"),
    [
        (uq.Normal(25, 6), 298.15, "degK", "'x' is 298.15 degK .* as 25 degC.* units='degC'"),
        (uq.Uniform(2.9, 3.1), [0.003, 0.003], "m", r"'x\[0\]' is 0.003 m .* as 3 mm"),
        (uq.Normal(5, 0.2), np.radians(5), "rad", "as 5 deg"),
    ],
)
def test_forgotten_units_are_named(distribution, value, units, words):
    with pytest.warns(uq.UQWarning, match=words):
        assert len(study(distribution, value, units).warnings) == 1


@pytest.mark.parametrize(
    ("distribution", "value", "units"),
    [
        (uq.Normal(25, 6, units="degC"), 298.15, "degK"),
        (uq.Normal(400, 6), 298.15, "degK"),
        (uq.Normal(1000, 10), 1.0, "m"),
        (uq.Normal(25, 6), 298.15, None),
        (uq.Offset(uq.Normal(25, 6)), 298.15, "degK"),
    ],
)
def test_other_differences_from_the_model_pass_in_silence(distribution, value, units):
    with warnings.catch_warnings():
        warnings.simplefilter("error", uq.UQWarning)
        assert not study(distribution, value, units).warnings
