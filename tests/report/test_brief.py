"""What a report opens with, for someone who decides."""

import html
import re
from pathlib import Path

import numpy as np
import pytest

import openmdao_uq as uq
from openmdao_uq.report._numbers import percent, rounded
from tests.results.test_questions import AB, CLIMB, climb, every_kind, study

pytestmark = pytest.mark.filterwarnings("ignore::openmdao_uq.UQWarning")
TABLE = """\
name,distribution,lower,upper,relative,label,group,source
f,uniform,0.9,1.3,factor,Wing mass factor,Structures,Fleet survey
g,uniform,0.99,1.01,factor,Drag factor,Aerodynamics,Tunnel test
"""


def text_of(result, **options):
    result.write_report("report.html", **options)
    page = Path("report.html").read_text("utf-8").partition("<body>")[2]
    return html.unescape(re.sub(r'<img alt="([^"]*)"[^>]*>|<[^>]*>', r" \1", page))


@pytest.mark.slow
@every_kind
def test_it_opens_with_the_requirements_and_leaves_errors_for_later(kind):
    Path("inputs.csv").write_text(TABLE)
    result = study(
        kind, lambda f=1.0, g=1.0: 100 * f * g, uq.read_inputs("inputs.csv"), {"m": "kg"}
    )
    limits = {"m": {"upper": 0.12, "units": "t"}}
    text = text_of(result, title="Review 2", limits=limits, labels={"m": "Gross mass"})
    order = [
        *("Review 2", "meets its requirement is 75%", "In 25% of cases it is at or below its"),
        *("baseline of 100.0 kg", "A margin of 26.0 kg", "at most 120 kg", "P50", "Fleet survey"),
        *("change in Gross mass (kg)", "share of the variance (%)", "Sampling and fit errors"),
        "With 95% confidence the mean" if "With 95% confidence the mean" in text else "millionth",
    ]
    assert sorted(order, key=text.index) == order
    assert "from Wing mass factor (" in text


@pytest.mark.slow
def test_a_trajectory_is_shown_as_a_band_and_by_entries_that_vary():
    result = study("HDMR", climb, CLIMB, ["time", "h"])
    text = text_of(result)
    assert "h (final) is between" in text
    assert "Plot: time" in text
    assert not any(words in text for words in ("does not vary", "by node"))
    assert "indices of h[0]" not in str(result)
    assert str(result).index("Warning") < str(result).index("P10") < str(result).index("± one")


def test_noise_has_no_indices():
    rng = np.random.default_rng(0)
    result = study(
        "HDMR", lambda a, b: {"held": 5 + 1e-9 * rng.random(), "y": a}, AB, ["held", "y"]
    )
    assert "indices of y" in str(result)
    assert "indices of held" not in str(result) + text_of(result)


def test_a_wrong_label_is_named():
    with pytest.raises(ValueError, match="labels has 'tim'.*Did you mean 'time'"):
        text_of(study("Monte Carlo", climb, CLIMB, "time", samples=8), labels={"tim": "Time"})


def test_rounding():
    cases = [(116423.45, 1050), (0.012345, 1e-3), (3.21e12, 1e10), (2.5, 0)]
    assert [rounded(*case) for case in cases] == ["116,420", "0.01235", "3.2100e+12", "2.5"]
    assert [*map(percent, (0.5, 0.977, 0.99987, 1e-9))] == [
        "50%",
        "97.7%",
        "99.987%",
        "under 0.0001%",
    ]
