"""Keeps every record under a broker's default limit, by sending a larger value in pieces.

A piece is the line `qreactive.piece DIGEST NUMBER/COUNT` and then its part of the value. The last
has the value's own key. The others add a zero byte and their number, so compaction keeps them all.
"""

import hashlib
import re
from collections.abc import Callable, Iterator

import msgspec

from qreactive.messages.errors import InputError

MAX_VALUE_BYTES = 960 << 10  # with its key and framing, under 1,000,000
_MOST_UNFINISHED = 4  # only a writer that has died or been replaced leaves one so
_HEADING = re.compile(rb"qreactive\.piece ([0-9a-f]{32}) ([1-9]\d{0,5})/([1-9]\d{0,5})\n")


def in_pieces(key: bytes, value: bytes) -> list[tuple[bytes, bytes]]:
    """Each record's key and value."""
    if len(value) <= MAX_VALUE_BYTES:
        return [(key, value)]
    starts, digest = range(0, len(value), MAX_VALUE_BYTES), _digest(value)
    return [
        (
            key if number == len(starts) else b"%b\0%d" % (key, number),
            b"qreactive.piece %b %d/%d\n" % (digest, number, len(starts))
            + value[start : start + MAX_VALUE_BYTES],
        )
        for number, start in enumerate(starts, 1)
    ]


def by_rows(encode: Callable[[int, int], bytes], rows: int, most_rows: int) -> Iterator[bytes]:
    """A table needs no pieces: `encode(start, stop)` makes a whole record of fewer rows."""
    start = 0
    while start < rows:
        stop = min(start + most_rows, rows)
        record = encode(start, stop)
        if len(record) > MAX_VALUE_BYTES and stop - start > 1:
            most_rows = (stop - start + 1) // 2
        else:
            yield record
            start = stop


class Pieces(msgspec.Struct):
    """What has come so far on one partition. It belongs in the checkpoint of its reader."""

    unfinished: dict[bytes, dict[int, bytes]] = {}

    def whole(self, value: bytes) -> bytes | None:
        """The value that this record is or completes, if any."""
        if not (heading := _HEADING.match(value)):
            return value
        digest, number, count = heading[1], int(heading[2]), int(heading[3])
        parts = self.unfinished.pop(digest, {})
        parts[number] = value[heading.end() :]
        if number < count:
            self.unfinished[digest] = parts
            if len(self.unfinished) > _MOST_UNFINISHED:
                del self.unfinished[next(iter(self.unfinished))]
            return None
        if len(parts) < count:  # its start has aged out, or two writers sent it at once
            return None
        whole = b"".join(parts[number] for number in sorted(parts))
        if _digest(whole) != digest:
            raise InputError("its pieces do not match their digest")
        return whole


def _digest(value: bytes) -> bytes:
    return hashlib.sha256(value).hexdigest()[:32].encode()
