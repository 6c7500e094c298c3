"""A folder on this machine or in an object store, through pyarrow's file systems."""

import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from glob import escape
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
from pyarrow import fs

from qreactive.messages.errors import InputError, OptionError

Location = str | PathLike[str]

_URI = re.compile(r"(s3|gs|gcs|file)://")


class Stored(NamedTuple):
    name: str  # within the store, with slashes
    size: int
    changed_ns: int


def is_uri(location: object) -> bool:
    return isinstance(location, str) and bool(_URI.match(location))


def local_path(location: Location) -> Path | None:
    """None for a place in an object store."""
    return Store(location).local if is_uri(location) else Path(location)


class Store:
    """Each file appears whole or not at all. It pickles as its address."""

    def __init__(self, location: Location) -> None:
        self.location = os.fspath(location)
        if not is_uri(self.location):
            self._files, self._root = fs.LocalFileSystem(), Path(location).absolute().as_posix()
            return
        try:
            self._files, root = fs.FileSystem.from_uri(self.location)
        except (pa.ArrowException, OSError) as error:
            raise OptionError(f"cannot open {self}: {error}") from None
        self._root = root.rstrip("/")

    def __reduce__(self) -> tuple[type["Store"], tuple[str]]:
        return Store, (self.location if is_uri(self.location) else self._root,)

    def __str__(self) -> str:
        """Without a password, or options."""
        if not is_uri(self.location):
            return self.location
        return re.sub(r"://[^/]*@", "://", self.location).partition("?")[0]

    @property
    def local(self) -> Path | None:
        return Path(self._root) if isinstance(self._files, fs.LocalFileSystem) else None

    def path_of(self, name: str) -> Path:
        """For the names of its folders. In an object store the first is the bucket."""
        return Path("/", self._path(name))

    def label(self, name: str) -> str:
        return f"{str(self).rstrip('/')}/{name}" if name else str(self)

    def files(self, folder: str = "") -> list[Stored]:
        """At any depth, by name. A folder that is not there has none."""
        with self._named_errors(folder):
            found = self._files.get_file_info(fs.FileSelector(self._path(folder), True, True))
        start = len(self._root) + 1
        return sorted(Stored(f.path[start:], f.size, f.mtime_ns or 0) for f in found if f.is_file)

    def names(self, folder: str = "") -> list[str]:
        """Of what lies straight in it."""
        with self._named_errors(folder):
            found = self._files.get_file_info(fs.FileSelector(self._path(folder), True))
        return sorted(entry.base_name for entry in found)

    def find(self, name: str = "") -> Stored | None:
        """None unless it is a file."""
        with self._named_errors(name):
            found = self._files.get_file_info(self._path(name))
        return Stored(name, found.size, found.mtime_ns or 0) if found.is_file else None

    def open(self, name: str) -> pa.NativeFile:
        with self._named_errors(name):
            return self._files.open_input_file(self._path(name))

    def read(self, name: str) -> bytes | None:
        if not self.find(name):
            return None
        with self._named_errors(name), self.open(name) as file:
            return bytes(file.read())

    def write(self, name: str, data: bytes) -> None:
        with self.writing(name) as draft:
            draft.write_bytes(data)

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """Yields a local file to fill. Afterwards it is on the disk, or in the store, for good."""
        if self.local:
            target = self.local / name
            target.parent.mkdir(parents=True, exist_ok=True)
            draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.draft")
            try:
                yield draft
                with draft.open("r+b") as file:
                    os.fsync(file.fileno())
                draft.replace(target)
            finally:
                draft.unlink(missing_ok=True)
            return
        with tempfile.TemporaryDirectory(prefix="qreactive-") as folder:
            yield (draft := Path(folder, "draft"))
            self.put(name, draft)

    def put(self, name: str, file: Path) -> None:
        """A copy of a local file."""
        if self.local:
            with self.writing(name) as draft:
                shutil.copyfile(file, draft)
            return
        with self._named_errors(name):
            fs.copy_files(str(file), self._path(name), destination_filesystem=self._files)

    def fetch(self, name: str, target: Path) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        with self._named_errors(name), self.open(name) as file, target.open("wb") as copy:
            shutil.copyfileobj(file, copy, 8 << 20)

    def delete(self, name: str) -> None:
        """With any draft of it that a killed process has left."""
        if self.local:
            target = self.local / name
            for draft in target.parent.glob(f".{escape(target.name)}*.draft"):
                draft.unlink(missing_ok=True)
        with self._named_errors(name), suppress(FileNotFoundError):
            self._files.delete_file(self._path(name))

    def _path(self, name: str) -> str:
        return f"{self._root}/{name}" if name else self._root

    @contextmanager
    def _named_errors(self, name: str) -> Iterator[None]:
        try:
            yield
        except (OSError, pa.ArrowException) as error:
            raise InputError(str(error)[:400], self.label(name)) from None
