"""Studies that optimize the model at each point, and the derivatives of the optimum."""

import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import openmdao_uq as uq
from tests.support.optima import NEAREST, bowl, brachistochrone, optimization
from tests.support.parallel_models import require

FILES = Path(__file__).parents[1] / "files"
AB = {"a": uq.Normal(1.2, 0.1), "b": uq.Normal(-1, 0.1)}


def near(**centres):
    return {name: uq.Uniform(v - 0.02, v + 0.02) for name, v in centres.items()}


def sample(prob, inputs, outputs, **options):
    options = {"samples": 4, "seed": 0, "optimize": True, "gradients": True} | options
    return uq.analyze(prob, uq.MonteCarloDriver(inputs, outputs, **options))


def at(prob, outputs, **values):
    """The totals by all of `values`, one row for each entry of the outputs."""
    outer = om.Problem(reports=False)
    comp = uq.OptimumComp(problem=prob, inputs=list(values), outputs=outputs)
    outer.model.add_subsystem("inner", comp, promotes=["*"])
    outer.setup()
    for name, value in values.items():
        outer.set_val(name, value)
    outer.run_model()
    return outer.compute_totals(list(outputs), list(values), return_format="array")


def slopes(result, output):
    return np.column_stack([result.gradients[output][name] for name in result.x])


def in_units():
    m = {"units": "m"}
    comp = om.ExecComp(list(NEAREST), a=m, b=m, d=m, g=m, c=m)
    design = {"d": {"units": "cm", "ref0": 20, "ref": 70}, "g": {"units": "ft", "lower": -3}}
    return optimization(comp, design, [("c", {"units": "mm", "upper": 1000, "ref": 500})])


FORMS = {
    "plain": optimization,
    "forward mode": lambda: optimization(mode="fwd"),
    "scaled": lambda: optimization(
        design={"d": {"ref": 30}, "g": {"ref0": 3, "ref": 5}},
        constraints=[("c", {"upper": 1, "ref": 10})],
    ),
    "in units": in_units,
    "twice": lambda: optimization(
        (*NEAREST, "k = -2 * (d + g)"), constraints=[("c", {"upper": 1}), ("k", {"lower": -2})]
    ),
    "interior point": lambda: optimization(
        (NEAREST[0], "c = -d - g"), constraints=[("c", {"lower": -1})], optimizer="trust-constr"
    ),
}


@pytest.mark.filterwarnings("ignore:delta_grad")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("a", "expected"), [(1.0, [[0.5, -0.5], [1, 1]]), (0.2, [[1, 0], [0, 0]])], ids=["on", "off"]
)
def test_a_constraint_that_is_active_or_not(form, a, expected):
    assert at(FORMS[form](), ["d", "f"], a=a, b=a) == pytest.approx(np.array(expected), abs=1e-5)


def test_indices_and_aliases():
    three = np.zeros(3)
    comp = om.ExecComp(["f = sum((x - p)**2)", "c = x * x[::-1]"], x=three + 0.5, p=three, c=three)
    constraints = [
        ("c", {"indices": [0], "upper": 1, "alias": "first"}),
        ("c", {"indices": [1], "upper": 9, "alias": "middle"}),
    ]
    prob = optimization(comp, {"x": {"indices": [0, -2]}}, constraints)
    # x[2] stays at 0.5, so x[0] stops at 2, and x[1] is free to follow p[1].
    found = at(prob, ["x", "f"], p=[3.0, 1.0, 0.0])
    expected = [[0, 0, 0], [0, 1, 0], [0, 0, 0], [2, 0, -1]]
    assert found == pytest.approx(np.array(expected), abs=1e-6)


def test_a_curved_equality():
    prob = optimization(
        ("f = a*d + b*g", "c = d**2 + g**2"), constraints=[("c", {"equals": 1})], values={"d": -1}
    )
    expected = np.array([[-16, 12], [-75, -100]]) / 125
    assert at(prob, ["d", "f"], a=3.0, b=4.0) == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
@given(st.integers(0, 10**6))
def test_random_quadratic_programs_against_solving_them_again(seed):
    rng = np.random.default_rng(seed)
    root, rows = np.eye(4) + 0.3 * rng.normal(size=(4, 4)), rng.normal(size=(3, 4))
    p = rng.normal(size=4)
    arrays = {"x": np.zeros(4), "p": p, "c": np.zeros(3), "R": root, "A": rows}
    comp = om.ExecComp(["f = sum(dot(R, x - p)**2)", "c = dot(A, x)"], **arrays)
    prob = optimization(comp, {"x": {"lower": -0.7}}, [("c", {"upper": 0.3})], tol=1e-9)

    def solved(p):
        """By its dual, which is a least-squares problem with non-negative unknowns."""
        a, b = np.vstack([rows, -np.eye(4)]), np.repeat([0.3, 0.7], [3, 4])
        e = np.vstack([-(a @ np.linalg.inv(root)).T, a @ p - b])
        residual = e @ optimize.nnls(e, np.eye(5)[4])[0] - np.eye(5)[4]
        return p - np.linalg.solve(root, residual[:4] / residual[4])

    expected = np.column_stack([(solved(p + h) - solved(p - h)) / 2e-6 for h in 1e-6 * np.eye(4)])
    assert at(prob, ["x"], p=p) == pytest.approx(expected, abs=1e-4)


class TestAwkwardProblems:
    @pytest.mark.parametrize("method", ["fd", "cs"])
    def test_approximated_partials_by_an_input_are_taken_anew_at_each_design(self, method):
        class Approximated(om.ExplicitComponent):
            def setup(self):
                self.add_input("d"), self.add_input("b"), self.add_output("f"), self.add_output("c")
                self.declare_partials("*", "*", method=method)

            def compute(self, inputs, outputs):
                outputs["f"], outputs["c"] = (inputs["d"] - inputs["b"]) ** 2, inputs["d"] ** 2

        prob = optimization(Approximated(), {"d": {}}, [("c", {"upper": 100})])
        assert at(prob, ["d"], b=2.0) == pytest.approx(1, abs=1e-4)

    @pytest.mark.slow
    @pytest.mark.parametrize(("size", "offset"), [(1e-3, 0), (1e-4, 0), (1, 1500), (1, 1e4)])
    def test_an_unscaled_variable_near_a_bound_that_is_not_active(self, size, offset):
        u = f"((d - {offset}) / {size})"
        equations = [f"f = exp({u}) - a * {u} + (g - {u})**2"]
        design = {"d": {"upper": offset + 1.15 * size}, "g": {}}
        prob = optimization(equations, design, [], {"d": offset + size / 2})
        result = sample(prob, {"a": uq.Uniform(2, 3.1)}, ["d", "g"], samples=16)
        a = result.x["a"]
        assert (result.y["d"] - offset) / size == pytest.approx(np.log(a), abs=1e-4)
        assert slopes(result, "d")[:, 0] == pytest.approx(size / a, rel=1e-3)
        assert slopes(result, "g")[:, 0] == pytest.approx(1 / a, rel=1e-3)

    def test_a_bound_that_holds_most_of_the_objectives_slope(self):
        design = {"d": {}, "g": {"lower": 0, "upper": 2}}
        prob = optimization(["f = g + ((d - a)**2 + 0.3 * b) / 1000"], design, [])
        result = sample(prob, {"a": uq.Uniform(0.2, 1), "b": uq.Uniform(0.2, 1)}, "f")
        assert slopes(result, "f") == pytest.approx(np.tile([0, 3e-4], (4, 1)), abs=1e-7)

    def test_bounds_that_the_optimizer_ignores(self):
        prob = optimization(design={"d": {"upper": 1}, "g": {}}, constraints=[], optimizer="BFGS")
        assert at(prob, ["d"], a=1.001) == pytest.approx(1, abs=1e-5)

    def test_a_predicted_start_does_not_stray_onto_a_plateau(self):
        prob = optimization(["f = 1 - exp(-(d - tanh(6 * a))**2)"], {"d": {}}, [], {"d": 0.1})
        result = sample(prob, {"a": uq.Uniform(-1, 1)}, "d", samples=32, gradients="auto")
        assert result.y["d"] == pytest.approx(np.tanh(6 * result.x["a"]), abs=2e-3)


class TestWhereThereIsNoDerivative:
    def test_a_weakly_active_constraint_costs_only_the_outputs_that_it_kinks(self):
        assert at(optimization(), ["f"], a=0.5, b=0.5) == pytest.approx(0, abs=1e-6)
        with pytest.raises(om.AnalysisError, match="for 'd', as constraint 'c' is only weakly"):
            at(optimization(), ["d", "f"], a=0.5, b=0.5)

    def test_a_study_says_how_often(self):
        driver = uq.SDESDriver(near(a=0.5, b=0.5), ["d"], samples=16, seed=0, optimize=True)
        with pytest.warns(uq.UQWarning):
            result = uq.analyze(optimization(), driver)
        assert any("In 1 of the 1 runs" in w and "weakly active" in w for w in result.warnings)
        assert any("kink" in w and "constraint 'c'" in w for w in result.warnings)
        a, b = result.x["a"], result.x["b"]
        assert result.y["d"] == pytest.approx(np.minimum(a, (1 + a - b) / 2), abs=1e-3)

    @pytest.mark.parametrize(
        "equations",
        [
            ("f = (d - a)**2 + b + 0*g", "c = d"),
            ("f = (d + g - a)**2 + b", "c = d + g"),
            ("f = (d * g - a)**2 + b", "c = d * g"),
        ],
        ids=["no effect", "straight valley", "curved valley"],
    )
    def test_an_optimum_that_is_unique_only_for_some_outputs(self, equations):
        prob = optimization(equations, constraints=[], values={"d": 2, "g": 0.7})
        with pytest.warns(uq.UQWarning):
            result = sample(prob, near(a=3, b=1), ["g", "c", "f"])
        assert "without the derivatives of 'g'" in result.warnings[0]
        assert "4 of the 4 runs" in result.warnings[-1]
        assert np.isnan(slopes(result, "g")).all()
        assert slopes(result, "c") == pytest.approx(np.tile([1, 0], (4, 1)), abs=1e-4)
        assert slopes(result, "f") == pytest.approx(np.tile([0, 1], (4, 1)), abs=1e-4)

    @pytest.mark.parametrize(
        ("equations", "options", "reason"),
        [
            (("f = (d - a)**2 + cos(g * b)",), {"values": {"g": 0}}, "saddle point"),
            (("f = (a - d)**2 + 100*b*(g - d**2)**2",), {"values": {"d": -1}, "tol": 0.1}, "short"),
            (("f = (a - d)**4 + (g - b)**2",), {"values": {"d": -1}, "tol": 1e-3}, "short"),
            (
                ("f = d + g**2", "c = a - d", "k = b - d"),
                {"constraints": [("c", {"upper": 0}), ("k", {"upper": 0})]},
                "more constraints are on their limits",
            ),
            (
                ("f = -a*d - b*g", "c = d + g"),
                {"design": {"d": {"lower": 0}, "g": {"lower": 0}}, "constraints": None},
                "not unique",
            ),
        ],
    )
    def test_each_condition_is_checked(self, equations, options, reason):
        prob = optimization(equations, **{"constraints": []} | options)
        with pytest.raises(om.AnalysisError, match=reason):
            at(prob, ["d"], a=1.0, b=1.0)

    def test_wrong_partials_are_found_by_optimizing_again(self):
        with pytest.warns(uq.UQWarning, match="those of 'f' are wrong"):
            result = uq.analyze(bowl(slip=1.2), uq.HDMRDriver(AB, "f", runs=12, optimize=True))
        assert result.gradients is None
        with pytest.raises(om.AnalysisError, match="those of 'f' are wrong"):
            at(bowl(slip=1.2), ["f"], a=1.2, b=-1.0)

    def test_an_optimizer_without_gradients_gives_none(self):
        prob = optimization(optimizer="COBYLA")
        assert sample(prob, near(a=1, b=1), "d", gradients="auto").gradients is None
        with pytest.raises(ValueError, match="by an optimizer that uses none"):
            sample(prob, near(a=1, b=1), "d")


class TestCost:
    @pytest.mark.slow
    def test_curvature_is_taken_only_for_an_output_that_needs_it(self):
        counts = {}
        for output in ("f", "d"):
            for samples in (4, 8):
                sample(prob := bowl(n=12), AB, output, samples=samples)
                counts[output, samples] = prob.model.m.linearizations
        assert counts["d", 8] - counts["d", 4] > counts["f", 8] - counts["f", 4] + 4 * 12

    def test_the_nominal_derivatives_shorten_every_optimization(self):
        results, runs = [], []
        for gradients in ("auto", False):
            results.append(sample(prob := bowl(), AB, "d", samples=64, gradients=gradients))
            runs.append(prob.model.m.runs)
        assert results[0].y["d"] == pytest.approx(results[1].y["d"], abs=1e-4)
        assert runs[0] < 0.9 * runs[1]

    def test_a_predicted_start_that_fails_gives_way_to_the_plain_one(self):
        class Fussy(om.ExecComp):
            def compute(self, inputs, outputs):
                # The nominal optimum is at 1, and the tangent of d = a**2 runs below that curve.
                if inputs["d"] < min(inputs["a"] ** 2, 1) - 1e-3:
                    raise om.AnalysisError("d is too low")
                super().compute(inputs, outputs)

        prob = optimization(Fussy("f = (d - a**2)**2 / 2"), {"d": {}}, [])
        result = sample(prob, {"a": uq.Uniform(0.9, 1.1)}, "d", samples=16, gradients="auto")
        assert result.failed_runs == 0
        assert result.y["d"] == pytest.approx(result.x["a"] ** 2, abs=2e-3)


def exact_bowl(a, b, k=1.0):
    d = optimize.brentq(lambda d: 2 * k * (d - a * a) + 0.4 * (d - b) ** 3, -9, 9, xtol=1e-14)
    return d, k * (d - a * a) ** 2 + (d - b) ** 4 / 10 + a * b


class TestEveryDriver:
    def test_a_few_runs_with_gradients_give_a_close_fit(self):
        result = uq.analyze(bowl(), uq.HDMRDriver(AB, ["d", "f"], runs=8, seed=0, optimize=True))
        t, w = np.polynomial.hermite_e.hermegauss(9)
        values = np.array([[exact_bowl(1.2 + 0.1 * u, -1 + 0.1 * v) for v in t] for u in t])
        means = np.einsum("i,j,ijk", w, w, values) / w.sum() ** 2
        assert [result[name].mean.value for name in "df"] == pytest.approx(means, rel=1e-4)
        assert (result.gradient_runs, result.check_runs, result.warnings) == (11, 5, [])

    @pytest.mark.parametrize(
        "driver",
        [
            lambda **more: uq.MorrisDriver(AB, "d", repeats=4, **more),
            lambda **more: uq.SDESDriver(AB, "d", samples=8, **more),
        ],
        ids=["Morris", "SDES"],
    )
    def test_totals_take_the_place_of_differences(self, driver):
        runs = [
            uq.analyze(bowl(), driver(seed=0, optimize=True, gradients=gradients)).runs
            for gradients in ("auto", False)
        ]
        assert runs[0] < runs[1]

    def test_a_small_risk(self):
        driver = uq.ReliabilityDriver(
            {"a": uq.Normal(1, 0.05), "b": uq.Normal(1, 0.05)}, "d", upper=0.5 + 4 * 0.05 / 2**0.5
        )
        driver.options.update({"runs": 100, "seed": 0, "optimize": True})
        assert uq.analyze(optimization(), driver)["d"].beta == pytest.approx(4, abs=0.02)

    @pytest.mark.parametrize("way", ["workers", "executor"])
    def test_runs_elsewhere_are_the_same(self, way):
        with ThreadPoolExecutor(2) as pool:
            options = {"workers": 2} if way == "workers" else {"executor": pool, "factory": bowl}
            here, there = (sample(bowl(), AB, "d", **more) for more in ({}, options))
        assert np.array_equal(here.y["d"], there.y["d"])
        assert np.array_equal(slopes(here, "d"), slopes(there, "d"))

    def test_a_run_does_not_depend_on_those_before_it_and_the_problem_is_left_as_found(self):
        prob = bowl()
        few, more = (sample(prob, AB, "d", samples=n, design="random") for n in (2, 6))
        assert np.array_equal(few.y["d"], more.y["d"][:2])
        prob.run_driver(), (fresh := bowl()).run_driver()
        assert prob["d"] == fresh["d"]


class TestStores:
    def test_a_resumed_study_has_the_same_gradients_and_warnings(self):
        with pytest.warns(uq.UQWarning, match="kink"):
            first, again = (
                sample(optimization(), near(a=0.51, b=0.5), "d", samples=16, store="runs.db")
                for _ in range(2)
            )
        assert again.runs == 0
        assert again.warnings == first.warnings
        assert np.array_equal(slopes(first, "d"), slopes(again, "d"))

    @pytest.fixture
    def released(self):
        """It has HDMRDriver(runs=12) and MorrisDriver(repeats=4) on `bowl`, with seed 0."""
        shutil.copy(FILES / "version_1" / "optimized_store.db", "runs.db")
        return {"seed": 0, "optimize": True, "store": "runs.db"}

    def test_finished_studies_without_gradients_need_no_run(self, released):
        with warnings.catch_warnings(action="error", category=uq.UQWarning):
            fit = uq.analyze(bowl(), uq.HDMRDriver(AB, ["d", "f"], runs=12, **released))
            screen = uq.analyze(bowl(), uq.MorrisDriver(AB, ["d", "f"], repeats=4, **released))
        assert (fit.runs, fit.stored_runs, screen.runs) == (0, 12, 0)

    def test_new_runs_have_gradients_beside_the_stored_ones(self, released):
        fit = uq.analyze(bowl(), uq.HDMRDriver(AB, ["d", "f"], runs=16, **released))
        assert (fit.runs, fit.stored_runs) == (4, 12)
        assert np.isfinite(slopes(fit, "d")).all(axis=1).tolist() == 12 * [False] + 4 * [True]


@pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.OpenMDAOWarning")
class TestRealModels:
    @pytest.mark.slow
    @pytest.mark.parametrize("floor", [None, 8.5], ids=["free", "with a path constraint"])
    def test_the_brachistochrone(self, floor):
        require(find_spec("dymos"), "dymos")
        g, time, speed, path = (
            f"traj.descent.{name}"
            for name in ("parameters:g", "timeseries.time[-1]", "timeseries.v[-1]", "timeseries.y")
        )
        with warnings.catch_warnings(action="ignore", category=uq.UQWarning):
            result = sample(
                brachistochrone(floor=floor), {g: uq.Normal(9.80665, 0.3)}, [time, speed, path]
            )
        x, y, found = result.x[g].ravel(), result.y, result.gradients
        assert found[time][g].ravel() == pytest.approx(-y[time].ravel() / (2 * x), rel=1e-4)
        assert found[speed][g].ravel() == pytest.approx((5 / (2 * x)) ** 0.5, rel=1e-3)
        assert found[path][g] == pytest.approx(0, abs=1e-4)  # the best path is the same for any g

    @pytest.mark.slow
    def test_the_optimized_wing(self):
        from wing_reliable import FUEL, deterministic

        wing, outputs = deterministic(11), [FUEL, "wing.structural_mass"]
        wing.driver.options["tol"] = 1e-9
        outer = om.Problem(reports=False)
        outer.model.add_subsystem("o", uq.OptimumComp(problem=wing, inputs="W0", outputs=outputs))
        outer.setup().run_model()
        of = [f"o.{name.replace('.', ':')}" for name in outputs]
        fuel, mass = outer.compute_totals(of, "o.W0", return_format="array")[:, 0]
        ends = []
        for weight in (121_500, 120_500):
            wing.set_val("W0", weight)
            assert wing.run_driver().success
            ends.append([wing[name].item() for name in outputs])
        by_fuel, by_mass = np.subtract(*ends) / 1000
        assert fuel == pytest.approx(by_fuel, rel=1e-4)
        assert mass == pytest.approx(by_mass, rel=0.05)
