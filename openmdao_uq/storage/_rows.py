"""What the rows of a store say about each point."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ._run_file import Row


class Recorded(NamedTuple):
    """The best that a store knows at n points, of m of its columns."""

    y: np.ndarray
    """(n, m). A finite value outranks any other, and a later one an earlier."""
    has_value: np.ndarray
    """(n, m): whether a run that solved the model recorded the value, even as NaN."""
    gradients: np.ndarray | None
    has_gradient: np.ndarray
    """(n, m)"""


def pack(values: np.ndarray) -> bytes:
    return values.astype("<f8", copy=False).tobytes()


def pack_columns(columns: np.ndarray) -> bytes:
    return columns.astype("<i4").tobytes()


def asked_columns(row: Row) -> np.ndarray:
    """The columns that a row's study asked for, which are also the rows of its gradient."""
    return (
        np.arange(len(row.y or b"") // 8) if row.asked is None else np.frombuffer(row.asked, "<i4")
    )


def gather(
    points: Sequence[Sequence[Row]], columns: np.ndarray, d: int, gradients: bool
) -> Recorded:
    """Merge the rows at each point, which studies of different outputs may have written."""
    shape = len(points), len(columns)
    y, (has_value, has_gradient) = np.full(shape, np.nan), np.zeros((2, *shape), dtype=bool)
    slopes = np.full((*shape, d), np.nan) if gradients else None
    alike = defaultdict(list)
    for i, rows in enumerate(points):
        for age, row in enumerate(rows):
            if row.y is not None:
                alike[age, len(row.y), row.asked, row.gradient is None].append(i)
    for (age, *_), members in sorted(alike.items(), key=lambda item: item[0][0]):
        rows = [points[i][age] for i in members]
        values = _unpack([row.y for row in rows]).reshape(len(rows), -1)
        present = np.flatnonzero(columns < values.shape[1])
        block, values = np.ix_(np.array(members), present), values[:, columns[present]]
        y[block], has_value[block] = np.where(np.isfinite(values), values, y[block]), True
        if slopes is not None and rows[0].gradient is not None:
            asked = asked_columns(rows[0])
            place = {column: k for k, column in enumerate(asked.tolist())}
            present = np.flatnonzero(np.isin(columns, asked))
            stored = _unpack([row.gradient for row in rows]).reshape(len(rows), len(asked), d)
            block = np.ix_(np.array(members), present)
            slopes[block] = stored[:, [place[column] for column in columns[present].tolist()]]
            has_gradient[block] = True
    return Recorded(y, has_value, slopes, has_gradient)


def unpack_points(points: Sequence[bytes], d: int) -> np.ndarray:
    return _unpack(points).reshape(len(points), d)


def is_failure(row: Row) -> bool:
    """Whether the study that made a run took it for a failed one."""
    if row.y is None or row.message is None:
        return row.y is None
    return not np.isfinite(_unpack([row.y])[asked_columns(row)]).all()


def _unpack(blobs: Sequence[bytes | None]) -> np.ndarray:
    return np.frombuffer(bytearray().join(filter(None, blobs)), "<f8")
