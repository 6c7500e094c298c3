"""A live feed's ladder, which knows how far from the best price it can be trusted."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from qreactive.compiled.kernels import kernel
from qreactive.compiled.records import Matrix, Vector, new, new_matrix
from qreactive.messages.updates import ASK, BID, DEPTH
from qreactive.sources.ladder import Ladder, PriceLevel, find_level, grown, resize_level
from qreactive.sources.levels import Integers
from qreactive.sources.live.parsing import LARGEST
from qreactive.sources.live.rows import Level, Top, best_levels, top_of
from qreactive.sources.live.state import BookState

_OUTWARD = {BID: -1, ASK: 1}
_READ_AT_ONCE = 10


class DeepBook:
    def __init__(self) -> None:
        self._ladders, self._levels = new(Ladder), new_matrix(PriceLevel, 2, 0)
        self._ladder = self._ladders[0]
        self._count = self._ladder["count"]
        # Each side's levels are all known up to this price. A bid's is negated, so more is further.
        self._sight = [-math.inf, -math.inf]

    def levels(self, side: int) -> Iterator[Level]:
        """From the best price outwards."""
        for end in range(self._count[side], 0, -_READ_AT_ONCE):
            stretch = self._levels[side, max(end - _READ_AT_ONCE, 0) : end].tolist()
            for price, size, _ in reversed(stretch):
                yield price, size

    def apply(self, side: int, changes: Sequence[Level]) -> None:
        """Each size is the level's new total, and 0 deletes it."""
        if changes:
            # A size that is too large is refused if it ever comes into the top five.
            pairs = np.array([(price, min(size, LARGEST)) for price, size in changes], np.int64)
            self._levels = grown(self._levels, self._ladder, len(pairs))
            _set_levels(self._ladders, self._levels, side, pairs)

    def load(self, side: int, levels: Sequence[Level], depth: int) -> None:
        """Take a snapshot. One with fewer levels than the `depth` asked for is the whole side."""
        self.apply(side, levels)
        self._sight[side] = self._furthest(side) if self._count[side] >= depth else math.inf

    def state(self) -> BookState:
        bid, ask = (int(max(-LARGEST, min(sight, LARGEST))) for sight in self._sight)
        return BookState([*self.levels(BID)], [*self.levels(ASK)], (bid, ask))

    def restore(self, state: BookState) -> None:
        """Into an empty book."""
        self.apply(BID, state.bids[::-1])  # inwards, so that no level has to be moved
        self.apply(ASK, state.asks[::-1])
        self._sight = [
            sight if abs(sight) < LARGEST else math.inf if sight > 0 else -math.inf
            for sight in state.sight
        ]

    def cut(self, side: int, depth: int) -> None:
        if (surplus := self._count[side] - depth) > 0:
            self._levels[side, :depth] = self._levels[side, surplus : surplus + depth]
            self._count[side] = depth
            self._sight[side] = min(self._sight[side], self._furthest(side))

    def trust_window(self, side: int, depth: int) -> None:
        """For a feed that keeps the best `depth` levels complete."""
        if self._count[side] == depth:
            self._sight[side] = self._furthest(side)

    def trust_up_to_opposite(self, side: int) -> None:
        """No order rests at or across the opposite best price, so those prices are known."""
        if self._count[1 - side]:
            self._sight[side] = max(self._sight[side], self._best(1 - side) * _OUTWARD[side])

    def crossed(self) -> bool:
        return bool(self._count[BID] and self._count[ASK]) and self._best(BID) >= self._best(ASK)

    def top(self, tick: int) -> Top | None:
        bids, asks = self._known_top(BID, tick), self._known_top(ASK, tick)
        return None if bids is None or asks is None else top_of(bids, asks)

    def _known_top(self, side: int, tick: int) -> list[Level] | None:
        """None if too little is in sight. A grouped book may stop short, as its Feed says."""
        levels, sight = best_levels(self.levels(side), side, tick), self._sight[side]
        known = [level for level in levels if level[0] * _OUTWARD[side] <= sight]
        return known if len(known) >= (1 if tick else DEPTH) or sight == math.inf else None

    def _best(self, side: int) -> int:
        return int(self._levels[side, self._count[side] - 1]["price"])

    def _furthest(self, side: int) -> int:
        return int(self._levels[side, 0]["price"]) * _OUTWARD[side]


@kernel
def _set_levels(
    ladders: Vector[Ladder], levels: Matrix[PriceLevel], side: int, pairs: Integers
) -> None:
    ladder = ladders[0]
    for index in range(len(pairs)):
        price, size = pairs[index, 0], pairs[index, 1]
        resize_level(ladder, levels, side, find_level(ladder, levels, side, price), size)
