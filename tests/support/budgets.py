"""Budgets with known answers, which the tests of plans and of groups share."""

import numpy as np
from scipy import optimize

import openmdao_uq as uq
from tests.support.functions import linear
from tests.support.studies import as_model

NORMALS = {"x1": uq.Normal(0, 1), "x2": uq.Normal(0, 1)}
UNIFORMS = {"x1": uq.Uniform(0, 1), "x2": uq.Uniform(0, 1)}


def square(change):
    return change**2


def budget(costs, total_cost=None, cost_weight=1, risk_method="integrated", **target):
    declared = uq.Budget(costs, total_cost, cost_weight, risk_method=risk_method)
    declared.add_output("y", **target)
    return declared


def plan(inputs, declared, f=linear, gradients=True, **options):
    options = {"runs": 12, "seed": 0, "starts": 2, "verify": 0} | options
    driver = uq.BudgetDriver(inputs, declared, gradients=gradients, **options)
    return uq.analyze(as_model(f, inputs, gradients), driver)


SHRINKS = dict.fromkeys(NORMALS, uq.Cost(shrink=square))


def cheapest_shrinks(max_std):
    """For `linear` of `NORMALS` under `SHRINKS`: the shrinks, and the cost of a unit less std."""

    def shrinks(multiplier):
        weights = multiplier * np.array([1, 4])
        return weights / (1 + weights)

    multiplier = optimize.brentq(lambda m: np.hypot(*(1 - shrinks(m)) * [1, 2]) - max_std, 0, 1e3)
    return shrinks(multiplier), 2 * multiplier * max_std


def trapezoid_risk(mean, std, limit):
    """P(x1 + 2 x2 > limit) for uniform inputs with these means and stds."""
    a, b = 12**0.5 * np.asarray(std) * [1, 2]
    t = mean[0] + 2 * mean[1] + (a + b) / 2 - limit
    return np.maximum([t, t - a, t - b, t - a - b], 0) ** 2 @ [1, -1, -1, 1] / (2 * a * b)


def kinked(down, up):
    return lambda d: d**2 + (up * d if d > 0 else -down * d)


# Moving x1 is so dear that the optimum leaves it on its kink.
KINKED = {
    "x1": uq.Cost(kinked(2, 5), square, max_shift=(-0.6, 0.4)),
    "x2": uq.Cost(kinked(0.5, 3), square, max_shift=(-0.9, 0.4)),
}


def cheapest_kinked(limit, max_risk):
    """For `linear` of `UNIFORMS` under `KINKED`: the means, stds and cost, from the closed form."""

    def moments(v):
        return 0.5 - v[:2], (1 - v[2:]) / 12**0.5

    found = optimize.minimize(
        lambda v: v @ v + v[:2] @ [2, 0.5],
        [0.1, 0.3, 0.2, 0.2],
        method="SLSQP",
        bounds=[(0, 0.6), (0, 0.9), (0, 0.99), (0, 0.99)],
        constraints={
            "type": "eq",
            "fun": lambda v: (
                optimize.brentq(
                    lambda r: trapezoid_risk(*moments(v), r) - max_risk, -9, 9, xtol=1e-15
                )
                - limit
            ),
        },
        tol=1e-13,
    )
    return *moments(found.x), found.fun
