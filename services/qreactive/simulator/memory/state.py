"""The two records that this engine works on: a model, and one path of it.

Volumes are whole numbers of the smallest lot.
"""

from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.records import Cube, Float32, Matrix, Vector
from qreactive.matching.resting import Resting
from qreactive.model.memory.classes import GAP_CLASSES, OCTAVES, OUTCOMES
from qreactive.model.memory.fit import CHOICES
from qreactive.model.memory.state import REGIMES, Memory
from qreactive.model.memory.top import CANCEL_ALL, KINDS, Top
from qreactive.simulator.memory.bundles import BUNDLE_ROWS, Rows
from qreactive.simulator.memory.footprint import Footprint, ImpactLaw
from qreactive.simulator.path import Model, Path

MOMENTS = 512
SHOCKS, SPELLS = 256, 64


class Moment(TypedDict):
    """A market just after an event."""

    top: Top
    memory: Memory
    hidden_price: float


class News(TypedDict):
    """See `news`. All is 0 in a market without any."""

    leans_in_a_tick: float  # between the hidden price and the mid
    sizes: Annotated[Vector[float], REGIMES]  # ticks: of a step's news, at the usual pace
    shocks: Annotated[Vector[float], SHOCKS]  # equally likely multiples of that
    spell_ends: float  # the chance of that in a step
    slowness: Annotated[Vector[float], SPELLS]  # equally likely factors on a spell's waits


class MemoryChain(Model):
    """A MemoryModel, laid out for the engine. A last axis of CHOICES is a law."""

    weights: Annotated[Matrix[Float32], BUNDLE_ROWS, OUTCOMES]
    waits: Annotated[Matrix[float], OUTCOMES, CHOICES]  # seconds, by bin
    # [KINDS * (rank > 0) + kind, the queue's octave]: volumes.
    sizes: Annotated[Cube[int], 2 * KINDS, OCTAVES, CHOICES]
    steps: Annotated[Cube[int], 2, GAP_CLASSES, CHOICES]  # ticks, by [rank > 0, gap]
    further_ranks: Annotated[Vector[int], CHOICES]
    # These two are running totals of chances.
    deep_kinds: Annotated[Cube[float], 6, OCTAVES, CANCEL_ALL + 1]  # indexed as in MemoryModel
    regime_steps: Annotated[Matrix[float], REGIMES, REGIMES]  # [from, to]
    nearest_regime: Annotated[Vector[int], REGIMES]  # among those that were seen
    revealed_sizes: Annotated[Vector[int], CHOICES]
    revealed_gaps: Annotated[Vector[int], CHOICES]  # ticks
    largest_queue: int
    widest_spread: int  # ticks
    largest_burst: float  # events
    volatility: float  # ticks over the root of a second
    traded: float  # volume a second
    impact: ImpactLaw
    news: News
    clock_step_ns: int
    moments: Annotated[Vector[Moment], MOMENTS]  # equally likely starts, from a long run


class MemoryMarket(Path):
    """One simulated path of a MemoryChain."""

    top: Top  # the market's own book, without our orders and their impact
    memory: Memory
    rows: Rows
    event_time: float  # seconds: of the last event
    regime_time: float  # and of the regime's next step
    waiting: int  # whether the next event's wait has been drawn
    wait: float  # seconds from `event_time`, at the usual pace
    wait_class: int
    word: np.uint64  # its random bits
    odds: Annotated[Vector[Float32], OUTCOMES]  # of the draw that is under way
    drawn: int  # and its outcome
    slowness: float  # of the spell
    hidden_price: float  # ticks above the mid
    # The last event.
    last_side: int
    last_rank: int
    last_kind: int
    last_price: int  # as in Top
    last_size: int
    last_queue: int  # the volume that it met

    # Our orders.
    has_our_orders: int  # or has had
    impact: ImpactLaw
    footprints: Annotated[Vector[Footprint], 2]  # by our side
    footprint_time: float  # seconds: when they were last brought up to date
    rounding: float  # from 0 to 1, so that over many paths a shift's whole ticks have its mean
    place: Resting  # at its price in the market's own book
    nearest_rank: int  # that it has had
    reach: int  # the last rank at which an event can change our place, or our best levels
    price_change: Annotated[Vector[int], 2]  # from each best level of `top` to the one that we see
    size_change: Annotated[Vector[int], 2]
    past_the_book: int  # the volume that our market orders found beyond the five levels
    our_random: np.uint64  # a stream for tactics, so that they leave the market's path alone
