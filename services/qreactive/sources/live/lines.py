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
    return chain.from_iterable(lines_by_chunk(chunks, limit))


def lines_by_chunk(chunks: Iterable[bytes], limit: int) -> Iterator[list[bytes]]:
    line = bytearray()
    for chunk in chunks:
        *ends, rest = chunk.split(b"\n")
        if ends:
            ends[0] = bytes(line) + ends[0]
            line.clear()
        yield [end[: limit + 1] + b"\n" for end in ends]
        if len(line) <= limit:
            line += rest
    if line:
        yield [bytes(line[: limit + 1])]
