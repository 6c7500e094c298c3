"""A trade that a table gives more than once."""

from typing import TypedDict

import numpy as np

from qreactive.compiled.records import Vector, as_records, new
from qreactive.messages.updates import SECOND, TRADE, Update
from qreactive.sources.levels import Integers, Mask, sizes_at

_NEARLY_ALL, _LEAST_SHARE, _MOST_BORNE_OUT = 0.9, 0.1, 0.25
_KEPT, _ID_LASTS_NS = 4096, 60 * SECOND  # ids may start again each day


class LastTrades:
    """One symbol's, in a table whose every row may carry on the last trade until the next."""

    def __init__(self) -> None:
        self._last = new(Update)  # as it was given
        self._rows = self._traded = self._repeats = self._borne_out = 0
        self._trade_types = set[int]()  # of the rows that have brought a new trade
        self.left_out = 0

    def correct(self, rows: Vector[Update], types: Integers | None) -> None:
        """An equal trade in the next row counts as a new one only if that row's type says so."""
        both = as_records(Update, np.concatenate([self._last, rows]))
        old, now, self._last = both[:-1], both[1:], both[-1:].copy()
        repeats = now["trade_sz"] > 0
        for name in ("trade_px", "trade_sz", "trade_side"):
            repeats &= old[name] == now[name]
        self._count(old, now, repeats)
        is_carried_on = (
            self._traded >= _NEARLY_ALL * self._rows
            and self._repeats >= max(_LEAST_SHARE * self._rows, 2)
            and self._borne_out < _MOST_BORNE_OUT * self._repeats
        )
        if types is not None and is_carried_on:
            is_new = (now["trade_sz"] > 0) & ~repeats & (old["ts_ns"] > 0)
            self._trade_types.update(np.unique(types[is_new]).tolist())
            of_trades = np.isin(types, [*self._trade_types])
            repeats &= ~of_trades if 2 * (of_trades & repeats).sum() < repeats.sum() else True
        if is_carried_on:
            rows["trade_sz"][repeats], self.left_out = 0, self.left_out + int(repeats.sum())

    def _count(self, old: Vector[Update], now: Vector[Update], repeats: Mask) -> None:
        """Real trades that are equal each make the queue fall. So do cancellations of that size,
        but about as many new orders make it rise."""
        decreases = sizes_at(old, now["trade_px"]) - sizes_at(now, now["trade_px"])
        falls = (decreases == now["trade_sz"]) & (decreases > 0) & (now["kind"] != TRADE)
        earlier = np.cumsum(falls) - falls
        earlier -= np.maximum.accumulate(np.where(repeats, 0, earlier))
        self._rows += int((np.maximum.accumulate(now["trade_sz"] > 0) | (self._rows > 0)).sum())
        self._traded += int(np.count_nonzero(now["trade_sz"]))
        self._repeats += int(repeats.sum())
        rises = repeats & (decreases == -now["trade_sz"]) & (now["kind"] != TRADE)
        self._borne_out += int((falls & (earlier > 0)).sum() - rises.sum())


class TableTrade(TypedDict):
    arrival_ns: int
    ts_ns: int
    price: int  # billionths
    digits: int  # its size is digits * 10 ** exponent lots: its books have yet to set the unit
    exponent: int
    side: int  # the one that was hit, or NO_SIDE
    origin: int  # the number of its venue
    id: int  # a hash, or 0
    stretch: int  # of the tables. Another starts wherever the time steps back


class Resent:
    """One symbol's, in a table of trades. Equal fills are common, so a copy must have the first
    one's id, or come after a step back in time."""

    def __init__(self) -> None:
        self._recent, self.left_out = new(TableTrade, 0), 0

    def without_copies(self, trades: Vector[TableTrade]) -> Vector[TableTrade]:
        both = as_records(TableTrade, np.concatenate([self._recent, trades]))
        if len(trades) and (both["id"].any() or np.ptp(both["stretch"])):
            copies = _copies(both)[len(self._recent) :]
            trades, self.left_out = trades[~copies], self.left_out + int(copies.sum())
        self._recent = both[-_KEPT:].copy()
        return trades


def _copies(trades: Vector[TableTrade]) -> Mask:
    has_id = trades["id"] != 0
    sizes = trades["digits"] * 10.0 ** trades["exponent"].clip(-30, 30)
    keys = trades["ts_ns"], sizes.astype(np.float32), trades["price"], trades["origin"]
    order = np.lexsort((*keys, identity := np.where(has_id, trades["id"], trades["side"])))
    is_same = np.diff(keys[0][order]) <= _ID_LASTS_NS * has_id[order][1:]
    for key in (*keys[1:], identity):
        is_same &= key[order][1:] == key[order][:-1]
    places = np.arange(len(order))
    firsts = np.maximum.accumulate(np.where(np.r_[False, is_same], 0, places))
    stretches, copies = trades["stretch"][order], np.empty(len(order), bool)
    copies[order] = (firsts < places) & (has_id[order] | (stretches != stretches[firsts]))
    return copies
