"""The one file format: a zip of a JSON document and the arrays that it refers to."""

from __future__ import annotations

import io
import json
import math
import os
import secrets
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..core._estimate import Estimate

FORMAT, VERSION = "openmdao_uq", 1
PathLike = str | os.PathLike[str]
T = TypeVar("T")


def write_saved(path: PathLike, kind: str, data: dict[str, Any]) -> None:
    """Write nested dicts and lists of numbers, strings, numeric arrays and estimates."""
    arrays: list[np.ndarray] = []
    document = {"format": FORMAT, "version": VERSION, "kind": kind, "data": _encode(data, arrays)}
    with replacing(path) as draft, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("contents.json", json.dumps(document))
        for i, array in enumerate(arrays):
            with file.open(f"{i}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read_saved(path: PathLike, readers: Mapping[str, Callable[[dict[str, Any]], T]]) -> T:
    """What the reader for the file's kind makes of the data that `write_saved` wrote."""
    with open(path, "rb") as stream:
        try:
            with zipfile.ZipFile(stream) as file:
                document = json.loads(file.read("contents.json"))
                if document["format"] != FORMAT:
                    raise KeyError("format")
                if document["version"] <= VERSION and document["kind"] in readers:
                    return readers[document["kind"]](_decode(document["data"], file))
        except MemoryError:
            raise
        except Exception as error:  # zipfile, json and numpy have a dozen kinds between them
            raise ValueError(
                f"{os.fspath(path)!r} is damaged, or was not written by save() in openmdao_uq "
                f"({type(error).__name__}: {error})."
            ) from error
    raise ValueError(
        f"{os.fspath(path)!r} was written by a newer openmdao_uq (format version "
        f"{document['version']}; this one reads up to {VERSION}). Upgrade to read it."
    )


def is_sqlite(path: PathLike) -> bool:
    with open(path, "rb") as file:
        return file.read(16) == b"SQLite format 3\0"


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A draft to write, which takes the place of `path` only once it is whole.

    The new file has the old one's permissions. A pipe or a device gets the draft's contents.
    """
    given = Path(path).expanduser()
    if given.is_dir():
        raise IsADirectoryError(f"{os.fspath(path)!r} is a folder. Give the name of a file.")
    if given.exists() and not given.is_file():
        with tempfile.TemporaryDirectory() as folder:
            yield (draft := Path(folder, "draft"))
            with draft.open("rb") as source, given.open("wb") as target:
                shutil.copyfileobj(source, target)
        return
    refuse_to_replace_store(path)
    whole = given.resolve()
    whole.parent.mkdir(parents=True, exist_ok=True)
    draft = whole.with_name(f".uq-{secrets.token_hex(8)}.tmp")
    try:
        if whole.exists():
            draft.touch(0o600)  # so that nobody reads meanwhile what the old file kept private
        yield draft
        if whole.exists():
            shutil.copymode(whole, draft)
        draft.replace(whole)
    finally:
        draft.unlink(missing_ok=True)


def refuse_to_replace_store(path: PathLike) -> None:
    file = Path(path).expanduser()
    if file.is_file() and os.access(file, os.R_OK) and is_sqlite(file):
        raise ValueError(
            f"{os.fspath(path)!r} is a run store or another database, and writing over it would "
            "lose its runs. Choose another name, or delete it first."
        )


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """Every JSON object has one key, which tells its type, so no user's name can be misread."""
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if isinstance(value, Estimate):
        return {"estimate": _encode([value.value, value.error, value.low, value.high], arrays)}
    if isinstance(value, Mapping):
        return {"dict": {key: _encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        return [_encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, file: zipfile.ZipFile) -> Any:
    match value:
        case {"array": number}:
            return _read_array(file.read(f"{number}.npy"))
        case {"estimate": fields}:
            return Estimate(*_decode(fields, file))
        case {"dict": items}:
            return {key: _decode(item, file) for key, item in items.items()}
        case list():
            return [_decode(item, file) for item in value]
    return value


def _read_array(data: bytes) -> np.ndarray:
    """An array from bytes whose checksum has been checked, whatever size its header claims."""
    stream, npy = io.BytesIO(data), np.lib.format
    first = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(stream)
    if math.prod(shape) * dtype.itemsize != len(data) - stream.tell():
        raise ValueError(f"an array of shape {shape} does not have that many values")
    return npy.read_array(io.BytesIO(data), allow_pickle=False)
