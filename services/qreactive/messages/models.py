"""A model as it is published on the `models` topic and saved as JSON."""

import msgspec

from qreactive.messages.settings import ModelKind

FORMAT = 1


class IntensityTable(msgspec.Struct, frozen=True, kw_only=True):
    """The general form that every model takes. Volumes are in lots and rates per second."""

    aes: list[float]  # for each level
    # [level][context][row][limit, cancel, market]. Past its last row a level keeps that row's rates
    rates: list[list[list[list[float]]]]
    small: float  # Model IIb's m and l, as volumes of the first queue
    usual: float
    # With real order sizes, the largest volume of each row; otherwise row n is n AES.
    row_tops: list[float] | None = None
    # [level][row][kind][equally likely sizes]; -1 takes the whole queue
    sizes: list[list[list[list[float]]]] | None = None
    follow_rate: float  # the share of emptied first queues that the other side then took


class ModelRecord(msgspec.Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    symbol: str
    version: int
    seq: int  # the last update that it has seen
    ts_ns: int
    kind: ModelKind
    tick: float
    events: float  # how many it rests on
    seconds: float  # and how much open time
    has_trades: bool = True
    conflated: bool = False
    table: IntensityTable | None = None  # None until there is enough to estimate from
    counts: bytes | None = None  # what the estimator needs to carry on from here
    calibration: bytes | None = None  # the predictor's calibration layer
