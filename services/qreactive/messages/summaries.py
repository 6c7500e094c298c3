"""A replay's summary.json."""

import math

import msgspec

from qreactive.messages.display import Frame, Shown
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


class AsLive(msgspec.Struct, frozen=True, kw_only=True):
    """How much of what an archive holds a replay has given again, bit for bit."""

    signals: int
    same_signals: int
    first_difference: int | None  # its seq
    order_updates: int
    same_order_updates: int


class SymbolSummary(msgspec.Struct, frozen=True, kw_only=True):
    tally: dict[str, int]  # as `Normaliser.tally` gives it
    scoreboard: list[TargetScore]
    warnings: list[str]  # each reads on from the symbol
    days: dict[str, list[TargetScore]] = {}  # each day's own scoreboard, by its date
    look_ahead: bool = False  # whether its starting model had seen this data, or later data
    as_live: AsLive | None = None


_RECENT_COLUMNS = ("recent_cases", "recent_skill", "recent_calibration_error")


def _recent_figures(score: TargetScore) -> tuple[int, float, float]:
    if score.recent is None:
        return 0, math.nan, math.nan
    return score.recent.cases, score.recent.skill, score.recent.calibration_error


class Summary(Shown, msgspec.Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    symbols: dict[str, SymbolSummary]
    notes: list[str]
    input: InputFacts | None = None  # of a replay of files or tables
    failed: dict[str, str] = {}  # in a run by day: the cause, by the symbol or else the file

    def to_frame(self, by_day: bool = False) -> Frame:
        """The scoreboard: a row for each symbol and target, and if wanted for each day."""
        import pandas as pd

        nested = ("reliability", "by_spread", "recent")
        figures = [name for name in TargetScore.__struct_fields__ if name not in nested]
        rows = [
            (symbol, day, *(getattr(score, name) for name in figures), *_recent_figures(score))
            for symbol, about in self.symbols.items()
            for day, scores in (about.days if by_day else {"": about.scoreboard}).items()
            for score in scores
        ]
        frame = pd.DataFrame(rows, columns=["symbol", "day", *figures, *_RECENT_COLUMNS])
        frame = frame.set_index(["symbol", "day", "target"])
        return frame if by_day else frame.droplevel("day")

    def overall(self) -> Frame:
        """A row for each target. The mean skill counts each symbol once."""
        by_target = self.to_frame().groupby("target", sort=False)
        return by_target.agg(
            symbols=("cases", "size"),
            cases=("cases", "sum"),
            skill=("skill", "mean"),
            skill_error=("skill", "sem"),
            lowest_skill=("skill", "min"),
        )

    def _headline(self) -> str:
        return "; ".join(
            f"{symbol}, {about.tally['updates']:,} updates"
            + "".join(
                f", skill {s.skill:+.1%} on the up-move"
                for s in about.scoreboard
                if s.target == "up"
            )
            + ", WITH LOOK-AHEAD" * about.look_ahead
            for symbol, about in self.symbols.items()
        )


def failure(name: str, cause: str) -> str:
    """`name` is a symbol, or else the file that the cause begins with."""
    return cause if cause.startswith((f"{name}:", f"{name},")) else f"{name} failed: {cause}"
