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
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from ..core._estimate import Estimate

FORMAT, VERSION = "openmdao_uq", 1
PathLike = str | os.PathLike[str]


class Stored:
    """Something that `save` writes and `load` reads. Subclass with ``kind="a lasting name"``."""

    _kinds: ClassVar[dict[str, type[Stored]]] = {}
    _kind: ClassVar[str]

    def __init_subclass__(cls, kind: str | None = None, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if kind is not None:
            cls._kind, Stored._kinds[kind] = kind, cls

    def _to_data(self) -> dict[str, Any]:
        """Nested dicts and lists of numbers, strings, numeric arrays and estimates."""
        raise NotImplementedError

    @classmethod
    def _from_data(cls, data: dict[str, Any]) -> Self:
        raise NotImplementedError

    def save(self, path: PathLike) -> None:
        """Write everything to one file, which `uq.load` reads back without the model."""
        arrays: list[np.ndarray] = []
        document = {"format": FORMAT, "version": VERSION, "kind": self._kind}
        document["data"] = _encode(self._to_data(), arrays)
        with replacing(path) as draft, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as file:
            file.writestr("contents.json", json.dumps(document))
            for i, array in enumerate(arrays):
                with file.open(f"{i}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)


def read_saved(path: PathLike) -> Any:
    """What `Stored.save` wrote, if the module that defines its kind has been imported."""
    with open(path, "rb") as stream:
        try:
            with zipfile.ZipFile(stream) as file:
                document = json.loads(file.read("contents.json"))
                if document["format"] != FORMAT:
                    raise KeyError("format")
                if document["version"] <= VERSION and document["kind"] in Stored._kinds:
                    data = _decode(document["data"], file)
                    return Stored._kinds[document["kind"]]._from_data(data)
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
