"""Reading any of our files."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any, get_args

import numpy as np

from ..core._model import Ledger, Runs
from ..core._variables import Layout
from ..inputs._space import Space
from ..methods._study import Study
from ..storage._files import PathLike, is_sqlite, read_saved
from ..storage._rows import gather, is_failure, unpack_points
from ..storage._run_file import RunFile
from ..storage._schemas import from_data
from ..surrogates._named_fit import NamedFit
from ._design import OptimalDesign
from ._dsa import DSAResult
from ._hdmr import HDMR, HDMRResult
from ._intervals import IntervalResult
from ._morris import MorrisResult
from ._plan import Plan
from ._plan_front import Front
from ._posterior import Posterior
from ._reliability import ReliabilityResult
from ._result import Result
from ._sampling import SamplingResult, SDESResult
from ._sobol import SobolResult
from ._verification import Verification

Loaded = (
    SamplingResult
    | SDESResult
    | Verification
    | HDMRResult
    | DSAResult
    | MorrisResult
    | SobolResult
    | ReliabilityResult
    | Plan
    | Front
    | OptimalDesign
    | IntervalResult
    | Posterior
    | Result
    | HDMR
)

_READERS: dict[str, Callable[[dict[str, Any]], Loaded]] = {
    kind._kind: kind._from_data for kind in get_args(Loaded) if kind not in (HDMR, Verification)
} | {
    "hdmr surrogate": lambda data: HDMR(from_data(NamedFit, data, {})),
    "verification": Verification._from_data,
    "sdes verification": Verification._from_data,
    "verified plan": Verification._from_data,
}
"""By the kind that a file states."""


def load(path: PathLike) -> Loaded:
    """Read a result, plan or surrogate written by its ``save`` method, or the runs in a store.

    The file is data only: loading it runs no code and needs no model.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Result or HDMR
        Of the kind that was saved. For a store, a `Result` with only ``x``, ``y`` and the like.

    Examples
    --------
    >>> x = np.linspace(0, 1, 20)
    >>> hdmr = uq.HDMR.fit({"x": uq.Uniform(0, 1)}, {"x": x}, {"y": x**2})
    >>> hdmr.save("square.uq")
    >>> uq.load("square.uq").outputs
    {'y': None}
    """
    path = Path(path).expanduser()
    if is_sqlite(path):
        return _read_store(path)
    return read_saved(path, _READERS)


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
