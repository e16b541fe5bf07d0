"""Where a line through the inputs crosses a limit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from openmdao_uq.propagation._line_crossings import Lines


@given(st.floats(-3, 3), st.floats(1e-3, 2))
def test_lines_find_two_crossings_however_close(centre, half_width):
    lines = Lines(lambda _, t: -((t - centre) ** 2), np.ones(1), 13)
    inside = stats.norm.cdf(centre + half_width) - stats.norm.cdf(centre - half_width)
    assert lines.crossings(-(half_width**2), -np.inf).mass == pytest.approx(inside, rel=1e-6)
    assert lines.crossings(np.inf, -(half_width**2)).mass == pytest.approx(1 - inside, rel=1e-6)
    assert lines.margin(0, -np.inf, inside)[0] == pytest.approx(half_width**2, rel=1e-3)
