"""A warm engine on a small book, which a test changes one size at a time."""

import copy
from functools import cache

import qreactive
from qreactive.model.counts import Counts
from tests.books import replayed

START, MS = 2 * 10**18, 10**6
BID, ASK = 30.00, 30.01
SIGNAL = ("bid", "ask", "bid_size", "ask_size", "p_up", "p_fill_bid", "p_fill_ask_10s")


@cache
def _warm(conflated):
    engine = qreactive.Engine("MSFT", start=replayed("MSFT"), live=False, conflated=conflated)
    engine.push(START, *Feed.levels({}, 5))
    engine.what_if("buy", 1)
    return engine


class Feed:
    """10,000 at each of eight prices a side, unless `sizes` says otherwise."""

    def __init__(self, conflated=False, depth=5):
        self.engine, self.now, self.depth = copy.copy(_warm(conflated)), START, depth
        # The simulator's tables take a second to build, and are the same for every copy.
        ours, built = (
            self.engine._pipeline.predictor,
            _warm(conflated)._pipeline.predictor.outlooks,
        )
        ours.outlooks._use(built._tables)
        ours.outlooks._tables_of = ours.model
        self.sizes = {}

    @staticmethod
    def levels(sizes, depth):
        bids = {round(BID - n / 100, 2): 10_000 for n in range(8)}
        asks = {round(ASK + n / 100, 2): 10_000 for n in range(8)}
        for (side, price), size in sizes.items():
            (bids if side == "bid" else asks)[price] = size
        sides = sorted(bids.items(), reverse=True), sorted(asks.items())
        return [[level for level in side if level[1]][:depth] for side in sides]

    def push(self, bid=None, ask=None, *, after=MS, traded=None, at=None):
        self.now += after
        changes = {("bid", BID): bid, ("ask", ASK): ask} | (at or {})
        self.sizes |= {place: size for place, size in changes.items() if size is not None}
        if traded:
            self.engine.trade(self.now, *traded)
        signal = self.engine.push(self.now, *self.levels(self.sizes, self.depth))
        self.updates = {update.order_id: update for update in self.engine.order_updates()}
        return {name: signal[name] for name in SIGNAL}

    def buy(self, name, size, price=BID, **terms):
        return self.engine.register(name, "buy", size, price=price, shown=True, **terms)

    def counted(self):
        """The lots that were added, cancelled and traded, since the start."""
        self.push(after=10**9)
        totals = Counts.from_bytes(self.engine.end_session().counts).totals["volume"][0]
        before = Counts.from_bytes(replayed("MSFT").models["MSFT"].counts).totals["volume"][0]
        return (totals - before).sum(axis=0).round().tolist()
