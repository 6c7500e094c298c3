"""The options of the three services, checked in one place."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from qreactive.messages.arguments import Seconds, Zone, plain_fields
from qreactive.messages.errors import OptionError

ModelKind = Literal["memory", "sized", "I", "IIa", "IIb", "poisson"]
Cancellations = Literal["size-matched", "by-size", "uniform", "behind", "ahead"]

CANCELLATIONS: tuple[str, ...] = get_args(Cancellations)
ORDER_SIDES = ("bid", "ask", "buy", "sell")
REAL_SIZES = ("memory", "sized")
MAX_HORIZONS = 8
MAX_HORIZON = 3600.0
MAX_INPUTS = 8
# The names that a signal has for itself, in any release, and the folders of results by day.
_OUR_NAMES = re.compile(
    r"(?i)format|symbol|seq|ts_ns|time|source_row|status|model_version|session|closed|day|key"
    r"|(bid|ask)(_size|_(px|sz)_\d+)?|p_(up|fill).*|expected_(mid|move_.*)|volatility_[\d.]+s"
    r"|feature_.*"
)
_HOURS = re.compile(r"([01]?\d|2[0-4]):([0-5]\d)-([01]?\d|2[0-4]):([0-5]\d)")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How updates become signals. Times are in seconds of event time."""

    tick: float | None = None  # inferred unless given
    timezone: Zone | None = None  # of `hours`, and of times that a file gives without a zone
    hours: str | None = None  # estimate only within these, such as "10:00-11:30,13:00-14:30"
    trade_window: Seconds | None = None  # the furthest that a trade is from its book change
    max_silence: Seconds = 900.0  # a longer pause between updates is a closed market
    refit_updates: int = 1_000_000  # the most updates between two models
    refit_seconds: Seconds | None = None  # the most open time between two models

    model: ModelKind = "memory"
    levels: int = 3  # the paper's K
    half_life: Seconds | None = None  # of the counts, in open time

    horizons: tuple[Seconds, ...] = (1.0, 10.0, 60.0)
    calibrate: bool | None = None  # by default on with real sizes, and off for the paper's models
    cancellations: Cancellations = "size-matched"  # where they fall, relative to our own order
    inputs: tuple[str, ...] = ()  # the names of the user's own numbers, which come with the books
    features: bool = False  # whether signals carry the learners' features, and all five levels

    def __post_init__(self) -> None:
        vars(self).update(plain_fields(self))
        for name in ("tick", "max_silence", "refit_updates", "refit_seconds", "half_life"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise OptionError(f"{name} must be a positive number, not {value}")
        if self.trade_window is not None and not 0 <= self.trade_window <= 10:
            raise OptionError(f"trade_window must be 0 to 10 seconds, not {self.trade_window}")
        if self.tick is not None and (self.tick > 1e9 or Decimal(str(self.tick)).scaleb(9) % 1):
            raise OptionError(
                f"tick must be at most 1e9, with at most nine decimals, not {self.tick}"
            )
        if self.levels not in range(1, 6):
            raise OptionError(f"levels must be 1 to 5, not {self.levels}")
        require_choice("model", self.model, get_args(ModelKind))
        require_choice("cancellations", self.cancellations, CANCELLATIONS)
        horizons = tuple(sorted({float(horizon) for horizon in self.horizons}))
        if not 0 < len(horizons) <= MAX_HORIZONS or not all(
            1e-3 <= horizon <= MAX_HORIZON for horizon in horizons
        ):
            raise OptionError(
                f"horizons must be 1 to {MAX_HORIZONS} times from 0.001 to {MAX_HORIZON:g} "
                f"seconds, not {self.horizons}"
            )
        object.__setattr__(self, "horizons", horizons)
        object.__setattr__(self, "inputs", _input_names(self.inputs))
        self.zone()
        self.hour_ranges()

    @property
    def tick_billionths(self) -> int:
        """The given tick, or 0."""
        return int(Decimal(str(self.tick or 0)).scaleb(9))

    @property
    def refit_interval(self) -> float:
        """Without forgetting, an hour more of data hardly moves a model that is hours old."""
        return self.refit_seconds or (self.half_life / 4 if self.half_life else 6 * 3600.0)

    @property
    def calibrated(self) -> bool:
        return self.model in REAL_SIZES if self.calibrate is None else self.calibrate

    def zone(self, default: str = "UTC") -> ZoneInfo:
        try:
            return ZoneInfo(self.timezone or default)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise OptionError(
                f"unknown timezone {self.timezone!r}; use a name such as UTC or Asia/Shanghai"
            ) from None

    def hour_ranges(self) -> list[tuple[int, int]]:
        """Seconds after midnight. A range that ends before it starts runs through midnight."""
        ranges = []
        for text in str(self.hours).split(",") if self.hours else ():
            match = _HOURS.fullmatch(text.strip())
            parts = [int(part) for part in match.groups()] if match else [0] * 4
            start, stop = parts[0] * 3600 + parts[1] * 60, parts[2] * 3600 + parts[3] * 60
            if start == stop or max(start, stop) > 86400:
                raise OptionError(f"hours must look like 10:00-15:00, not {text!r}")
            ranges.append((start, stop))
        return ranges


def _input_names(given: object) -> tuple[str, ...]:
    if isinstance(given, str):
        given = [name.strip() for name in given.split(",") if name.strip()]
    names = tuple(given) if isinstance(given, Iterable) else (given,)
    for name in names:
        if not (isinstance(name, str) and 0 < len(name) <= 100 and name.isprintable()):
            raise OptionError(f"inputs must be the names of columns, and {name!r:.60} is none")
        if _OUR_NAMES.fullmatch(name) or names.count(name) > 1:
            raise OptionError(f"signals already have a column {name}; give that input another name")
    if len(names) > MAX_INPUTS:
        raise OptionError(f"there can be {MAX_INPUTS} inputs at most, not {len(names)}")
    return tuple(map(str, names))


def side_index(side: object) -> int:
    """Of one's own order: BID for `bid` or `buy`, and ASK for `ask` or `sell`."""
    side = side.lower() if isinstance(side, str) else side
    require_choice("side", side, ORDER_SIDES)
    return ORDER_SIDES.index(str(side)) % 2


def require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise OptionError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
