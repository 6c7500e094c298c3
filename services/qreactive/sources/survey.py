"""Measures one symbol's books as they pass, and says where they cannot mean what was assumed."""

from typing import TypedDict

import numpy as np

from qreactive.compiled.arithmetic import gcd
from qreactive.compiled.kernels import inlined, kernel
from qreactive.compiled.records import Vector, as_records, new
from qreactive.messages.summaries import SymbolFacts
from qreactive.messages.updates import (
    ASK,
    BID,
    DEPTH,
    PRICE_SCALE,
    RESUME,
    SECOND,
    TRADE,
    Feed,
    Update,
    Updates,
)
from qreactive.model.price_bands import Bands, follow_prices, step_of
from qreactive.model.queues import shown_depth
from qreactive.sources.files.reading import Reading
from qreactive.sources.levels import Integers

_LONG_STEP_BACK_NS = 5 * SECOND  # more than two streams of one venue ever differ
_TELLING_STEPS = 20  # times that all lie on a grid by chance are fewer
_KEPT_BOOKS, _TELLING_PRICES = 200, 8
_ODDS = 16  # against so many prices all lying on a coarser step by chance
_TELLING_BAND = 4  # prices, and best quotes


class _Measures(TypedDict):
    books: int
    first_ns: int
    last_ns: int
    time_step_ns: int  # divides the time between any two books
    steps: int  # to a later time
    repeats: int  # of the same time
    steps_back: int  # long ones
    first_back_row: int
    longest_back_ns: int
    depth: int
    tick: int  # billionths
    bid: int  # the last open book's
    ask: int
    quotes: int  # how often those changed
    bands: Bands
    jump: int  # of twice the mid, when the quotes last moved clear of the previous ones
    jumps: int
    returns: int  # jumps that undid the one before


class Survey:
    def __init__(self, symbol: str) -> None:
        self._symbol, self._feed = symbol, Feed()
        self._measures, self._first_books = new(_Measures), new(Update, 0)

    def add(self, updates: Updates) -> None:
        self._feed = updates.feed
        _measure(self._measures, updates.rows)
        if len(self._first_books) < _KEPT_BOOKS:
            books = updates.rows[: 2 * _KEPT_BOOKS]
            books = books[(books["kind"] != TRADE) & books["sz"][:, :, 0].all(axis=1)]
            kept = np.concatenate([self._first_books, books])[:_KEPT_BOOKS]
            self._first_books = as_records(Update, kept)

    def facts(self, trades: str, trade_window: float | None) -> SymbolFacts:
        found, feed = self._measures[0], self._feed
        return SymbolFacts(
            books=int(found["books"]),
            first_ns=int(found["first_ns"]),
            last_ns=int(found["last_ns"]),
            tick=int(found["tick"]) / PRICE_SCALE,
            depth=int(found["depth"]),
            conflated=feed.conflated,
            trades=trades if feed.has_trades else None,
            trade_window=feed.trade_window_ns / SECOND if trade_window is None else trade_window,
        )

    def report(self, reading: Reading) -> None:
        self._report_times(reading)
        self._report_prices(reading)

    def _report_times(self, reading: Reading) -> None:
        found, horizons = self._measures[0], reading.settings.horizons
        step = int(found["time_step_ns"]) / SECOND
        shared = found["repeats"] > max(1, found["books"] // 10)
        if shared and not found["steps"] and found["last_ns"] % SECOND == 0:
            reading.note(
                f"{self._symbol}: all its books have one time, so it is only a date, or has been "
                "rounded. No fill within a horizon can be right."
            )
        elif (shared and step >= min(horizons[0], 1)) or (
            found["steps"] >= _TELLING_STEPS and step > horizons[0]
        ):
            cause = "are rounded, or lack their fraction" if shared else "are coarse"
            reading.note(
                f"{self._symbol}: its times {cause}: they step by {step:g} s. That is too coarse "
                f"for a horizon of {step:g} s or less, whose fill probability comes out wrong."
            )
            longer = [horizon for horizon in horizons if horizon > step] or [min(5 * step, 3600)]
            option = f"--horizons {','.join(f'{horizon:g}' for horizon in longer)}"
            reading.suggest(option, f"the times step by {step:g} s")
        if found["steps_back"]:
            row, longest = found["first_back_row"] + 1, found["longest_back_ns"] / SECOND
            reading.note(
                f"{self._symbol}: its time runs backwards, first at book row {row:,}, by up to "
                f"{longest:,.0f} s (times: {found['steps_back']:,}). Were rows sent again, is the "
                "date wrong after midnight, the clock one of 12 hours, or does a second instrument "
                "follow the first?"
            )

    def _report_prices(self, reading: Reading) -> None:
        found, prices = self._measures[0], np.unique(self._first_books["px"])
        prices, tick = prices[prices > 0], int(found["tick"])
        if found["returns"] > max(1, 0.6 * found["jumps"], 0.1 * found["quotes"]):
            reading.note(
                f"{self._symbol}: its prices jump back and forth (times: {found['returns']:,}), as "
                "if two instruments or venues shared one book. If a column tells them apart, pass "
                "--columns symbol=THEIRS."
            )
        if reading.settings.tick or not tick:
            return
        self._report_bands(reading)
        if fraction := _rounded_fraction(prices, tick):
            reading.note(
                f"{self._symbol}: its prices seem to be rounded from a grid of 1/{fraction}, so "
                f"the tick that they show is wrong; pass --tick {1 / fraction}."
            )
            reading.suggest(f"--tick {1 / fraction}", f"{self._symbol}'s prices are rounded")
        elif _may_be_32nds(prices, tick):
            reading.note(
                f"{self._symbol}: no price has a fraction of .32 or more, so those may be 32nds. "
                "If they are, write the prices as decimals."
            )

    def _report_bands(self, reading: Reading) -> None:
        bands = self._measures[0]["bands"]
        steps = [
            f"by {step / PRICE_SCALE:g} from {band['low'] / PRICE_SCALE:g}"
            for band in np.sort(bands["band"], order="low")
            if min(band["prices"], band["quotes"]) >= _TELLING_BAND
            and (step := step_of(bands, band))
            and (step / bands["divisor"]) ** min(band["prices"], 8) >= _ODDS
        ]
        if steps:
            reading.note(
                f"{self._symbol}: its tick depends on the price, which steps {', and '.join(steps)}"
                f". Figures in ticks count steps of {bands['divisor'] / PRICE_SCALE:g}. The advice "
                "and a backtest use only the prices that the venue has."
            )


def _rounded_fraction(prices: Integers, tick: int) -> int | None:
    """The power of two whose fractions all the prices are within their last digit of."""
    digit = 10 ** (len(str(tick)) - len(str(tick).rstrip("0")))
    for fraction in (8, 16, 32, 64, 128, 256):
        step = PRICE_SCALE // fraction
        off = np.abs((prices + step // 2) % step - step // 2)
        if len(prices) >= _TELLING_PRICES and 10 * digit < step and 0 < off.max() < digit:
            return fraction
    return None


def _may_be_32nds(prices: Integers, tick: int) -> bool:
    wholes, fractions = np.divmod(prices, PRICE_SCALE)
    if len(prices) < _TELLING_PRICES or tick > PRICE_SCALE // 100:
        return False
    # The prices run up to .31, and go on from the next whole number.
    return bool(0.3 <= fractions.max() / PRICE_SCALE < 0.32 and wholes[0] < wholes[-1])


@kernel
def _measure(measures: Vector[_Measures], rows: Vector[Update]) -> None:
    found = measures[0]
    for row in rows:
        if row["kind"] == TRADE or row["kind"] > RESUME:
            continue
        _measure_time(found, row)
        px, sz = row["px"], row["sz"]
        found["depth"] = shown_depth(sz, found["depth"])
        bid, ask = px[BID, 0], px[ASK, 0]
        if (bid != found["bid"] or ask != found["ask"]) and sz[BID, 0] and sz[ASK, 0] and bid < ask:
            for rank in range(DEPTH):
                found["tick"] = gcd(px[BID, rank], gcd(px[ASK, rank], found["tick"]))
            if found["quotes"] and (bid > found["ask"] or ask < found["bid"]):
                jump = bid + ask - found["bid"] - found["ask"]
                found["returns"] += abs(jump + found["jump"]) < abs(jump) // 4
                found["jump"], found["jumps"] = jump, found["jumps"] + 1
            found["bid"], found["ask"], found["quotes"] = bid, ask, found["quotes"] + 1
            follow_prices(found["bands"], px, sz)


@inlined
def _measure_time(found: _Measures, row: Update) -> None:
    step = row["ts_ns"] - found["last_ns"]
    if found["books"] == 0:
        found["first_ns"] = row["ts_ns"]
    elif step == 0:
        found["repeats"] += 1
    elif step > 0:
        found["steps"] += 1
        if found["time_step_ns"] != 1:
            found["time_step_ns"] = gcd(step, found["time_step_ns"])
    elif step < -_LONG_STEP_BACK_NS:
        found["first_back_row"] = found["first_back_row"] or row["source_row"]
        found["steps_back"] += 1
        found["longest_back_ns"] = max(found["longest_back_ns"], -step)
    found["books"], found["last_ns"] = found["books"] + 1, row["ts_ns"]
