"""The main example, on OpenAeroStruct's wing."""

import pytest

import openmdao_uq as uq

pytest.importorskip("openaerostruct")
import wing
from wing_model import FUEL, INPUTS, build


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
