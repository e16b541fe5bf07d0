"""The main example, on OpenAeroStruct's wing."""

import pytest

import openmdao_uq as uq

pytest.importorskip("openaerostruct")
import wing
import wing_calibration
from wing_model import FAILURE, FUEL, INPUTS, build


@pytest.mark.slow
def test_two_methods_agree_with_each_other_and_with_plain_runs(capsys):
    spread, causes = wing.main([])
    assert "Plain Monte Carlo needs about" in capsys.readouterr().out
    assert (len(spread.x), spread.warnings, causes.warnings) == (16, [], [])
    for name in ("mean", "std"):
        sampled, fitted = (getattr(result[FUEL], name) for result in (spread, causes))
        assert sampled.low < fitted.value < sampled.high
    for label in spread.x:
        share = spread[FUEL].linear_share[label].value
        assert causes[FUEL].first_order[label].value == pytest.approx(share, abs=0.005)

    # The surrogate has not seen these points.
    plain = uq.analyze(build().setup(), uq.MonteCarloDriver(INPUTS, [FUEL], samples=8, seed=1))
    predicted = causes.surrogate.predict(plain.x)[FUEL]
    assert predicted == pytest.approx(plain.y[FUEL], abs=0.005 * causes[FUEL].std.value)


@pytest.mark.slow
def test_the_chance_that_any_of_three_limits_is_broken_agrees_with_a_long_run():
    limits = {
        FUEL: {"upper": 107, "units": "t"},
        FAILURE: {"upper": -0.02},
        "pt.CL": {"lower": 0.525},
    }
    prob = build().setup()
    fitted = uq.analyze(prob, uq.HDMRDriver(INPUTS, list(limits), runs=24, seed=0))
    plain = uq.analyze(prob, uq.MonteCarloDriver(INPUTS, list(limits), samples=2048, seed=1))
    found, counted = fitted.requirements(limits), plain.requirements(limits)
    assert counted.risk.low <= found.risk.value <= counted.risk.high
    assert found.risk.error < counted.risk.error < 0.01
    for name in limits:
        assert counted[name].risk.low <= found[name].risk.value <= counted[name].risk.high


@pytest.mark.slow
def test_flight_tests_update_the_risk_as_a_new_study_confirms():
    before, posterior, confirmed = wing_calibration.main([])
    for i, true in enumerate(wing_calibration.TRUE_WALL_FACTOR):
        low, high = posterior[f"{wing_calibration.WALL}[{i}]"].quantile([0.025, 0.975]).value
        assert low < true < high
    assert posterior[FAILURE].std.value < 0.6 * before[FAILURE].std.value
    risk = posterior[FAILURE].risk(upper=0).value
    assert confirmed[FAILURE].probability.value == pytest.approx(risk, rel=0.05)
    assert posterior.warnings == []
