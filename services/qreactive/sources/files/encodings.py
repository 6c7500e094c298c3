"""Tells a text's encoding from its first bytes."""

import codecs
import re

_TELLING_BYTES = 1 << 16
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMMON_HANZI = re.compile(rb"[\xa1-\xf7][\xa1-\xfe]")
LEGACY = {"gb18030": "GBK", "cp1252": "Windows-1252"}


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
