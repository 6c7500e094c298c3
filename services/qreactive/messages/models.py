"""A model as it is published on the `models` topic and saved as JSON."""

import msgspec

from qreactive.messages.settings import ModelKind

FORMAT = 1


class SizeLaws(msgspec.Struct, frozen=True, kw_only=True):
    """Real order sizes, in lots. Kinds are limit, cancel and market."""

    row_tops: list[float]  # the largest volume of each row; row 0 is the empty queue
    whole: list[list[list[float]]]  # [level][row][kind]: the chance that it takes the whole queue
    partial: list[list[list[list[float]]]]  # [level][row][kind]: otherwise, equally likely sizes
    occupation: list[list[float]]  # [level][row]: the share of time
    lot: float  # every size is a multiple of this


class IntensityTable(msgspec.Struct, frozen=True, kw_only=True):
    """The general form that every model takes. Volumes are in lots and rates per second."""

    aes: list[float]  # for each level
    # [level][context][row][limit, cancel, market]. Past its last row a level keeps those rates.
    # The first level has one context, or four: the opposite queue is empty, small, usual or large.
    # A deeper level has one, or two: all nearer queues are empty, or not.
    rates: list[list[list[list[float]]]]
    small: float  # Model IIb's m and l, as volumes of the first queue
    usual: float
    follow_rate: float  # the share of emptied first queues that the other side then took
    sizes: SizeLaws | None = None  # without them every event is one AES, and row n is n AES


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
