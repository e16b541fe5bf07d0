"""The main example, on OpenAeroStruct's wing."""

from pathlib import Path

import pytest

import openmdao_uq as uq

pytest.importorskip("openaerostruct")
import wing
import wing_calibration
from wing_model import FAILURE, FUEL, INPUTS, build


@pytest.mark.slow
def test_the_answer_is_short_and_ends_with_the_path_of_its_report(capsys):
    wing.main([])
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) <= 12
    assert "Chance of meeting both requirements: 90." in lines[2]
    assert {line.split()[-1] for line in lines[6:9]} == {"(CT)", "(R)", "(W0)"}
    report = Path("wing.html").resolve()
    assert lines[-1].endswith(str(report))
    assert "meets both requirements" in report.read_text("utf-8")


@pytest.mark.slow
def test_two_methods_agree_with_each_other_and_with_plain_runs(capsys):
    study, sdes, plain = wing.main(["--check=32", "--report=review.html", "--plot=causes.png"])
    printed = capsys.readouterr().out
    assert "Plain Monte Carlo needs about" in printed
    assert printed.endswith("review.html\n")
    assert Path("review.html").exists()
    assert Path("causes.png").exists()
    assert (len(sdes.x), sdes.warnings, study.warnings) == (16, [], [])
    for name in ("mean", "std"):
        sampled, fitted = (getattr(result[FUEL], name) for result in (sdes, study))
        assert sampled.low < fitted.value < sampled.high
    for label in sdes.x:
        share = sdes[FUEL].linear_share[label].value
        assert study[FUEL].first_order[label].value == pytest.approx(share, abs=0.005)

    # The surrogate has not seen these points.
    predicted = study.surrogate.predict(plain.x)[FUEL]
    assert predicted == pytest.approx(plain.y[FUEL], abs=0.005 * study[FUEL].std.value)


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
