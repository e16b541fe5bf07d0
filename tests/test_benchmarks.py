"""Every benchmark imports, and the comparison of releases marks what is worse and nothing else."""

import importlib
import pkgutil

import numpy as np
import pytest

import benchmarks
from benchmarks import release

MODULES = [m.name for m in pkgutil.walk_packages(benchmarks.__path__, "benchmarks.") if not m.ispkg]
OPTIONAL = {"openaerostruct", "openturns", "SALib"}


@pytest.mark.parametrize("name", MODULES)
def test_it_imports(name):
    try:
        importlib.import_module(name)
    except ModuleNotFoundError as error:
        if error.name not in OPTIONAL:
            raise
        pytest.skip(f"{error.name} is not installed")


def scores(error, covered):
    errors = error * np.random.default_rng(0).normal(size=100)
    return np.column_stack([errors**2, np.arange(100) < covered, np.ones(100)])


@pytest.mark.parametrize(
    ("before", "after", "worse"),
    [
        ((0.1, 95), (0.11, 92), []),
        ((0.1, 80), (0.01, 100), []),
        ((1e-12, 100), (1e-9, 95), []),
        ((0.1, 95), (0.15, 95), ["error"]),
        ((0.1, 95), (np.nan, 95), ["error"]),
        ((0.1, 95), (0.1, 80), ["coverage"]),
    ],
)
def test_a_figure_is_marked_only_beyond_its_noise(before, after, worse):
    assert release.compare_trials("", scores(*before), scores(*after))[1] == worse
