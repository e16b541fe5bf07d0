"""A nested optimization as a component, and statistics of one."""

import numpy as np
import openmdao.api as om
import pytest
from openmdao.utils.assert_utils import assert_check_totals

import openmdao_uq as uq
from tests.support.optima import NEAREST, bowl, optimization


def nested(inner, inputs=("a", "b"), outputs=("d", "f"), set_up=True):
    outer = om.Problem(reports=False)
    comp = uq.OptimumComp(problem=inner, inputs=inputs, outputs=outputs)
    outer.model.add_subsystem("inner", comp, promotes=["*"])
    return outer.setup(force_alloc_complex=True) if set_up else outer


@pytest.mark.parametrize("method", ["fd", "cs"])
def test_check_totals_agrees_also_away_from_the_first_point(method):
    outer = nested(bowl(n=3))
    for a in (1.0, 1.4):
        outer["a"] = a
        outer.run_model()
        found = outer.check_totals(["d", "f"], ["a", "b"], method=method, out_stream=None)
        assert_check_totals(found, atol=1e-5, rtol=1e-5)


def test_an_outer_optimizer_solves_a_problem_of_two_levels():
    # With b = 1 the inner d is a / 2, so the outer (d - 2)**2 + (a - 1)**2 is least at a = 1.6.
    outer = nested(optimization(), ["a"], ["d"], set_up=False)
    outer.model.add_subsystem("top", om.ExecComp("F = (d - 2)**2 + (a - 1)**2"), promotes=["*"])
    outer.model.add_design_var("a", lower=0.1)
    outer.model.add_objective("F")
    outer.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-10, disp=False)
    outer.setup()
    assert outer.run_driver().success
    assert (outer["a"], outer["d"]) == pytest.approx((1.6, 0.8), abs=1e-6)


def test_an_output_without_a_derivative_does_no_harm_unless_it_is_needed():
    outer = nested(optimization(values={"a": 0.5, "b": 0.5}))
    outer.run_model()
    assert outer["d"] == pytest.approx(0.5)
    assert outer.compute_totals("f", "a")["f", "a"] == pytest.approx(0, abs=1e-6)
    with pytest.raises(om.AnalysisError, match="weakly active"):
        outer.compute_totals("d", "a")


@pytest.mark.parametrize("first", [True, False])
def test_a_failed_inner_optimization_is_an_analysis_error_and_is_survived(first):
    outer = nested(bowl())
    if not first:
        outer.run_model()
    outer["a"] = -1
    with pytest.raises(om.AnalysisError, match="a is negative"):
        outer.run_model()
    outer["a"], outer["b"] = 1, 1
    outer.run_model()
    assert outer["d"] == pytest.approx(1, abs=1e-6)


def test_units_entries_and_changes_to_the_inner_problem():
    m = {"units": "m"}
    inner = optimization(om.ExecComp(list(NEAREST), a=m, b=m, d=m, g=m, c=m))
    outer = nested(inner, {"m.a": "cm"}, {"m.d[0]": "mm"})
    outer.run_model()
    assert (outer["m:a"], outer["m:d:0"]) == pytest.approx((100, 500))
    assert outer.compute_totals("m:d:0", "m:a", return_format="array") == pytest.approx(5)
    assert inner["d"] == 1
    inner["b"] = 0.5
    outer.run_model()
    assert outer["m:d:0"] == pytest.approx(750)


@pytest.mark.parametrize(
    ("inner", "inputs", "message"),
    [
        (optimization, ["d"], "is both an input and an output"),
        (optimization, ["g"], "is the design variable"),
        (optimization, ["c"], "is computed by the model"),
        (optimization, ["aa"], "Did you mean"),
        (lambda: optimization(optimizer="COBYLA"), ["a"], "an optimizer that uses none"),
        (lambda: om.Problem(reports=False), ["a"], "needs an optimizer"),
    ],
)
def test_mistakes_are_refused_at_setup(inner, inputs, message):
    with pytest.raises(ValueError, match=message):
        nested(inner(), inputs)


@pytest.mark.slow
def test_statistics_of_an_optimum():
    # The inner d is (1 + a - b) / 2, where a is chosen beforehand and b is uncertain.
    inputs = {"b": uq.Normal(1, 0.1)}
    stats = uq.StatisticsComp(
        problem=optimization(), inputs=inputs, design_vars=["a"], optimize=True, seed=0
    )
    stats.add_statistic("d", "quantile", level=0.9, name="high")
    stats.add_statistic("f", "mean", name="cost")
    outer = om.Problem(reports=False)
    outer.model.add_subsystem("uq", stats, promotes=["*"])
    outer.setup()
    outer["a"] = 1.5
    outer.run_model()
    expected = [0.75 + 0.05 * 1.28155, (1.5**2 + 0.01) / 2]
    assert np.append(outer["high"], outer["cost"]) == pytest.approx(expected, rel=2e-3)
    totals = outer.compute_totals(["high", "cost"], "a", return_format="array")
    assert totals[:, 0] == pytest.approx([0.5, 1.5], rel=1e-4)
    assert_check_totals(outer.check_totals(["high", "cost"], "a", out_stream=None), 1e-5, 1e-5)
    assert stats.verify(32).contradicted == []
    assert stats.warnings == []
