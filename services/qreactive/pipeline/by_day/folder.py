"""The folder of a run by day: its tables, the work that it keeps, and who may write there."""

import hashlib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from qreactive.compiled.cache import PACKAGE
from qreactive.messages.errors import InputError, OptionError, QReactiveError
from qreactive.messages.models import ModelRecord
from qreactive.predictor.starting import starting_weights
from qreactive.storage.model_files import load_models, safe_name
from qreactive.storage.staging import RUN_BY_DAY
from qreactive.storage.stores import Store
from qreactive.tuning import tuning_record

WORK = "_work"


class WrongWorker(QReactiveError):
    """It ends the whole run, where any other error costs one symbol."""


def digest(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:20]


def release() -> str:
    """Of all that results depend on, besides data and options."""
    weights = starting_weights()
    constants = tuning_record(), *weights.signals.values(), *weights[1:]
    return digest(_source(), hashlib.sha256(b"".join(one.tobytes() for one in constants)).digest())


@cache
def _source() -> bytes:
    files = sorted(PACKAGE.rglob("*.py"), key=lambda file: file.relative_to(PACKAGE).parts)
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def day_folder(table: str, day: str, symbol: str) -> str:
    """As in an archive. The symbol is a column too, since readers take key=0700 for a number."""
    return f"{table}/day={day}/{key_of(symbol)}"


def key_of(symbol: str) -> str:
    return f"key={safe_name(symbol)}"


@dataclass(frozen=True)
class Folder:
    store: Store
    claim: bytes
    release: str

    def check(self) -> None:
        """A worker does before it writes. So the tasks of a run that was killed come to an end."""
        if release() != self.release:
            raise WrongWorker(
                "a worker has another release of qreactive, or other tuning; give all the same"
            )
        if (claim := self.store.read(RUN_BY_DAY)) is None:
            raise WrongWorker(
                f"a worker cannot see {self.store}; give --out a folder or a bucket that all share"
            )
        if claim != self.claim:
            raise WrongWorker(f"a later run has taken {self.store} over")

    def read(self, name: str) -> bytes:
        if (data := self.store.read(name)) is None:
            raise InputError("it has gone; run again to make it anew", self.store.label(name))
        return data


@contextmanager
def claimed(store: Store, command: str) -> Iterator[Folder]:
    """An object store has no locks, so the latest run wins."""
    earlier = (store.read(RUN_BY_DAY) or b"").decode(errors="replace").partition(" ")[0]
    if earlier not in ("", command):
        raise OptionError(f"{store} holds the results of a {earlier}; name another folder")
    if not earlier and (store.find("summary.json") or store.find("backtest.json")):
        raise OptionError(f"{store} holds results that are not by day; name another folder")
    folder = Folder(store, f"{command} {uuid.uuid4().hex}".encode(), release())
    store.write(RUN_BY_DAY, folder.claim)
    try:
        yield folder
    finally:
        with suppress(QReactiveError, OSError):
            if store.read(RUN_BY_DAY) == folder.claim:
                store.write(RUN_BY_DAY, command.encode())


def parquet_bytes(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink)
    return bytes(sink.getvalue())


def read_table(store: Store, table: str, with_day: bool = False) -> pd.DataFrame:
    """All its parts, by symbol and then by day."""
    names = [one.name for one in store.files(table) if one.name.endswith(".parquet")]
    parts = []
    for name in sorted(names, key=lambda name: name.split("/")[2]):
        with store.open(name) as file:
            part = pq.ParquetFile(file).read()
        day = pa.repeat(name.split("/")[1].removeprefix("day="), len(part))
        parts.append(part.append_column("day", day) if with_day else part)
    frame: pd.DataFrame = pa.concat_tables(parts).to_pandas() if parts else pd.DataFrame()
    return frame


def read_models(store: Store) -> dict[str, ModelRecord]:
    return load_models([store.location]) if store.names("models") else {}
