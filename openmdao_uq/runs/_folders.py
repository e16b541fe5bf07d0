"""A working folder for each copy of a model that writes files, so that copies do not collide."""

from __future__ import annotations

import json
import os
import shutil
import tempfile
import time
from collections import deque
from collections.abc import Iterator
from contextlib import chdir, contextmanager, suppress
from pathlib import Path

from openmdao.components.external_code_comp import ExternalCodeComp, ExternalCodeImplicitComp
from openmdao.core.group import Group

from . import _openmdao

_HOME, _LIST = "uq_workers", ".placed.json"
_MOST_WATCHED = 10_000
_LARGEST_COPY, _COPIED_IN_ALL = 2**20, 2**26
_CLOCK_TICK = 0.02


class WrittenFiles:
    """What a model writes under the working folder. It is false if that is nothing.

    Attributes
    ----------
    written : set of str
        Relative paths of the files and folders that a run changes.
    shared : list of str
        Absolute paths that an external code declares it writes, which no folder can keep apart.
    """

    def __init__(self, model: Group, store: str | os.PathLike[str] | None) -> None:
        kinds = ExternalCodeComp, ExternalCodeImplicitComp
        codes = [system for _, system in _openmdao.systems(model) if isinstance(system, kinds)]
        declared = [str(path) for code in codes for path in code.options["external_output_files"]]
        self.shared = [path for path in declared if os.path.isabs(path)]
        self.written = {os.path.normpath(p) for p in declared if not os.path.isabs(p)}
        self.written |= {"."} if codes else set()
        # Merely opening the store's file would release this process's lock on it.
        name = Path(store or _HOME).expanduser().resolve().name
        self.ignored = {_HOME, name, f"{name}-wal", f"{name}-journal"}

    def __bool__(self) -> bool:
        return bool(self.written)

    @contextmanager
    def watching(self) -> Iterator[None]:
        before = self._stamps()
        if abs(time.time() - max(before.values())[0] / 1e9) < _CLOCK_TICK:
            time.sleep(_CLOCK_TICK)  # or a second write could get the same time stamp
        yield
        after = self._stamps()
        self.written |= {
            path
            for path, stamp in after.items()
            # Past the limit, an entry may be new only to the listing.
            if before.get(path, stamp if len(before) >= _MOST_WATCHED else None) != stamp
        }

    def refuse_shared(self) -> None:
        if self.shared:
            raise ValueError(
                f"An external code writes {self.shared[0]!r}, an absolute path, so parallel runs "
                "would overwrite each other's results. Name its files relative to the working "
                "folder: each worker then gets its own."
            )

    def _stamps(self) -> dict[str, tuple[int, int]]:
        stamps, pending = {".": _stamp(".")}, deque(["."])
        while pending and len(stamps) < _MOST_WATCHED:
            with suppress(OSError), os.scandir(pending.popleft()) as entries:
                for entry in entries:
                    with suppress(OSError):
                        folder = entry.is_dir()
                        hidden = folder and entry.name.startswith((".", "__pycache__"))
                        if not hidden and entry.name not in self.ignored:
                            stamps[os.path.normpath(entry.path)] = _stamp(entry.path)
                            if folder:
                                pending.append(entry.path)
        return stamps


class Folder:
    """A likeness of the working folder: copies of small and written files, and links to the rest.

    Attributes
    ----------
    path : Path
        The new working folder. Its parent mirrors the real parent, so ``../data`` is found too.
    """

    def __init__(self, footprint: WrittenFiles, study: str = "") -> None:
        origin = Path.cwd()
        self._root = Path(_new_folder(origin / _HOME, study))
        self._placed: dict[Path, tuple[int, int] | None] = {}
        self._ignored, self._room = footprint.ignored, _COPIED_IN_ALL
        self._written = {origin / path for path in footprint.written}
        self._real = {folder for path in self._written for folder in (path, *path.parents)}
        self.path = self._root / (origin.name or "root")
        self._mirror(origin, self.path)
        with suppress(OSError):
            for sibling in os.listdir(origin.parent)[:_MOST_WATCHED]:
                if sibling not in (self.path.name, _LIST):
                    self._link(origin.parent / sibling, self._root / sibling)
        placed = [(str(path.relative_to(self._root)), at) for path, at in self._placed.items()]
        (self._root / _LIST).write_text(json.dumps(placed))

    def tidy(self) -> None:
        _tidy(self._root)

    def _mirror(self, original: Path, copy: Path) -> None:
        copy.mkdir()
        self._placed[copy] = None
        for source in sorted(original.iterdir()):
            if source.name in self._ignored:
                continue
            target = copy / source.name
            with suppress(FileNotFoundError, PermissionError):
                if source.is_dir() and source in self._real:
                    self._mirror(source, target)
                elif source.is_file() and (source in self._written or self._affords(source)):
                    shutil.copy2(source, target)
                    self._placed[target] = _stamp(target)
                else:
                    self._link(source, target)

    def _affords(self, file: Path) -> bool:
        size = file.stat().st_size + 2**14  # so that thousands of tiny files count too
        self._room -= size * (size <= _LARGEST_COPY)
        return size <= _LARGEST_COPY and self._room > 0

    def _link(self, source: Path, target: Path) -> None:
        target.symlink_to(source, target_is_directory=source.is_dir())
        self._placed[target] = None


def tidy_all(study: str) -> None:
    """Tidy the folders of workers that cannot be asked to, as far as they are on this disk."""
    for root in Path(_HOME).absolute().glob(f"{study}*"):
        _tidy(root)


def _tidy(root: Path) -> None:
    """Remove all that was put in a folder and that the model has not written since."""
    with suppress(OSError, ValueError):
        for name, stamp in reversed(json.loads((root / _LIST).read_text())):
            with suppress(OSError):
                if (path := root / name).is_symlink() or [*_stamp(path)] == stamp:
                    path.unlink()
                elif stamp is None:
                    path.rmdir()
        (root / _LIST).unlink()
        root.rmdir()
        root.parent.rmdir()


def _new_folder(home: Path, prefix: str) -> str:
    while True:
        home.mkdir(exist_ok=True)
        with suppress(FileNotFoundError):  # another worker, tidying, has just removed `home`
            return tempfile.mkdtemp(prefix=prefix, dir=home)


def _stamp(path: str | Path) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_mtime_ns, status.st_size


@contextmanager
def working_in(model: Group, folder: Path | None) -> Iterator[None]:
    """Make `folder` the place for relative paths, and for OpenMDAO's ``get_outputs_dir``."""
    if folder is None:
        yield
        return
    with _openmdao.outputs_moved(model, Path.cwd(), folder), chdir(folder):
        yield
