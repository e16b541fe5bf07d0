"""Saved results keep the keys and values of version 1, whatever the classes are called."""

import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

import openmdao_uq as uq

SAVED = sorted(p for p in (Path(__file__).parent / "files").rglob("*") if zipfile.is_zipfile(p))


def leaves(path):
    """Every value in a saved file, by its place. An empty list or dict has none."""

    def walk(place, value):
        match value:
            case {"array": number}:
                yield place, np.load(file.open(f"{number}.npy"))
            case dict():
                for key, item in value.items():
                    yield from walk(f"{place}/{key}", item)
            case list():
                for i, item in enumerate(value):
                    yield from walk(f"{place}/{i}", item)
            case _:
                yield place, value

    with zipfile.ZipFile(path) as file:
        return dict(walk("", json.loads(file.read("contents.json"))))


def test_every_kind_is_among_the_files():
    assert len({leaves(path)["/kind"] for path in SAVED}) >= 14


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_saving_a_released_file_again_changes_nothing(path, tmp_path):
    uq.load(path).save(tmp_path / "again.uq")
    np.testing.assert_equal(leaves(tmp_path / "again.uq"), leaves(path))


@pytest.mark.filterwarnings("ignore::openmdao_uq.UQWarning")
@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_a_result_can_be_pickled_after_it_has_been_used(path):
    result = uq.load(path)
    name = "" if isinstance(result, uq.HDMR) else next(iter(result))
    if isinstance(name, str) and name and hasattr(result[name], "risk"):
        result[name].risk(upper=result[name].mean.value)
        result[name].quantile(0.9)
    printed = str(result)
    assert str(pickle.loads(pickle.dumps(result))) == printed
