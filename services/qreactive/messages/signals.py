"""What the predictor publishes: signals, and how well they have done."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from qreactive.messages.events import STALE, STATUS_NAMES
from qreactive.messages.targets import QUOTE_NAMES, Kind, forecast_names, move_names
from qreactive.messages.updates import NO_ROW

FORMAT = 1
NO_MODEL = -1
RECENT_SECONDS = 7200  # of a scoreboard's recent window

KEY_NAMES = ("seq", "ts_ns", "source_row", "status", "model_version")
SEQ, TS_NS, SOURCE_ROW, STATUS, MODEL_VERSION = range(len(KEY_NAMES))
BEST_PRICE, BEST_SIZE, EXPECTED_MID = map(QUOTE_NAMES.index, ("bid", "bid_size", "expected_mid"))


@cache
def value_names(horizons: tuple[float, ...], extras: tuple[str, ...] = ()) -> tuple[str, ...]:
    published = forecast_names(horizons)
    raw = (f"{name}_raw" for name in published)
    return (*QUOTE_NAMES, *published, *raw, *move_names(horizons), *extras)


@cache
def _blank_record(horizons: tuple[float, ...], extras: tuple[str, ...]) -> dict[str, Any]:
    names = "symbol", *KEY_NAMES, *value_names(horizons, extras)
    return {"format": FORMAT} | dict.fromkeys(names)


@cache
def _json_type(horizons: tuple[float, ...], extras: tuple[str, ...]) -> type[msgspec.Struct]:
    names = {f"field_{at}": name for at, name in enumerate(_blank_record(horizons, extras))}
    return msgspec.defstruct("Signal", [*names], rename=names, gc=False)


@dataclass(slots=True)  # not frozen: that costs a microsecond for each update
class SignalBatch:
    """Consecutive signals of one symbol, stored by column."""

    symbol: str
    horizons: tuple[float, ...]
    keys: NDArray[np.int64]  # [KEY_NAMES, signal]
    values: NDArray[np.float64]  # [names, signal]; NaN stands for null
    extras: tuple[str, ...] = ()  # the last of the names: the user's inputs, then any features

    @property
    def names(self) -> tuple[str, ...]:
        return value_names(self.horizons, self.extras)

    def __len__(self) -> int:
        return int(self.keys.shape[1])

    def slice(self, start: int, stop: int | None = None) -> "SignalBatch":
        keys, values = self.keys[:, start:stop], self.values[:, start:stop]
        return SignalBatch(self.symbol, self.horizons, keys, values, self.extras)

    def last(self) -> "SignalBatch":
        """As a copy, lest a large batch stay in memory."""
        keys, values = self.keys[:, -1:].copy(), self.values[:, -1:].copy()
        return SignalBatch(self.symbol, self.horizons, keys, values, self.extras)

    def gone_stale(self) -> "SignalBatch":
        """The last signal again, to say that it no longer holds."""
        notice = self.last()
        notice.keys[STATUS], notice.values[:] = STALE, np.nan
        return notice

    def record(self, index: int) -> dict[str, Any]:
        """One signal as it goes out in JSON."""
        seq, ts_ns, source_row, status, version = self.keys[:, index].tolist()
        signal = _blank_record(self.horizons, self.extras).copy()  # a dict that never has to grow
        signal["symbol"], signal["seq"], signal["ts_ns"] = self.symbol, seq, ts_ns
        signal["source_row"] = None if source_row == NO_ROW else source_row
        signal["status"] = STATUS_NAMES[status]
        signal["model_version"] = None if version == NO_MODEL else version
        values = self.values[:, index].tolist()
        if math.isnan(sum(values)):
            values = [None if math.isnan(value) else value for value in values]
        signal.update(zip(self.names, values, strict=False))
        return signal

    def last_as_json(self) -> bytes:
        """`record(-1)`, encoded. A struct takes half the time of a dict, and writes NaN as null."""
        seq, ts_ns, source_row, status, version = self.keys[:, -1].tolist()
        row, model = (
            None if source_row == NO_ROW else source_row,
            None if version == NO_MODEL else version,
        )
        head = FORMAT, self.symbol, seq, ts_ns, row, STATUS_NAMES[status], model
        kind = _json_type(self.horizons, self.extras)
        return msgspec.json.encode(kind(*head, *self.values[:, -1].tolist()))


class ReliabilityBin(msgspec.Struct, frozen=True):
    """The resolved predictions that fell in one tenth of the range."""

    cases: int
    predicted: float
    observed: float


class SpreadClass(msgspec.Struct, frozen=True):
    """The resolved predictions that were made at spreads of so many ticks."""

    narrowest: int
    widest: int | None  # None for the last class
    cases: int
    predicted: float
    observed: float
    calibration_error: float

    @property
    def label(self) -> str:
        if self.widest is None:
            return f"{self.narrowest}+"
        return (
            f"{self.narrowest}-{self.widest}" if self.widest > self.narrowest else f"{self.widest}"
        )


class RecentScore(msgspec.Struct, frozen=True):
    """Of the predictions that were made in the last two hours."""

    cases: int
    skill: float
    skill_error: float | None
    calibration_error: float


class TargetScore(msgspec.Struct, frozen=True):
    """Skill is 1 - Brier score / the baseline's: above 0 beats a regression on queue imbalance.

    Amounts are in ticks. The baseline of the mid's move is none, that of its root mean square the
    last minutes', and that of an order's move, cost or real fill the mean of the earlier ones.
    """

    target: str  # "up", "fill", "fill_10s", ..., "order_best_10s", ...
    cases: int
    brier: float
    raw_brier: float
    baseline_brier: float
    skill: float
    raw_skill: float
    calibration_error: float
    reliability: list[ReliabilityBin]
    skill_error: float | None = None  # one standard error; None while there are few cases
    kind: Kind = "probability"
    slope: float | None = None  # what happened over what was said, unless it is a probability
    by_spread: list[SpreadClass] = []
    recent: RecentScore | None = None
    inputs_gain: float | None = None  # the part of the skill that the user's inputs have added
    inputs_gain_error: float | None = None


class ModelInUse(msgspec.Struct, frozen=True, kw_only=True):
    version: int
    seq: int
    ts_ns: int
    events: float
    pinned: bool = False
    note: str = ""  # of the command that put it in use, if one did


class Scoreboard(msgspec.Struct, frozen=True, kw_only=True):
    """One symbol's predictions against what the market then did. A target appears once resolved."""

    format: int = FORMAT
    symbol: str
    seq: int
    ts_ns: int
    targets: list[TargetScore]
    calibration: bytes | None = None  # the calibration layer, to be saved with the model
    model: ModelInUse | None = None
    closed: bool = False  # its session has ended, or it is silent in its quiet hours
