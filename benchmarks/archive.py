"""How fast `qreactive archive` works off topics that hold the books and signals of 200 symbols.

At 20,000 updates a second, `run` puts 100 books in a record, and the three services about 5.
The time is the process's whole life, with its start and all its files.
"""

import dataclasses
import tempfile
from pathlib import Path

import pyarrow.dataset

from benchmarks.measuring import Line, real_updates, seconds_and_peak
from deploy.kafka.broker import LocalBroker
from qreactive.bus.event_records import encode_events
from qreactive.bus.signal_records import encode_signals
from qreactive.bus.topics import ALL_SIGNALS, EVENTS
from qreactive.messages.settings import Settings
from qreactive.pipeline.symbol import SymbolPipeline
from tests.bus.rig import Rig
from tests.support import command

SYMBOLS, RATE = 200, 20_000


def archived(address, books, in_a_record):
    """Updates a second, the peak of memory in MB, and bytes of Parquet for each update."""
    pipeline = SymbolPipeline("ESH4", Settings())
    counted = pipeline.count(real_updates())
    events, signals = counted.batch, pipeline.predict(counted)[1].signals
    with Rig(address, partitions=8) as rig, tempfile.TemporaryDirectory() as folder:
        for start in range(0, books // SYMBOLS, in_a_record):
            own = events.slice(start, start + in_a_record)
            # As `run` does, the services gather a second of a symbol's signals.
            gathered = signals.slice(start, start + 100) if start % 100 == 0 else None
            for symbol in map("S{:03}".format, range(SYMBOLS)):
                record = encode_events(dataclasses.replace(own, symbol=symbol), 0)
                rig.writer.publish(EVENTS, symbol, record)
                if gathered:
                    record = encode_signals(dataclasses.replace(gathered, symbol=symbol))
                    rig.writer.publish(ALL_SIGNALS, symbol, record)
        rig.writer.wait(rig.writer.outstanding())
        place = "--kafka", address, "--prefix", rig.prefix, "--metrics-port", 0
        arguments = command("archive", "--once", "--out", folder, *place, "--log-level", "error")
        seconds, peak = seconds_and_peak(arguments)
        rows = [
            pyarrow.dataset.dataset(Path(folder, t)).count_rows() for t in ("events", "signals")
        ]
        assert rows == [books, books]
        size = sum(file.stat().st_size for file in Path(folder).rglob("*.parquet"))
    return books / seconds, peak, size / books


def run():
    with tempfile.TemporaryDirectory() as folder:
        broker = LocalBroker(Path(folder))
        try:
            address = broker.start().address
            short, long = (archived(address, books, 100) for books in (1_000_000, 4_000_000))
            small = archived(address, 1_000_000, 5)
        finally:
            broker.kill()
    text = (
        f"{long[0]:,.0f} updates/s, or {small[0]:,.0f} from records of 5; {long[2]:.0f} bytes each"
    )
    yield Line("The archive, with kafka-python", text, f"{RATE:,}", min(long[0], small[0]) >= RATE)
    text = f"{short[1]:.0f} MB for a million updates, {long[1]:.0f} MB for four"
    yield Line("Its memory", text, "1.2 times", long[1] <= 1.2 * short[1])
