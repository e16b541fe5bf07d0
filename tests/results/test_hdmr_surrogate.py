"""`HDMR` as users hold it: fitted to their own runs, reused, stored, drawn and put in a model."""

import matplotlib.pyplot as plt
import numpy as np
import openmdao.api as om
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from openmdao.utils.assert_utils import assert_check_partials

import openmdao_uq as uq

pytestmark = pytest.mark.filterwarnings("error::openmdao_uq.UQWarning")

INPUTS = {"wing.span": uq.Uniform(1, 3, units="m"), "h": uq.Normal(0, 1)}
LINE = {"x": uq.Uniform(0, 1)}


def model(x):
    span, h = x["wing.span"], x["h"]
    return {"pt.mass": span**2 + span * h[..., 0] + h[..., 1], "load": h * span[..., None]}


def points(n, seed=0):
    rng = np.random.default_rng(seed)
    return {"wing.span": rng.uniform(1, 3, n), "h": rng.normal(size=(n, 2))}


@pytest.fixture(scope="module")
def hdmr():
    x = points(40)
    return uq.HDMR.fit(INPUTS, x, model(x), units={"pt.mass": "kg"})


def test_predictions_by_variable_or_label_at_many_points_or_one(hdmr):
    x = points(5, seed=1)
    labelled = {"wing.span": x["wing.span"], "h[0]": x["h"][:, 0], "h[1]": x["h"][:, 1]}
    for name, expected in model(x).items():
        assert_allclose(hdmr.predict(x)[name], expected)
        assert_allclose(hdmr.predict(labelled)[name], expected)
    one = hdmr.predict({"wing.span": 2, "h": [1, 3]})
    assert_allclose(one["pt.mass"], 9)
    assert one["load"].shape == (2,)
    assert_allclose(hdmr.gradients({"wing.span": 2, "h": [1, 3]})["pt.mass"]["h"], [2, 1])


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ({"wing.span": 2}, r"no values for input 'h\[0\]'"),
        ({"span": 2, "h": [0, 0]}, "Did you mean 'wing.span'"),
        ({"wing.span": [1, 2, 3], "h": np.zeros((2, 2))}, "same length"),
        ({"wing.span": 2, "h": np.zeros((4, 3))}, r"shape \(4, 3\)"),
        ({"wing.span": "wide", "h": [0, 0]}, "array of numbers"),
    ],
)
def test_bad_points_are_refused_by_name(hdmr, x, message):
    with pytest.raises(ValueError, match=message):
        hdmr.predict(x)


def test_component_functions(hdmr):
    span = np.linspace(1, 3, 4)
    assert_allclose(
        hdmr.component("wing.span").predict({"wing.span": span})["pt.mass"], span**2 - 13 / 3
    )
    pair = hdmr.component("wing.span", "h[0]").predict({"wing.span": span, "h[0]": 2})
    assert_allclose(pair["pt.mass"], 2 * (span - 2))


@given(st.floats(1, 2), st.floats(0.1, 1), st.floats(0.1, 1))
def test_other_distributions_need_no_runs(hdmr, low, width, std):
    result = hdmr.statistics({"wing.span": uq.Uniform(low, low + width), "h[1]": uq.Normal(0, std)})
    second, fourth = (((low + width) ** k - low**k) / (k * width) for k in (3, 5))
    variance = fourth - second**2 + second + std**2
    assert result.runs == 0
    assert_allclose(result["pt.mass"].mean.value, second)
    assert_allclose(result["pt.mass"].first_order["h[1]"].value, std**2 / variance)


@pytest.mark.parametrize("new", [{"wing.span": uq.Uniform(2, 4)}, {"h[0]": uq.Normal(2, 1)}])
def test_distributions_that_reach_past_the_runs_warn(hdmr, new):
    with pytest.warns(uq.UQWarning, match="extrapolates"):
        assert "extrapolates" in hdmr.statistics(new).warnings[0]


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"wing.span": uq.Uniform(4, 8, units="ft")}, "units='m'"),
        ({"wing.span": uq.Offset(uq.Normal(0, 0.1))}, "takes the value of"),
        ({"chord": uq.Uniform(1, 2)}, "no input 'chord'"),
    ],
)
def test_distributions_of_something_else_are_refused(hdmr, new, message):
    with pytest.raises(ValueError, match=message):
        hdmr.statistics(new)


def test_it_saves_and_loads(hdmr):
    result = hdmr.statistics(groups={"shape": ["h"]})
    hdmr.save("surrogate.uq")
    result.save("result.uq")
    assert repr(uq.load("result.uq")) == repr(result)
    for again in (uq.load("surrogate.uq"), uq.load("result.uq").surrogate):
        assert again.outputs == {"pt.mass": "kg", "load": None}
        assert_array_equal(again.predict(points(3))["load"], hdmr.predict(points(3))["load"])


@pytest.mark.parametrize("nested", [True, False])
def test_gradients_make_up_for_runs_and_nothing_given_is_changed(hdmr, nested):
    x = points(6, seed=2)
    y, slopes = {"pt.mass": model(x)["pt.mass"]}, hdmr.gradients(x)["pt.mass"]
    arrays = [*x.values(), *y.values(), *slopes.values()]
    copies = [array.copy() for array in arrays]
    for array in arrays:
        array.flags.writeable = False
    given = {"pt.mass": slopes} if nested else {("pt.mass", k): v for k, v in slopes.items()}
    fitted = uq.HDMR.fit(INPUTS, x, y, given)
    assert_allclose(fitted.predict(points(9))["pt.mass"], model(points(9))["pt.mass"])
    assert all(map(np.array_equal, arrays, copies))


def test_duplicate_and_nan_rows_are_left_out_with_a_warning():
    x = np.tile(np.linspace(0, 1, 15), 2)
    y = np.exp(x)
    x[0], y[3] = np.nan, np.nan
    with pytest.warns(uq.UQWarning) as caught:
        fitted = uq.HDMR.fit(LINE, {"x": x}, {"y": y})
    assert [str(w.message)[:23] for w in caught] == [
        "2 of 30 runs have a NaN",
        "13 runs are duplicates ",
    ]
    assert_allclose(fitted.statistics()["y"].mean.value, np.e - 1, rtol=1e-7)


def test_too_few_runs_warn_or_give_the_number_needed():
    x = np.linspace(0, 1, 6)
    runs = {"x": x}, {"y": 2 * x}
    with pytest.warns(uq.UQWarning, match="too few.*degree=9, which takes 10"):
        assert_allclose(uq.HDMR.fit(LINE, *runs, degree=9).predict({"x": 0.3})["y"], 0.6)
    with pytest.raises(ValueError, match="at least 12 successful runs"):
        uq.HDMR.fit(LINE, *runs, degree=9, method="random")
    with pytest.raises(ValueError, match="at least 3 successful runs"):
        uq.HDMR.fit(LINE, {"x": x[::5]}, {"y": x[::5]})


def test_runs_that_miss_part_of_an_input_warn():
    x = np.linspace(0, 0.5, 50)
    with pytest.warns(uq.UQWarning, match="50% of the probability of input 'x'"):
        uq.HDMR.fit(LINE, {"x": x}, {"y": x})
    x = {"x": np.arange(10) % 2, "z": np.linspace(0, 1, 10)}
    with pytest.warns(uq.UQWarning, match="'x' takes at most two values"):
        uq.HDMR.fit(LINE | {"z": LINE["x"]}, x, {"y": x["x"] ** 2 + x["z"]})


def test_runs_that_cannot_separate_the_inputs_warn():
    square, t = LINE | {"z": LINE["x"]}, np.linspace(0, 1, 8)
    with pytest.warns(uq.UQWarning, match="'x' and 'z' move together"):
        uq.HDMR.fit(square, {"x": t, "z": 1 - t}, {"y": t})
    cross = {"x": np.append(t, 0.5 + 0 * t), "z": np.append(0.5 + 0 * t, t)}
    with pytest.warns(uq.UQWarning, match="'x' and 'z' never move together"):
        uq.HDMR.fit(square, cross, {"y": cross["x"] * cross["z"]})


def test_runs_that_miss_a_likely_number_warn():
    x = {"x": np.linspace(0, 1, 20), "k": np.resize([1, 2, 4], 20)}
    with pytest.warns(uq.UQWarning, match="No run has 'k' at 3"):
        uq.HDMR.fit(LINE | {"k": uq.Choice([1, 2, 3, 4])}, x, {"y": x["x"] + x["k"]})


def test_a_component_converts_an_offset_as_a_difference():
    t = np.linspace(-9, 9, 8)
    hdmr = uq.HDMR.fit({"t": uq.Offset(uq.Uniform(-9, 9, units="degF"))}, {"t": t}, {"y": t})
    prob = om.Problem()
    prob.model.add_subsystem("fit", uq.HDMRComp(surrogate=hdmr), promotes=["*"])
    prob.setup()
    prob.set_val("t", 2, units="degK")
    prob.run_model()
    assert_allclose(prob.get_val("y"), 3.6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": np.zeros(5)}, "y must be a dict"),
        ({"y": {"y": np.zeros(4)}}, "x has 5 runs"),
        ({"gradients": {"y": {"x": np.zeros(4)}}}, r"must have shape \(5,\)"),
        ({"gradients": np.zeros(5)}, "gradients must be a dict"),
        ({"method": "cut"}, "method must be one of"),
        ({"degree": 0}, "degree must be a whole number"),
        ({"units": {"z": "m"}}, "no 'z'"),
    ],
)
def test_bad_runs_are_refused(changes, message):
    x = np.linspace(0, 1, 5)
    with pytest.raises((TypeError, ValueError), match=message):
        uq.HDMR.fit(LINE, **{"x": {"x": x}, "y": {"y": x}} | changes)


def test_the_plots_show_the_surrogate(hdmr):
    result = hdmr.statistics()
    span, effect = result.plot("pt.mass", kind="effects").axes[0].lines[1].get_data()
    assert_allclose(effect, span**2 - 13 / 3)
    assert_allclose(*result.plot("pt.mass", kind="fit").axes[0].lines[1].get_data())
    assert result.plot("pt.mass").axes[0].get_yticklabels()[0].get_text() == "wing.span"
    plt.close("all")


@pytest.mark.parametrize("vec_size", [1, 3])
def test_the_component_has_units_and_exact_partials(hdmr, vec_size):
    prob = om.Problem(reports=False)
    prob.model.add_subsystem("s", uq.HDMRComp(surrogate=hdmr, vec_size=vec_size), promotes=["*"])
    prob.setup(force_alloc_complex=True)
    x = points(vec_size, seed=3)
    prob.set_val("wing:span", 100 * x["wing.span"], units="cm")
    prob.set_val("h", x["h"].squeeze())
    prob.run_model()
    assert_allclose(prob.get_val("pt:mass", units="g"), 1000 * model(x)["pt.mass"])
    assert_allclose(prob.get_val("load"), model(x)["load"].squeeze())
    for method in ({"form": "central"}, {"method": "cs"}):
        assert_check_partials(prob.check_partials(out_stream=None, **method), atol=1e-7)


def test_the_component_takes_entries_and_named_choices():
    inputs = {"h[3]": uq.Uniform(0, 1), "alloy": uq.Choice(["al", "ti"])}
    x = {"h[3]": np.linspace(0, 1, 12), "alloy": np.array(["al", "ti"] * 6)}
    fitted = uq.HDMR.fit(inputs, x, {"y": x["h[3]"] * np.where(x["alloy"] == "ti", 5, 1)})
    prob = om.Problem(reports=False)
    prob.model.add_subsystem("s", uq.HDMRComp(surrogate=fitted), promotes=["*"])
    prob.setup()
    prob.set_val("alloy", "ti")
    prob.run_model()
    assert_allclose(prob.get_val("y"), 2.5)
    assert_allclose(prob.compute_totals("y", "h:3")["y", "h:3"], 5)


@pytest.mark.parametrize("vec_size", [1, 2])
def test_it_serves_a_metamodel(vec_size):
    train = np.random.default_rng(0).random((40, 2))
    meta = om.MetaModelUnStructuredComp(default_surrogate=uq.HDMRSurrogate(), vec_size=vec_size)
    meta.add_input("x", np.full((vec_size, 2), 0.4).squeeze(), training_data=train)
    meta.add_input("fixed", np.ones(vec_size), training_data=np.ones(40))
    meta.add_output("y", np.zeros(vec_size), training_data=np.sin(train[:, 0]) * train[:, 1])
    prob = om.Problem(reports=False)
    prob.model.add_subsystem("meta", meta)
    prob.setup()
    prob.run_model()
    assert_allclose(prob.get_val("meta.y"), 0.4 * np.sin(0.4), rtol=1e-6)
    assert_check_partials(prob.check_partials(out_stream=None, form="central"), atol=1e-7)
