"""Reading a saved file without the package."""

import json
import zipfile

import numpy as np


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
