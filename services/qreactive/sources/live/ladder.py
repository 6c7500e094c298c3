"""A deep book that is kept from changes to its levels, and knows how far it can be trusted."""

import math
from bisect import bisect_left, insort
from collections.abc import Iterable, Iterator

from qreactive.messages.updates import ASK, BID, DEPTH
from qreactive.sources.live.rows import Level, Top, best_levels, top_of


class Ladder:
    """One side. A key is a price, negated for bids, so that keys rise away from the best."""

    def __init__(self, side: int) -> None:
        self._side, self._outward = side, -1 if side == BID else 1
        self._sizes: dict[int, int] = {}
        self.keys: list[int] = []
        self.sight: float = -math.inf  # every level up to this key is known

    def __iter__(self) -> Iterator[Level]:
        return ((key * self._outward, self._sizes[key]) for key in self.keys)

    def apply(self, levels: Iterable[Level]) -> None:
        """Each size is the level's new total, and 0 deletes it."""
        keys, sizes = self.keys, self._sizes
        for price, size in levels:
            key = price * self._outward
            if size:
                if key not in sizes:
                    insort(keys, key)
                sizes[key] = size
            elif sizes.pop(key, 0):
                del keys[bisect_left(keys, key)]

    def load(self, levels: Iterable[Level], depth: int) -> None:
        """Take a snapshot. One with fewer levels than the `depth` asked for is the whole side."""
        self.apply(levels)
        self.sight = self.keys[-1] if len(self.keys) >= depth else math.inf

    def cut(self, depth: int) -> None:
        if len(self.keys) > depth:
            for key in self.keys[depth:]:
                del self._sizes[key]
            del self.keys[depth:]
            self.sight = min(self.sight, self.keys[-1])

    def best(self, tick: int) -> list[Level] | None:
        """None if too little is in sight. A grouped book may stop short, as its Feed says."""
        levels = best_levels(self, self._side, tick)
        known = [level for level in levels if level[0] * self._outward <= self.sight]
        return known if len(known) >= (1 if tick else DEPTH) or self.sight == math.inf else None


class DeepBook:
    def __init__(self) -> None:
        self.bids, self.asks = Ladder(BID), Ladder(ASK)

    def crossed(self) -> bool:
        bids, asks = self.bids.keys, self.asks.keys
        return bool(bids and asks) and -bids[0] >= asks[0]

    def top(self, tick: int) -> Top | None:
        bids, asks = self.bids.best(tick), self.asks.best(tick)
        return None if bids is None or asks is None else top_of(bids, asks)
