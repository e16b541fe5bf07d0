"""Saved results keep the keys and values of version 1, whatever the classes are called."""

import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

import openmdao_uq as uq
from tests.support.files import leaves

SAVED = sorted(p for p in (Path(__file__).parents[1] / "files").rglob("*") if zipfile.is_zipfile(p))


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_saving_a_released_file_again_changes_nothing(path, tmp_path):
    uq.load(path).save(tmp_path / "again.uq")
    np.testing.assert_equal(leaves(tmp_path / "again.uq"), leaves(path))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::openmdao_uq.UQWarning")
@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_a_result_can_be_pickled_after_it_has_been_used(path):
    result = uq.load(path)
    name = "" if isinstance(result, uq.HDMR) else next(iter(result))
    if isinstance(name, str) and name and hasattr(result[name], "risk"):
        mean = result[name].mean
        result[name].risk(upper=getattr(mean, "upper", mean).value)
        result[name].quantile(0.9)
    printed = str(result)
    assert str(pickle.loads(pickle.dumps(result))) == printed
