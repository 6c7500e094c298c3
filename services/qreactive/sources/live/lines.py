"""A stream of bytes as lines of UTF-8."""

import codecs
from collections.abc import Iterable, Iterator
from itertools import chain


def utf8(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Windows tools write UTF-16, or a byte-order mark."""
    chunks, head = iter(chunks), b""
    while len(head) < 3 and (chunk := next(chunks, b"")):
        head += chunk
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in head[:2]:
        encoding = "utf-16-le" if head[0] else "utf-16-be"
    else:
        yield from chain([head.removeprefix(codecs.BOM_UTF8)], chunks)
        return
    for text in codecs.iterdecode(chain([head], chunks), encoding, "replace"):
        yield text.encode()


def split_lines(chunks: Iterable[bytes], limit: int) -> Iterator[bytes]:
    """Each with its newline, if it had one. A line that is too long is cut just past the limit."""
    lines = Lines(limit)
    for chunk in chunks:
        yield from [line + b"\n" for line in lines.ended_by(chunk)]
    if lines.unfinished:
        yield lines.unfinished


class Lines:
    """As `split_lines`, a chunk at a time, and without the newlines."""

    def __init__(self, limit: int) -> None:
        self._limit, self._start = limit, bytearray()

    @property
    def unfinished(self) -> bytes:
        return bytes(self._start[: self._limit + 1])

    def ended_by(self, chunk: bytes) -> list[bytes]:
        lines, start = chunk.split(b"\n"), self._start
        rest, longest = lines.pop(), len(start) + len(chunk)
        if lines and start:
            lines[0] = bytes(start) + lines[0]
            start.clear()
        if rest and len(start) <= self._limit:
            start += rest
        return lines if longest <= self._limit else [line[: self._limit + 1] for line in lines]
