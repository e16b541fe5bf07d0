"""A number with its error: how it prints, and its arithmetic."""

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


def test_two_estimates_do_not_combine_and_numpy_sees_the_value():
    estimate = uq.Estimate(4.0, 1.0, 2.0, 6.0)
    with pytest.raises(TypeError, match="correlated"):
        estimate - estimate
    assert (np.sqrt(estimate), list(np.ones(2) - estimate)) == (2, [-3, -3])
