"""A plain twin of Model III with our bid in it, written from the paper: a list for each price."""

import random

import numpy as np

OURS, THEIRS = "ours", "theirs"
BID, ASK = -1, 1


class PlainMarket:
    """Model I with one AES for all levels. Prices are in ticks."""

    def __init__(self, table, theta, theta_reinit, seed):
        self.rates, self.theta, self.theta_reinit = [r[0] for r in table.rates], theta, theta_reinit
        self.random, self.time, self.reference = random.Random(seed), 0.0, 0.5
        self.book, self.trades, self.fills = {}, [], []
        self.laws = [
            np.cumprod([1, *(r[n][0] / sum(r[n + 1][1:]) for n in range(len(r) - 1))]).tolist()
            for r in self.rates
        ]
        self.places = [(side, level) for side in (BID, ASK) for level in range(len(self.rates))]
        for place in self.places:
            self.draw(*place)

    def price(self, side, level):
        return round(self.reference + side * (level + 0.5))

    def queue(self, side, level):
        return self.book.setdefault(self.price(side, level), [])

    def best(self, side):
        levels = range(len(self.rates))
        return self.price(side, next((n for n in levels if self.queue(side, n)), len(levels)))

    def mid(self):
        return (self.best(BID) + self.best(ASK)) / 2

    def draw(self, side, level):
        (size,) = self.random.choices(range(len(self.laws[level])), self.laws[level])
        queue = self.queue(side, level)
        queue[:] = [order for order in queue if order == OURS] + [THEIRS] * size

    def move(self, side, redraw):
        self.reference += side
        for place in self.places if redraw else [(side, len(self.rates) - 1)]:
            self.draw(*place)

    def react(self, mid_before):
        side = int(np.sign(self.mid() - mid_before))
        if side and not self.queue(side, 0) and self.random.random() < self.theta:
            self.move(side, self.random.random() < self.theta_reinit)

    def step(self, until):
        """One event, or False if the time is up first."""
        events = [(*place, kind) for place in self.places for kind in range(3)]
        rates = [
            rate
            for side, level in self.places
            for rate in self.rates[level][min(len(self.queue(side, level)), len(self.laws[0]) - 1)]
        ]
        self.time = min(self.time + self.random.expovariate(sum(rates)), until)
        if self.time == until:
            return False
        ((side, level, kind),) = self.random.choices(events, rates)
        queue, before = self.queue(side, level), self.mid()
        if kind == 0:
            queue.append(THEIRS)
        elif kind == 2:
            self.trades.append(self.price(side, level))
            self.fills += [self.price(side, level)] * (queue.pop(0) == OURS)
        elif queue[place := self.random.randrange(len(queue))] != OURS:
            del queue[place]
        self.react(before)
        return True

    def post(self, size):
        price = self.best(BID)
        self.book.setdefault(price, []).extend([OURS] * size)
        return price

    def cancel(self):
        before = self.mid()
        self.book = {price: [o for o in queue if o != OURS] for price, queue in self.book.items()}
        self.react(before)

    def buy(self):
        while not any(self.queue(ASK, level) for level in range(len(self.rates))):
            self.move(ASK, False)
        price, before = self.best(ASK), self.mid()
        self.book[price].pop(0)
        self.trades.append(price)
        self.react(before)
        return price


def buy_slice(market, tactic, quantity, end):
    """The prices that were paid, and how many of them passively."""
    market.fills, mid = [], market.mid()
    price = market.post(quantity)
    while len(market.fills) < quantity and market.step(end):
        if tactic == "T1" and market.mid() != mid:
            break
        outbid = market.best(BID) != price or THEIRS not in market.book[price]
        if tactic == "T2" and outbid and len(market.fills) < quantity:
            market.cancel()
            price = market.post(quantity - len(market.fills))
    market.cancel()
    paid = market.fills + [market.buy() for _ in range(quantity - len(market.fills))]
    passive = len(market.fills)
    while market.step(end):
        pass
    return paid, passive
