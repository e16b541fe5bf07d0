"""StatisticsComp: optimization under uncertainty of an unmodified problem."""

import multiprocessing
import warnings
from contextlib import nullcontext

import matplotlib.pyplot as plt
import numpy as np
import openmdao.api as om
import pytest
import robust_sellar
from openmdao.test_suite.components.sellar_feature import SellarMDA
from scipy import stats

import openmdao_uq as uq
from tests.support.models import Function, SquareRoot, problem, sellar, state

pytestmark = pytest.mark.filterwarnings("error::openmdao_uq.UQWarning")

METHODS = ["polynomial", "sdes", "taylor", "sampling"]
X = {"x": uq.Normal(2, 0.5)}


def component(inner, *statistics, inputs=X, design_vars=("d",), seed=0, **options):
    """Statistics of y, each a kind or a pair of a kind and its arguments."""
    inner = problem(inner) if isinstance(inner, str | om.ExplicitComponent) else inner
    comp = uq.StatisticsComp(
        problem=inner, inputs=inputs, design_vars=design_vars, seed=seed, **options
    )
    for statistic in statistics:
        kind, arguments = (statistic, {}) if isinstance(statistic, str) else statistic
        comp.add_statistic("y", kind, **arguments)
    return comp


def run(comp, **values):
    outer = problem(comp, force_alloc_complex=True)
    for name, value in values.items():
        outer.set_val(name, value)
    outer.run_model()
    return outer


def totals(outer, of, wrt):
    return outer.compute_totals(of, wrt, return_format="array")


def minimize_d(comp, start, scale=1.0, **constraint):
    outer = problem(comp, setup=False)
    outer.model.add_design_var("d", ref=scale)
    outer.model.add_objective("d", ref=scale)
    outer.model.add_constraint(**constraint)
    outer.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False)
    outer.setup()
    outer.set_val("d", start)
    assert outer.run_driver().success
    return outer


class Counted(om.ExplicitComponent):
    """y = d * sum(x), with its runs counted, and partials that may be wrong or missing."""

    def __init__(self, size=1, partials=1.0):
        super().__init__()
        self.size, self.factor, self.calls = size, partials, 0

    def setup(self):
        self.add_input("x", np.ones(self.size))
        self.add_input("d", 3.0)
        self.add_output("y")
        if self.factor:
            self.declare_partials("y", "*")

    def compute(self, inputs, outputs):
        self.calls += 1
        outputs["y"] = inputs["d"] * inputs["x"].sum()

    def compute_partials(self, inputs, partials):
        if self.factor:
            partials["y", "x"], partials["y", "d"] = inputs["d"], self.factor * inputs["x"].sum()


@pytest.mark.parametrize("method", ["auto", "sdes", "taylor"])
def test_derivatives_of_mean_and_std(method):
    outer = run(component("y = d * x", "mean", "std", method=method), d=3)
    assert [*outer["y:mean"], *outer["y:std"]] == pytest.approx([6, 1.5])
    assert totals(outer, ["y:mean", "y:std"], "d").ravel() == pytest.approx([2, 0.5])


@pytest.mark.parametrize("scale", [1, 1e6, 1e-6])
def test_a_quantile_constraint(scale):
    inputs = {"x": uq.Normal(scale, 0.1 * scale)}
    comp = component("y = x - d", ("quantile", {"level": 0.95}), inputs=inputs)
    outer = minimize_d(comp, 3 * scale, scale, name="y:quantile", upper=0, ref=scale)
    assert outer["d"] / scale == pytest.approx(1.16449, abs=1e-5)


@pytest.mark.parametrize("start", [0, 5])
@pytest.mark.parametrize(
    ("x", "method", "error"),
    [
        (stats.norm(1, 0.1), "auto", 1e-6),
        (stats.norm(1, 0.1), "sampling", 1e-3),
        (stats.uniform(0.8, 0.4), "auto", 1e-3),
        (stats.lognorm(0.3), "auto", 1e-3),
    ],
)
def test_an_index_leads_the_optimizer_from_far_away(start, x, method, error):
    index = ("reliability_index", {"upper": 0})
    comp = component("y = x - d", index, inputs={"x": x}, method=method)
    outer = minimize_d(comp, start, name="y:reliability_index", lower=1.645)
    assert outer["d"] == pytest.approx(x.ppf(stats.norm.cdf(1.645)), abs=error)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("right_totals", [True, False])
def test_totals_on_sellar(method, right_totals):
    inner = sellar() if right_totals else om.Problem(SellarMDA(), reports=False)
    inner.set_solver_print(-1)
    inputs = {"x": uq.Offset(uq.Normal(0, 0.3)), "z": uq.Factor(uq.Uniform(0.9, 1.1))}
    comp = component(
        inner, inputs=inputs, design_vars=["x", "z"], adjustable=["x"], method=method, samples=20
    )
    statistics = {
        "mean": {},
        "std": {},
        "mean_plus_std": {"k": 2},
        "quantile": {"level": 0.8},
        "cvar": {"level": 0.8},
        "risk": {"upper": 31},
        "reliability_index": {"upper": 33, "lower": 24},
    }
    for kind, arguments in statistics.items():
        comp.add_statistic("obj", kind, **arguments)
    of, wrt = [f"obj:{kind}" for kind in statistics], ["x", "z", "x:mean", "x:std"]
    with nullcontext() if right_totals else pytest.warns(uq.UQWarning, match="are wrong"):
        outer = run(comp)
    checked = outer.check_totals(of, wrt, form="central", step=1e-5, out_stream=None)
    for pair, found in checked.items():
        exact = found.get("J_fwd", found.get("J_rev"))
        assert exact == pytest.approx(found["J_fd"], rel=1e-5, abs=1e-7), pair


@pytest.mark.parametrize("method", ["polynomial", "taylor"])
def test_an_outer_complex_step_is_passed_on(method):
    outer = run(component("y = d**2 * x", "mean", "std", method=method), d=3)
    checked = outer.check_totals(["y:mean", "y:std"], "d", method="cs", out_stream=None)
    assert [found["J_fd"].item() for found in checked.values()] == pytest.approx([12, 3])


def test_one_pass_gives_values_and_totals_and_repeats_are_free():
    model = Counted()
    comp = component(model, "mean", ("cvar", {"level": 0.9}), samples=8)
    outer = run(comp)
    assert (comp.method, comp.runs, comp.check_runs, model.calls) == ("polynomial", 8, 4, 12)
    totals(outer, ["y:mean", "y:cvar"], "d")
    outer.run_model()
    assert model.calls == 12
    outer.set_val("d", 4)
    outer.run_model()
    assert totals(outer, "y:mean", "d") == pytest.approx(2)
    assert model.calls == 20


@pytest.mark.parametrize(("design_vars", "runs"), [(["d"], 3), ([], 1)])
def test_taylor_takes_a_few_runs_whatever_the_number_of_inputs(design_vars, runs):
    statistics = "std", ("quantile", {"level": 0.99})
    comp = component(Counted(100), *statistics, method="taylor", design_vars=design_vars)
    outer = run(comp)
    assert outer["y:quantile"] == pytest.approx(600 + 15 * stats.norm.ppf(0.99))
    if design_vars:
        assert totals(outer, "y:std", "d") == pytest.approx(5)
    assert comp.runs == runs


def test_many_outputs_are_differenced_along_a_small_design():
    model = om.ExecComp("y = sin(d * x)", x=np.ones(6), y=np.ones(6))
    comp = component(model, "std", inputs={"x": uq.Normal(np.arange(6), 0.1)}, method="taylor")
    outer, x = run(comp, d=0.2), np.arange(6)
    exact = 0.1 * (np.cos(0.2 * x) - 0.2 * x * np.sin(0.2 * x))
    assert totals(outer, "y:std", "d").ravel() == pytest.approx(exact, abs=1e-8)
    assert comp.runs == 3


@pytest.mark.parametrize(("partials", "form"), [(0, "central"), (1.5, "forward")])
def test_differences_replace_missing_or_wrong_totals(partials, form):
    comp = component(Counted(partials=partials), "mean", "std", samples=4, form=form)
    with pytest.warns(uq.UQWarning, match="without the model's total derivatives"):
        outer = run(comp)
    assert comp.runs == 4
    assert totals(outer, ["y:mean", "y:std"], "d").ravel() == pytest.approx([2, 0.5])
    assert comp.runs == {"central": 12, "forward": 8}[form]


def test_arrays_units_and_names():
    inner = om.Problem(reports=False)
    metres = {"shape": (2, 2), "units": "m"}
    inner.model.add_subsystem("part", om.ExecComp("y = h * x", y=metres, h=metres))
    inner.setup()
    inner.set_val("part.h", [[1, 2], [3, 4]])
    comp = component(inner, inputs={"part.x": X["x"]}, design_vars={"part.h[1:3]": "cm"})
    comp.add_statistic("part.y", "std", units="mm")
    comp.add_statistic("part.y", "reliability_index", units="mm", upper=[5000, 9000])
    comp.add_statistic("part.y[3]", "mean")
    outer = run(comp)
    assert outer["part:h:1:3"] == pytest.approx([200, 300])
    assert outer.get_val("part:y:std", "m") == pytest.approx(np.array([[0.5, 1], [1.5, 2]]))
    assert outer["part:y:reliability_index"] == pytest.approx(np.array([[6, 5], [-2 / 3, 0.5]]))
    assert outer["part:y:3:mean"] == pytest.approx(8)
    assert totals(outer, "part:y:std", "part:h:1:3") == pytest.approx(5 * np.eye(4)[:, 1:3])
    assert comp.verify(32)["part:y:std"].value == pytest.approx(outer["part:y:std"])


def test_uncertain_design_variables_with_temperatures_and_zeros():
    celsius = {"units": "degC", "val": np.zeros(3)}
    inputs = {
        "T[0]": uq.Factor(uq.Normal(1, 0.1)),
        "T[1:]": uq.Offset(uq.Normal(9, 9, units="degF")),
    }
    model = om.ExecComp("y = T", T=celsius, y=celsius)
    comp = component(model, "mean", "std", inputs=inputs, design_vars={"T[:2]": "K"})
    outer = run(comp, **{"T::2": [293.15, 303.15]})
    assert outer["y:mean"] == pytest.approx([20, 35, 5])
    assert outer.get_val("y:std", "K") == pytest.approx([2, 5, 5])
    exact = np.array([[1, 0], [0, 1], [0, 0], [0.1, 0], [0, 0], [0, 0]])
    assert totals(outer, ["y:mean", "y:std"], "T::2") == pytest.approx(exact, abs=1e-9)
    assert not comp.verify(32).contradicted


def test_the_design_is_traded_against_the_cost_of_a_tolerance():
    comp = component("y = x - d", ("reliability_index", {"upper": 0}), adjustable=["x"])
    outer = problem(comp, setup=False)
    outer.model.add_subsystem(
        "cost", om.ExecComp("c = d + 0.12 / s"), promotes=["d", "c", ("s", "x:std")]
    )
    outer.model.set_input_defaults("x:std", 0.5)
    outer.model.add_design_var("d")
    outer.model.add_design_var("x:std", lower=0.01)
    outer.model.add_constraint("y:reliability_index", lower=3)
    outer.model.add_objective("c")
    outer.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False, tol=1e-10)
    outer.setup()
    assert outer.run_driver().success
    assert [*outer["x:std"], *outer["d"]] == pytest.approx([0.2, 2.6], abs=1e-4)
    assert comp.verify(32)["y"].std.value == pytest.approx(0.2, abs=1e-4)
    outer.set_val("x:std", -0.1)
    with pytest.raises(ValueError, match="std of input 'x' is negative"):
        outer.run_model()


def test_discrete_inputs():
    class Plate(om.ExplicitComponent):
        def setup(self):
            self.add_discrete_input("metal", "tin")
            self.add_input("d", 3.0)
            self.add_output("y")

        def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
            outputs["y"] = inputs["d"] * {"tin": 1, "lead": 3, "zinc": 2}[discrete_inputs["metal"]]

    inputs = {"metal": uq.Choice(["tin", "lead", "zinc"], [0.5, 0.2, 0.3])}
    comp = component(Plate(), "mean", inputs=inputs, gradients=False)
    outer = run(comp)
    assert totals(outer, "y:mean", "d") == pytest.approx(1.7)
    estimate = comp.verify()["y:mean"]
    assert estimate.low < 5.1 < estimate.high


def test_the_inner_problem_keeps_its_values_and_changes_to_it_are_seen():
    inner = problem("y = a * x + d")
    inner.set_val("a", 10)
    inner.set_val("d", 5)
    before, comp = state(inner), component(inner, "mean")
    outer = run(comp)
    assert outer["y:mean"] == pytest.approx(25)
    outer.set_val("d", 6)
    assert comp.verify(16)["y:mean"].value == pytest.approx(26)
    np.testing.assert_array_equal(state(inner), before)
    inner.set_val("a", 20)
    outer.run_model()
    assert outer["y:mean"] == pytest.approx(46)
    comp.options["method"] = "taylor"
    outer.run_model()
    assert comp.method == "taylor"
    outer.setup()
    outer.run_model()
    assert outer["y:mean"] == pytest.approx(45)
    inner.setup()
    outer.run_model()
    assert outer["y:mean"] == pytest.approx(7)
    comp.options["design_vars"] = ["a"]
    with pytest.raises(ValueError, match="Call setup on the outer problem"):
        outer.run_model()


def test_points_stay_fixed_without_a_seed():
    comp = component("y = exp(d * x)", "std", seed=None, method="sampling", samples=8)
    outer = run(comp, d=1)
    first = outer["y:std"].copy()
    for d in (2, 1):
        outer.set_val("d", d)
        outer.run_model()
    assert outer["y:std"] == first


def test_an_output_without_spread_stays_finite():
    comp = component(
        "y = d * x", "std", ("reliability_index", {"upper": 1}), ("cvar", {"level": 0.9})
    )
    with pytest.warns(uq.UQWarning, match="'y' does not vary"):
        outer = run(comp, d=0)
    assert (outer["y:std"], outer["y:cvar"]) == (0, 0)
    assert 100 < outer["y:reliability_index"] < np.inf
    assert np.isfinite(totals(outer, ["y:std", "y:reliability_index", "y:cvar"], "d")).all()


def test_a_large_mean_does_not_swamp_the_spread():
    outer = run(component("y = 1e9 + d * x", ("reliability_index", {"upper": 1e9 + 3})))
    assert outer["y:reliability_index"] == pytest.approx(2, abs=1e-4)


@pytest.mark.parametrize("method", ["polynomial", "sdes"])
def test_a_poor_fit_is_doubted_once(method):
    with pytest.warns(uq.UQWarning, match=r"misses \d+% of the variance of 'y'"):
        outer = run(component("y = sin(d * x)", "std", method=method), d=20)
    outer.set_val("d", 21)
    outer.run_model()


def test_differences_stay_on_the_side_where_the_model_runs():
    model = Function(lambda x: x[0] * x[1] if x[0] >= 0 else np.nan, x=np.zeros(2))
    comp = component(model, "mean", inputs={"x[1]": X["x"]}, design_vars="x[0]", gradients=False)
    assert totals(run(comp), "y:mean", "x:0") == pytest.approx(2)
    comp.options["form"], model.f = "forward", lambda x: x[1] if x[0] <= 0 else np.nan
    with pytest.raises(om.AnalysisError, match=r"failed at x\[0\]=0.0001"):
        totals(run(comp), "y:mean", "x:0")


def test_a_tail_beyond_the_samples_is_doubted():
    with pytest.warns(uq.UQWarning, match="extrapolated from 16 samples"):
        run(component("y = d * x", ("quantile", {"level": 0.99}), method="sampling", samples=16))


def test_a_failed_run_is_named_and_the_next_design_is_unharmed():
    inner = problem("x = d + w", SquareRoot())
    comp = component(inner, "mean", inputs={"w": uq.Normal(0, 0.1)})
    outer, before = run(comp, d=4), state(inner)
    for d in (0.01, -5):
        outer.set_val("d", d)
        with pytest.raises(om.AnalysisError, match=rf"failed at d={d}, w=-?0\.\d+ .*converge"):
            outer.run_model()
    np.testing.assert_array_equal(state(inner), before)
    outer.set_val("d", 9)
    outer.run_model()
    assert outer["y:mean"] == pytest.approx(3, abs=1e-4)


def test_a_failure_at_the_first_design_can_be_recovered_from():
    outer = problem(component(problem("x = d + w", SquareRoot()), "mean", inputs={"w": X["x"]}))
    outer.set_val("d", -9)
    with pytest.raises(om.AnalysisError):
        outer.run_model()
    outer.set_val("d", 7)
    outer.run_model()
    assert outer["y:mean"] == pytest.approx(3, abs=2e-3)


def test_verify_confirms_a_good_estimate_with_intervals(tmp_path):
    statistics = {
        "mean": ({}, np.exp(0.02)),
        "mean_plus_std": ({"k": -2}, np.exp(0.02) - 2 * stats.lognorm(0.2).std()),
        "quantile": ({"level": 0.9}, stats.lognorm(0.2).ppf(0.9)),
        "cvar": ({"level": 0.1, "tail": "lower"}, np.exp(0.02) * stats.norm.cdf(-1.48155) / 0.1),
        "risk": ({"lower": np.exp(-0.3)}, stats.norm.sf(1.5)),
        "reliability_index": ({"upper": np.exp(0.3)}, 1.5),
    }
    asked = [(kind, arguments) for kind, (arguments, _) in statistics.items()]
    comp = component("y = exp(d * x)", *asked, inputs={"x": uq.Normal(0, 1)})
    outer = run(comp, d=0.2)
    comp.verify().save(tmp_path / "check.uq")
    result = uq.load(tmp_path / "check.uq")
    assert (result.runs, result.contradicted) == (128, [])
    for kind, (_, true) in statistics.items():
        estimate = result[f"y:{kind}"]
        assert estimate.low <= true <= estimate.high < estimate.low + 0.5, kind
        assert result.claimed[f"y:{kind}"] == outer[f"y:{kind}"]
    assert "y:cvar" in str(result)


def test_verify_catches_an_optimizer_that_exploits_its_points():
    # With more design variables than points, the optimizer can cancel the spread at all of them.
    model = om.ExecComp("y = x[0] + sum(d * x[1:])", x=np.zeros(9), d=np.zeros(8))
    comp = component(model, "std", inputs={"x": uq.Normal(0, 1)}, method="sampling", samples=8)
    outer = problem(comp, setup=False)
    outer.model.add_design_var("d")
    outer.model.add_objective("y:std")
    outer.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False, maxiter=10)
    outer.setup()
    outer.run_driver()
    with pytest.warns(uq.UQWarning, match="contradict 'y:std'.* exploited"):
        result = comp.verify(32)
    assert result.claimed["y:std"] < 0.5 < 1 < result["y:std"].low
    assert result.contradicted == ["y:std"]


def test_verify_does_not_vouch_for_a_tail_that_it_has_not_seen():
    asked = ("cvar", {"level": 0.999}), ("reliability_index", {"upper": 50})
    comp = component("y = exp(d * x)", *asked, inputs={"x": uq.Normal(0, 0.3)})
    outer = run(comp)
    result = comp.verify(32)
    assert result.claimed["y:cvar"] == outer["y:cvar"]
    assert result["y:cvar"].high == result["y:reliability_index"].high == np.inf
    assert 1 < result["y:reliability_index"].low < 3
    assert "inf" in str(result)


def test_workers_and_a_store_give_the_same_numbers():
    def optimum(**options):
        comp = component("y = x**2 - d", ("quantile", {"level": 0.9}), samples=6, **options)
        outer = minimize_d(comp, 3, name="y:quantile", upper=0)
        outer.cleanup()
        return outer["d"].item(), comp.runs

    serial, runs = optimum()
    assert optimum(workers=2, store="runs.db") == (serial, runs)
    assert not multiprocessing.active_children()
    assert optimum(store="runs.db") == (serial, 0)


def test_an_outer_recorder_can_store_the_options():
    outer = problem(component("y = d * x", "mean"), setup=False)
    outer.add_recorder(om.SqliteRecorder("./cases.sql"))
    outer.setup()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        outer.run_model()
    outer.record("end")
    outer.cleanup()
    assert om.CaseReader("./cases.sql").get_case("end")["y:mean"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("statistics", "options", "message"),
    [
        ([], {}, "Call add_statistic"),
        (["men"], {}, "Did you mean 'mean'"),
        (["mean", "mean"], {}, "already a statistic 'y:mean'"),
        ([("mean", {"level": 0.9})], {}, "takes no level, which is for 'quantile', 'cvar'"),
        ([("quantile", {"level": 95})], {}, "strictly between 0 and 1"),
        ([("cvar", {"level": 0.9, "tail": "left"})], {}, "tail='upper' or 'lower'"),
        ([("mean_plus_std", {"k": np.nan})], {}, "needs a number k"),
        (["risk"], {}, "needs a limit"),
        ([("risk", {"upper": [1, 2]})], {}, r"array of shape \(1,\)"),
        ([("risk", {"upper": 1, "lower": 2})], {}, "lower below upper"),
        (["mean", ("std", {"units": "m"})], {}, "Give them all the same"),
        ([("mean", {"name": "d"})], {}, "'d' is an input here"),
        (["mean"], {"design_vars": ["dd"]}, "design_vars: .*Did you mean 'd'"),
        (["mean"], {"design_vars": ["y"]}, "'y' is computed by the model"),
        (["mean"], {"design_vars": ["x"]}, "uq.Offset or uq.Factor"),
        (["mean"], {"adjustable": ["xx"]}, "Did you mean 'x'"),
        (["mean"], {"adjustable": ["x"], "inputs": {"x": uq.Choice([1, 2])}}, "cannot be adjust"),
        (["mean"], {"method": "taylor", "inputs": {"x": uq.Choice([1, 2])}}, "discrete input 'x'"),
        (["mean"], {"method": "sdes", "inputs": {"x": stats.cauchy()}}, "method='sampling'"),
        (["mean"], {"method": "polynomial", "samples": 2}, "at least 3 samples"),
        (["mean"], {"sample": 2}, "Did you mean 'samples'"),
    ],
)
def test_bad_input_is_refused_before_any_run(statistics, options, message):
    model = Counted()
    with pytest.raises((ValueError, TypeError), match=message):
        run(component(model, *statistics, **options))
    assert model.calls == 0


def test_a_model_without_a_design():
    outer = run(component(Function(np.square), "mean", design_vars=()))
    assert outer["y:mean"] == pytest.approx(4.25)


@pytest.mark.slow
def test_the_robust_sellar_example(capsys):
    before, after = robust_sellar.main()
    assert before["con1"].risk(upper=0).value == pytest.approx(0.5, abs=0.02)
    assert after["con1"].risk(upper=0).value == pytest.approx(0.01, abs=0.001)
    assert "Robust, after" in capsys.readouterr().out


@pytest.mark.slow
def test_the_reliable_wing_example(tmp_path):
    import wing_reliable

    # The linearized model misses the rise in mean fuel that curvature causes.
    with pytest.warns(uq.UQWarning, match="contradict 'fuel':"):
        checks = wing_reliable.main(
            ["--mesh=5", "--method=taylor", "--check=16", "--plot=wing.png"]
        )
    plt.close("all")
    before, after = (checks[limit][wing_reliable.FAILURE] for limit in (None, 0.01))
    assert abs(before.mean.value / before.std.value) < 0.1
    assert after.mean.value / after.std.value == pytest.approx(-2.33, abs=0.1)
    assert checks[0.01]["fuel"].low > checks[None]["fuel"].high
    assert (tmp_path / "wing.png").exists()


def test_a_limit_at_a_floor_is_warned_of():
    comp = component("y = maximum(x - d, 0)", ("risk", {"upper": 0}))
    with pytest.warns(uq.UQWarning) as caught:
        run(comp, d=2.2)
    assert any("a value that many runs have exactly" in str(w.message) for w in caught)
