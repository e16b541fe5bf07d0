"""The parts of a budget: what users declare, cost curves and covering inputs."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import openmdao_uq as uq
from openmdao_uq.inputs._space import Space
from openmdao_uq.methods.budgets._training_domain import training_inputs
from tests.support.budgets import NORMALS, SHRINKS, budget, square


@pytest.mark.parametrize(
    ("cost", "words"),
    [
        (uq.Cost(lambda d: d, max_shift=1), "shift cost of 'T' is negative: -1 at a change of -1"),
        (uq.Cost(shrink=lambda s: np.sqrt(0.5 - s) * s), "shrink cost of 'T' is NaN"),
        (uq.Cost(shrink=[(0.5, -1)]), "shrink cost of 'T' is negative"),
        (uq.Cost(shift=[(1, np.nan)]), "shift cost of 'T' is NaN"),
        (uq.Cost(lambda d: math.sqrt(d), max_shift=1), "'T' failed at a change of -1"),
        (uq.Cost(shrink=lambda s: 5.0 * (s > 0) + s), "'T' jumps at zero"),
        (uq.Cost(square), "'T'.*needs max_shift"),
        (uq.Cost(square, max_shift=(1, 2)), "max_shift of 'T'"),
        (uq.Cost(shrink=square, max_shrink=90), "max_shrink of 'T'"),
        (uq.Cost(shrink=[(50, 1)]), "'T' must list fractions"),
        (uq.Cost([(1, 1)], max_shift=1), "'T' is a table from 0 to 1"),
        (uq.Cost([(1, 1), (1, 2)]), "'T' lists a change twice"),
        (uq.Cost(3.0), "'T' must be a function, or a table"),
        (uq.Cost(), "no input change"),
    ],
)
def test_bad_costs_are_named(cost, words):
    with pytest.raises(ValueError, match=words):
        uq.Budget({"T": cost})


@pytest.mark.parametrize(
    ("given", "words"),
    [
        *(({"upper": 1, "max_risk": p}, "max_risk of 'y'") for p in (0, 1, 4, -0.1, np.nan)),
        ({"max_risk": 0.1}, "max_risk of 'y' needs a limit"),
        ({"risk_weight": 1}, "risk_weight of 'y' needs a limit"),
        ({"upper": 0, "lower": 1}, "lower limit of 'y'"),
        ({"upper": "high"}, "upper of 'y'"),
        ({"max_std": 0}, "max_std of 'y'"),
        ({"std_weight": -1}, "std_weight of 'y'"),
        ({"total_cost": -1}, "total_cost"),
        ({"total_cost": np.nan}, "total_cost"),
        ({"risk_method": "sampled"}, "risk_method"),
    ],
)
def test_bad_budgets_are_named(given, words):
    with pytest.raises(ValueError, match=words):
        budget(SHRINKS, **given)


def test_an_incomplete_declaration_is_named():
    with pytest.raises(ValueError, match="no outputs"):
        uq.BudgetDriver(NORMALS, uq.Budget(SHRINKS))
    with pytest.raises(TypeError, match="cost of 'x1' must be a uq.Cost"):
        uq.Budget({"x1": square})
    with pytest.warns(uq.UQWarning, match="'T'.*max_shift has no effect"):
        uq.Budget({"T": uq.Cost(shrink=square, max_shift=1)})
    with pytest.warns(uq.UQWarning, match="'T' is 1 for no change"):
        uq.Budget({"T": uq.Cost(shrink=np.exp)})


@given(st.dictionaries(st.integers(-9, 9).filter(bool), st.integers(0, 50), min_size=1))
def test_a_table_less_its_kinked_part_has_no_upward_kink(table):
    curve = uq.Cost(table)._curves("x")["shift"]
    changes = np.linspace(curve.low, curve.high, 4 * int(curve.high - curve.low) + 1)
    costs, parts = np.array([(curve(d)[0], curve.kinked_part(d)[0]) for d in changes]).T
    _, slopes, intercepts = curve.kinks
    assert costs == pytest.approx(
        np.interp(changes, *zip(*sorted((table | {0: 0}).items()), strict=True))
    )
    assert parts == pytest.approx((np.outer(changes, slopes) + intercepts).max(axis=1), abs=1e-9)
    assert parts.min() == pytest.approx(0, abs=1e-9) == curve.kinked_part(0)[0]
    assert np.diff(costs - parts, 2).max() < 1e-9


def test_a_function_is_differenced_inside_its_range_and_on_one_side_of_zero():
    def cost(d):
        assert -1 <= d <= 2
        return math.expm1(3 * d) if d > 0 else d * (d - 1)

    curve = uq.Cost(cost, max_shift=(-1, 2))._curves("x")["shift"]
    slopes = [curve(d)[1] for d in (-1, -1e-9, 1e-9, 2, 3)]
    assert slopes == pytest.approx([-3, -1, 3, 3 * math.exp(6), 3 * math.exp(6)], rel=1e-7)
    assert curve.kinks[1] == pytest.approx([-1, 3])


@pytest.mark.parametrize("law", [stats.norm(3, 2), stats.triang(0.2), stats.lognorm(0.3)])
def test_covering_inputs_hold_every_shift(law):
    space, shifts = Space.of({"x": law}), np.array([-2, 5]) * law.std()
    low, high = (np.array([space.mean + d, space.std]) for d in shifts)
    cover = training_inputs(space, low, high).marginals[0]
    assert cover.support == pytest.approx(law.support() + shifts)
    x = law.ppf(np.linspace(0.001, 0.999, 99))
    for d in (*shifts, 0):
        assert (law.pdf(x) / cover.pdf(x + d)).max() < 7
    assert cover.mean == pytest.approx(integrate.quad(cover.ppf, 0, 1, limit=200)[0], rel=1e-5)
