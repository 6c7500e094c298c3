"""A question about one's own order, checked against the book that it is asked of."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from qreactive.compiled.records import Vector
from qreactive.matching.rules import beyond
from qreactive.messages.errors import OptionError
from qreactive.messages.events import OK, STATUS_NAMES, EventBatch
from qreactive.messages.orders import ticks_of
from qreactive.messages.settings import MAX_HORIZON, side_index
from qreactive.messages.updates import ASK, DEPTH, PRICE_SCALE, SIDE_NAMES
from qreactive.model.memory.state import Memory
from qreactive.predictor.recent import Recent

UNKNOWN = -1.0
_LARGEST = 1e15


@dataclass(frozen=True)
class Book:
    """The queues on the tick grid, in lots: [side][level], UNKNOWN where they cannot be seen."""

    queues: tuple[tuple[float, ...], ...]
    reference: int = 1  # in half ticks
    tick: int = PRICE_SCALE  # in billionths
    best: tuple[int, int] = (0, 1)  # in ticks
    # For the memory model: each side's occupied (price in ticks, lots), and the Memory.
    levels: tuple[tuple[tuple[int, float], ...], ...] = ()
    memory: Memory | None = None
    shown: Mapping[tuple[int, int], float] | None = None  # as in Latest

    @staticmethod
    def of_best(bid: float, ask: float) -> "Book":
        """A spread of one tick, and nothing known behind it."""
        if not (0 < bid <= _LARGEST and 0 < ask <= _LARGEST):
            raise OptionError(f"bid and ask must be positive sizes, not {bid} and {ask}")
        queues = tuple((size, *[UNKNOWN] * (DEPTH - 1)) for size in (bid, ask))
        return Book(queues, levels=(((0, bid),), ((1, ask),)))

    @staticmethod
    def at(
        batch: EventBatch,
        recent: Vector[Recent] | None = None,
        shown: Mapping[tuple[int, int], float] | None = None,
    ) -> "Book":
        """`recent` has followed the books up to the batch's last."""
        require_usable(batch)
        state, units = batch.states[-1], 10**batch.feed.size_decimals
        queues = tuple(
            tuple(size / units if size >= 0 else UNKNOWN for size in side)
            for side in state["queue"].tolist()
        )
        tick = int(state["tick"])
        bid, ask = state["px"][:, 0].tolist()
        levels = tuple(
            tuple((price // tick, size / units) for price, size in zip(*side, strict=True) if size)
            for side in zip(state["px"].tolist(), state["sz"].tolist(), strict=True)
        )
        memory = None if recent is None else recent.copy()[0]["memory"]
        best = bid // tick, ask // tick
        return Book(queues, int(state["reference"]), tick, best, levels, memory, shown)

    def level_of(self, side: int, ticks: int) -> int:
        """From 0 at the reference price; negative across it."""
        return ((2 * ticks - self.reference) * (2 * side - 1) - 1) >> 1

    def volume_at(self, side: int, ticks: int) -> float:
        level = self.level_of(side, ticks)
        if level < DEPTH:
            return 0.0 if level < 0 else self.queues[side][level]
        shown = self.levels[side]
        return UNKNOWN if beyond(side, ticks, shown[-1][0]) > 0 else dict(shown).get(ticks, 0.0)


class FillQuestion(NamedTuple):
    """At `price`, or `level` - 1 ticks behind the best. By default last in the best queue."""

    side: str | None
    size: float | None
    horizon: float
    price: float | None = None
    level: int | None = None
    ahead: float | None = None
    shadow: bool = False
    fresh: bool = False


class Query(NamedTuple):
    """A FillQuestion that has been checked against a book."""

    side: int
    ticks: int  # the price
    size: float
    ahead: float | None  # None for the back of a queue that cannot be seen
    horizon: float


def check_amounts(size: float | None, ahead: float | None, horizon: float, longest: float) -> float:
    """Returns the size."""
    if size is None or not 0 < size <= _LARGEST:
        raise OptionError(f"size must be a positive number, not {size}")
    if not 0 < horizon <= longest:
        raise OptionError(f"horizon must be above 0 and at most {longest:g} s, not {horizon}")
    if ahead is not None and not 0 <= ahead <= _LARGEST:
        raise OptionError(f"ahead must be a number from 0, not {ahead}")
    return size


def require_usable(book: EventBatch) -> None:
    if (status := book.states["status"][-1]) != OK:
        name = STATUS_NAMES[status]
        raise OptionError(f"{book.symbol} has no usable book now: its status is {name}")


def checked_query(book: Book, levels: int | None, question: FillQuestion) -> Query:
    """`levels` are the ticks that the model covers, or None if it takes any price that is shown."""
    side, size, horizon, price, level, ahead = question[:6]
    ours, size = side_index(side), check_amounts(size, ahead, horizon, MAX_HORIZON)
    ticks = _price_in_ticks(book, ours, price, level)
    visible = book.volume_at(ours, ticks)
    if book.level_of(ours, ticks) >= (levels or DEPTH) and (levels or visible == UNKNOWN):
        covered = f"the model covers {levels} ticks on each side of the reference price"
        raise OptionError(
            f"{f'level {level or 1}' if price is None else f'the price {price}'} is out of sight: "
            f"{covered if levels else 'it lies past the last level that the book shows'}"
        )
    if visible == UNKNOWN:
        return Query(ours, ticks, size, ahead, horizon)
    if book.shown:  # a new order waits behind our own too
        visible += book.shown.get((ours, ticks * book.tick), 0.0)
    if ahead is not None and ahead > visible * (1 + 1e-9):
        raise OptionError(f"ahead is {ahead:g}, which is more than the queue holds ({visible:g})")
    return Query(ours, ticks, size, visible if ahead is None else ahead, horizon)


def _price_in_ticks(book: Book, side: int, price: float | None, level: int | None) -> int:
    outward = 1 if side == ASK else -1
    if price is None:
        if level is not None and level < 1:
            raise OptionError(f"level counts from 1, the best price; not {level}")
        return book.best[side] + outward * ((level or 1) - 1)
    if level is not None:
        raise OptionError("give a price or a level, not both")
    ticks = ticks_of(price, book.tick)
    if (ticks - book.best[1 - side]) * outward <= 0:
        raise OptionError(
            f"at {price} the order would trade at once: the best {SIDE_NAMES[1 - side]} is "
            f"{book.best[1 - side] * book.tick / PRICE_SCALE}"
        )
    return ticks
