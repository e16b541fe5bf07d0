"""Reading any of our files."""

from __future__ import annotations

import pkgutil
from importlib import import_module
from pathlib import Path
from typing import Any

from ._files import PathLike, is_sqlite, read_saved
from ._store import read_store


def load(path: PathLike) -> Any:
    """Read a result, plan or surrogate written by its ``save`` method, or the runs in a store.

    The file is data only: loading it runs no code and needs no model.

    Parameters
    ----------
    path : str or path
    """
    path = Path(path).expanduser()
    if is_sqlite(path):
        return read_store(path)
    # Each kind registers itself when its module is imported.
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        import_module(f".{module.name}", __package__)
    return read_saved(path)
