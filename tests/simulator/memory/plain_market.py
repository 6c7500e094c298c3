"""The memory model as the manual describes it, straight from a saved model's factors.

It shares no code with the kernel, and takes its random numbers in the same order.
"""

import math
from bisect import bisect_right

import numpy as np

from qreactive.model.memory.top import KIND_NAMES

JOIN, IMPROVE, CANCEL_PART, CANCEL_ALL, TRADE_PART, TRADE_ALL = range(6)
DRAWN_IN_ORDER = np.arange(16).reshape(4, 4).T.ravel()


def split_mix(word):
    while True:
        mixed = word = (word + 0x9E3779B97F4A7C15) % 2**64
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            mixed = (mixed ^ mixed >> shift) * factor % 2**64
        yield mixed ^ mixed >> 31


def time_class(seconds):
    return (seconds > 0) + bisect_right([2**-14, 2**-8, 2**-4, 1], seconds)


def half_octave(value):
    fraction, exponent = math.frexp(value)
    return 2 * (exponent - 1) + (fraction >= 0.75)


def gap_class(ticks):
    return bisect_right([2, 3, 4, 6, 10, 18, 34, 66, 130], ticks)


def nearest(by_class, wanted):
    return by_class[min(sorted(by_class), key=lambda present: abs(present - wanted))]


def from_law(law, choice, unit=1):
    return max(round(law[choice * len(law) // 64] / unit), 1)


def draw(odds, uniform):
    return int(np.searchsorted(np.cumsum(odds), uniform * sum(odds), "right"))


class PlainMarket:
    def __init__(self, model, start, news=None, pull=0.0):
        """`start` is the kernel's record of a path at its start, and `news` that of its chain."""
        self.news, self.pull = news, pull
        self.hidden_price, self.slowness = start["hidden_price"], start["slowness"]
        self.model, self.time, self.regime_time = model, 0.0, start["regime_time"]
        self.words, self.others = (split_mix(int(start[n])) for n in ("candidates", "random"))
        vars(self).update(zip(start["memory"].dtype.names, start["memory"].tolist(), strict=True))
        # [side][rank]: [ticks outwards, size]
        self.book = np.stack([start["top"]["price"], start["top"]["size"]], axis=2).tolist()

    def uniform(self):
        return (next(self.others) >> 11) / 2**53

    def queue_class(self, side, rank):
        return half_octave(self.book[side][rank][1] * self.model.lot) + 54

    def gap(self, side, rank):
        inner = self.book[side][rank - 1][0] if rank else -self.book[1 - side][0][0]
        return self.book[side][rank][0] - inner

    def odds(self, **rows):
        odds = np.ones(16)
        for name, row in rows.items():
            known = self.model.factors.get(name, {})
            ordered = name.endswith(("_queue", "_regime")) or name == "wait_by_burst"
            odds *= nearest(known, row) if ordered and known else known.get(row, 1.0)
        return odds

    def wait_odds(self):
        return self.odds(
            wait=0,
            wait_by_last_event=(2 * self.last + self.after_deep) * 6 + self.last_wait,
            wait_by_last_two=12 * self.last + self.before_last,
            wait_by_ages=6 * time_class(self.move_age) + time_class(self.touch_age),
            wait_by_burst=min(half_octave(self.burst + 1), 23),
            wait_by_regime=self.regime,
            wait_by_spread=6 * min(gap_class(self.gap(0, 0)), 3) + self.last,
        )

    def event_odds(self, wait):
        def age(seconds):
            return max(time_class(seconds), wait)

        def towards_near(place, classes):
            return place if self.side else classes - 1 - place

        def even_class(value, classes):
            return towards_near(int((value + 1) * (classes / 2 - 1e-9)), classes)

        near, far = self.queue_class(self.side, 0), self.queue_class(1 - self.side, 0)
        spread, moved_near = gap_class(self.gap(0, 0)), self.moved_towards == self.side
        pressure = math.copysign(bisect_right([0.5, 1.5, 3, 6], abs(self.pressure)), self.pressure)
        odds = self.odds(
            event=0,
            event_by_near_queue=near,
            event_by_far_queue=far,
            event_by_near_second_queue=self.queue_class(self.side, 1) // 2,
            event_by_far_second_queue=self.queue_class(1 - self.side, 1) // 2,
            event_by_spread=6 * spread + wait,
            event_by_imbalance=2 * min(max(6 + (near - far) // 2, 0), 11) + (spread > 0),
            event_by_last_event=(2 * self.last + self.after_deep) * 6 + age(self.touch_age),
            event_by_last_two=12 * self.last + self.before_last,
            event_by_last_move=3 * (6 * moved_near + age(self.move_age)) + min(spread, 2),
            event_by_burst=6 * (min(half_octave(self.burst + 1), 23) // 2) + wait,
            event_by_run=6 * even_class(self.run, 6) + age(self.trade_age),
            event_by_long_run=even_class(self.long_run, 10),
            event_by_pressure=towards_near(4 + int(pressure), 9),
            event_by_flow=even_class(self.flow, 10),
            event_by_regime=self.regime,
        )
        odds[[IMPROVE, 8 + IMPROVE]] *= spread > 0
        return odds * self.lean()

    def lean(self):
        """Upwards, asks are removed and bids improved more often, and the reverse less often."""
        if self.news is None:
            return 1.0
        quarters = np.clip(
            math.floor(self.hidden_price * self.news["leans_in_a_tick"] + 0.5), -40, 40
        )
        tilt = np.clip(self.pull * quarters / 4, -2, 2)
        at_ask = np.zeros(8)
        at_ask[[IMPROVE, CANCEL_ALL, TRADE_PART, TRADE_ALL]] = -tilt, tilt, tilt / 2, tilt
        return np.exp(np.r_[at_ask, -at_ask] * (1 if self.side else -1))

    def hear_news(self):
        rest, shock = divmod(int(self.uniform() * 2**34), 256)
        chance, spell = divmod(rest, 64)
        if chance / 2**20 < 1 - math.exp(-4 / 120):
            self.slowness = self.news["slowness"][spell]
        size = self.news["sizes"][self.regime] / self.slowness
        self.hidden_price += size * self.news["shocks"][shock]

    def step(self):
        model, word = self.model, next(self.words)
        first, wait_choice, second, choice, rank_choice = (
            (word >> start) % 2**bits
            for start, bits in ((0, 23), (23, 6), (29, 23), (52, 6), (58, 6))
        )

        def pick(odds, bits):
            return int(DRAWN_IN_ORDER[draw(odds[DRAWN_IN_ORDER], bits * 0.9999998 / 2**23)])

        wait_bin = max(pick(self.wait_odds(), first), 7 * (self.burst > model.largest_burst))
        wait = bool(wait_bin) * from_law(model.waits[wait_bin], wait_choice, model.clock_step)
        wait_class = bisect_right([1, 3, 6, 8, 12], wait_bin)
        far, kind = divmod(pick(self.event_odds(wait_class), second), 8)
        self.pass_time(wait * model.clock_step)
        side, rank = self.side ^ far, 0
        if self.gap(0, 0) > model.widest_spread:
            kind = IMPROVE
        elif kind > TRADE_ALL:
            rank = 1 if kind == 6 else 2 + draw(model.further_ranks, (rank_choice + 0.5) / 64)
            kinds = model.deep_kinds[3 * (rank > 1) + min(self.gap(side, rank), 3) - 1]
            kind = draw(nearest(kinds, self.queue_class(side, rank) // 2), self.uniform())
        self.apply(side, rank, kind, choice)
        while self.regime_time <= self.time:
            ends = model.regimes[self.regime]
            self.regime = sorted(ends)[draw([ends[end] for end in sorted(ends)], self.uniform())]
            self.regime_time += 4
            if self.news is not None:
                self.hear_news()

    def apply(self, side, rank, kind, choice):
        model, levels, deep = self.model, self.book[side], "deep_" * (rank > 0)
        (price, queue), gap, best = levels[rank], self.gap(side, rank), levels[0][0]
        largest = round(model.largest_queue / model.lot)
        kind = CANCEL_PART if kind == JOIN and queue > largest else kind
        size = min(queue, largest)
        if kind not in (CANCEL_ALL, TRADE_ALL):
            law = nearest(model.sizes[deep + KIND_NAMES[kind]], self.queue_class(side, rank) // 2)
            size = from_law(law, choice, model.lot)
        if kind == IMPROVE and gap > 1:
            law = nearest(model.steps[deep + "improve"], gap_class(gap))
            step = from_law(law, int(self.uniform() * 64))
            step = step if rank else max(step, (gap - model.widest_spread) // 2)
            levels.insert(rank, [price - min(step, gap - 1), size])
            levels.pop()
        elif kind <= IMPROVE:
            levels[rank][1], kind = queue + size, JOIN
        else:
            size = size if kind in (CANCEL_ALL, TRADE_ALL) else max(min(size, queue - 1), 1)
            levels[rank][1] -= size
            kind = (TRADE_PART if kind >= TRADE_PART else CANCEL_PART) + (size == queue)
            if size == queue:
                size_choice, gap_choice = divmod(int(self.uniform() * 64 * 64), 64)
                del levels[rank]
                price = levels[-1][0] + from_law(model.revealed_gaps, gap_choice)
                levels.append([price, from_law(model.revealed_sizes, size_choice, model.lot)])
        self.burst, self.after_deep = self.burst + 1, int(rank > 0)
        if rank == 0:
            self.before_last = self.last + 6 * (side != self.side)
            self.side, self.last, self.touch_age = side, kind, 0.0
        if kind >= TRADE_PART:
            self.remember_trade(2 * side - 1, size * model.lot, size / queue)
        if levels[0][0] != best:
            self.moved_towards, self.move_age = side if levels[0][0] > best else 1 - side, 0.0
            self.hidden_price -= (levels[0][0] - best) * (side - 0.5)

    def pass_time(self, seconds):
        self.burst, self.last_wait = self.burst * (0.02 / (0.02 + seconds)), time_class(seconds)
        self.time += seconds * self.slowness
        for clock in ("touch_age", "move_age", "trade_age"):
            vars(self)[clock] += seconds

    def remember_trade(self, sign, lots, share_of_queue):
        if self.trade_age:
            self.run += (sign - self.run) / 2
            self.long_run += (sign - self.long_run) / 12.5
            self.volume *= 0.99
        self.volume = self.volume or 50 * lots
        lots = min(lots, self.volume)
        self.volume += lots
        self.flow += (sign - self.flow) * lots / self.volume
        self.pressure = self.pressure * 10 / (10 + self.trade_age) + sign * share_of_queue**0.5
        self.trade_age = 0.0
