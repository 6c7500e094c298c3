"""A replay's summary.json."""

import msgspec

from qreactive.messages.signals import TargetScore

FORMAT = 1


class FileFacts(msgspec.Struct, kw_only=True):
    """How a file was understood."""

    format: str = ""
    encoding: str | None = None
    zone: str | None = None  # that was given to times without one
    columns: dict[str, str] = {}  # our name for each column that was read
    ignored: list[str] = []


class SymbolFacts(msgspec.Struct, frozen=True, kw_only=True):
    """What a symbol's books showed."""

    books: int
    first_ns: int
    last_ns: int
    tick: float  # the largest step that divides the prices
    depth: int  # the most levels on a side, up to five
    conflated: bool
    trades: str | None  # where they came from
    trade_window: float  # seconds


class InputFacts(msgspec.Struct, frozen=True, kw_only=True):
    files: dict[str, FileFacts]
    symbols: dict[str, SymbolFacts]
    suggestions: dict[str, str]  # options, each with its reason


class SymbolSummary(msgspec.Struct, frozen=True, kw_only=True):
    tally: dict[str, int]  # as `Normaliser.tally` gives it
    scoreboard: list[TargetScore]
    warnings: list[str]  # each reads on from the symbol


class Summary(msgspec.Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    symbols: dict[str, SymbolSummary]
    notes: list[str]
    input: InputFacts | None = None  # of a replay of files or tables
