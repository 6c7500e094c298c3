"""What all the readers of one run share."""

import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo

from qreactive.messages.errors import InputError, OptionError, printable
from qreactive.messages.settings import Settings
from qreactive.messages.summaries import FileFacts
from qreactive.messages.updates import SECOND, Updates
from qreactive.sources.files.streams import InputFile
from qreactive.sources.limits import MAX_SYMBOLS

CHUNK_ROWS = 20_000  # no power of two, or the columns of a batch would share their cache lines

ColumnNames = Mapping[str, str | Sequence[str]]  # ours to theirs, which may differ by table
ColumnPairs = Sequence[tuple[str, str]]


class NoBooks(InputError):
    """The files are sound, and hold no book that is wanted."""


class TradesAlone(NoBooks):
    """They hold trades, whose books must be in other files."""


@dataclass
class Reading:
    """The user's options, and what the user should hear about."""

    settings: Settings
    symbol: str | None = None
    columns: ColumnPairs = ()
    skip_bad_lines: bool = False
    chunk_rows: int = CHUNK_ROWS
    from_files: bool = True
    most_rows: int | None = None  # to look at no more than the start of the files
    is_share: bool = False  # of a run's files, whose other shares are read apart
    was_cut: bool = False  # whether `most_rows` left any out
    notes: list[str] = field(default_factory=list)
    suggestions: dict[str, str] = field(default_factory=dict)
    files: dict[str, FileFacts] = field(default_factory=dict)
    trade_origins: dict[str, str] = field(default_factory=dict)  # by symbol, if not its own rows
    recordings: dict[InputFile, bytes] = field(default_factory=dict)  # with their first lines
    joined: set[str] = field(default_factory=set)  # files whose rows come with an earlier file's
    _tallies: dict[tuple[str, str], tuple[int, int, InputError]] = field(default_factory=dict)
    _spellings: dict[str, str] = field(default_factory=dict)
    _venues: dict[str, str] = field(default_factory=dict)  # the first that had each symbol

    def __post_init__(self) -> None:
        if self.chunk_rows < 1:
            raise OptionError(f"chunk_rows must be 1 or more, not {self.chunk_rows}")

    def scout(self) -> "Reading":
        """For a look at a file's first rows, whose faults are reported when it is really read."""
        return Reading(self.settings, columns=self.columns, skip_bad_lines=True)

    def choose(self, name: str, label: str, venue: str = "") -> str | None:
        """What to call a symbol that the data names, or None if the user wants another."""
        if name not in self._venues and len(self._venues) >= MAX_SYMBOLS and not self.symbol:
            raise too_many_symbols(label)
        if name not in self._venues:
            alike = self._spellings.setdefault(_plain(name), name)
            if alike != name:
                self.note(f"{label}: {alike!r} and {name!r} are taken as two different symbols.")
        if (first := self._venues.setdefault(name, venue)) and venue not in ("", first):
            self.note(second_book(name, venue))
            name = f"{name}@{venue}"
        return name if self.symbol in (None, name) else None

    def venue_of(self, symbol: str) -> str:
        return self._venues.get(symbol, "")

    def nothing_read(self, label: str) -> InputError:
        if self.symbol and self._venues:
            found = ", ".join(sorted(self._venues)[:10])
            return NoBooks(f"it has no rows of {self.symbol}; its symbols include {found}", label)
        notes = [note for note in self.notes if not note.endswith("has no rows.")]
        return NoBooks(". ".join(["it has no rows to replay", *notes[:1]]), label)

    def note(self, text: str) -> None:
        if text.removesuffix(" has no rows.") in self.joined:
            return
        if (text := printable(text)) not in self.notes:
            self.notes.append(text)

    def note_start_only(self, label: str) -> None:
        self.was_cut = True
        self.note(f"Only the start of {label} was read; --whole reads on.")

    def suggest(self, option: str, reason: str) -> None:
        self.suggestions.setdefault(option, reason)

    def facts_of(self, label: str) -> FileFacts:
        return self.files.setdefault(label, FileFacts())

    def bad_lines(self, first: InputError, count: int = 1) -> None:
        """Stops the run, unless the user asked to skip bad lines: then a note counts them."""
        if not self.skip_bad_lines:
            cure = "; correct it, or pass --skip-bad-lines" if self.from_files else ""
            raise InputError(first.cause + cure, first.path, first.line)
        self.tally("Bad lines skipped", first, count)

    def tally(self, what: str, first: InputError, count: int = 1) -> None:
        """One note for each file, however often it happens."""
        key = what, str(first.path)
        if key not in self._tallies:
            self._tallies[key] = len(self.notes), 0, first
            self.notes.append("")
        place, before, first = self._tallies[key]
        self._tallies[key] = place, before + count, first
        self.notes[place] = f"{what}: {before + count:,}. The first: {first}."


@dataclass(frozen=True)
class Part:
    """Files that are read together, such as a day's book and its trades."""

    files: list[InputFile]
    start_ns: int
    read: Callable[[], Iterator[Updates]]
    symbol: str | None = None  # where only the file's name gives one
    label: str = ""  # for messages, where there is no file
    finish: Callable[[], None] | None = None  # notes what its rows showed, even if not all are read

    @property
    def name(self) -> str:
        return self.label or str(self.files[0])


def column_pairs(columns: ColumnNames | None) -> ColumnPairs:
    return [
        (ours, name)
        for ours, theirs in (columns or {}).items()
        for name in ([theirs] if isinstance(theirs, str) else theirs)
    ]


def wall_time(ts_ns: int, zone: tzinfo) -> str:
    seconds, fraction = divmod(ts_ns, SECOND)
    clock = f"{datetime.fromtimestamp(seconds, zone):%Y-%m-%d %H:%M:%S}"
    return clock + f".{fraction:09}".rstrip("0").rstrip(".")


def time_span(first_ns: int, last_ns: int, zone: tzinfo = UTC) -> str:
    return f"{wall_time(first_ns, zone)} to {wall_time(last_ns, zone)} {zone}"


def too_many_symbols(label: str) -> InputError:
    cause = f"the run has more than the limit of {MAX_SYMBOLS:,} symbols; pick one with --symbol"
    return InputError(cause, label)


def second_book(name: str, venue: str) -> str:
    """`venue` may as well be an expiry, or whatever else tells two books apart."""
    return f"{name} has several books; that of {venue} is named {name}@{venue}."


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")
