"""A number with its error: how it prints, and its arithmetic."""

import operator

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import openmdao_uq as uq


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (103262.08, 13.4, "103262 ± 13"),
        (0.12345, 0.00456, "0.1235 ± 0.0046"),
        (2.5832e-9, 1.1e-12, "2.5832e-09 ± 1.1e-12"),
        (1e9 + 1.5, 0, "1000000001.5"),
        (3.0, 1e-16, "3"),
        (-1e-5, 0.1, "0.00 ± 0.10"),
    ],
)
def test_an_estimate_is_rounded_to_its_error(value, error, text):
    assert str(uq.Estimate(value, error, value, value)) == text


NUMBERS = st.floats(-9, 9).filter(lambda x: abs(x) > 0.01)


@pytest.mark.slow
@given(NUMBERS, st.floats(0, 5), st.floats(0, 5), NUMBERS, st.floats(0, 1))
def test_arithmetic_maps_the_interval_as_it_maps_the_truth(value, down, up, k, where):
    estimate, truth = (
        uq.Estimate(value, 0.5, value - down, value + up),
        value - down + where * (up + down),
    )
    operations = [
        *(lambda e: e + k, lambda e: k - e, lambda e: np.float64(k) * e, lambda e: e / k),
        *(lambda e: -e, abs, lambda e: e**2, lambda e: e**3),
        *([lambda e: k / e] if truth else []),
    ]
    for operation in operations:
        result = operation(estimate)
        assert result.value == pytest.approx(operation(value))
        slope = (operation(value + 1e-7) - operation(value - 1e-7)) / 2e-7
        assert result.error == pytest.approx(0.5 * abs(slope), rel=1e-4)
        slack = 1e-9 * (1 + abs(operation(truth)))
        assert result.low - slack <= operation(truth) <= result.high + slack


@given(NUMBERS, NUMBERS, st.floats(-1, 1), st.floats(-1, 1))
def test_two_estimates_combine_as_if_their_errors_were_fully_correlated(a, b, s, t):
    first, second = (
        uq.Estimate(a, 0.002, a - 0.004, a + 0.004),
        uq.Estimate(b, 0.001, b - 0.002, b + 0.002),
    )
    for operation in (operator.add, operator.sub, operator.mul, operator.truediv):
        result, truth = operation(first, second), operation(a + 0.004 * s, b + 0.002 * t)
        assert result.value == pytest.approx(operation(a, b))
        assert result.low - 1e-9 <= truth <= result.high + 1e-9
        slopes = [(operation(a + h, b + k) - operation(a, b)) / 1e-8 for h, k in 1e-8 * np.eye(2)]
        assert result.error == pytest.approx(np.abs(slopes) @ [0.002, 0.001], rel=1e-4)


def test_programs_that_took_an_estimate_for_a_number_keep_working():
    mean, std, k = (
        uq.Estimate(4.0, 1.0, 2.0, 6.0),
        uq.Estimate(2.0, 0.1, 1.8, 2.2),
        np.float64(1.25),
    )
    assert (round(mean + k * std, 1), int(std * k), f"{k * std / mean:.3f}") == (6.5, 2, "0.625")
    assert np.sqrt(mean) == 2
    for difference in (np.ones(2) - mean, -(mean - np.ones(2))):
        assert difference.tolist() == [-3, -3]
