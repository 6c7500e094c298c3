"""Compares the topics of a disturbed run with those of an undisturbed one.

It shares no code with qreactive: it reads Kafka by the rules in schemas/, as any client would.

    python -m tests.faults.verifier HOST:PORT DISTURBED_PREFIX UNDISTURBED_PREFIX
"""

import json
import sys
from collections import defaultdict
from contextlib import closing

import numpy as np
import pyarrow as pa
from kafka import KafkaConsumer, TopicPartition

STALE = 4


class Mismatch(AssertionError):
    pass


def require(holds, what):
    if not holds:
        raise Mismatch(what)


def records(address, topic):
    """All that the topic holds now."""
    with closing(KafkaConsumer(bootstrap_servers=address, fetch_max_wait_ms=20)) as consumer:
        places = [TopicPartition(topic, n) for n in consumer.partitions_for_topic(topic)]
        consumer.assign(places)
        consumer.seek_to_beginning()
        ends = consumer.end_offsets(places)
        while any(consumer.position(place) < end for place, end in ends.items()):
            for batch in consumer.poll(timeout_ms=100, max_records=10_000).values():
                yield from batch


def tables(address, topic):
    """Each symbol's rows once, and the number of repeats. A repeat must equal its original."""
    pieces, epochs = defaultdict(list), {}
    for record in records(address, topic):
        table, symbol = pa.ipc.open_stream(record.value).read_all(), record.key.decode()
        epoch = int(table.schema.metadata.get(b"qreactive.epoch", 0))
        if epoch >= epochs.setdefault(symbol, epoch):
            epochs[symbol] = epoch
            if len(table) and table["status"][0].as_py() != STALE:  # the data has no stale book
                pieces[symbol].append(table.replace_schema_metadata())
    found, repeats = {}, 0
    for symbol, parts in pieces.items():
        table = pa.concat_tables(parts).combine_chunks()
        seq = table["seq"].to_numpy()
        _, first, original = np.unique(seq, return_index=True, return_inverse=True)
        require((np.diff(first) > 0).all(), f"{topic}: rows of {symbol} first came out of order")
        require(equal(table, table.take(first[original])), f"{topic}: a repeat of {symbol} differs")
        found[symbol], repeats = table.take(first), repeats + len(table) - len(first)
    return found, repeats


def equal(one, other):
    """Bit for bit."""

    def exact(column):
        column = column.combine_chunks()
        return column.view(pa.int64()) if pa.types.is_floating(column.type) else column

    return one.schema == other.schema and all(
        exact(a).equals(exact(b)) for a, b in zip(one.columns, other.columns, strict=True)
    )


def whole_values(address, topic):
    """A value that is too large for one record comes in pieces, each under a line of its own."""
    pieces = defaultdict(dict)
    for record in records(address, topic):
        if not record.value.startswith(b"qreactive.piece "):
            yield record.value
            continue
        heading, _, part = record.value.partition(b"\n")
        _, digest, place = heading.split()
        number, count = map(int, place.split(b"/"))
        pieces[digest][number] = part
        if number == count:
            yield b"".join(pieces[digest][n] for n in range(1, count + 1))


def documents(address, topic, number):
    """JSON records by symbol and number."""
    found = {}
    for document in map(json.loads, whole_values(address, topic)):
        if document.get("status") != "stale":
            key = (document["symbol"], document[number])
            require(found.setdefault(key, document) == document, f"{topic}: {key} has two values")
    return found


def last_of_each(found):
    return {symbol: found[symbol, number] for symbol, number in sorted(found)}


def verify(address, disturbed, undisturbed):
    counts = {}
    for topic in ("events", "all-signals"):
        (ours, repeats), (theirs, _) = (
            tables(address, f"{prefix}.{topic}") for prefix in (disturbed, undisturbed)
        )
        require(theirs and ours.keys() == theirs.keys(), f"{topic}: other symbols")
        for symbol, table in theirs.items():
            require(equal(ours[symbol], table), f"{topic}: {symbol} differs")
        counts |= {topic: sum(map(len, ours.values())), f"repeated {topic}": repeats}

    signals = documents(address, f"{disturbed}.signals", "seq")
    signals = {key: signal for key, signal in signals.items() if not signal.get("closed")}
    columns = {
        symbol: {name: table[name].to_numpy() for name in table.column_names}
        for symbol, table in theirs.items()
    }
    for (symbol, seq), signal in signals.items():
        row = columns[symbol]["seq"].searchsorted(seq)
        for name, values in columns[symbol].items():
            if name == "ts_ns" or values.dtype.kind == "f":
                expected = None if np.isnan(values[row]) else values[row]
                require(signal[name] == expected, f"signals: {name} of {symbol} {seq} differs")
    newest = {symbol: signal["seq"] for symbol, signal in last_of_each(signals).items()}
    require(newest == {s: c["seq"][-1] for s, c in columns.items()}, "signals: the last is missing")

    models, expected = (
        documents(address, f"{p}.models", "version") for p in (disturbed, undisturbed)
    )
    require(expected and models == expected, "models differ")
    scores, expected = (
        last_of_each(documents(address, f"{p}.scoreboards", "seq"))
        for p in (disturbed, undisturbed)
    )
    require(expected and scores == expected, "the final scoreboards differ")
    require(not list(records(address, f"{disturbed}.rejected")), "something was rejected")
    return counts | {"signals in JSON": len(signals), "models": len(models)}


if __name__ == "__main__":
    print(json.dumps(verify(*sys.argv[1:])))
