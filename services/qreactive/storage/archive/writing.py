"""Adds files to an archive, together with the checkpoint that says what they hold.

A checkpoint first names the files that are about to be written. After a crash those are deleted,
and their records are read again, so no reader ever finds a row twice.
"""

import tempfile
from array import array
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field

import msgspec
import pyarrow as pa
import pyarrow.parquet as pq

from qreactive.compiled.locks import try_lock
from qreactive.messages.errors import InputError, OptionError
from qreactive.messages.formats import require_format
from qreactive.storage.archive import layout
from qreactive.storage.archive.tables import FORMAT, table_of
from qreactive.storage.stores import Store

_GROUP_BYTES = 16 << 20  # of pieces, in one row group


class _Checkpoint(msgspec.Struct):
    format: int = FORMAT
    number: int = 0
    state: bytes = b""
    unfinished: list[str] = []


@dataclass(slots=True)
class _Run:
    """The rows of one file: where each piece lies in the spool, and its length."""

    form: str
    spans: "array[int]" = field(default_factory=lambda: array("q"))


class ArchiveWriter:
    """Rows wait in a temporary file, the spool, so that they take no memory."""

    def __init__(self, store: Store) -> None:
        self._store, self._runs = store, dict[tuple[str, int, str], list[_Run]]()
        with ExitStack() as resources:
            if folder := store.local:
                if folder.exists() and not folder.is_dir():
                    raise OptionError(f"{store} is a file, and an archive needs a folder")
                folder.mkdir(parents=True, exist_ok=True)
                if not resources.enter_context(try_lock(folder)):
                    raise OptionError(f"another process is writing to {store}")
            self._checkpoint = self._recovered()
            self._spool = resources.enter_context(tempfile.TemporaryFile(dir=folder))
            self.close = resources.pop_all().close
        self.waiting_bytes = 0

    @property
    def state(self) -> bytes:
        """That of the last commit."""
        return self._checkpoint.state

    def add(self, table: str, day: int, symbol: str, piece: bytes, form: str = "") -> None:
        """Rows of another `form` need another file."""
        runs = self._runs.setdefault((table, day, symbol), [])
        if not runs or runs[-1].form != form:
            runs.append(_Run(form))
        runs[-1].spans.extend((self.waiting_bytes, len(piece)))
        self.waiting_bytes += self._spool.write(piece)

    def commit(self, state: bytes, on_file: Callable[[], None]) -> None:
        number = self._checkpoint.number + 1
        files = {
            f"{layout.folder_of(*key)}/{number:09}-{place:04}.parquet": (key[0], key[2], run)
            for key, runs in self._runs.items()
            for place, run in enumerate(runs)
        }
        self._save(msgspec.structs.replace(self._checkpoint, unfinished=[*files]))
        for name, contents in files.items():
            self._write(name, *contents)
            on_file()
        self._save(_Checkpoint(number=number, state=state))
        self._runs, self.waiting_bytes = {}, self._spool.seek(0)
        self._spool.truncate()

    def _recovered(self) -> _Checkpoint:
        store, label = self._store, self._store.label(layout.CHECKPOINT)
        if (data := store.read(layout.CHECKPOINT)) is None:
            if store.names(layout.EVENTS):
                raise OptionError(f"{label} is gone, so rows could come twice; use a new folder")
            return _Checkpoint()
        try:
            require_format(msgspec.msgpack.decode(data, type=dict)["format"], label, FORMAT)
            checkpoint = msgspec.msgpack.decode(data, type=_Checkpoint)
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"it is damaged ({error}); use a new folder", label) from None
        for name in checkpoint.unfinished:
            store.delete(name)
        return checkpoint

    def _save(self, checkpoint: _Checkpoint) -> None:
        self._store.write(layout.CHECKPOINT, msgspec.msgpack.encode(checkpoint))
        self._checkpoint = checkpoint

    def _write(self, name: str, table: str, symbol: str, run: _Run) -> None:
        labels = {"qreactive.format": str(FORMAT), "qreactive.symbol": symbol}
        labels |= {"qreactive.table": table, "qreactive.form": run.form}
        with self._store.writing(name) as draft, ExitStack() as opened:
            writer = None
            for pieces in self._groups(run):
                rows = table_of(table, run.form, pieces)
                rows = rows.add_column(0, "symbol", pa.repeat(symbol, len(rows)))
                if writer is None:
                    writer = opened.enter_context(_parquet_writer(str(draft), rows.schema))
                    writer.add_key_value_metadata(labels)
                writer.write_batch(rows)

    def _groups(self, run: _Run) -> Iterator[list[bytes]]:
        pieces, size, spool = list[bytes](), 0, self._spool
        for start, length in zip(run.spans[::2], run.spans[1::2], strict=True):
            spool.seek(start)
            pieces.append(spool.read(length))
            if (size := size + length) >= _GROUP_BYTES:
                yield pieces
                pieces, size = [], 0
        if pieces:
            yield pieces


def _parquet_writer(path: str, schema: pa.Schema) -> pq.ParquetWriter:
    return pq.ParquetWriter(
        path,
        schema,
        compression="zstd",
        use_dictionary=[name for name in ("symbol", "status") if name in schema.names],
        write_statistics=[name for name in ("symbol", "seq", "ts_ns") if name in schema.names],
        store_schema=False,  # so that names come back as plain text
        write_page_checksum=True,
    )
