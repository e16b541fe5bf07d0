"""Binding to a model and running it: names, units, failures, and the model left as found."""

import re
from contextlib import contextmanager

import numpy as np
import openmdao.api as om
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from openmdao.test_suite.scripts.circuit_analysis import Circuit

import openmdao_uq as uq
from tests.support.models import Function, SquareRoot, problem, sellar, state


def sample(prob, inputs, outputs="y", **options):
    options = {"samples": 16, "seed": 0} | options
    return uq.analyze(prob, uq.MonteCarloDriver(inputs, outputs, **options))


@contextmanager
def failing():
    with pytest.warns(uq.UQWarning) as caught:
        yield
    assert any("runs failed" in str(warning.message) for warning in caught)


class TestBinding:
    def test_units_convert_on_the_way_in_and_out(self):
        prob = problem(om.ExecComp("y = x", x={"units": "m"}, y={"units": "m"}))
        inputs = {"x": uq.Normal(10, 1, units="ft")}
        y = uq.analyze(prob, uq.SDESDriver(inputs, ["y"], seed=0))["y"]
        assert (y.mean.value, y.std.value, y.units) == pytest.approx((3.048, 0.3048, "m"))
        y = uq.analyze(prob, uq.SDESDriver(inputs, {"y": "inch"}, seed=0))["y"]
        assert (y.mean.value, y.std.value, y.units) == pytest.approx((120, 12, "inch"))

    @pytest.mark.parametrize(
        ("distribution", "mean", "std"),
        [
            (uq.Normal(20, 2, units="degC"), 293.15, 2),
            (uq.Offset(uq.Normal(1, 2, units="degC")), 301, 2),
            (uq.Offset(uq.Normal(9, 9, units="degF")), 305, 5),
            (uq.Factor(uq.Normal(1.1, 0.01)), 330, 3),
        ],
    )
    def test_temperatures(self, distribution, mean, std):
        prob = problem(om.ExecComp("y = x", x={"val": 300.0, "units": "K"}, y={"units": "K"}))
        y = uq.analyze(prob, uq.SDESDriver({"x": distribution}, ["y"], seed=0))["y"]
        assert (y.mean.value, y.std.value) == pytest.approx((mean, std))

    @pytest.mark.parametrize("name", ["x", "c1.x", "c0.x", "c2.x"])
    def test_default_units_are_those_of_get_val(self, name):
        prob = problem(
            om.IndepVarComp("x", 1.0, units="km"),
            om.ExecComp("y = x", x={"units": "m"}),
            om.ExecComp("z = x", x={"units": "ft"}),
        )
        result = sample(prob, {name: uq.Uniform(1, 2)})
        for x, y in zip(result.x[name], result.y["y"], strict=True):
            prob.set_val(name, x)
            prob.run_model()
            assert y == pytest.approx(prob.get_val("y").item())

    def test_one_entry_of_an_array(self):
        prob = problem(om.ExecComp("y = x**2", x=np.zeros(3), y=np.zeros(3)))
        prob.set_val("x", [1, 2, 3])
        driver = uq.SDESDriver({"x[0]": uq.Uniform(0, 1)}, ["y"], order=2, seed=0)
        result = uq.analyze(prob, driver)
        assert_allclose(result["y"].mean.value, [1 / 3, 4, 9])
        assert list(result.x) == ["x[0]"]

    def test_matrices_slices_and_source_indices(self):
        prob = problem(om.IndepVarComp("a", np.arange(6.0).reshape(2, 3)), setup=False)
        prob.model.add_subsystem("c", om.ExecComp("y = 2 * x", x=np.ones(2), y=np.ones(2)))
        prob.model.connect("a", "c.x", src_indices=[5, 1], flat_src_indices=True)
        prob.setup()
        result = sample(prob, {"a[1, :]": uq.Uniform([0, 1, 2], [1, 2, 3])}, ["c.y", "a", "c.x"])
        assert result.y["a"].shape == (16, 2, 3)
        assert_array_equal(result.y["c.y"][:, 0], 2 * result.x["a[5]"])
        assert_array_equal(result.y["c.x"][:, 1], 1)
        result = sample(prob, {"c.x[0]": uq.Uniform(0, 1)}, ["a"])
        assert_array_equal(result.y["a[5]"], result.x["c.x[0]"])

    def test_scaled_outputs_are_read_in_physical_units(self):
        source = om.IndepVarComp()
        source.add_output("x", 3.0, ref=100.0, ref0=7.0)
        prob = problem(source, om.ExecComp("y = 3 * x", y={"ref": 1e3}))
        result = sample(prob, {"x": uq.Offset(uq.Uniform(0, 1))}, gradients=True)
        assert_allclose(result.y["y"], 3 * (3 + result.x["x"]))

    def test_discrete_variables(self):
        class Material(om.ExplicitComponent):
            def setup(self):
                self.add_discrete_input("material", "wood")
                self.add_discrete_input("count", 1)
                self.add_output("mass")
                self.add_discrete_output("letters", 0)

            def compute(self, inputs, outputs, given, found):
                density = {"wood": 1, "iron": 8, "lead": 11}[given["material"]]
                outputs["mass"], found["letters"] = given["count"] * density, given["count"] * 4

        prob = problem(Material())
        inputs = {"material": uq.Choice(["iron", "lead"], [0.75, 0.25]), "count": uq.Choice([2, 4])}
        result = sample(prob, inputs, ["mass", "letters"], samples=64)
        assert result["mass"].mean.value == pytest.approx(3 * 8.75)
        assert result["letters"].mean.value == pytest.approx(12)
        assert set(result.x["material"]) == {"iron", "lead"}
        assert (prob.get_val("material"), prob.get_val("count")) == ("wood", 1)

    @pytest.mark.parametrize(
        ("inputs", "outputs", "message"),
        [
            ({"spam": uq.Normal(1, 1)}, ["y"], "'spam' is not in the model.*'span'"),
            ({"x": uq.Normal(1, 1)}, ["lyft"], "'lyft' is not in the model.*'lift'"),
            ({"span": uq.Normal(1, 1, units="kg")}, ["y"], "'span' is in 'm'.*'kg'"),
            ({"span": uq.Normal(1, 1, units="cubits")}, ["y"], "'span' is in 'm'.*'cubits'"),
            ({"x": uq.Normal(1, 1, units="m")}, ["y"], "'x' has no units"),
            ({"x": uq.Normal(1, 1)}, {"lift": "s"}, "'lift' is in 'N'"),
            ({"span": uq.Normal([1, 2, 3], 1)}, ["y"], r"'span' has shape \(2,\)"),
            ({"span[2]": uq.Normal(1, 1)}, ["y"], "picks no entries"),
            ({"y": uq.Normal(1, 1)}, ["lift"], "'y' is computed by the model"),
            ({"c1.y": uq.Normal(1, 1)}, ["lift"], "'c1.y' is computed by the model"),
            ({"x": uq.Normal(1, 1), "c0.x": uq.Normal(1, 1)}, ["y"], "one and the same"),
            ({"span": uq.Factor(uq.Normal(1, 1))}, ["y"], "is 0 in the model"),
        ],
    )
    def test_mistakes_are_refused_before_any_run(self, inputs, outputs, message):
        counted = Function(np.sin)
        span, lift = {"val": np.zeros(2), "units": "m"}, {"units": "N"}
        prob = problem(counted, om.ExecComp("lift = y * sum(span)", span=span, lift=lift))
        with pytest.raises(ValueError, match=message):
            sample(prob, inputs, outputs)
        assert counted.calls == 0

    def test_an_input_that_the_model_overwrites_is_refused(self):
        class Resets(om.ExplicitComponent):
            def setup(self):
                self.add_output("x", tags="openmdao:indep_var")

            def compute(self, inputs, outputs):
                outputs["x"] = 5.0

        with pytest.raises(ValueError, match="overwrites input 'x'"):
            sample(problem(Resets(), "y = 2 * x"), {"x": uq.Normal(1, 1)})


class TestFailures:
    def test_a_solver_that_does_not_converge_is_a_failed_run(self, capsys):
        inputs = {"x": uq.Choice([4, -1, 9], [0.5, 0.25, 0.25])}
        with failing():
            result = sample(problem(SquareRoot()), inputs, max_failures=0.5)
        x, y = result.x["x"], result.y["y"]
        assert_allclose(y, np.where(x > 0, np.sqrt(np.abs(x)), np.nan))
        assert result.failed_runs == 4
        assert result.failures[0][0] == {"x": -1}
        assert "failed to converge" in result.failures[0][1]
        assert capsys.readouterr() == ("", "")

    def test_a_failed_run_does_not_spoil_the_next(self):
        prob = problem(Circuit(), setup=False)
        prob.model.set_input_defaults("Vg", 0.0, units="V")
        prob.setup()
        prob.set_val("n1.V", 10.0)
        prob.set_val("n2.V", 1.0)
        inputs = {"I_in": uq.Choice([0.1, 50.0], [0.75, 0.25])}
        with failing():
            result = sample(prob, inputs, ["n2.V"], max_failures=0.5)
        assert_allclose(result.y["n2.V"], np.where(result.x["I_in"] < 1, 0.71278, np.nan), 1e-4)

    @pytest.mark.parametrize("bad", [np.nan, np.inf, ValueError("no"), om.AnalysisError("no")])
    def test_errors_and_nan_are_failures_that_widen_a_risk(self, bad):
        def f(x):
            if x > 15 / 16 and isinstance(bad, Exception):
                raise bad
            return bad if x > 15 / 16 else x

        with failing():
            result = sample(problem(Function(f)), {"x": uq.Uniform(0, 1)}, samples=256)
        assert result.failed_runs == 16
        assert np.isnan(result.y["y"]).sum() == 16
        risk = result["y"].risk(upper=0.95)
        assert (risk.value, risk.low) == (0, 0)
        assert risk.high > 1 / 16

    def test_too_many_failures_stop_the_study_and_keep_its_runs(self):
        prob = problem(Function(lambda x: np.where(x < 0.6, x, np.nan)))
        with pytest.raises(uq.TooManyFailures, match="x=0.[6-9].*max_failures") as caught:
            sample(prob, {"x": uq.Uniform(0, 1)}, samples=100)
        kept = caught.value.result
        assert kept.failed_runs == 11
        assert 11 < kept.runs == len(kept.y["y"]) < 40

    def test_a_failure_at_the_nominal_point_raises_the_models_own_error(self):
        with pytest.raises(ZeroDivisionError):
            sample(problem(Function(lambda x: 1 / x.item())), {"x": uq.Normal(0, 1)})
        with pytest.raises(om.AnalysisError, match="failed to converge"):
            sample(problem(SquareRoot()), {"x": uq.Normal(-1, 0.1)})

    def test_an_inner_solver_may_fail_on_the_way_to_an_outer_solution(self):
        root = SquareRoot()
        prob = problem(root, setup=False)
        prob.model.nonlinear_solver = om.NewtonSolver(solve_subsystems=True, max_sub_solves=0)
        prob.model.linear_solver = om.DirectSolver()
        prob.setup()
        root.nonlinear_solver.options["maxiter"] = 2
        result = sample(prob, {"x": uq.Uniform(1, 100)})
        assert_allclose(result.y["y"], np.sqrt(result.x["x"]))

    def test_a_single_pass_is_not_a_failure(self):
        prob = sellar()
        prob.model.nonlinear_solver.options["maxiter"] = 1
        assert sample(prob, {"x": uq.Uniform(0, 2)}, ["obj"]).failed_runs == 0

    def test_no_hit_in_100_runs_leaves_a_risk_of_a_few_per_cent(self):
        result = sample(problem("y = x"), {"x": uq.Uniform(0, 1)}, samples=100)
        risk = result["y"].risk(upper=2)
        assert (risk.value, risk.low) == (0, 0)
        assert 0.02 < risk.high < 0.05


class TestLeftAsFound:
    @pytest.mark.parametrize("solver", [om.NonlinearBlockGS, om.NewtonSolver, om.BroydenSolver])
    def test_a_run_does_not_depend_on_those_before(self, solver):
        prob = sellar()
        options = {"solve_subsystems": False} if solver is om.NewtonSolver else {}
        options |= {"use_aitken": True} if solver is om.NonlinearBlockGS else {}
        prob.model.nonlinear_solver = solver(maxiter=40, **options)
        inputs = {"x": uq.Choice([0.5, 1.0, 7.0]), "z[0]": uq.Choice([3.0, 5.0])}
        result = sample(prob, inputs, ["obj"], samples=48, design="random")
        rows = np.column_stack([result.x["x"], result.x["z[0]"], result.y["obj"]])
        assert len(np.unique(rows, axis=0)) == 6

    @pytest.mark.parametrize("error", [None, KeyboardInterrupt, uq.TooManyFailures])
    def test_values_options_and_driver_survive(self, error):
        def f(x):
            if error and counted.calls > 6:
                raise KeyboardInterrupt if error is KeyboardInterrupt else ValueError
            return x

        counted, root = Function(f), om.Group()
        root.add_subsystem("root", SquareRoot(), promotes_inputs=["x"])
        prob = problem(counted, root, setup=False)
        prob.model.set_input_defaults("x", 7.0)
        prob.setup()
        prob.run_model()
        solver, own, before = root.root.nonlinear_solver, prob.driver, state(prob)
        options, attributes = dict(solver.options.items()), set(vars(solver))
        driver = uq.MonteCarloDriver({"x": uq.Uniform(1, 2)}, ["y"], samples=16)
        if error:
            with pytest.raises(error):
                uq.analyze(prob, driver)
            assert np.isfinite(driver.uq_result.y["y"]).sum() == 4
        else:
            uq.analyze(prob, driver)
        assert_array_equal(state(prob), before)
        assert prob.driver is own
        assert (dict(solver.options.items()), set(vars(solver))) == (options, attributes)

    @pytest.mark.slow
    def test_as_the_problems_driver_twice_with_a_recorder(self):
        prob = problem("y = x**2", setup=False)
        prob.driver = uq.SDESDriver({"x": uq.Normal(5, 0.1)}, ["y"], samples=8, seed=0)
        prob.driver.add_recorder(om.SqliteRecorder("./cases.sql"))
        prob.setup()
        assert prob.run_driver().success
        first = prob.driver.uq_result
        prob.run_driver(case_prefix="again")
        prob.cleanup()
        assert str(prob.driver.uq_result) == str(first)
        cases = om.CaseReader("cases.sql").get_cases("driver")
        assert_array_equal([case["y"].item() for case in cases], np.tile(first.y["y"], 2))
        assert_array_equal([case["x"].item() for case in cases[:8]], first.x["x"])

    def test_a_study_without_a_seed_reports_the_one_it_drew(self):
        prob, inputs = problem("y = x"), {"x": uq.Normal(0, 1)}
        first, second = (sample(prob, inputs, seed=None) for _ in range(2))
        assert first["y"].mean.value != second["y"].mean.value
        assert_array_equal(sample(prob, inputs, **first.options).y["y"], first.y["y"])


class TestOptimizing:
    @staticmethod
    def constrained():
        """The least of (d - x)**2 + x with d at most `limit`, and at least 0."""
        prob = problem("y = (d - x)**2 + x", "g = d - limit", setup=False)
        prob.model.add_design_var("d", lower=0)
        prob.model.add_objective("y")
        prob.model.add_constraint("g", upper=0)
        prob.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-12, disp=False)
        prob.setup()
        return prob

    def test_each_point_is_optimized_and_the_optimum_is_kept(self):
        prob = self.constrained()
        prob.run_driver()
        before, iterations = state(prob), prob.driver.iter_count
        result = sample(prob, {"x": uq.Uniform(0, 2)}, ["d", "y"], optimize=True)
        assert_allclose(result.y["d"], np.minimum(result.x["x"], 1), atol=1e-6)
        assert result.gradient_runs == 0
        assert_array_equal(state(prob), before)
        assert prob.driver.iter_count == iterations

    def test_as_the_problems_driver_it_takes_an_optimizer(self):
        prob, inputs = self.constrained(), {"x": uq.Uniform(0, 0.9)}
        optimizer = prob.driver
        prob.driver = uq.SDESDriver(inputs, ["d"], samples=8, seed=0, optimize=optimizer)
        prob.run_driver()
        assert prob.driver.uq_result["d"].std.value == pytest.approx(0.9 / 12**0.5, rel=1e-4)
        prob.driver = uq.SDESDriver(inputs, ["d"], optimize=True)
        with pytest.raises(ValueError, match="uq.analyze"):
            prob.run_driver()

    def test_a_failed_optimization_is_a_failed_run(self):
        inputs = {"limit": uq.Choice([-1, 0.5, 0.7], [0.25, 0.5, 0.25])}
        with failing():
            result = sample(self.constrained(), inputs, ["d"], optimize=True, max_failures=0.5)
        limit = result.x["limit"]
        assert_allclose(result.y["d"], np.where(limit > 0, limit, np.nan), atol=1e-6)
        assert re.search(
            r"did not find an optimum \(.*(incompatible|linesearch)", result.failures[0][1]
        )

    def test_components_upstream_of_the_design_are_run_at_each_point(self):
        prob = problem("w = 2 * x", "y = (d - w)**2", "after = 3 * d", setup=False)
        prob.options["group_by_pre_opt_post"] = True
        prob.model.add_design_var("d")
        prob.model.add_objective("y")
        prob.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-12, disp=False)
        prob.setup()
        prob.run_driver()
        result = sample(prob, {"x": uq.Uniform(0, 1)}, ["after"], optimize=True)
        assert_allclose(result.y["after"], 6 * result.x["x"], atol=1e-5)
        result = sample(prob, {"x": uq.Uniform(0, 1)}, ["y"], gradients=True)
        assert_allclose(result.y["y"], (2 - 2 * result.x["x"]) ** 2, atol=1e-5)

    @pytest.mark.slow
    @pytest.mark.parametrize("optimize", [False, True])
    def test_each_driver_records_only_its_own_cases(self, optimize):
        def record(study):
            prob = self.constrained()
            prob.driver.add_recorder(om.SqliteRecorder(f"./own_{study}.sql"))
            prob.set_val("x", 0.5)
            if study:
                inputs = {"x": uq.Uniform(0, 2)}
                driver = uq.MonteCarloDriver(inputs, ["y"], samples=8, optimize=optimize)
                driver.add_recorder(om.SqliteRecorder("./study.sql"))
                uq.analyze(prob, driver)
            prob.run_driver()
            prob.cleanup()
            return [case["d"].item() for case in om.CaseReader(f"own_{study}.sql").get_cases()]

        assert record(study=True) == record(study=False)
        assert len(om.CaseReader("study.sql").get_cases()) == 8

    @pytest.mark.filterwarnings("ignore:.*does not vary")
    @pytest.mark.parametrize("optimize", [False, True])
    def test_the_problems_reports_are_neither_spent_nor_rewritten(self, monkeypatch, optimize):
        monkeypatch.delenv("OPENMDAO_REPORTS")
        prob = om.Problem(reports=["scaling", "optimizer"])
        prob.model.add_subsystem("c", om.ExecComp("y = (d - x)**2"), promotes=["*"])
        prob.model.add_design_var("d")
        prob.model.add_objective("y")
        prob.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False)
        prob.setup()

        def reports_after_a_study():
            sample(prob, {"x": uq.Uniform(2, 3)}, ["d", "y"], samples=8, optimize=optimize)
            return sorted(prob.get_reports_dir().glob("*.html"))

        assert reports_after_a_study() == []
        prob.set_val("x", 5)
        prob.run_driver()
        written = sorted(prob.get_reports_dir().glob("*.html"))
        assert len(written) == 2
        for path in written:
            path.unlink()
        assert reports_after_a_study() == []
        prob.run_driver()
        assert not list(prob.get_reports_dir().glob("*.html"))

    def test_a_model_that_its_optimizer_closes_is_warned_of(self):
        pair = {name: np.ones(2) for name in ("state", "defect")}
        prob = problem(
            om.ExecComp(["defect = state - x", "y = sum(state) + x"], **pair), setup=False
        )
        prob.model.add_design_var("state")
        prob.model.add_constraint("defect", equals=0)
        prob.model.add_objective("y")
        prob.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False)
        prob.setup()
        with pytest.warns(uq.UQWarning, match="'defect', that only its optimizer.*optimize option"):
            sample(prob, {"x": uq.Uniform(0, 1)})
        result = sample(prob, {"x": uq.Uniform(0, 1)}, optimize=True)
        assert_allclose(result.y["y"], 3 * result.x["x"], atol=1e-6)
        assert not result.warnings

    def test_a_design_variable_cannot_be_uncertain(self):
        with pytest.raises(ValueError, match="'d' is the design variable"):
            sample(self.constrained(), {"d": uq.Normal(1, 1)}, optimize=True)
