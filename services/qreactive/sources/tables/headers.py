"""Which column of a table is which, by its header and the user's mapping."""

import re
from dataclasses import dataclass, field

from qreactive.messages.errors import InputError, OptionError
from qreactive.sources.files.reading import ColumnPairs, Reading
from qreactive.sources.limits import MAX_LEVELS
from qreactive.sources.tables.spellings import BY_FORM, meanings
from qreactive.sources.tables.tables import Table

_BEST_QUOTES = ("bid_px", "bid_sz", "ask_px", "ask_sz")
TOTALS = ("total_volume", "turnover", "last_price")  # in the order that running_totals takes them
# A table can do without these, so the first of two equal claims is good enough.
OF_TRADES = ("type", "direction", "trade_id", "condition", "off_book", "trade_venue", "facility")
LIMITS = ("lower_limit", "upper_limit")
HINTS = ("phase", "fraction", *OF_TRADES, *TOTALS, *LIMITS)
_IGNORE = "ignore"
_MAPPED = -1000  # is added to the rank of a column that the user has named


@dataclass
class Header:
    """Our names for a table's columns. Levels, such as bid_px_1, keep the table's numbers."""

    label: str
    names: list[str]
    columns: dict[str, int] = field(default_factory=dict)
    unusual: dict[str, int] = field(default_factory=dict)  # the rank of each one's spelling
    units: dict[str, str | None] = field(default_factory=dict)
    mapped: set[tuple[str, str]] = field(default_factory=set)  # the user's pairs that applied
    rivals: dict[str, int] = field(default_factory=dict)  # other columns with as good a claim
    used: dict[int, str] = field(default_factory=dict)  # what a reader has asked for
    left_out: set[int] = field(default_factory=set)  # by the user
    numbered: bool = True  # False if it has only best quotes, without a level's number
    single_sides: bool = False  # whether a row gives one side, and the other stays as it was
    watched: list[int] = field(default_factory=list)  # columns that may name a contract
    inputs: list[int] = field(default_factory=list)  # the columns of the user's own

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> int:
        if name in self.rivals:
            both = (self.names[at] for at in (self.columns[name], self.rivals[name]))
            cause = "the columns {!r} and {!r} could both be".format(*both)
            cure = f"remove one, or choose with --columns {name}=THEIRS"
            raise InputError(f"{cause} {name}; {cure}", self.label)
        if name not in self.columns:
            shown = ", ".join(self.names[:12])[:300] + (", ..." if len(self.names) > 12 else "")
            raise InputError(
                f"it has no column for {name}, among {shown}; name it with --columns {name}=THEIRS",
                self.label,
            )
        self.used[self.columns[name]] = name
        return self.columns[name]

    def present(self, *names: str) -> list[int]:
        return [self[name] for name in names if name in self]

    def forget(self, *names: str) -> None:
        for name in names:
            self.columns.pop(name, None)
            self.rivals.pop(name, None)

    def assign(self, name: str, column: int) -> None:
        self.forget(name)
        self.columns[name] = column

    def rename(self, name: str, meant: str) -> None:
        self.assign(meant, self.columns.pop(name))
        self.units[meant] = self.units.get(name)

    def set_inputs(self, names: tuple[str, ...]) -> None:
        """A column of the user's own means nothing else, whatever its name."""
        written, self.inputs = [name.strip() for name in self.names], []
        for name in names:
            alike = [at for at, one in enumerate(written) if one.casefold() == name.casefold()]
            if len(found := [at for at in alike if written[at] == name] or alike) != 1:
                cause = f"it has {len(found) or 'no'} columns named {name!r}"
                raise InputError(
                    f"{cause}, and --inputs needs one; it has {', '.join(written):.400}", self.label
                )
            self.inputs += found
        self.left_out.update(self.inputs)
        self.forget(*(ours for ours, at in [*self.columns.items()] if at in self.inputs))

    @property
    def is_tardis(self) -> bool:
        return self.unusual.get("exchange", 1) <= 0 and "local_timestamp" in self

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
            for part in ("px", "sz")
        )
        return prices, sizes


def read_header(label: str, names: list[str], mapping: ColumnPairs) -> Header:
    header = Header(label, names)
    for column, name in enumerate(names):
        pair, spelling = _mapped(name, mapping)
        header.mapped |= {pair} if pair else set()
        if pair and spelling == _IGNORE:
            header.left_out.add(column)
        for meaning, rank, unit in meanings(spelling):
            rank += _MAPPED * bool(pair)
            optional = meaning in HINTS or (rank >= BY_FORM and meaning != "ts")
            if rank == header.unusual.get(meaning) and not optional:
                header.rivals[meaning] = column
            elif rank < header.unusual.get(meaning, 1000):
                header.columns[meaning], header.unusual[meaning] = column, rank
                header.units[meaning] = unit
                header.rivals.pop(meaning, None)
    if "ts" not in header and "date" in header:
        header.rename("date", "ts")
    if header.columns.get("date") == header.columns.get("ts"):
        header.forget("date")
    _number_best_quotes(header)
    return header


def _number_best_quotes(header: Header) -> None:
    """They are level 1, where the table has no such level under a number."""
    best = [name for name in _BEST_QUOTES if f"best_{name}" in header]
    missing = [name for name in _BEST_QUOTES if f"{name}_1" not in header]
    if missing and set(missing) <= set(best) and 0 not in header.ranks():
        header.numbered = bool(header.ranks())
        for name in missing:
            header.rename(f"best_{name}", f"{name}_1")


def describe(reading: Reading, table: Table, header: Header, format: str) -> None:
    """Records what the table's reader has asked of its header."""
    facts = reading.facts_of(table.label)
    facts.format, facts.encoding = format, table.encoding
    facts.columns = {header.names[at]: header.used[at] for at in sorted(header.used)}
    facts.ignored = [name for at, name in enumerate(header.names) if at not in header.used]


def check_mapping(mapping: ColumnPairs) -> None:
    for pair in mapping:
        if pair[0] != _IGNORE and not any(meanings(name.replace("{n}", "1")) for name in pair):
            raise OptionError(
                f"columns: {pair[0]!r} is not one of ts, date, symbol, exchange, bid_px_N, "
                "bid_sz_N, ask_px_N, ask_sz_N, snapshot, phase, total_volume, turnover, price, "
                "size, side, type, trade_id, condition, off_book, lower_limit, upper_limit, "
                "trade_price, trade_size, trade_side or ignore"
            )


def _mapped(name: str, mapping: ColumnPairs) -> tuple[tuple[str, str] | None, str]:
    """The mapping goes from our name to theirs; the other way round can only mean one thing too."""
    for pair in mapping:
        key, value = (name.replace("{n}", "1") for name in pair)
        backwards = not _is_ours(key) and (_is_ours(value) or not meanings(key))
        ours, theirs = pair[::-1] if backwards else pair
        pattern = re.escape(theirs.strip()).replace(r"\{n\}", r"(\d+)")
        if match := re.fullmatch(pattern, name.strip(), re.IGNORECASE):
            return pair, ours.replace("{n}", match[1]) if match.groups() else ours
    return None, name


def _is_ours(name: str) -> bool:
    return name == _IGNORE or any(meaning.name == name for meaning in meanings(name))
