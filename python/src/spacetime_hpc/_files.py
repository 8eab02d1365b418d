"""Paths, temporary folders, and the program's HDF5 files."""

import json
import os
import re
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from ._errors import BadInput

AnyPath = str | os.PathLike[str]

NEWEST_FORMAT = 4


def absolute(path: AnyPath, what: str) -> Path:
    """A path that outlasts a change of the working directory, and cannot pass for a flag or a command."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fspath(path) or not os.fspath(path):
        raise BadInput(f"{what}: {path!r:.80} is not a path")
    return Path(os.path.expanduser(path)).absolute()


class Scratch:
    """A temporary folder. It is made when first needed, and removed at the latest with the last reference to it."""

    def __init__(self) -> None:
        self._folder: Path | None = None
        self._count = 0

    def new(self, name: str) -> Path:
        """A path in the folder that has not been given out before."""
        if self._folder is None:
            self._folder = Path(tempfile.mkdtemp(prefix="spacetime-hpc-")).absolute()
            self._finalizer = weakref.finalize(self, _remove, self._folder, os.getpid())
        self._count += 1
        return self._folder / (name if self._count == 1 else f"{self._count}-{name}")

    def remove(self) -> None:
        if self._folder is not None:
            self._finalizer()

    def unnamed(self, message: str) -> str:
        """A message of the program's without the names of these files, which the user never saw."""
        if self._folder is None:
            return message
        path = re.escape(str(self._folder)) + r"/[\w.-]+"
        return re.sub(rf" \({path}\)|{path}[:,] | The best model is in {path}$", "", message)


def _remove(folder: Path, owner: int) -> None:
    # A forked process has a copy of the object, but the folder is still its parent's.
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)


class StoredFile:
    """A result's or a model's file, which never shows the content of another that has since taken its name.

    While the file is held open, it can be replaced or removed without harm. After `release` it is opened for each
    reading, so that thousands of results use up no file descriptors, and a replaced file is refused.
    """

    def __init__(self, path: AnyPath, scratch: Scratch | None = None) -> None:
        self.path = absolute(path, "path")
        self._scratch = scratch
        self._identity = self._present_identity()
        self._held: h5py.File | None = self._open()
        with self.reading() as file:
            if "format_version" not in file.attrs:
                raise BadInput(f"{self.path}: is not a result of spacetime-hpc: it has no format_version")
            self.format_version = int(file.attrs["format_version"])
            if not 1 <= self.format_version <= NEWEST_FORMAT:
                known = f"this package reads 1 to {NEWEST_FORMAT}; upgrade it"
                raise BadInput(f"{self.path}: has format_version {self.format_version}, and {known}")
            self.config = str(file.attrs["config"])
            self.report: dict[str, Any] = json.loads(file.attrs["report"])
            self.is_model = "A" in file

    @contextmanager
    def reading(self) -> Iterator[h5py.File]:
        """The open file. What goes wrong in reading it is put down to damage."""
        if self._held is None and self._present_identity() != self._identity:
            raise BadInput(f"{self.path}: has been replaced since it was opened; open it again")
        held = self._held
        file = self._open() if held is None else held
        try:
            yield file
        except BadInput:
            raise
        except (OSError, KeyError, ValueError) as error:
            raise BadInput(f"{self.path}: the file is damaged ({error}); copy it again, or solve again") from error
        finally:
            if held is None:
                file.close()

    def release(self) -> None:
        held, self._held = self._held, None
        if held is not None:
            held.close()

    def __reduce__(self) -> tuple[Any, ...]:
        # A temporary file may be gone by the time that its pickle is read, so its content goes along.
        if self._scratch is not None:
            return _from_content, (self.path.read_bytes(),)
        # The report goes along, since by then another run's file may have this name.
        return object.__new__, (StoredFile,), {**vars(self), "_held": None}

    def _present_identity(self) -> tuple[int, int]:
        try:
            details = self.path.stat()
        except OSError as error:
            raise BadInput(f"{self.path}: cannot be read ({error.strerror}); check the path") from None
        if not self.path.is_file():
            raise BadInput(f"{self.path}: is not a regular file; name a result of spacetime-hpc")
        return details.st_size, details.st_mtime_ns

    def _open(self) -> h5py.File:
        # HDF5 refuses to open one file in two ways, so h5py's default comes first. Many clusters offer no locks.
        for locking in (None, False):
            try:
                return h5py.File(self.path, "r", locking=locking)
            except OSError as error:
                cause = error
        raise BadInput(f"{self.path}: cannot be read as an HDF5 file ({cause}); name a result of spacetime-hpc")


def _from_content(content: bytes) -> StoredFile:
    scratch = Scratch()
    path = scratch.new("result.h5")
    path.write_bytes(content)
    stored = StoredFile(path, scratch)
    stored.release()
    return stored
