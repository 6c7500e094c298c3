"""Finds the files that the user meant, and gives their bytes, however they are packed."""

import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa

from qreactive.messages.errors import InputError
from qreactive.storage.stores import Location, Store, local_path

BLOCK_BYTES = 1 << 20
_CODECS = {b"\x1f\x8b\x08": "gzip", b"\x28\xb5\x2f\xfd": "zstd", b"\x50\x2a\x4d\x18": "zstd"}
_XZ, _ZIP = b"\xfd7zXZ\0", (b"PK\3\4", b"PK\5\6")
# zipfile reports a password and an unknown method as RuntimeError.
DAMAGE = (
    *(OSError, EOFError, ValueError, RuntimeError),
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, pa.ArrowException),
)


@dataclass(unsafe_hash=True)
class InputFile:
    """A file, or a member of a zip archive."""

    path: Path
    member: str | None = None
    size: int = field(default=0, compare=False)  # as stored
    named: bool = field(default=True, compare=False)  # by the user, not found in a folder or zip
    done: float = field(default=0.0, compare=False)  # the share that its reader has consumed
    ends_in_mid_line: bool = field(default=False, compare=False)  # as its reader found
    changed_ns: int = field(default=0, compare=False)
    remote: tuple[Store, str] | None = field(default=None, compare=False)  # with its name there

    def __str__(self) -> str:
        whole = self.remote[0].label(self.remote[1]) if self.remote else str(self.path)
        return f"{whole}/{self.member}" if self.member else whole

    def open_stored(self) -> IO[bytes]:
        """The whole file as it lies there, packed or not."""
        if not self.remote:
            return self.path.open("rb")
        return io.BufferedReader(self.remote[0].open(self.remote[1]), 1 << 16)

    @property
    def name(self) -> str:
        return PurePosixPath(self.member).name if self.member else self.path.name

    @property
    def folders(self) -> tuple[str, ...]:
        inner = PurePosixPath(self.member).parent.parts if self.member else ()
        return (*self.path.absolute().parent.parts, *inner) if self.path.name else ()

    def head(self, size: int = 1 << 16) -> bytes:
        with self._open() as (stream, _, _):
            return bytes(stream.read(size))

    def blocks(self) -> Iterator[bytes]:
        """The decompressed bytes."""
        with self._open() as (stream, stored, size):
            while block := stream.read(BLOCK_BYTES):
                self.done = min(stored.tell() / max(size, 1), 1.0)
                yield block

    @contextmanager
    def _open(self) -> Iterator[tuple[Any, IO[bytes], int]]:
        with ExitStack() as stack:
            stored: IO[bytes] = stack.enter_context(self.open_stored())
            size = self.size
            try:
                if self.member:
                    archive = stack.enter_context(zipfile.ZipFile(stored))
                    size = archive.getinfo(self.member).file_size
                    stored = stack.enter_context(archive.open(self.member))
                magic = stored.read(6)
                stored.seek(0)
                stream: Any = stored
                if codec := _CODECS.get(magic[:3]) or _CODECS.get(magic[:4]):
                    # Unlike the zstandard package, Arrow notices a stream that stops short.
                    stream = pa.CompressedInputStream(pa.PythonFile(stored, "r"), codec)
                elif magic == _XZ:
                    stream = stack.enter_context(lzma.open(stored))
                yield stream, stored, size
            except DAMAGE as error:
                raise damaged(self, error) from None


def bare_name(name: str) -> str:
    return re.sub(r"(\.(csv|tsv|txt|parquet|pq|gz|zstd?|zip|xz))+$", "", name, flags=re.IGNORECASE)


def find_files(paths: Iterable[Location | InputFile]) -> list[InputFile]:
    """Each file once, with folders and zip archives opened out."""
    found: dict[tuple[Path, str | None], InputFile] = {}
    for path in paths:
        with _named_errors(path):
            files = [file for listed in list_files(path) for file in _opened_out(listed)]
        if not files:
            raise InputError("there are no files in it", str(path))
        for file in files:
            found.setdefault((file.path.resolve(), file.member), file).named |= file.named
    return sorted(found.values(), key=str)


def list_files(location: Location | InputFile) -> list[InputFile]:
    """The file, or all those in the folder. None is opened."""
    if isinstance(location, InputFile):
        return [replace(location)]
    if not (path := local_path(location)):
        return _in_store(Store(location))
    with _named_errors(path):
        if not path.is_dir():
            return [_local(path, named=True)]
        paths = (one for one in path.rglob("*") if not _hidden(one.relative_to(path).parts))
        return [_local(one, named=False) for one in paths if one.is_file()]


def _local(path: Path, named: bool) -> InputFile:
    facts = path.stat()
    if not path.is_file():
        raise InputError("a pipe or a device cannot be replayed; save it to a file first", path)
    return InputFile(path, None, facts.st_size, named, changed_ns=facts.st_mtime_ns)


def _in_store(store: Store) -> list[InputFile]:
    found = [one] if (one := store.find()) else store.files()
    if not found:
        raise InputError("there is no such file, and none in such a folder", str(store))
    return [
        InputFile(
            store.path_of(name), None, size, not name, changed_ns=changed, remote=(store, name)
        )
        for name, size, changed in found
        if not _hidden(PurePosixPath(name).parts)
    ]


@contextmanager
def _named_errors(path: object) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(error.strerror or str(error), error.filename or str(path)) from None


def _opened_out(file: InputFile) -> list[InputFile]:
    with file.open_stored() as stored:
        if stored.read(4) not in _ZIP:
            return [file]
        try:
            with zipfile.ZipFile(stored) as archive:
                entries = [entry for entry in archive.infolist() if entry.filename[-1:] not in "/"]
        except DAMAGE as error:
            raise damaged(file, error) from None
    if any(entry.filename in ("[Content_Types].xml", "mimetype") for entry in entries):
        return [file]  # a spreadsheet, not an archive of data
    entries = [entry for entry in entries if not _hidden(PurePosixPath(entry.filename).parts)]
    alone = file.named and len(entries) == 1
    return [replace(file, member=e.filename, size=e.compress_size, named=alone) for e in entries]


def _hidden(parts: tuple[str, ...]) -> bool:
    return any(part.startswith((".", "__MACOSX")) for part in parts)


def damaged(file: object, error: Exception) -> InputError:
    return InputError(f"it is damaged or cut short ({error}); copy or download it again", str(file))
