"""Studies of functions of an (n, d) array of points, made with the public API alone."""

import html
import re
import warnings
from pathlib import Path

import numpy as np

import openmdao_uq as uq


def as_model(f, inputs, gradients=True):
    """A `uq.Function` whose output "y" is f(x), of shape (n,) or (n, m).

    The columns of x are the entries of `inputs`, in their order. Gradients come by complex step,
    so f must then take complex points.
    """

    def points(values):
        return np.column_stack([values[name] for name in inputs]).astype(float)

    def evaluate(x):
        y = np.reshape(f(x), (len(x), -1))
        return y[:, 0] if y.shape[1] == 1 else y

    def gradient(**values):
        x, slopes, column = points(values), {}, 0
        for name in inputs:
            entries = np.arange(column, column := column + values[name][0].size)
            steps = (1e-30j * (np.arange(x.shape[1]) == i) for i in entries)
            slopes[name] = np.stack([evaluate(x + step).imag * 1e30 for step in steps], axis=-1)
        return {"y": slopes}

    return uq.Function(
        lambda **values: evaluate(points(values)),
        gradient=gradient if gradients else None,
        vectorized=True,
    )


def study(driver, inputs, f, gradients=True, **options):
    """The result of a kind of driver on f. Gradients that fail their check are an error."""
    made = driver(inputs, "y", gradients=gradients, **options)
    return uq.analyze(as_model(f, inputs, gradients), made)


def draw(inputs, n, seed=0, design="sobol"):
    """The first n points (n, d) that a driver would run with this seed."""
    driver = uq.MonteCarloDriver(inputs, "y", samples=n, seed=seed, design=design, progress=False)
    with warnings.catch_warnings(action="ignore", category=uq.UQWarning):
        result = uq.analyze(uq.Function(lambda **_: 0.0, vectorized=True), driver)
    return np.column_stack([*result.x.values()])


def unit_points(d, n, seed=0):
    """The points of the unit cube that `draw` maps through the inputs' quantile functions."""
    return draw({"u": uq.Uniform(np.zeros(d), 1)}, n, seed)


def paragraphs(result):
    """The sentences that open a result's report, and last the count of its runs."""
    return [*map(html.unescape, re.findall(r"<p\b[^>]*>(.*?)</p>", result._repr_html_(), re.S))]


def count_pictures(result):
    """How many pictures the report of a result has."""
    result.write_report("report.html")
    return Path("report.html").read_text("utf-8").count("<img ")
