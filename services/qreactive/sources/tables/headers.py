"""Which column is which, from the many ways that people spell a header."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from qreactive.messages.errors import InputError, OptionError
from qreactive.sources.limits import MAX_LEVELS

# Where a table has several spellings of one thing, the earlier wins.
_SPELLINGS = {
    "ts": "ts tsevent eventtime exchangetime exchangetimestamp exchts exchtime timestamp datetime "
    "timestamps time times tradetime transacttime epoch unixtime t tsrecv "
    "localtimestamp localts index indexlevel0",
    "date": "date tradedate tradingday day",
    "symbol": "symbol sym ticker instrument securityid security pair contract ric code",
    "price": "price px prc p",
    "size": "size sz qty quantity shares volume vol amount q",
    "side": "side aggressor aggressorside takerside bsflag",
    "buyer_is_maker": "isbuyermaker buyerismaker buyermaker",
    "trade_price": "tradeprice tradepx",
    "trade_size": "tradesize tradesz tradeqty tradequantity tradevolume",
    "trade_side": "tradeside",
    # The vendors' own.
    "local_timestamp": "localtimestamp",
    "exchange": "exchange",
    "is_snapshot": "issnapshot snapshot",
    **{
        name: name.replace("_", "")
        for name in "ts_recv rtype publisher_id instrument_id action order_id flags".split()  # noqa: SIM905
    },
}
_SIDES = {"bid": "bids?|buy|b", "ask": "asks?|offers?|sell|a|o|s"}
_FIELDS = {
    "px": "px|prices?|prc|p|",
    "sz": "sz|sizes?|qty|quantity|volumes?|vol|amount|amt|q|v|s",
}
_UNITS = {
    "ns": "ns|nanos?|nanoseconds",
    "us": "us|micros?|microseconds",
    "ms": "ms|millis|milliseconds",
    "s": "s|secs?|seconds",
}
_TIME = re.compile(
    f"({_SPELLINGS['ts'].replace(' ', '|')})(?:utc)?({'|'.join(_UNITS.values())})(?:utc)?"
)
_LEVEL = re.compile(r"(?:level|lvl|lev|(?<![a-z])l)?[^a-z\d]*(\d{1,4})")


@dataclass
class Header:
    """Our names for a table's columns. Levels, such as bid_px_1, keep the table's numbers."""

    label: str
    names: list[str]
    columns: dict[str, int] = field(default_factory=dict)
    mapped: set[str] = field(default_factory=set)  # the keys of the user's mapping that applied
    rivals: dict[str, int] = field(default_factory=dict)  # other columns with as good a claim
    time_unit: str | None = None
    utc: bool = False

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> int:
        if name in self.rivals:
            both = (self.names[at] for at in (self.columns[name], self.rivals[name]))
            cause = "the columns {!r} and {!r} could both be".format(*both)
            raise InputError(f"{cause} {name}; rename or remove one", self.label)
        if name not in self.columns:
            shown = ", ".join(self.names[:12])[:300] + (", ..." if len(self.names) > 12 else "")
            raise InputError(
                f"it has no column for {name}, among {shown}; name it with --columns {name}=THEIRS",
                self.label,
            )
        return self.columns[name]

    def present(self, *names: str) -> list[int]:
        return [self[name] for name in names if name in self]

    def ranks(self) -> set[int]:
        return {int(name[7:]) for name in self.columns if name.startswith(("bid_", "ask_"))}

    def level_columns(self, most: int = MAX_LEVELS) -> tuple[list[int], list[int]]:
        """The prices and the sizes, each as ask then bid for one rank after another."""
        first = min(self.ranks() | {1})
        depth = max(self.ranks() | {0}) + 1 - first
        if not 1 <= depth <= MAX_LEVELS:
            raise InputError(
                f"it has {depth} levels, and 1 to {MAX_LEVELS:,} are needed; if they are "
                "there under other names, pass for instance --columns 'bid_px_{n}=THEIRS{n}'",
                self.label,
            )
        ranks = range(first, first + min(depth, most))
        prices, sizes = (
            [self[f"{side}_{part}_{rank}"] for rank in ranks for side in ("ask", "bid")]
            for part in _FIELDS
        )
        return prices, sizes


def read_header(label: str, names: list[str], mapping: Mapping[str, str]) -> Header:
    header, ranks = Header(label, names), dict[str, int]()
    for column, name in enumerate(names):
        key, spelling = _mapped(name, mapping)
        header.mapped |= {key} if key else set()
        for meaning, rank, unit in _meanings(spelling):
            rank -= 100 * bool(key)
            if rank == ranks.get(meaning):
                header.rivals[meaning] = column
            elif rank < ranks.get(meaning, 1000):
                header.columns[meaning], ranks[meaning] = column, rank
                header.rivals.pop(meaning, None)
                if meaning == "ts":
                    header.time_unit, header.utc = unit, "utc" in spelling.lower()
    if "ts" not in header and "date" in header:
        header.columns["ts"] = header.columns.pop("date")
    return header


def check_mapping(mapping: Mapping[str, str]) -> None:
    for pair in mapping.items():
        if not any(_meanings(name.replace("{n}", "1")) for name in pair):
            raise OptionError(
                f"columns: {pair[0]!r} is not one of ts, date, symbol, bid_px_N, bid_sz_N, "
                "ask_px_N, ask_sz_N, snapshot, price, size, side, trade_price, trade_size or "
                "trade_side"
            )


def _mapped(name: str, mapping: Mapping[str, str]) -> tuple[str | None, str]:
    """The mapping goes from our name to theirs; the other way round can only mean one thing too."""
    for key, value in mapping.items():
        ours, theirs = (key, value) if _meanings(key.replace("{n}", "1")) else (value, key)
        pattern = re.escape(theirs.strip()).replace(r"\{n\}", r"(\d+)")
        if match := re.fullmatch(pattern, name.strip(), re.IGNORECASE):
            return key, ours.replace("{n}", match[1]) if match.groups() else ours
    return None, name


@lru_cache(maxsize=4096)
def _meanings(name: str) -> tuple[tuple[str, int, str | None], ...]:
    """Each thing that the name could be, with how unusual a spelling it is, and a time's unit."""
    if len(name) > 60:
        return ()
    name = name.lower().replace("\N{MICRO SIGN}", "u")
    whole = re.sub(r"[\W_]", "", name)
    name = re.sub(r"\(\D*\)|\[\D*\]", "", name)  # a unit, such as (USD)
    bare = re.sub(r"[\W_]", "", name)
    found: list[tuple[str, int, str | None]] = []
    if whole not in ("ts", "times", "timestamps") and (time := _TIME.fullmatch(whole)):
        unit = next(unit for unit, spelt in _UNITS.items() if re.fullmatch(spelt, time[2]))
        return (("ts", _SPELLINGS["ts"].split().index(time[1]), unit),)
    for meaning, spellings in _SPELLINGS.items():
        if bare.removesuffix("utc") in (words := spellings.split()):
            found.append((meaning, words.index(bare.removesuffix("utc")), None))
    level = _LEVEL.search(name)
    rest = re.sub(r"[\W_]", "", _LEVEL.sub("", name, count=1))
    for side, sides in _SIDES.items():
        for part, parts in _FIELDS.items():
            if level and re.fullmatch(f"({sides})({parts})|({parts})({sides})", rest):
                return ((f"{side}_{part}_{int(level[1])}", 0, None),)
    return tuple(found)
