"""Finds the files that the user meant, and gives their bytes, however they are packed."""

import lzma
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa

from qreactive.messages.errors import InputError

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

    def __str__(self) -> str:
        return f"{self.path}/{self.member}" if self.member else str(self.path)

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
            stored: IO[bytes] = stack.enter_context(self.path.open("rb"))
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


def find_files(paths: Iterable[str | PathLike[str]]) -> list[InputFile]:
    """Each file once, with folders and zip archives opened out."""
    found: dict[tuple[Path, str | None], InputFile] = {}
    for path in map(Path, paths):
        try:
            files = _in_folder(path) if path.is_dir() else _in_file(path, named=True)
        except OSError as error:
            raise InputError(error.strerror or str(error), error.filename or path) from None
        if not files:
            raise InputError("there are no files in it", path)
        for file in files:
            found.setdefault((file.path.resolve(), file.member), file).named |= file.named
    return sorted(found.values(), key=str)


def _in_folder(folder: Path) -> list[InputFile]:
    paths = (path for path in folder.rglob("*") if not _hidden(path.relative_to(folder).parts))
    return [file for path in paths if path.is_file() for file in _in_file(path, named=False)]


def _in_file(path: Path, named: bool) -> list[InputFile]:
    size = path.stat().st_size
    if not path.is_file():
        raise InputError("a pipe or a device cannot be replayed; save it to a file first", path)
    with path.open("rb") as stored:
        if stored.read(4) not in _ZIP:
            return [InputFile(path, None, size, named)]
        try:
            with zipfile.ZipFile(stored) as archive:
                entries = [entry for entry in archive.infolist() if entry.filename[-1:] not in "/"]
        except DAMAGE as error:
            raise damaged(path, error) from None
    if any(entry.filename in ("[Content_Types].xml", "mimetype") for entry in entries):
        return [InputFile(path, None, size, named)]  # a spreadsheet, not an archive of data
    entries = [entry for entry in entries if not _hidden(PurePosixPath(entry.filename).parts)]
    alone = named and len(entries) == 1
    return [InputFile(path, entry.filename, entry.compress_size, alone) for entry in entries]


def _hidden(parts: tuple[str, ...]) -> bool:
    return any(part.startswith((".", "__MACOSX")) for part in parts)


def damaged(file: object, error: Exception) -> InputError:
    return InputError(f"it is damaged or cut short ({error}); copy or download it again", str(file))
