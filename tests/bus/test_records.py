"""The Arrow records, against pyarrow's own reader and writer."""

import json

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qreactive.bus.event_records import decode_events, encode_events, joined
from qreactive.bus.sequence import Cursor
from qreactive.bus.signal_records import decode_signals, encode_signals
from qreactive.messages.errors import InputError
from qreactive.messages.events import EVENT, NOT_OPEN, STATE, EventBatch
from qreactive.messages.signals import KEY_NAMES, SignalBatch, value_names
from qreactive.messages.updates import Feed

FEED = Feed(size_decimals=8, trade_window_ns=5, has_trades=False, live=True, tick=7, grouped=True)
ROWS = st.sampled_from([1, 2, 3, 17, 256, 257, 600])


def noise(rows, items, first=0, symbol="BTC/USD"):
    random = np.random.default_rng([rows, items])
    states = random.integers(-(2**62), 2**62, rows * STATE.itemsize // 8).view(STATE)
    events = random.integers(-(2**62), 2**62, items * EVENT.itemsize // 8).view(EVENT)
    states["seq"] = first + np.arange(rows)
    events["known_seq"] = first + np.sort(random.integers(0, max(rows, 1), items))
    return EventBatch(symbol, FEED, states, events)


def assert_same(batch, expected):
    assert (batch.symbol, batch.feed) == (expected.symbol, expected.feed)
    assert batch.states.tobytes() == expected.states.tobytes()
    assert batch.events.tobytes() == expected.events.tobytes()


@given(ROWS, st.integers(0, 200), st.text(min_size=1, max_size=20))
def test_pyarrow_reads_every_value_of_an_events_record(rows, items, symbol):
    batch = noise(rows, items, symbol=symbol)
    record = encode_events(batch, 12)
    table = pa.ipc.open_stream(record).read_all()
    table.validate(full=True)
    assert table.schema.metadata[b"qreactive.symbol"].decode() == symbol
    for row, state in zip(table.to_pylist(), batch.states, strict=True):
        flow = batch.events[batch.events["known_seq"] == state["seq"]]
        assert [tuple(event.values()) for event in row.pop("events")] == flow.tolist()
        assert {name: np.ravel(value).tolist() for name, value in row.items()} == {
            name: state[name].ravel().tolist() for name in STATE.names
        }
    decoded, epoch = decode_events(record)
    assert_same(decoded, batch)
    assert epoch == 12


@given(ROWS, st.integers(0, 9), st.sampled_from([None, "zstd"]))
def test_we_read_what_pyarrow_writes(rows, items, compression):
    batch = noise(rows, items)
    table, sink = pa.ipc.open_stream(encode_events(batch, 0)).read_all(), pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression=compression)
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    assert_same(decode_events(sink.getvalue().to_pybytes())[0], batch)


@given(ROWS, st.sampled_from([(1.0,), (0.5, 10.0, 60.0)]))
def test_pyarrow_reads_every_value_of_a_signals_record(rows, horizons):
    random, names = np.random.default_rng(rows), value_names(horizons)
    keys, values = random.integers(0, 5, (5, rows)), random.random((len(names), rows))
    values[values < 0.1] = np.nan
    record = encode_signals(SignalBatch("<b>", horizons, keys, values))
    table, decoded = pa.ipc.open_stream(record).read_all(), decode_signals(record)
    assert table.column_names == [*KEY_NAMES, *names]
    np.testing.assert_array_equal(np.array(table.columns), np.vstack([keys, values]))
    np.testing.assert_array_equal(decoded.keys, keys)
    np.testing.assert_array_equal(decoded.values, values)
    assert (decoded.symbol, decoded.horizons) == ("<b>", horizons)


@given(st.integers(0, 99), st.sampled_from([(), ("class", "field_0")]))
def test_the_newest_signal_goes_out_as_its_record(seed, extras):
    random, horizons = np.random.default_rng(seed), (0.5, 10.0)
    keys, values = (
        random.integers(-1, 3, (5, 2)),
        random.random((len(value_names(horizons, extras)), 2)),
    )
    keys[KEY_NAMES.index("status")] += 1
    batch = SignalBatch('"é', horizons, keys, np.where(values < 0.1, np.nan, values), extras)
    assert [*json.loads(batch.last_as_json()).items()] == [*batch.record(-1).items()]


@pytest.mark.parametrize("rows", [1, 5, 100])
def test_a_record_cut_anywhere_is_refused(rows):
    record = encode_events(noise(rows, 3), 0)
    for length in range(0, len(record) - 8, 97):
        with pytest.raises(InputError):
            decode_events(record[:length])


@pytest.mark.parametrize("rows", [1, 100])
def test_a_damaged_byte_gives_a_batch_or_an_input_error_and_nothing_else(rows):
    record, random, refused = encode_events(noise(rows, 3), 0), np.random.default_rng(0), 0
    for place in random.integers(0, 3500, 400):
        damaged = bytearray(record)
        damaged[place] ^= 1 << random.integers(8)
        try:
            decode_events(bytes(damaged))
        except InputError:
            refused += 1
    assert refused > 100


def test_a_newer_format_says_to_upgrade():
    table = pa.ipc.open_stream(encode_events(noise(1, 0), 0)).read_all()
    schema = table.schema.with_metadata({"qreactive.format": "2"})
    with pytest.raises(InputError, match=r"format 2.*upgrade"):
        decode_events(schema.serialize().to_pybytes())


@given(st.lists(st.tuples(st.integers(0, 8), st.integers(1, 9)), min_size=1, max_size=12))
def test_overlapping_batches_give_each_book_and_event_once(steps):
    whole, cursor, taken, end = noise(120, 200), Cursor(), [], 0
    for back, length in steps:
        start = max(end - back, 0)
        fresh, missing = cursor.unseen(whole.slice(start, start + length), 0)
        taken.append(fresh)
        end = max(end, start + length)
        assert missing == 0
    assert_same(joined(taken), whole.slice(0, end))


def test_an_earlier_ingestor_is_ignored_from_the_fence_on():
    cursor = Cursor()
    assert len(cursor.unseen(noise(3, 0), 1)[0]) == 3
    cursor.unseen(noise(0, 0), 2)
    assert len(cursor.unseen(noise(3, 0, first=3), 1)[0]) == 0
    assert len(cursor.unseen(noise(2, 0, first=3), 2)[0]) == 2


def test_a_hole_is_counted_and_is_no_order_flow():
    cursor = Cursor()
    cursor.unseen(noise(3, 0), 0)
    batch, missing = cursor.unseen(noise(2, 0, first=10), 0)
    assert (missing, batch.states["restart"][0], batch.states["open_ns"][0]) == (7, 1, NOT_OPEN)
