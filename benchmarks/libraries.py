"""What we wrote ourselves, beside the library that could do the job."""

import gzip
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import databento_dbn
import numpy as np
import pyarrow as pa
import pyarrow.csv
import zstandard

from benchmarks.measuring import Line, real_updates, seconds, side_by_side
from qreactive.bus import arrow, event_records
from qreactive.ingestor.normaliser import Normaliser
from qreactive.messages.events import Event, State
from qreactive.messages.settings import Settings
from qreactive.sources.databento.dbn import dbn_runs
from qreactive.sources.files.reading import Reading
from qreactive.sources.files.streams import find_files
from qreactive.sources.lobster.lines import LobsterLines
from qreactive.sources.tables.numbers import prices
from qreactive.sources.tables.tables import text_table
from tests.support import market, shared

READING = Reading(Settings(), None, {})
ONE_THREAD = partial(pyarrow.csv.ReadOptions, use_threads=False)


def compared(what, ours, theirs, unit=("ms", 1e3)):
    name, scale = unit
    times = f"{ours * scale:,.0f} against {theirs * scale:,.0f} {name}"
    return Line(what, f"{theirs / ours:.1f} times as fast: {times}", "no slower", ours <= theirs)


def lobster(folder):
    books = Path(str(market("MSFT")).replace("message", "orderbook")).read_bytes()
    (path := folder / "books.csv").write_bytes(gzip.decompress(books) * 4)

    def ours():
        lines, values = LobsterLines(*find_files([path]), 20, 1, READING), np.empty((3200, 20), int)
        while lines.fill(values, np.zeros(len(values), bool)):
            pass

    def theirs():
        for batch in pyarrow.csv.open_csv(path, ONE_THREAD(autogenerate_column_names=True)):
            batch.to_tensor()

    return compared("LOBSTER's integers, beside pyarrow.csv", *side_by_side(ours, theirs))


def table(folder):
    """Both give exact billionths. pyarrow can do that only through its decimal type."""
    names, path = [f"price_{n}" for n in range(10)], folder / "table.csv"
    columns = real_updates(4).rows["px"].reshape(-1, 10).T / 1e9
    pyarrow.csv.write_csv(pa.table(list(columns), names), path)
    exact = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.decimal128(18, 9)))

    def ours():
        (file,) = find_files([path])
        for cells in text_table(file, file.head(), len).read(range(10), READING):
            prices(cells.numbers(list(range(10))))

    def theirs():
        for batch in pyarrow.csv.open_csv(path, ONE_THREAD(), convert_options=exact):
            np.column_stack([np.frombuffer(column.buffers()[1], int)[::2] for column in batch])

    return compared("A table's decimals, beside pyarrow.csv", *side_by_side(ours, theirs))


def dbn(folder):
    with zstandard.open(shared("data/databento/esh4*")) as packed:
        (path := folder / "orders.dbn").write_bytes(packed.read())

    def ours():
        for _ in dbn_runs(*find_files([path]), READING):
            pass

    def theirs():
        decoder = databento_dbn.DBNDecoder()
        decoder.write(path.read_bytes())
        fields = [(r.ts_event, r.order_id, r.price, r.size, r.flags) for r in decoder.decode()[1:]]
        np.array(fields)

    return compared("DBN into arrays, beside databento-dbn", *side_by_side(ours, theirs))


def framing():
    batch, repeats = Normaliser("ESH4", Settings()).step(real_updates()).slice(1000, 1001), 1000

    def ours():
        for _ in range(repeats):
            event_records.decode_events(event_records.encode_events(batch, 0))

    def theirs():
        for _ in range(repeats):
            sink, table = (
                pa.BufferOutputStream(),
                event_records.books_table(batch.states, batch.events),
            )
            with pa.ipc.new_stream(sink, table.schema) as writer:
                writer.write_batch(table)
            read = arrow.read_stream(sink.getvalue())
            event_records._rows(read.columns, State)
            event_records._rows(read.column("events").flatten().flatten(), Event)

    times = side_by_side(ours, theirs)
    return compared("One book into Arrow and back, beside pyarrow", *times, ("µs", 1e6 / repeats))


def linking(folder):
    def first_run(name, preamble):
        alone = "import qreactive.compiled.catalogue as c\nc.catalogue().clear()"  # so no helpers
        code = f"{preamble}\n{alone}\nimport qreactive, sys\nqreactive.replay(sys.argv[1])"
        command = [sys.executable, "-W", "ignore", "-c", code, shared("data/lobster/*message*")]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / name)}
        return seconds(lambda: subprocess.run(command, env=environment, check=True))

    plain = "import qreactive.compiled.linking as l\ndel l._ForLinking._optimize_final_module"
    times = first_run("linked", ""), first_run("plain", plain)
    return compared("A first run, beside numba's own linking", *times, ("s", 1))


def run():
    with tempfile.TemporaryDirectory() as name:
        yield from (part(Path(name)) for part in (lobster, table, dbn, linking))
    yield framing()
