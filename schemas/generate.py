"""Writes the schema of each topic from the code that reads and writes it.

python schemas/generate.py
"""

import json
from pathlib import Path

import msgspec

from qreactive.bus import event_records, signal_records
from qreactive.bus.json_records import Rejection
from qreactive.messages import signals
from qreactive.messages.books import BookMessage
from qreactive.messages.commands import Command, CommandResult
from qreactive.messages.events import CLOSED, KIND_NAMES, STATUS_NAMES
from qreactive.messages.journal import Entry
from qreactive.messages.models import ModelRecord
from qreactive.messages.orders import Order, OrderUpdate
from qreactive.messages.settings import Settings
from qreactive.messages.updates import SIDE_NAMES, Feed

FOLDER = Path(__file__).parent
DIALECT = "https://json-schema.org/draft/2020-12/schema"
STRUCTS = {
    "books": BookMessage,
    "commands": Command | CommandResult,
    "journal": Entry,
    "models": ModelRecord,
    "orders": Order,
    "order-updates": OrderUpdate,
    "rejected": Rejection,
    "scoreboards": signals.Scoreboard,
}

STATE_MEANINGS = {
    "seq": "The book's number within its symbol, from 0 and without holes.",
    "ts_ns": "Event time, in nanoseconds since 1970 UTC.",
    "source_row": "The book row of the file, from 0, or -1.",
    "status": "See codes. Unless it is ok, reference and queue mean nothing.",
    "restart": "1 unless this book came from the previous one by order flow alone.",
    "model_version": "The model that is due, fitted up to the first row that names it.",
    "open_ns": "Time spent in the previous state, or -1 if it does not count.",
    "tick": "In billionths.",
    "reference": "The reference price, in half ticks.",
    "traded": "Volume that hit the bid, and the ask, since the previous row.",
    "px": "Five bid prices from the best, then five ask prices, in billionths.",
    "sz": "Their sizes, in 10^-size_decimals lots. A missing level is 0.",
    "queue": "Volume at 1/2, 3/2 ... ticks from the reference: five bids, five asks. -1 is unseen.",
    "events": "The order flow and breaks that were classified with this book.",
}
EVENT_MEANINGS = {
    "seq": "The book that first showed it.",
    "known_seq": "The book that released it: this row's seq.",
    "ts_ns": "Event time.",
    "kind": "See codes.",
    "side": "The side of the book that changed, or -1 for a break.",
    "price": "In billionths.",
    "size": "In 10^-size_decimals lots.",
    "level": "The tick that it met, from 1. Negative across the reference, 0 if it has none.",
    "queue": "The volume at that price just before it.",
    "inner": "The volume between that price and the reference, just before it.",
    "opposite": "The first queue across the reference, just before it.",
}
KEY_MEANINGS = {
    "seq": "The seq of the book that the signal follows.",
    "ts_ns": STATE_MEANINGS["ts_ns"],
    "source_row": STATE_MEANINGS["source_row"],
    "status": "See codes.",
    "model_version": "The model that it used, or -1.",
}
CLOSED_MEANING = "Only in a halted signal that says the market has closed. Its seq may be a repeat."


def schemas() -> dict[str, str]:
    """The text of each file, by name."""
    documents = {f"{topic}.schema.json": of_struct(kind) for topic, kind in STRUCTS.items()}
    documents["signals.schema.json"] = of_signal()
    documents["events.arrow.json"] = of_events()
    documents["all-signals.arrow.json"] = of_all_signals()
    return {name: json.dumps(document, indent=2) + "\n" for name, document in documents.items()}


def of_struct(kind: type) -> dict:
    text = json.dumps({"$schema": DIALECT, **msgspec.json.schema(kind)})
    # msgspec describes a decimal as it writes one, but it reads a JSON number too.
    return json.loads(text.replace('"string", "format": "decimal"', '["number", "string"]'))


def of_signal() -> dict:
    count = {"type": ["integer", "null"], "minimum": 0}
    probability = {"type": ["number", "null"], "minimum": 0, "maximum": 1}
    properties = {
        "format": {"const": signals.FORMAT},
        "symbol": {"type": "string"},
        "seq": {"type": "integer", "minimum": 0},
        "ts_ns": {"type": "integer", "description": "Too large for a double: read it as int64."},
        "source_row": count,
        "status": {"enum": STATUS_NAMES[:CLOSED]},
        "model_version": count,
    }
    for name in signals.value_names(()):
        properties[name] = probability if name.startswith("p_") else {"type": ["number", "null"]}
    return {
        "$schema": DIALECT,
        "title": "Signal",
        "description": "What cannot be computed is null. Horizons add p_fill_bid_10s and so on.",
        "type": "object",
        "properties": properties | {"closed": {"const": True, "description": CLOSED_MEANING}},
        "patternProperties": {
            r"^p_fill_(bid|ask)_[0-9.]+s(_raw)?$": probability,
            r"^expected_move_[0-9.]+s$": {"type": ["number", "null"]},
            r"^volatility_[0-9.]+s$": {"type": ["number", "null"], "minimum": 0},
        },
        "required": list(properties),
    }


def of_events() -> dict:
    schema = event_records.events_schema()
    columns = columns_of(schema, STATE_MEANINGS)
    flow = columns_of(schema.field("events").type.value_type, EVENT_MEANINGS)
    columns[-1] |= {"type": "large_list<struct>", "fields": flow}
    return arrow_document(
        "One row for each book. For each symbol, ignore a record whose epoch is below the highest "
        "seen, even in a record without rows, and drop rows whose seq you have already had.",
        event_records.FORMAT,
        {
            "qreactive.epoch": "An integer. Each ingestor that takes the symbol has a higher one.",
            "qreactive.feed": msgspec.json.schema(Feed)["$defs"]["Feed"],
        },
        columns,
        {"status": STATUS_NAMES, "kind": KIND_NAMES, "side": SIDE_NAMES},
    )


def of_all_signals() -> dict:
    horizons = Settings().horizons
    values = dict.fromkeys(signals.value_names(horizons), "As in signals, with NaN for null.")
    return arrow_document(
        "One row for each signal, here with the default horizons. Drop rows whose seq you have "
        "already had for that symbol; but the last one again, as stale, says that it is quiet.",
        signals.FORMAT,
        {"qreactive.horizons": "A JSON list of seconds."},
        columns_of(signal_records.signals_schema(horizons), KEY_MEANINGS | values),
        {"status": STATUS_NAMES[:CLOSED]},
    )


def arrow_document(text: str, version: int, metadata: dict, columns: list, codes: dict) -> dict:
    return {
        "encoding": "An Arrow IPC stream of one record batch, whose buffers may be LZ4 frames.",
        "description": text,
        "metadata": {"qreactive.format": str(version), "qreactive.symbol": "The record's key."}
        | metadata,
        "columns": columns,
        "codes": {name: dict(enumerate(names)) for name, names in codes.items()},
    }


def columns_of(fields, meanings: dict[str, str]) -> list[dict]:
    return [{"name": f.name, "type": str(f.type), "description": meanings[f.name]} for f in fields]


if __name__ == "__main__":
    for name, text in schemas().items():
        (FOLDER / name).write_text(text)
