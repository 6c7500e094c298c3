"""Databento's JSON, a record a line, as the table that its CSV would be."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from qreactive.sources.files.lines import first_lines, line_blocks
from qreactive.sources.files.reading import Reading
from qreactive.sources.files.streams import InputFile
from qreactive.sources.tables.cells import Cells
from qreactive.sources.tables.tables import Table
from qreactive.sources.tables.typed import TypedCells

_RECORD = re.compile(r'\s*\{.*"hd"\s*:\s*\{[^}]*"rtype"')
_RTYPE = re.compile(r"[0-9]{1,3}(\.0)?")
_JSON = msgspec.json.Decoder(dict[str, Any], float_hook=str)


def json_table(file: InputFile, head: bytes) -> Table | None:
    """None unless the file holds Databento's records."""
    records = [_fields(line) for line in first_lines(head)[:50] if _RECORD.match(line)]
    if not (records := [record for record in records if record]):
        return None
    # A live session's file starts with messages of the gateway, which have fewer fields.
    first = max(records, key=lambda record: ("flags" in record, len(record)))
    names = list(first)

    def read(columns: Sequence[int], reading: Reading) -> Iterator[Cells]:
        first_row = 0
        for first_line, block in line_blocks(file):
            lines = {
                number: record
                for number, line in enumerate(block.split(b"\n"), first_line)
                if line.strip()
                and (record := _fields(line)).get("rtype", first["rtype"]) == first["rtype"]
            }
            if not lines:
                continue
            cells = TypedCells(str(file), names, first_row + np.arange(len(lines)), reading)
            cells.lines = np.array(list(lines))
            cells.hold(
                {at: _texts([one.get(names[at]) for one in lines.values()]) for at in columns}
            )
            unread = np.array([not record for record in lines.values()])
            cells.reject_rows(unread, "the line is not one of Databento's records in JSON")
            first_row += len(lines)
            yield cells

    return Table(str(file), names, read, file, "JSON")


def _fields(line: str | bytes) -> dict[str, Any]:
    """Under the names that the CSV gives them. A bad line has none."""
    try:
        record = _JSON.decode(line)
        record |= record.pop("hd")
        for rank, level in enumerate(record.pop("levels", ())):
            record |= {f"{name}_{rank:02}": value for name, value in level.items()}
    except (msgspec.DecodeError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return {}
    if not _RTYPE.fullmatch(rtype := str(record.get("rtype"))):
        return {}
    return record | {"rtype": int(float(rtype))}


def _texts(values: list[Any]) -> pa.Array:
    return pa.array([None if one is None else str(one) for one in values], pa.large_string())
