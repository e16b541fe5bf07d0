"""A run is good only if the model's equations were solved, and a solved model is never refused."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import openmdao_uq as uq
from tests.support.models import SquareRoot, problem
from tests.support.studies import draw, paragraphs, unit_points

pytestmark = pytest.mark.filterwarnings("ignore")


def sample(prob, inputs, outputs, samples=32, **options):
    options = {"samples": samples, "seed": 0, "max_failures": 1} | options
    return uq.analyze(prob, uq.MonteCarloDriver(inputs, outputs, **options))


def solved_by(solver, *systems):
    prob = problem(*systems, setup=False)
    prob.model.nonlinear_solver, prob.model.linear_solver = solver, om.DirectSolver()
    return prob


def optimizing(prob, driver=None, **bounds):
    prob.model.add_design_var("d", **bounds)
    prob.model.add_objective("f")
    prob.driver = driver or om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False, tol=1e-12)
    return prob


def wrapped(inner, outputs, depth):
    for _ in range(depth):
        inner = problem(om.SubmodelComp(problem=inner, inputs=["x"], outputs=outputs), setup=False)
    return inner.setup()


SOLVERS = {
    "Gauss-Seidel": lambda: om.NonlinearBlockGS(maxiter=200),
    "Aitken": lambda: om.NonlinearBlockGS(maxiter=200, use_aitken=True),
    "Gauss-Seidel on residuals": lambda: om.NonlinearBlockGS(maxiter=200, use_apply_nonlinear=True),
    "Jacobi": lambda: om.NonlinearBlockJac(maxiter=200),
    "Newton": lambda: om.NewtonSolver(solve_subsystems=False),
    "Newton with subsolves": lambda: om.NewtonSolver(solve_subsystems=True),
    "Broyden": lambda: om.BroydenSolver(maxiter=50),
}


@pytest.mark.slow
@pytest.mark.parametrize("depth", [0, 1])
@pytest.mark.parametrize("solver", SOLVERS)
def test_leaving_a_table_inside_a_cycle_is_a_failed_run(solver, depth):
    table = om.MetaModelStructuredComp(method="slinear", extrapolate=False)
    table.add_input("u", 1.0, np.arange(6.0))
    table.add_output("v", 1.0, np.arange(6.0))
    prob = wrapped(solved_by(SOLVERS[solver](), "u = x + 0.5 * v", table), ["u"], depth)
    result = sample(prob, {"x": uq.Uniform(1, 3)}, ["u"])
    x = result.x["x"]
    clear = (x < 2.4) | (x > 2.5)  # near the edge, a solver may overshoot it on the way
    expected = np.where(x > 2.5, np.nan, 2 * x)
    np.testing.assert_allclose(result.y["u"][clear], expected[clear], rtol=1e-6)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("depth", [1, 2])
def test_a_submodels_solver_is_watched_and_reset(depth, workers):
    prob = wrapped(problem(SquareRoot(), setup=False), ["y"], depth)
    result = sample(prob, {"x": uq.Uniform(-1, 3)}, ["y"], workers=workers)
    np.testing.assert_allclose(result.y["y"], np.sqrt(result.x["x"]), rtol=1e-6)
    assert len(result.failures) == 8


def test_a_submodels_optimizer_is_watched():
    inner = optimizing(problem("f = (d - 3)**2", "g = d - x", setup=False), lower=0, upper=5)
    inner.model.add_constraint("g", upper=0)
    result = sample(wrapped(inner, ["f"], 1), {"x": uq.Uniform(-1, 3)}, ["f"])
    x = result.x["x"]
    np.testing.assert_allclose(result.y["f"], np.where(x < 0, np.nan, (x - 3) ** 2), atol=1e-6)


@pytest.mark.parametrize("depth", [0, 1])
def test_no_sparsity_is_kept_from_one_point_or_left_behind(depth):
    vector = {"shape": 6}
    hinge = om.ExecComp("y = maximum(x, 0)**2", x=vector, y=vector)
    if depth:
        hinge = om.SubmodelComp(problem=problem(hinge, setup=False), inputs=["x"], outputs=["y"])
    prob = problem(hinge, om.ExecComp("f = sum((y - 4)**2)", y=vector))
    result = sample(prob, {"x": uq.Normal(0, 1)}, ["f"], gradients=True)
    x = np.maximum(result.x["x"], 0)
    np.testing.assert_allclose(result.gradients["f"]["x"], 4 * x * (x**2 - 4), atol=1e-9)
    prob.set_val("x", np.ones(6))
    prob.run_model()
    np.testing.assert_allclose(prob.compute_totals("f", "x")["f", "x"], -12)


@pytest.mark.parametrize("scale", [1e-20, 1e-12, 1e-9, 1, 1e9, 1e15])
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("solved_before", [False, True])
def test_the_scale_of_the_residual_does_not_matter(solver, scale, solved_before):
    u, v = om.ExecComp(f"u = {scale} * x + 0.3 * v"), om.ExecComp("v = 0.7 * u")
    prob = solved_by(SOLVERS[solver](), u, v).setup()
    for name in "uv":
        prob.set_val(name, scale)
    if solved_before:
        prob.run_model()
    result = sample(prob, {"x": uq.Normal(1, 0.1)}, ["u"], 16)
    np.testing.assert_allclose(result.y["u"], scale * result.x["x"] / 0.79, rtol=1e-5)


class Residual(om.ImplicitComponent):
    """f(u, x) = 0, for a state u of any size."""

    def __init__(self, f, **state):
        super().__init__()
        self.f, self.state = f, {"val": 1.0} | state

    def setup(self):
        self.add_input("x", 1.0)
        self.add_output("u", **self.state)
        self.declare_partials("u", "*", method="fd", step=1e-7, form="central")

    def apply_nonlinear(self, inputs, outputs, residuals):
        residuals["u"] = self.f(outputs["u"], inputs["x"][0])


def newton(*systems, **options):
    return solved_by(om.NewtonSolver(solve_subsystems=False, maxiter=30, **options), *systems)


@pytest.mark.parametrize(
    "systems",
    [
        lambda: [Residual(lambda u, x: 1e-12 * (u**2 - x))],
        lambda: [Residual(lambda u, x: 1e-12 * (u**2 - x)), "z = 3 * x"],
        lambda: [Residual(lambda u, x: [2e11 * (u[0] - 1), 1e-3 * (u[1] ** 2 - x)], val=[1, 1])],
    ],
    ids=["small", "small beside ordinary", "small beside huge, in one array"],
)
def test_a_small_equation_is_solved_or_fails_like_any_other(systems):
    result = sample(newton(*systems()).setup(), {"x": uq.Uniform(-1, 3)}, ["u[-1]"])
    np.testing.assert_allclose(np.abs(result.y["u[-1]"]), np.sqrt(result.x["x"]), rtol=1e-4)


def test_a_jump_in_the_residual_is_not_round_off():
    prob = newton(Residual(lambda u, x: u + (u > 2) - x))
    prob.model.nonlinear_solver.linesearch = om.ArmijoGoldsteinLS(maxiter=60)
    result = sample(prob.setup(), {"x": uq.Uniform(0, 2.9)}, ["u"])
    np.testing.assert_array_equal(np.isnan(result.y["u"]), result.x["x"] > 2)


def test_a_large_output_does_not_excuse_an_inner_solver():
    inner = newton(Residual(lambda u, x: u**2 - x, lower=0.01))
    part = om.SubmodelComp(problem=inner, inputs=["x"], outputs=["u"])
    prob = solved_by(om.NonlinearBlockGS(rtol=1e-8), part, "force = 1e9 * x").setup()
    result = sample(prob, {"x": uq.Uniform(-1, 3)}, ["u"])
    np.testing.assert_array_equal(np.isnan(result.y["u"]), result.x["x"] < 0)


def test_an_output_that_is_only_noise_costs_no_failure():
    systems = "u = x + 0.3 * v", "v = 0.7 * u", "zero = (u / 3) * 3 - u + (v / 7) * 7 - v"
    for solver in SOLVERS.values():
        prob = solved_by(solver(), *systems).setup()
        prob.model.nonlinear_solver.options["maxiter"] = 200
        assert not sample(prob, {"x": uq.Normal(1, 0.1)}, ["u"]).failures


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: problem("u = x + 0.5 * v", "v = 0.5 * u"), "'c0.v' reads 'c1.v' before"),
        (lambda: problem("u = 2 * v", "v = x"), "'c0.v' reads 'c1.v' before"),
        (lambda: problem(Residual(lambda u, x: u - x)), "Nothing solves .*'c0'"),
        (
            lambda: solved_by(
                om.NewtonSolver(solve_subsystems=False, maxiter=1), Residual(lambda u, x: u**2 - x)
            ).setup(),
            "maxiter=1",
        ),
    ],
    ids=["cycle", "order", "implicit", "one iteration"],
)
def test_equations_that_no_solver_solves_are_warned_of(build, message):
    with pytest.warns(uq.UQWarning, match=f"wrong altogether.*{message}"):
        sample(build(), {"x": uq.Uniform(0.5, 3)}, ["u"])


def test_no_such_warning_where_the_inputs_do_not_reach_or_one_step_is_enough():
    assert not sample(problem("u = x + v", "v = w"), {"x": uq.Uniform(0, 1)}, ["u"]).warnings
    linear = solved_by(om.NewtonSolver(solve_subsystems=False, maxiter=1), "u = x + v", "v = u / 3")
    assert not sample(linear.setup(), {"x": uq.Uniform(0, 1)}, ["u"]).warnings


def test_a_nested_discrete_output_is_left_as_it_was():
    class Mesher(om.ExplicitComponent):
        def setup(self):
            self.add_input("x", 1.0)
            self.add_output("y")
            self.add_discrete_output("mesh", {"nodes": [np.ones(2)]})

        def compute(self, inputs, outputs, _, discrete):
            discrete["mesh"]["nodes"][0] *= inputs["x"]
            outputs["y"] = discrete["mesh"]["nodes"][0][0]

    result = sample(prob := problem(Mesher()), {"x": uq.Uniform(0.5, 1.5)}, ["y"])
    np.testing.assert_array_equal(prob.get_val("mesh")["nodes"], [[1, 1]])
    np.testing.assert_array_equal(result.y["y"], result.x["x"])


class Springs(om.ImplicitComponent):
    """Forces in newtons, whose round-off is far above the default ``atol``."""

    K = 2 * np.eye(30) - np.eye(30, k=1) - np.eye(30, k=-1)

    def setup(self):
        self.add_input("k", 2.1e9)
        self.add_input("load", 1e6)
        self.add_output("u", np.zeros(30))
        self.declare_partials("u", "u")

    def apply_nonlinear(self, inputs, outputs, residuals):
        residuals["u"] = inputs["k"] * self.K @ outputs["u"] - inputs["load"]

    def linearize(self, inputs, outputs, partials):
        partials["u", "u"] = inputs["k"] * self.K


@pytest.mark.parametrize("raises", [False, True])
def test_a_start_at_the_solution_is_not_a_failure(raises):
    solver = om.NewtonSolver(solve_subsystems=False, err_on_non_converge=raises)
    prob = solved_by(solver, Springs()).setup()
    prob.run_model()
    inputs = {"load": uq.Normal(1e6, 1e5), "k": uq.Normal(2.1e9, 1e8)}
    result = uq.analyze(prob, uq.CollocationDriver(inputs, ["u[0]"], gradients=False))
    np.testing.assert_allclose(result.y["u[0]"], 15 * result.x["load"] / result.x["k"])


@pytest.mark.parametrize("method", ["dual_annealing", "differential_evolution", "Nelder-Mead"])
def test_outputs_are_read_at_the_optimum_and_repeat(method):
    def study():
        driver = om.ScipyOptimizeDriver(optimizer=method, disp=False, tol=1e-9, maxiter=200)
        driver.opt_settings.update({"maxiter": 10} if method == "dual_annealing" else {})
        prob = optimizing(problem("f = (d - x)**2 + 1", setup=False), driver, lower=-5, upper=5)
        return sample(prob.setup(), {"x": uq.Normal(1, 0.1)}, ["d"], 4, optimize=True)

    result = study()
    np.testing.assert_allclose(result.y["d"], result.x["x"], atol=1e-3)
    np.testing.assert_array_equal(study().y["d"], result.y["d"])


@pytest.mark.slow
@pytest.mark.parametrize("kind", [om.DifferentialEvolutionDriver, om.SimpleGADriver])
@pytest.mark.parametrize("scale", [1, 1e-4])
def test_a_genetic_driver_that_ends_infeasible_has_failed(kind, scale):
    try:
        kind()
    except RuntimeError as error:  # each release of OpenMDAO wants its own fork of pyDOE
        pytest.skip(str(error))

    def study():
        prob = problem("f = (d - 3)**2", f"g = {scale} * (d - x)", setup=False)
        driver = kind(max_gen=10, penalty_parameter=100 / scale)
        driver.options.update({"bits": {"d": 8}} if kind is om.SimpleGADriver else {})
        optimizing(prob, driver, lower=0, upper=5).model.add_constraint("g", upper=0)
        return sample(prob.setup(), {"x": uq.Uniform(-1, 3)}, ["g"], 8, optimize=True)

    result = study()
    np.testing.assert_array_equal(np.isnan(result.y["g"]), result.x["x"] < 0)
    np.testing.assert_array_equal(study().y["g"], result.y["g"])


@pytest.mark.parametrize(
    "law", [stats.abs(stats.Normal()), stats.Normal() ** 2], ids=["abs", "square"]
)
def test_a_law_with_numerical_quantiles_can_be_loaded(law):
    sample(problem("y = 2 * x"), {"x": law}, ["y"], store="runs.db").save("result.uq")
    p = unit_points(1, 32).ravel()
    i = np.abs(p - 0.9).argmin()
    for file in ("runs.db", "result.uq"):
        assert draw(uq.load(file).inputs, 32)[i] == pytest.approx(law.icdf(p[i]), rel=1e-6)


def test_a_connected_input_has_the_units_of_its_defaults():
    group = om.Group()
    group.add_subsystem("a", om.ExecComp("y = x", x={"units": "m"}), promotes=["*"])
    group.add_subsystem("b", om.ExecComp("z = x", x={"units": "cm"}), promotes=["*"])
    group.set_input_defaults("x", 1.0, units="km")
    prob = problem(om.IndepVarComp("length", 10.0, units="ft"), group, setup=False)
    prob.model.connect("length", "x")
    result = sample(prob.setup(), {"x": uq.Normal(1, 0.1, units="km")}, ["y"])
    np.testing.assert_allclose(result.y["y"], 1000 * result.x["x"])


class TestLeftOpen:
    """y**2 = x holds only where the optimizer has run."""

    def model(self):
        prob = optimizing(problem("r = d**2 - x", "f = d + w", setup=False), lower=0)
        prob.model.add_constraint("r", equals=0)
        return prob.setup()

    def test_it_leads_the_printout_and_the_report_although_warnings_are_off(self, capsys):
        result = sample(self.model(), {"x": uq.Normal(4, 0.1)}, ["f"])
        assert "only its optimizer satisfies" in capsys.readouterr().err
        assert "only its optimizer satisfies" in str(result).split("\n\n")[1]
        assert "only its optimizer satisfies" in paragraphs(result)[0]

    def test_a_component_keeps_its_warnings(self, capsys):
        inputs = {"x": uq.Normal(4, 0.1)}
        component = uq.StatisticsComp(problem=self.model(), inputs=inputs, design_vars="w")
        component.add_statistic("f", "std")
        problem(component).run_model()
        assert capsys.readouterr().err.count("only its optimizer satisfies") == 1
        assert [("optimizer" in w, "does not vary" in w) for w in component.warnings] == [
            (True, False),
            (False, True),
        ]

    def test_an_equality_that_no_input_reaches_is_no_cause(self):
        assert not sample(self.model(), {"w": uq.Normal(4, 0.1)}, ["f"]).warnings
