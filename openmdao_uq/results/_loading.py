"""Reading any of our files."""

from __future__ import annotations

import os
import pkgutil
from collections import defaultdict
from contextlib import closing
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ..core._model import Ledger, Runs
from ..core._variables import Layout
from ..inputs._space import Space
from ..storage._files import PathLike, is_sqlite, read_saved
from ..storage._rows import gather, is_failure, unpack_points
from ..storage._run_file import RunFile
from ._result import Result
from ._study import Study


def load(path: PathLike) -> Any:
    """Read a result, plan or surrogate written by its ``save`` method, or the runs in a store.

    The file is data only: loading it runs no code and needs no model.

    Parameters
    ----------
    path : str or path
    """
    path = Path(path).expanduser()
    if is_sqlite(path):
        return _read_store(path)
    # Each kind registers itself when its module is imported.
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        import_module(f".{module.name}", __package__)
    return read_saved(path)


def _read_store(path: PathLike) -> Result:
    """Every point in a store, as a result without statistics."""
    with closing(RunFile(path, writing=False)) as file:
        header, points = file.header, defaultdict(list)
        if not header:
            raise ValueError(f"The store {os.fspath(path)!r} has no runs yet.")
        for row in file.rows():
            points[row.x].append(row)
        with file.understood():
            space, outputs = Space.from_data(header["inputs"]), Layout.from_data(header["outputs"])
            x, rows = unpack_points(list(points), len(space)), list(points.values())
            gradients = any(row.gradient for own in rows for row in own)
            recorded = gather(rows, np.arange(len(outputs)), len(space), gradients)
    failed = [i for i, own in enumerate(rows) if all(map(is_failure, own))]
    recorded.y[failed] = np.nan
    failures = [(x[i], str(rows[i][-1].message)) for i in failed]
    ledger = Ledger(failures=failures, stored_runs=len(x), stored_failures=len(failures))
    study = Study("Run store", space, outputs, {"seed": header["seed"]}, ledger)
    return Result(study, Runs(x, recorded.y, recorded.gradients))
