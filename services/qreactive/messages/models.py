"""A model as it is published on the `models` topic and saved as JSON."""

from typing import Literal

import msgspec

from qreactive.messages.display import Brief, Figure, Frame, Shown, views
from qreactive.messages.settings import ModelKind

FORMAT = 1

Action = Literal["load", "pin", "unpin", "drop"]


class SizeLaws(Brief, msgspec.Struct, frozen=True, kw_only=True):
    """Real order sizes, in lots. Kinds are limit, cancel and market."""

    row_tops: list[float]  # the largest volume of each row; row 0 is the empty queue
    whole: list[list[list[float]]]  # [level][row][kind]: the chance that it takes the whole queue
    partial: list[list[list[list[float]]]]  # [level][row][kind]: otherwise, equally likely sizes
    occupation: list[list[float]]  # [level][row]: the share of time
    lot: float  # every size is a multiple of this


class IntensityTable(Brief, msgspec.Struct, frozen=True, kw_only=True):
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


class MemoryModel(Brief, msgspec.Struct, frozen=True, kw_only=True):
    """The memory model. `qreactive.model.memory` defines its classes and its factors' rows.

    A law is a list of equally likely values. Where laws or rows are keyed by a class, one that is
    absent takes the nearest that is present, or for a factor without an order, weights of 1.
    """

    lot: float  # every size is a multiple of this
    clock_step: float  # and every wait of this many seconds
    factors: dict[str, dict[int, list[float]]]  # [factor][row]: a weight for each outcome
    waits: list[list[float]]  # seconds: the law within each bin
    regimes: dict[int, dict[int, float]]  # [from][to]: how often a step went so
    sizes: dict[str, dict[int, list[float]]]  # [kind][octave of the queue]: the law, in lots
    steps: dict[str, dict[int, list[float]]]  # [kind][class of the gap]: the law, in ticks
    # [3 * (rank > 1) + class of the gap, up to 2][octave of the queue]: the odds of each kind of
    # event behind the touch, from join to cancel_all.
    deep_kinds: list[dict[int, list[float]]]
    further_ranks: list[float]  # the odds of the third, fourth and fifth price
    revealed_sizes: list[float]  # the laws of a level that scrolls into view: lots,
    revealed_gaps: list[float]  # and ticks from the level before it
    # The most that was seen. Past these, the simulator pushes back.
    largest_queue: float  # lots
    widest_spread: int  # ticks
    largest_burst: float  # events
    reversion: float  # the share of our own orders' impact that fades; only for the reader
    # The scale of that impact. At 0 the data was too short, and the simulated market's serves.
    volatility: float = 0.0  # ticks over the root of a second
    traded: float = 0.0  # lots a second


class Cause(msgspec.Struct, frozen=True):
    """The command that made a record of `models`. That of a `drop` holds no model."""

    id: str
    offset: int  # in the commands topic
    action: Action
    pinned: bool  # no other model follows until the next command
    note: str


class ModelRecord(Shown, msgspec.Struct, frozen=True, kw_only=True):
    """One symbol's model, with all that it takes to carry on learning."""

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
    table: IntensityTable | None = None  # None until enough has happened near the mid
    # Of the kind `memory`, whose `table` is the sized one. None while that must serve instead.
    memory: MemoryModel | None = None
    counts: bytes | None = None  # what the estimator needs to carry on from here
    calibration: bytes | None = None  # the predictor's calibration layer
    latest_ns: int = 0  # the latest time that a model which it started from had seen
    command: Cause | None = None

    @property
    def is_drop(self) -> bool:
        return self.command is not None and self.command.action == "drop"

    def to_frame(self) -> Frame:
        """The raw probabilities at a spread of one tick, by the lots in each best queue."""
        return views().probability_table(self)

    def plot(self) -> Figure:
        """Those probabilities, as a plotly figure."""
        return views().figure(self)

    def _overview(self) -> Frame:
        return views().model_facts(self)

    def _headline(self) -> str:
        basis = f"from {self.events:,.0f} events in {self.seconds / 60:,.0f} min"
        return f"{self.symbol}, {self.kind} model, {basis if self.events else 'from a table'}"


def is_fitted(model: ModelRecord) -> bool:
    """A market whose spread is always wide has a memory model, and no table."""
    return bool(model.table or model.memory)


def event_size(model: ModelRecord) -> float:
    """The lots in an average event at the first level, or without a table in a new best price."""
    if model.table:
        return model.table.aes[0]
    assert model.memory
    sizes = [size for law in model.memory.sizes["improve"].values() for size in law]
    return sum(sizes) / len(sizes)
