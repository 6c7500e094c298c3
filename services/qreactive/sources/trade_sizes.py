"""Holds the sizes of trades against the decreases of the book: are the two in one unit?"""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.records import Vector
from qreactive.messages.updates import BOOK, NO_SIDE, TRADE, Update
from qreactive.sources.levels import Integers, sizes_at

_JUDGED = 2000  # volumes; the verdict on them holds for the rest
_FEW, _MANY, _VARIED = 2, 20, 3  # volumes that agree, and different sizes among them
_LEAST_SHARE, _FAR_MORE = 0.15, 4
_A_LOT = 10  # or more. A smaller ratio comes about by chance too
_FAR_LARGER, _FAR_SMALLER = 5, 1000


class Volumes(NamedTuple):
    """What traded at one price between two books."""

    trade: Integers  # the place of its first trade, among those that were asked for
    size: Integers
    shown: Integers  # the most that the books around it had at that price
    decreases: Integers  # [volume, 3]: at that price, a book earlier, then, and a book later


def volumes_of(rows: Vector[Update], places: Integers, classes: Integers | int = 0) -> Volumes:
    """Of the trades at these places. Those of different classes are kept apart."""
    is_book = rows["kind"] != TRADE
    books, prices = np.flatnonzero(is_book), rows["trade_px"][places]
    following = (np.cumsum(is_book) - is_book)[places]
    keys = np.stack(np.broadcast_arrays(following, prices, classes))
    _, firsts, groups = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    sizes = np.zeros(len(firsts), np.int64)
    np.add.at(sizes, groups.ravel(), rows["trade_sz"][places])
    around = [rows[books[(following[firsts] + k).clip(0, len(books) - 1)]] for k in range(-2, 2)]
    shown = np.stack([sizes_at(book, prices[firsts]) for book in around], axis=1)
    follows = np.stack([book["kind"] == BOOK for book in around[1:]], axis=1)
    return Volumes(firsts, sizes, shown.max(axis=1), -np.diff(shown).clip(max=0) * follows)


def _forget_opposite_sides(rows: Vector[Update]) -> None:
    """Where the buyer's and the seller's report both come, neither names the aggressor."""
    places = np.flatnonzero(rows["trade_sz"])
    is_pair = np.diff(rows["trade_side"][places]) != 0
    for name in ("ts_ns", "trade_px", "trade_sz"):
        is_pair &= np.diff(rows[name][places]) == 0
    rows["trade_side"][np.r_[places[:-1][is_pair], places[1:][is_pair]]] = NO_SIDE


class TradeUnit:
    """One symbol's. Like a column's meaning, the unit is settled on the first rows that show it."""

    def __init__(self) -> None:
        self._ratios = Counter[float]()  # of volumes to decreases, where that is a whole multiple
        self._sizes: dict[float, set[int]] = {}
        self._volumes = self._far_larger = self._far_smaller = 0
        self.ratio = 1.0

    def snapshot(self) -> dict[str, Any]:
        sizes = [(ratio, sorted(own)) for ratio, own in self._sizes.items()]
        return vars(self) | {"_ratios": [*self._ratios.items()], "_sizes": sizes}

    def restore(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        self._ratios = Counter(dict(saved["_ratios"]))
        self._sizes = {ratio: set(own) for ratio, own in saved["_sizes"]}

    def correct(self, rows: Vector[Update]) -> None:
        self.watch(rows)
        if self.ratio == 2:
            _forget_opposite_sides(rows)
        if self.ratio != 1:
            rows["trade_sz"] = np.rint(rows["trade_sz"] / self.ratio)

    def watch(self, rows: Vector[Update]) -> None:
        if self._volumes >= _JUDGED or (rows["kind"] == TRADE).all():
            return
        if len(places := np.flatnonzero(rows["trade_sz"])[: 5 * _JUDGED]):
            self._count(volumes_of(rows[: places[-1] + 100], places))
            self.ratio = self._best_ratio()

    def finding(self, symbol: str, *, corrected: bool = True) -> str | None:
        if self.ratio != 1:
            factor = f"{max(self.ratio, 1 / self.ratio):,.0f}"
            cause = "the two are in different units, such as shares and lots"
            cause = "each trade is repeated, or counts both sides" if self.ratio == 2 else cause
            cure = f"They are {'divided' if self.ratio > 1 else 'multiplied'} by {factor}"
            return (
                f"the trades of {symbol} are {factor} times "
                f"{'larger' if self.ratio > 1 else 'smaller'} than the decreases of its book, so "
                f"{cause}. {cure if corrected else 'Fills come out wrong until you correct that'}."
            )
        for count, how in ((self._far_larger, "larger"), (self._far_smaller, "smaller")):
            if count > max(self._volumes / 2, _VARIED, _FAR_MORE * self._ratios[1]):
                return (
                    f"most trades of {symbol} are far {how} than anything in its book at their "
                    "price. Are the two in different units, such as shares, lots or money? Fills "
                    "come out wrong until they agree."
                )
        return None

    def _count(self, volumes: Volumes) -> None:
        seen = volumes.decreases.any(axis=1)
        sizes, decreases = volumes.size[seen, None], volumes.decreases[seen]
        self._volumes += len(sizes)
        self._far_larger += int((sizes[:, 0] / _FAR_LARGER > volumes.shown[seen]).sum())
        is_tiny: NDArray[np.bool_] = (decreases == 0) | (sizes < decreases / _FAR_SMALLER)
        self._far_smaller += int(is_tiny.all(axis=1).sum())
        larger, smaller = np.maximum(sizes, decreases), np.minimum(sizes, decreases)
        rows, columns = np.nonzero((decreases > 0) & (larger % smaller.clip(1) == 0))
        ratios = sizes[rows, 0] / decreases[rows, columns]
        for row, ratio in dict.fromkeys(zip(rows.tolist(), ratios.tolist(), strict=True)):
            self._ratios[ratio] += 1
            self._sizes.setdefault(ratio, set()).add(int(sizes[row, 0]))

    def _best_ratio(self) -> float:
        ratio, count = next(iter(self._ratios.most_common(1)), (1.0, 0))
        if count < max(_LEAST_SHARE * self._volumes, _FAR_MORE * self._ratios[1]):
            return 1.0
        is_varied = len(self._sizes.get(ratio, ())) >= _VARIED
        if count >= _MANY and is_varied and not 1 / _A_LOT < ratio < 1:
            return ratio
        # A trade hardly ever exceeds its decrease, so a few will do if they all agree.
        return ratio if count == self._volumes >= _FEW and ratio >= _A_LOT else 1.0
