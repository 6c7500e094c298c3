"""Databento's binary encoding, versions 1 to 3, in which these records never changed.

The vendor's decoder makes an object of each record, so it is given only those that name symbols.
"""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, timedelta
from itertools import chain
from typing import Any, cast

import numpy as np
from databento_dbn import DBNDecoder, DBNError, Metadata, SType, SymbolMappingMsg
from numpy.typing import NDArray

from qreactive.compiled.kernels import kernel
from qreactive.compiled.records import new
from qreactive.messages.errors import InputError
from qreactive.messages.updates import BOOK, DEPTH, SECOND
from qreactive.sources.databento.exports import PRICED_ACTIONS, SIDES, UNDEFINED_SIZE, Run
from qreactive.sources.databento.order_book import ACTIONS, F_SNAPSHOT, Record
from qreactive.sources.files.reading import Reading
from qreactive.sources.files.streams import InputFile
from qreactive.sources.levels import UNSORTED, Integers, Mask, new_rows
from qreactive.sources.limits import LARGEST
from qreactive.sources.tables.book_rows import distinct, fill_books
from qreactive.sources.tables.text import Bytes

MAGIC = b"DBN"

_HEAD = [("length", "u1"), ("rtype", "u1"), ("publisher", "<u2"), ("id", "<u4"), ("ts", "<i8")]
_ORDER = [("price", "<i8"), ("size", "<u4")]
_TAIL = [("ts_recv", "<i8"), ("ts_in_delta", "<i4"), ("sequence", "<u4")]
_LEVEL = [("px", "<i8", (2,)), ("sz", "<u4", (2,)), ("ct", "<u4", (2,))]  # bid, then ask
_MBP = [*_HEAD, *_ORDER, *((name, "u1") for name in ("action", "side", "flags", "depth")), *_TAIL]
_MBO, _MBP_10, _MBP_1, _SYMBOL_MAPPING = 160, 10, 1, 22
_LAYOUTS = {
    _MBO: np.dtype(
        [
            *(*_HEAD, ("order_id", "<i8"), *_ORDER),
            *((name, "u1") for name in ("flags", "channel", "action", "side")),
            *_TAIL,
        ]
    ),
    _MBP_10: np.dtype([*_MBP, ("levels", _LEVEL, (10,))]),
    _MBP_1: np.dtype([*_MBP, ("levels", _LEVEL, (1,))]),
}
_RTYPE_OF_SCHEMA = {0: _MBO, 1: _MBP_1, 2: _MBP_10, 0xFFFF: None}  # a live session has no one
_SCHEMA_NAMES = {0: "MBO", 1: "MBP-1", 2: "MBP-10", 3: "TBBO", 4: "trades", 9: "definition"}
_UNDEFINED_PRICE = 2**63 - 1
_MOST_METADATA_BYTES = 1 << 28
_SIDE_CODES = np.full(256, -2)
_SIDE_CODES[[ord(letter.upper()) for letter in SIDES]] = list(SIDES.values())


def schema_of(head: bytes) -> str | None:
    """None for a live session, and for a file that is too short: its reader explains that."""
    number = int.from_bytes(head[24:26], "little")
    if len(head) < 26 or number == 0xFFFF:
        return None
    return _SCHEMA_NAMES.get(number, "OHLCV" if 5 <= number <= 8 else f"schema number {number}")


def dbn_runs(file: InputFile, reading: Reading) -> Iterator[Run]:
    blocks = file.blocks()
    metadata, rest = _split_metadata(file, blocks)
    symbols = _Symbols(metadata, file)
    rtype, first_row = _RTYPE_OF_SCHEMA[int.from_bytes(metadata[24:26], "little")], 0
    for block in chain([b""], blocks):
        data = np.frombuffer(rest + block, np.uint8)
        starts = np.empty(len(data) // 16 + 1, np.int64)
        starts = starts[: _find_records(data, starts)]
        starts, rest = starts[:-1], data[starts[-1] :].tobytes()
        for run in np.split(starts, np.flatnonzero(data[starts + 1] == _SYMBOL_MAPPING)):
            rtypes = data[run + 1]
            if len(run) and rtypes[0] == _SYMBOL_MAPPING:
                symbols.add_live(data[run[0] :][: 4 * int(data[run[0]])].tobytes())
            rtype = rtype or next((one for one in _LAYOUTS if one in rtypes), None)
            if rtype and len(run := run[rtypes == rtype]):
                layout = _LAYOUTS[rtype]
                if (data[run] < layout.itemsize // 4).any():
                    raise _damaged(file, first_row + int(data[run].argmin()))
                windows = np.lib.stride_tricks.sliding_window_view(data, layout.itemsize)
                yield _run(windows[run].view(layout)[:, 0], first_row, symbols, file, reading)
                first_row += len(run)
        if rest and rest[0] < 4:
            raise _damaged(file, first_row)
    if rest:
        raise _damaged(file, first_row)


def _damaged(file: InputFile, row: int) -> InputError:
    return InputError(f"record {row + 1} is damaged or cut short; download it again", str(file))


def _split_metadata(file: InputFile, blocks: Iterator[bytes]) -> tuple[bytes, bytes]:
    data = bytearray()
    for block in blocks:
        data += block
        end = 8 + int.from_bytes(data[4:8], "little")
        if len(data) < 8 or not 108 < end < _MOST_METADATA_BYTES:
            break
        if data[3] not in (1, 2, 3):
            raise InputError(f"it is DBN version {data[3]}, and 1 to 3 can be read", str(file))
        if len(data) >= end:
            return bytes(data[:end]), bytes(data[end:])
    raise InputError("its DBN metadata is damaged or cut short; download it again", str(file))


class _Symbols:
    """An instrument's id holds for a day only."""

    def __init__(self, encoded: bytes, file: InputFile) -> None:
        self._file, self._decoder = file, DBNDecoder()
        self._spans: defaultdict[str, list[tuple[date, date, str]]] = defaultdict(list)
        self._live: dict[int, str] = {}
        metadata = cast(Metadata, self._decode(encoded, "its DBN metadata"))
        # The vendor's stub types the members of its enums as str.
        from_ids = metadata.stype_in == SType.INSTRUMENT_ID  # type: ignore[comparison-overlap]
        for asked, spans in metadata.mappings.items():
            for span in spans:
                symbol, number = (span["symbol"], asked) if from_ids else (asked, span["symbol"])
                self._spans[number].append((span["start_date"], span["end_date"], symbol))

    def _decode(self, encoded: bytes, what: str) -> object:
        try:
            self._decoder.write(encoded)
            (decoded,) = self._decoder.decode()
        except (DBNError, ValueError):
            raise InputError(f"{what} is damaged; download it again", str(self._file)) from None
        return decoded

    def add_live(self, record: bytes) -> None:
        mapping = cast(SymbolMappingMsg, self._decode(record, "a symbol mapping"))
        self._live[mapping.instrument_id] = mapping.stype_out_symbol

    def name(self, instrument: int, days: int) -> str:
        day, spans = date(1970, 1, 1) + timedelta(days), self._spans.get(str(instrument), [])
        # Just after midnight, a record can still be of the day before.
        nearest = min(
            spans,
            key=lambda span: max((span[0] - day).days, (day - span[1]).days + 1),
            default=None,
        )
        return self._live.get(instrument) or (nearest and nearest[2]) or str(instrument)


def _run(
    raw: NDArray[Any], first_row: int, symbols: _Symbols, file: InputFile, reading: Reading
) -> Run:
    records, books = new(Record, len(raw)), None
    records["row"] = np.arange(first_row, first_row + len(raw))
    records["action"], records["flags"] = raw["action"], raw["flags"]
    records["side"] = _SIDE_CODES[raw["side"]]
    # A snapshot's event times are those of its orders, which may be days old.
    received = (raw["flags"] & F_SNAPSHOT > 0) | (raw["ts"] == -1)
    ts_ns = records["ts_ns"] = np.where(received, raw["ts_recv"], raw["ts"])
    records["price"], undefined, wild = _prices(raw["price"])
    unsized = (raw["size"] == UNDEFINED_SIZE) | undefined & np.isin(raw["action"], PRICED_ACTIONS)
    records["size"] = np.where(unsized, 0, raw["size"])
    faults = {
        "its time, price, action or side is out of range": (ts_ns < 0)
        | (ts_ns > LARGEST)
        | wild
        | ~np.isin(raw["action"], list(ACTIONS))
        | (records["side"] < -1)
    }
    if raw["rtype"][0] == _MBO:
        records["id"] = raw["order_id"]
    else:
        levels = {
            part: raw["levels"][part][:, :, ::-1].reshape(len(raw), -1) for part in ("px", "sz")
        }
        prices, undefined, wild = _prices(levels["px"])
        sizes = np.where(undefined | (levels["sz"] == UNDEFINED_SIZE), 0, levels["sz"])
        books = new_rows(ts_ns, BOOK)
        books["source_row"] = records["row"]
        faults[UNSORTED] = fill_books(books, prices, sizes, reading.settings.tick_billionths)
        faults["a level's price is out of range"] = np.asarray(wild.any(axis=1))
    bad = np.any(list(faults.values()), axis=0)
    if bad.any():
        cause = next(cause for cause, wrong in faults.items() if wrong[bad.argmax()])
        error = InputError(f"record {first_row + bad.argmax() + 1}: {cause}", str(file))
        reading.bad_lines(error, int(bad.sum()))
    days = raw["ts_recv"].clip(0, LARGEST) // (86400 * SECOND)
    firsts, keys = distinct(raw["id"], raw["publisher"], days)
    found = zip(
        *(column[firsts].tolist() for column in (raw["id"], raw["publisher"], days)), strict=True
    )
    instruments = [(symbols.name(one, day), publisher, one) for one, publisher, day in found]
    return Run(records, books, ~bad, keys, instruments, 1 if raw["rtype"][0] == _MBP_1 else DEPTH)


def _prices(raw: Integers) -> tuple[Integers, Mask, Mask]:
    """With 0 for those that are undefined, and for those that are absurd."""
    undefined, outside = raw == _UNDEFINED_PRICE, (raw > LARGEST) | (raw < -LARGEST)
    return np.where(outside, 0, raw), undefined, outside & ~undefined


@kernel
def _find_records(data: Bytes, starts: Integers) -> int:
    """The start of each whole record, and then of the rest. A record starts with its length / 4."""
    count = at = 0
    while at < len(data) and data[at] >= 4 and at + 4 * data[at] <= len(data):
        starts[count], count, at = at, count + 1, at + 4 * data[at]
    starts[count] = at
    return count + 1
