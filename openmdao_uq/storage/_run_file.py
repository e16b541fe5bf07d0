"""The file behind ``store=``: an SQLite database with a row for each run.

See docs/reference/formats.md.
"""

from __future__ import annotations

import json
import os
import sqlite3
import struct
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from ._files import PathLike

APPLICATION_ID, VERSION = int.from_bytes(b"omUQ"), 2

_HEADER_TABLE = "CREATE TABLE header (name TEXT NOT NULL, value TEXT NOT NULL)"
_RUNS_TABLE = (
    "CREATE TABLE runs (id INTEGER PRIMARY KEY, x BLOB NOT NULL, y BLOB, gradient BLOB, "
    "message TEXT, checksum INTEGER NOT NULL, asked BLOB)"
)
_INSERT = "INSERT INTO runs (id, x, y, gradient, message, asked, checksum) VALUES (?,?,?,?,?,?,?)"
_HEADER_NAMES = {
    1: {"seed", "inputs", "outputs", "model", "options", "start", "checks"},
    2: {"seed", "inputs", "outputs", "description", "studies", "runs", "checksum"},
}
_SMALLEST_DATABASE = 512
_SYNC_INTERVAL = 1.0


class Row(NamedTuple):
    """One run, with its arrays as the file has them."""

    x: bytes
    y: bytes | None
    gradient: bytes | None
    message: str | None
    asked: bytes | None
    """The columns that its study asked for, or None for all of `y`."""


class RunFile:
    """An open store, which no other study can use until it is closed.

    Attributes
    ----------
    header : dict
        In the form of the file's `version`, and empty for a new store.
    version : int
        Nothing is written to the file before `write_header`, which makes it the current one.
    """

    def __init__(self, path: PathLike, writing: bool = True) -> None:
        self.path, self._name = Path(path).expanduser().resolve(), repr(os.fspath(path))
        self._synced: float | None = None
        self._count = self._promised = 0
        self.version = VERSION
        with self._explained(writing):
            # SQLite would take the shortest of files for an empty database, and overwrite it.
            if self.path.is_dir() or 0 < _size(self.path) < _SMALLEST_DATABASE:
                raise self._foreign()
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(
                self.path, 1.0, isolation_level=None, check_same_thread=False
            )
            try:
                self.header = self._read_header(writing)
            except BaseException:
                self._db.close()
                raise

    def rows(self, after: int = 0) -> list[Row]:
        """The runs past the first `after`, in order. Read them before writing any."""
        if not self.header:
            return []
        asked, rows = "asked" if self.version > 1 else "NULL", []
        query = f"SELECT id, x, y, gradient, message, {asked}, checksum FROM runs WHERE id > ?"
        with self._explained(writing=False), self.understood():
            found = self._db.execute(query + " ORDER BY id", [after])
            for number, (identifier, *fields, checksum) in enumerate(found, after + 1):
                row = Row(*fields)
                if identifier != number:
                    raise self._damaged(f"run {number} is missing")
                if checksum != (_checksum(number, row) if self.version > 1 else _checksum_1(row)):
                    raise self._damaged(f"run {number} fails its checksum")
                rows.append(row)
        self._count = after + len(rows)
        if self._count < self._promised:
            raise self._damaged(f"it has {self._count:,} of its {self._promised:,} runs")
        return rows

    def write_header(self, header: dict[str, Any]) -> None:
        """Begin a store, or replace its header, all at once or not at all."""
        db = self._db
        texts = {k: json.dumps(v, default=lambda array: array.tolist()) for k, v in header.items()}
        old_rows = self.rows() if self.header and self.version < VERSION else []
        with self._explained(), db:
            db.execute("BEGIN")
            if not self.header or self.version < VERSION:
                db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
                db.execute(f"PRAGMA user_version = {VERSION}")
                db.execute("DROP TABLE IF EXISTS runs")
                db.execute(_RUNS_TABLE)
                numbered = enumerate(old_rows, 1)
                db.executemany(_INSERT, ((i, *row, _checksum(i, row)) for i, row in numbered))
            db.execute("DROP TABLE IF EXISTS header")
            db.execute(_HEADER_TABLE)
            guards = {"checksum": str(_header_checksum(texts)), "runs": _count_text(self._count)}
            db.executemany("INSERT INTO header VALUES (?, ?)", (texts | guards).items())
        self.header, self.version = {name: json.loads(t) for name, t in texts.items()}, VERSION

    def append(self, row: Row) -> None:
        """Commit a run. It outlives this process, and soon a power cut."""
        db, now, number = self._db, time.monotonic(), self._count + 1
        try:
            if self._synced is None:
                db.execute("PRAGMA journal_mode = WAL")
            # Waiting for the disk is nothing beside a slow run, and everything beside a fast one.
            sync = self._synced is None or now - self._synced > _SYNC_INTERVAL
            if sync:
                self._synced = now
                self._write_count()
                db.execute("PRAGMA synchronous = FULL")
            db.execute(_INSERT, (number, *row, _checksum(number, row)))
            self._count = number
            if sync:
                db.execute("PRAGMA synchronous = NORMAL")
        except sqlite3.Error as error:
            raise self._explain(error, writing=True) from error

    def close(self) -> None:
        if self._synced is not None:
            # Back to one plain file. On a full disk the log stays, for the next study to take up.
            with suppress(sqlite3.Error):
                self._write_count()
                self._db.execute("PRAGMA journal_mode = DELETE")
        self._db.close()

    @contextmanager
    def understood(self) -> Iterator[None]:
        """A block that interprets the file's contents, and calls it damaged if it cannot."""
        try:
            yield
        except DamagedStore:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
            raise self._damaged(f"{type(error).__name__}: {error}") from error

    def _write_count(self) -> None:
        update = "UPDATE header SET value = ? WHERE name = 'runs'"
        self._db.execute(update, [_count_text(self._count)])

    def _read_header(self, writing: bool) -> dict[str, Any]:
        db = self._db
        # With one user, the log needs no shared memory, which network file systems lack.
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        queries = (
            "PRAGMA application_id",
            "PRAGMA user_version",
            "SELECT count(*) FROM sqlite_master",
        )
        with self.understood():
            (application,), (self.version,), (tables,) = (db.execute(q).fetchone() for q in queries)
        if application != APPLICATION_ID and (application or tables):
            raise self._foreign()
        if self.version > VERSION:
            raise ValueError(
                f"The store {self._name} was written by a newer openmdao_uq, or is damaged (format "
                f"version {self.version}; this one reads up to {VERSION}). Upgrade to use it."
            )
        if writing:
            db.execute("BEGIN EXCLUSIVE")
            db.execute("ROLLBACK")
        if not (tables or application):
            return {}
        with self._explained(writing=False), self.understood():
            texts = dict(db.execute("SELECT name, value FROM header"))
            if not texts.keys() >= _HEADER_NAMES[self.version]:
                raise self._damaged("its header is incomplete")
            if self.version > 1:
                checksum, count = texts.pop("checksum"), texts.pop("runs")
                self._promised = json.loads(count)["count"]
                if (checksum, count) != (str(_header_checksum(texts)), _count_text(self._promised)):
                    raise self._damaged("its header fails its checksum")
            return {name: json.loads(text) for name, text in texts.items()}

    @contextmanager
    def _explained(self, writing: bool = True) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise self._explain(error, writing) from error

    def _explain(self, error: sqlite3.Error, writing: bool) -> Exception:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if code == sqlite3.SQLITE_NOTADB:
            return self._foreign()
        if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            return ValueError(
                f"The store {self._name} is in use by another study. Wait for that to end, or give "
                "each its own store. MPI ranks share one with run_parallel=True."
            )
        of_the_disk = sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_FULL
        if code in of_the_disk or (code == sqlite3.SQLITE_READONLY and not self._is_writable()):
            return OSError(
                f"The store {self._name} cannot be {'written' if writing else 'read'}: {error}. "
                "The runs already in it are safe. Make room on the disk, or check the permissions, "
                "and run again to resume."
            )
        return self._damaged(str(error))

    def _is_writable(self) -> bool:
        return os.access(self.path, os.W_OK) and os.access(self.path.parent, os.W_OK)

    def _foreign(self) -> ValueError:
        return ValueError(
            f"{self._name} is not a run store of openmdao_uq, or is damaged at its beginning. It "
            "was left as it is. Give store the name of a new file."
        )

    def _damaged(self, how: str) -> DamagedStore:
        return DamagedStore(
            f"The store {self._name} is damaged, perhaps by an unfinished copy ({how}). It was "
            "left as it is. Copy it again, or give store the name of a new file."
        )


class DamagedStore(ValueError):
    """A store whose contents are not what was written."""


def _checksum(number: int, row: Row) -> int:
    """The lengths tell NULL from empty, and keep bytes from moving between fields unseen."""
    x, y, gradient, message, asked = row
    fields = x, y, gradient, None if message is None else message.encode(), asked
    lengths = struct.pack("<6q", number, *[-1 if field is None else len(field) for field in fields])
    return zlib.crc32(b"".join([lengths, *filter(None, fields)]))


def _checksum_1(row: Row) -> int:
    return zlib.crc32(row.gradient or b"", zlib.crc32(row.y or b"", zlib.crc32(row.x)))


def _header_checksum(texts: dict[str, str]) -> int:
    return zlib.crc32("".join(name + texts[name] for name in sorted(texts)).encode())


def _count_text(count: int) -> str:
    return json.dumps({"count": count, "checksum": zlib.crc32(str(count).encode())})


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0
