"""Real studies of Aviary's transport. Aviary is imported late, as it changes warning filters."""

from importlib.util import find_spec

import numpy as np
import pytest

import openmdao_uq as uq
from tests.support.parallel_models import require

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _aviary():
    require(find_spec("aviary"), "Aviary")


def test_six_sizings_give_the_indices_of_twenty():
    from aviary_model import FUEL, GROSS_MASS, INPUTS, build

    prob, outputs = build(), [GROSS_MASS, FUEL]
    few, many = (
        uq.analyze(prob, uq.HDMRDriver(INPUTS, outputs, runs=runs, optimize=True, seed=seed))
        for runs, seed in ((6, 0), (20, 1))
    )
    assert (len(INPUTS), few.runs, few.warnings, many.warnings) == (15, 6, [], [])
    for output in outputs:
        for name in INPUTS:
            index, truth = few[output].total_order[name], many[output].total_order[name].value
            assert index.value == pytest.approx(truth, abs=2e-3), (output, name)
            assert index.low <= truth <= index.high, (output, name)
            assert (few.gradients[output][name] > 0).all(), (output, name)


def test_the_fuel_flow_scaler_is_uncertain_beside_the_variables():
    from aviary_model import FUEL, INPUTS
    from aviary_resized import main

    result = main(["--runs", "6"])
    assert (result.failed_runs, result.warnings) == (0, [])
    assert np.isnan(result.gradients[FUEL]["fuel_flow_scaler"]).all()
    assert all((result.gradients[FUEL][name] > 0).all() for name in INPUTS)

    # Each 1% of fuel flow takes about 1% more fuel.
    ends = dict.fromkeys(INPUTS, 1.0) | {"fuel_flow_scaler": np.array([0.98, 1.02])}
    low, high = result.surrogate.predict(ends)[FUEL].ravel()
    assert np.log(high / low) / 0.04 == pytest.approx(1, abs=0.05)


def test_a_frozen_aircraft_carries_extra_mass_without_growing(monkeypatch):
    import aviary_off_design
    from aviary.api import Aircraft
    from aviary_model import FUEL, GROSS_MASS, INPUTS

    flight = aviary_off_design.off_design(1200)
    design_mass = flight[Aircraft.Design.GROSS_MASS].item()
    monkeypatch.setattr(aviary_off_design, "off_design", lambda distance: flight)
    result = aviary_off_design.main([])
    assert (result.failed_runs, result.warnings) == (0, [])

    # More drag takes more fuel, and no more structure.
    drag = Aircraft.Design.ZERO_LIFT_DRAG_COEFF_FACTOR
    assert result.gradients[GROSS_MASS][drag] == pytest.approx(result.gradients[FUEL][drag])

    # Aviary by itself, at a point that the surrogate has not seen.
    point = dict(zip(INPUTS, np.resize([1.03, 0.98], len(INPUTS)), strict=True))
    for name, factor in point.items():
        flight.set_val(name, factor * flight.get_val(name))
    assert flight.run_driver().success
    assert flight[Aircraft.Design.GROSS_MASS] == design_mass
    for name, value in result.surrogate.predict(point).items():
        assert value == pytest.approx(flight[name], abs=0.01 * result[name].std.value)
