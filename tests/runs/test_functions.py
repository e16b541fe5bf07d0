"""Plain functions as models, with all that a Problem has."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import openmdao_uq as uq
from tests.support import contract
from tests.support.models import problem

pytestmark = pytest.mark.filterwarnings("ignore::openmdao_uq.UQWarning")
INPUTS = {"load": uq.Normal(100, 10), "area": uq.Uniform(1.9, 2.1)}


def stress(load, area):
    return {"stress": load / area, "strain": load / area / 70, "note": "text"}


def slopes(load, area):
    return {"stress": {"load": 1 / area, "area": -load / area**2}}


MODELS = {
    "plain": stress,
    "with gradient": uq.Function(stress, gradient=slopes),
    "vectorized": uq.Function(stress, gradient=slopes, vectorized=True),
}


def sample(model, inputs=INPUTS, outputs=("stress",), **options):
    options = {"samples": 32, "seed": 0} | options
    return uq.analyze(model, uq.MonteCarloDriver(inputs, outputs, **options))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("way", ["serial", "workers", "executor", "store"])
def test_a_function_gives_what_a_problem_gives(name, way):
    options = {"gradients": name != "plain"}
    expected = sample(problem("stress = load / area"), **options)
    with ThreadPoolExecutor(1) as pool:
        ways = {
            "workers": {"workers": 2},
            "executor": {"executor": pool},
            "store": {"store": "runs.db"},
        }
        result = sample(MODELS[name], **options, **ways.get(way, {}))
    np.testing.assert_allclose(result.y["stress"], expected.y["stress"], rtol=1e-15)
    for wrt in INPUTS if options["gradients"] else ():
        np.testing.assert_allclose(
            result.gradients["stress"][wrt], expected.gradients["stress"][wrt]
        )
    assert (result.runs, result.warnings) == (32, [])


@pytest.mark.parametrize("name", contract.DRIVERS)
def test_every_driver_takes_a_function(name):
    def model(x, z=(4.0, 1.5)):
        return {"obj": x**2 + z[0] * z[1] + 15, "con2": z[0] - x}

    result = uq.analyze(model, contract.DRIVERS[name](seed=3))
    x = result.x
    first = x["z[0]"] + 4 * (name != "OUUDriver")  # whose design variable has the offset in it
    np.testing.assert_allclose(result.y["obj"], x["x"] ** 2 + first * (1.5 + x["z[1]"]) + 15)


def test_each_call_is_counted_and_a_vectorized_function_is_called_seldom():
    def counted(load, area):
        calls.append(np.size(load))
        return load / area

    calls = []
    result = sample(counted)
    assert len(calls) == result.runs + result.check_runs == 33
    calls = []
    sample(uq.Function(counted, vectorized=True), samples=4096)
    assert calls == [1, 4096]
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize("vectorized", [False, True])
def test_errors_and_nans_are_failed_runs(vectorized):
    def fragile(x):
        if np.any(x > 0.9375):
            raise RuntimeError("no licence")
        return (x - 0.0625) ** 0.5

    model = uq.Function(fragile, vectorized=vectorized)
    with np.errstate(invalid="ignore"):
        result = sample(model, {"x": uq.Uniform(0, 1)}, "y", max_failures=0.2)
    x = result.x["x"]
    np.testing.assert_array_equal(np.isnan(result.y["y"]), (x < 0.0625) | (x > 0.9375))
    assert sorted("no licence" in why for _, why in result.failures) == [False, False, True, True]


@pytest.mark.parametrize("vectorized", [False, True])
def test_arrays_defaults_choices_and_names_with_dots(vectorized):
    def model(h=(1.0, 2.0, 3.0), mass=10.0, plies=1, alloy="a", unused=5, **others):
        assert np.asarray(plies).dtype.kind == "i"
        scale = np.asarray(mass * plies * others["wing.span"] + unused * (alloy == "b"))
        return {"tip.y": np.asarray(h) * scale[..., None]}

    inputs = {
        "h[1]": uq.Uniform(0, 1),
        "h[2]": uq.Offset(uq.Normal(0, 0.1)),
        "mass": uq.Factor(uq.Uniform(0.9, 1.1)),
        "plies": uq.Choice([2, 4]),
        "alloy": uq.Choice(["a", "b"]),
        "wing.span": uq.Normal(30, 1, units="ft"),
    }
    result = sample(uq.Function(model, vectorized=vectorized), inputs, {"tip.y": "m"})
    x = result.x
    scale = 10 * x["mass"] * x["plies"] * x["wing.span"] + 5 * (x["alloy"] == "b")
    h = np.column_stack([np.ones(32), x["h[1]"], 3 + x["h[2]"]])
    np.testing.assert_allclose(result.y["tip.y"], h * scale[:, None])
    assert (result["tip.y"].units, result.inputs["wing.span"].units) == ("m", "ft")


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_gradient_of_an_array_by_some_entries_of_an_array(vectorized):
    matrix = np.arange(6.0).reshape(2, 3)
    model = uq.Function(
        lambda x=(1.0, 2.0, 3.0): x @ matrix.T,
        gradient=lambda x: {"y": {"x": matrix}},
        vectorized=vectorized,
    )
    result = sample(model, {"x[1:]": uq.Factor(uq.Normal(1, 0.1))}, ["y[1]"], gradients=True)
    np.testing.assert_allclose(result.gradients["y[1]"]["x[1:]"], np.tile([8, 15], (32, 1)))


def test_a_wrong_gradient_is_not_trusted():
    wrong = uq.Function(stress, gradient=lambda load, area: {"stress": {"load": 1 / area}})
    result = uq.analyze(wrong, uq.HDMRDriver(INPUTS, "stress", runs=20, seed=0))
    assert (result.gradients, "are wrong" in result.warnings[0]) == (None, True)
    with pytest.raises(ValueError, match="the function has no gradient"):
        sample(stress, gradients=True)


@pytest.mark.parametrize("name", MODELS)
def test_a_store_resumes_keeps_and_serves_other_outputs(name):
    first = sample(MODELS[name], store="runs.db", keep="strain")
    later = sample(MODELS[name], dict(reversed(INPUTS.items())), ["strain"], store="runs.db")
    assert (later.runs, later.warnings) == (0, [])
    np.testing.assert_allclose(later.y["strain"], first.y["stress"] / 70)


def test_a_store_notices_another_function():
    def capped(cap):
        return lambda load, area: np.minimum(load / area, cap)

    sample(capped(99), store="runs.db")
    assert "may have changed" in sample(capped(58), store="runs.db").warnings[0]
    with pytest.raises(ValueError, match="another model"):
        sample(capped(10), store="runs.db")


def test_a_tables_constant_is_passed():
    Path("i.csv").write_text("name,dist,mean,std\nload,normal,100,10\narea,constant,4\n")
    result = sample(stress, uq.read_inputs("i.csv"))
    np.testing.assert_allclose(result.y["stress"], result.x["load"] / 4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"inputs": {"lod": uq.Normal(0, 1), "area": INPUTS["area"]}},
            "'lod' is not a parameter.*Did you mean 'load'",
        ),
        ({"inputs": {"load": INPUTS["load"]}}, "'area' of model has no value"),
        ({"inputs": INPUTS | {"area": uq.Factor(uq.Normal(1, 0.1))}}, "Give 'area' a default"),
        ({"samples": 10**12}, "samples="),
    ],
)
def test_mistakes_are_refused_before_any_call(arguments, message):
    def model(load, area):
        raise AssertionError

    with pytest.raises(ValueError, match=message):
        sample(model, **arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inputs": INPUTS | {"lod": uq.Normal(0, 1)}}, "'lod' is not a parameter"),
        ({"optimize": True}, "optimize is for a Problem"),
    ],
)
def test_what_would_suit_a_builder_is_refused_after_the_first_call(arguments, message):
    calls = []
    with pytest.raises(ValueError, match=message):
        sample(lambda load, area: calls.append(load) or {"stress": 1.0}, **arguments)
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("outputs", "message"),
    [("stres", "Did you mean 'stress'"), ("note", "'note' must be a number")],
)
def test_a_wrong_output_is_named(outputs, message):
    with pytest.raises(ValueError, match=message):
        sample(stress, outputs=outputs)


PAIR = {"a": uq.Normal(1, 0.1), "b": uq.Uniform(1, 3)}


@pytest.mark.parametrize("f", [lambda a, b: np.array([a, b]), lambda a, b: np.sum(a + b)])
def test_a_vectorized_output_without_the_point_as_first_axis_is_refused(f):
    with pytest.raises(ValueError, match="point as its first axis, but 'y'"):
        uq.analyze(uq.Function(f, vectorized=True), uq.MonteCarloDriver(PAIR, "y", seed=0))


@pytest.mark.filterwarnings("ignore::openmdao_uq.UQWarning")
@pytest.mark.parametrize(
    ("odd", "reason"),
    [({"y": -1}, "Output 'y' has shape (), and not (2,)."), ({}, "Output 'y' was not returned.")],
)
def test_a_run_that_lacks_some_values_fails(odd, reason):
    driver = uq.MonteCarloDriver(PAIR, "y", seed=0)
    result = uq.analyze(lambda a, b: odd if b > 2.9 else {"y": [a, b]}, driver)
    assert result.failed_runs == np.sum(result.x["b"] > 2.9) > 0
    assert result.failures[0][1] == f"ValueError: {reason}"


def test_a_misspelt_input_in_a_gradient_is_named():
    model = uq.Function(lambda a, b: a * b, gradient=lambda a, b: {"y": {"a": b, "B": a}})
    with pytest.warns(uq.UQWarning, match="'B', which is not a parameter. Did you mean 'b'"):
        uq.analyze(model, uq.HDMRDriver(PAIR, "y", runs=16, seed=0))
