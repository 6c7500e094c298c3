"""Says what a file is that we do not read, so that its refusal can name the cure."""

import re

from qreactive.sources.files.lines import LEGACY, encoding_of, first_lines
from qreactive.sources.tables.headers import Header
from qreactive.sources.tables.spellings import alphanumeric

_AS_BOOKS = "save a table with a row for each book, as ts, bid_px_1, bid_sz_1, ..."
_BY_MAGIC = {
    b"7z\xbc\xaf": "a 7z archive; unpack it first",
    b"Rar!": "a RAR archive; unpack it first",
    b"BZh": "compressed with bzip2; unpack it, or use gzip, zstd or zip",
    b"\x04\x22\x4d\x18": "compressed with lz4; unpack it, or use gzip, zstd or zip",
    b"PK\3\4": "a spreadsheet, or a zip inside another archive; save the table as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save the table as CSV",
    b"ARROW1": "an Arrow file; save the table as Parquet",
    b"\x93NUMPY": f"a NumPy array (npy or npz), such as hftbacktest's events; {_AS_BOOKS}",
    b"\x89HDF": "an HDF5 file; save the table as Parquet",
    b"SQLite format": "an SQLite database; save the table as CSV",
    b"MATLAB": "a MATLAB file; save the table as CSV",
    b"QScalp": f"a QScalp recording; {_AS_BOOKS}",
    b"%PDF": "a PDF document",
    **dict.fromkeys((b"\x80\4\x95", b"\x80\5\x95"), "a pickle; save the table as Parquet"),
    **dict.fromkeys((b"\xd4\xc3\xb2\xa1", b"\x4d\x3c\xb2\xa1"), f"a packet capture; {_AS_BOOKS}"),
    b"version https://git-lfs": "a Git LFS pointer, not the data; fetch that with git lfs pull",
}
_AS_JSON_BOOKS = "write a JSON book a line, with symbol, ts_ns, bids and asks"
_BY_TEXT = {
    r"\s*<(!doctype html|html|\?xml)": "a web page or XML, perhaps from a download that failed",
    r"(.{0,40}\s)?8=FIX": f"a log of FIX messages; {_AS_BOOKS}",
    r'(?s)\s*[\[{].*"(bids|asks|[ab])"\s*:\s*\[': (
        f"JSON with order books in another layout, such as ccxt's or a venue's; {_AS_JSON_BOOKS}"
    ),
    r'\s*(\{\s*"|\[\s*[\[{])': f"JSON that is neither Databento's nor our books; {_AS_JSON_BOOKS}",
    r"\d{13,16}(,[\d.]+){5},\d{13,16}(,[\d.]+){5}\s": "Binance's candles, which hold no book",
}


def foreign_binary(head: bytes) -> str | None:
    if head[257:262] == b"ustar":
        return "a tar archive; unpack it first"
    return next((kind for magic, kind in _BY_MAGIC.items() if head.startswith(magic)), None)


def foreign_text(head: bytes) -> str | None:
    text = "\n".join(first_lines(head[:4096]))
    return next((kind for form, kind in _BY_TEXT.items() if re.match(form, text, re.I)), None)


def foreign_table(header: Header) -> str | None:
    """For a table without levels, which may well have a price and a size as trades do."""
    names = {alphanumeric(name.lower()) for name in header.names}
    if {"knownseq", "kind"} <= names:
        return "the events that a replay wrote"
    if {"open", "high", "low", "close"} <= names:
        return "a table of candles, which hold no book"
    if {"bids", "asks"} <= names:
        return f"a table with each side of a book in one cell; {_AS_BOOKS}"
    if "price" in header and names & {"lastupdateid", "finalupdateid"}:
        return f"Binance's depth, with a row for each change to a level; {_AS_BOOKS}"
    if "price" in header and names & {"level", "lvl", "depth", "rank", "position"}:
        return f"a book in long form, with a row for each level; {_AS_BOOKS}"
    if "best_bid_px" in header and "best_ask_px" in header and "price" not in header:
        return "a table of quotes without their sizes; name those with --columns bid_sz_1=THEIRS"
    return None


def text_hint(head: bytes) -> str:
    """What else may be the cause, where a text is refused as a table."""
    if encoding := b"\0" not in head and LEGACY.get(encoding_of(head) or ""):
        return f". Its encoding is not UTF-8 and was taken for {encoding}; save it as UTF-8"
    if not any(lines := [line.strip() for line in first_lines(head[:4096])[:50]]):
        return ". It starts with nothing but empty lines"
    if all(line[0].isdigit() for line in lines if line):
        return ". It seems to have no header; add a first line that names its columns"
    return ""
