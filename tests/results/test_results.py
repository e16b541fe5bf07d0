"""What users hold: printing, files and plots."""

import csv
import gc
import json
import weakref
import zipfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import openmdao.api as om
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import openmdao_uq as uq
from tests.support.models import problem

INPUTS = {
    "x": uq.Normal(10, 1, lower=8, units="ft"),
    "h": uq.Offset(stats.make_distribution(stats.gamma)(a=30.0) / 100),
}


def build():
    x, h, y = {"units": "m"}, {"val": np.ones(2)}, {"val": np.ones(2), "units": "kg"}
    return problem(om.ExecComp(["y = x * h", "z = x + 1e6"], x=x, h=h, y=y))


@pytest.fixture(scope="module")
def result():
    return uq.analyze(build(), uq.SDESDriver(INPUTS, ["y", "z"], samples=32, seed=0))


def test_shapes(result):
    assert all(type(field) is float for field in vars(result["z"].mean).values())
    assert float(result["z"].std) == result["z"].std.value
    assert result["y"].risk(upper=[3, 4]).low.shape == result["y"].quantile(0.5).high.shape == (2,)
    assert result["y[1]"].mean.value == result["y"].mean.value[1]
    assert result["y"].linear_share["h"].value.shape == (2, 2)
    shapes = [a.shape for a in (result.x["x"], result.x["h"], result.y["y"], result.y["z"])]
    assert shapes == [(32,), (32, 2), (32, 2), (32,)]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda r: r["zz"], "Did you mean 'z'"),
        (lambda r: r["z"].linear_share["hh"], "'hh'"),
        (lambda r: r["z"].risk(), "needs a limit"),
        (lambda r: r["z"].risk(upper=np.nan), "must be numbers"),
        (lambda r: r["z"].risk(upper=1, lower=2), "lower below upper"),
        (lambda r: r["y"].risk(upper=[1, 2, 3]), r"shape \(2,\)"),
        (lambda r: r["z"].quantile(95), "between 0 and 1"),
        (lambda r: r.plot(upper=1), "which output"),
    ],
)
def test_a_bad_question_is_explained(result, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(result)


def test_it_does_not_keep_the_problem_alive():
    prob = build()
    result, model = uq.analyze(prob, uq.SDESDriver(INPUTS, ["y"])), weakref.ref(prob.model)
    del prob
    gc.collect()
    assert (model(), result.runs) == (None, 64)


def test_save_and_load(result):
    result.save("deep/study.uq")
    loaded = uq.load("deep/study.uq")
    assert str(loaded) == str(result)
    assert loaded["z"].risk(upper=1e6 + 3.2).value == result["z"].risk(upper=1e6 + 3.2).value
    assert loaded["y[0]"].quantile(0.9).value == pytest.approx(result["y[0]"].quantile(0.9).value)
    again = uq.analyze(build(), uq.SDESDriver(loaded.inputs, ["y"], **loaded.options))
    assert again.y["y"] == pytest.approx(result.y["y"], rel=1e-7)


def test_a_damaged_foreign_or_newer_file_is_refused(result):
    result.save("whole.uq")
    content = Path("whole.uq").read_bytes()
    for bad in (b"", b"text", content[: len(content) // 2]):
        Path("bad.uq").write_bytes(bad)
        with pytest.raises(ValueError, match="bad.uq"):
            uq.load("bad.uq")
    with zipfile.ZipFile("newer.uq", "w") as file:
        file.writestr("contents.json", json.dumps({"format": "openmdao_uq", "version": 99}))
    with pytest.raises(ValueError, match="newer openmdao_uq"):
        uq.load("newer.uq")


def test_csv(result):
    result.to_csv("runs.csv")
    header, *rows = csv.reader(Path("runs.csv").read_text().splitlines())
    assert header == ["x (ft)", "h[0]", "h[1]", "y[0] (kg)", "y[1] (kg)", "z"]
    samples = [result.x["x"], result.x["h"], result.y["y"], result.y["z"]]
    assert_array_equal(np.array(rows, dtype=float), np.column_stack(samples))


def test_a_plot_marks_its_limits(result):
    figure = result.plot("y[0]", upper=4.5, lower=3)
    legend = [text.get_text() for text in figure.axes[1].get_legend().get_texts()]
    assert legend[0] == f"upper limit: risk {result['y[0]'].risk(upper=4.5):.2%}"
    assert (len(legend), figure.axes[0].get_xlabel()) == (2, "y[0] (kg)")
    plt.close(figure)
