"""A text file as blocks of whole UTF-8 lines, whatever its encoding and line ends."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator

import numpy as np

from qreactive.messages.errors import InputError
from qreactive.sources.files.streams import BLOCK_BYTES, InputFile
from qreactive.sources.limits import MAX_EMPTY_BYTES, MAX_EMPTY_LINES, MAX_LINE_BYTES

_TELLING_BYTES = 1 << 16
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMMON_HANZI = re.compile(rb"[\xa1-\xf7][\xa1-\xfe]")
LEGACY = {"gb18030": "GBK", "cp1252": "Windows-1252"}
_EMPTINESS = b'\r\n\t ,;|"\0'


def line_blocks(
    file: InputFile, *, first_line: int = 1, most_lines: int = BLOCK_BYTES
) -> Iterator[tuple[int, bytes]]:
    """The number of each block's first line, and the block. Every line ends in a line feed."""
    for line, count, block in _whole_lines(file):
        if line >= first_line and count <= most_lines:
            yield line, block
            continue
        starts = np.r_[0, np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n")) + 1]
        for at in range(max(first_line - line, 0), count, most_lines):
            yield line + at, block[starts[at] : starts[min(at + most_lines, count)]]


def text_blocks(file: InputFile) -> Iterator[bytes]:
    """A small packed file can unpack into empty lines for hours."""
    lines = size = 0
    for block in file.blocks():
        # A sample spares the usual block a pass over all of its bytes.
        if _is_nearly_empty(block[::251]) and _is_nearly_empty(block):
            lines, size = lines + max(block.count(b"\n"), block.count(b"\r")), size + len(block)
            if lines > MAX_EMPTY_LINES or size > MAX_EMPTY_BYTES:
                limits = f"{MAX_EMPTY_LINES:,} lines or {MAX_EMPTY_BYTES >> 20} MiB"
                raise InputError(f"its empty lines are over the limit of {limits}", str(file))
        yield block


def _is_nearly_empty(text: bytes) -> bool:
    return 100 * len(text.translate(None, _EMPTINESS)) <= len(text)


def _whole_lines(file: InputFile) -> Iterator[tuple[int, int, bytes]]:
    line, rest = 1, b""
    for block in _utf8(text_blocks(file)):
        first_end = block.find(b"\n")
        if len(rest) + (len(block) if first_end < 0 else first_end) > MAX_LINE_BYTES:
            cause = f"the line is longer than the limit of {MAX_LINE_BYTES:,} bytes"
            raise InputError(cause, str(file), line)
        if first_end < 0:
            rest += block
            continue
        end = block.rfind(b"\n") + 1
        count = int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
        yield line, count, rest + memoryview(block)[:end]
        line, rest = line + count, block[end:]
    if rest := rest.rstrip(b"\x1a"):  # DOS marks the end of a file so
        file.ends_in_mid_line = bool(rest.strip())
        yield line, 1, rest + b"\n"


def first_lines(head: bytes) -> list[str]:
    return b"".join(_utf8([head])).decode(errors="replace").split("\n")


def split_line(line: str, delimiter: str) -> list[str]:
    """Without spaces, quotes, or the empty fields at its end."""
    try:
        fields = next(csv.reader([line.strip("\r")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        fields = line.split(delimiter)
    while fields and not fields[-1].strip():
        fields.pop()
    return [field.strip() for field in fields]


def _utf8(blocks: Iterable[bytes]) -> Iterator[bytes]:
    decoder, old_mac = None, False
    for index, block in enumerate(blocks):
        if index == 0 and (encoding := encoding_of(block)):
            decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
        if decoder:
            block = decoder.decode(block).encode()
        if index == 0:
            while block.startswith(codecs.BOM_UTF8):
                block = block.removeprefix(codecs.BOM_UTF8)
            old_mac = b"\r" in block and b"\n" not in block[:-1]
        yield block.replace(b"\r", b"\n") if old_mac else block


def encoding_of(head: bytes) -> str | None:
    """None for UTF-8."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside each ASCII character.
    even, odd = head[0:64:2], head[1:64:2]
    if odd and not any(odd) and all(even):
        return "utf-16-le"
    if odd and not any(even) and all(odd):
        return "utf-16-be"
    return _legacy_encoding(head[:_TELLING_BYTES])


def _legacy_encoding(head: bytes) -> str | None:
    if head.isascii() or head.startswith(codecs.BOM_UTF8):
        return None
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    not_ascii = len(head) - len(head.decode("ascii", "ignore"))
    if 4 * text.count("\ufffd") < not_ascii:
        return None  # UTF-8, if perhaps damaged
    # Chinese takes two high bytes for a character, where a European accent stands alone.
    return "gb18030" if 2 * len(_COMMON_HANZI.findall(head)) > 0.8 * not_ascii else "cp1252"
