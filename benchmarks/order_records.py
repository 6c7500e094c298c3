"""What order-by-order records say of our assumptions: python -m benchmarks.order_records

Prints three tables behind docs/reference/accuracy.md:
shadows beside their order-level fate, where cancellations
fall in a queue, and the reaction to real orders.
"""

import numpy as np
import pandas as pd
from numba import njit

import qreactive
from benchmarks.accuracy import SYMBOLS, row
from benchmarks.impact import every_order_level_session
from tests.support import market, scorer

records = scorer("score_orders")
ADD, REDUCE, DELETE, EXECUTE = records.ADD, records.REDUCE, records.DELETE, records.EXECUTE
HORIZON = 10 * records.SECOND


def fills(session, joined, side, price, size=1):
    """The rows of a shadow's first and complete fill, or -1."""
    deadline, last = session.ns[joined] + HORIZON, len(session.ns) - 1
    return records.follow(session.records, joined, side, price, size, 0, last, deadline)[:2]


def shadow_bias(symbol, session):
    result = qreactive.replay(market(symbol))
    shadows = result.outcomes.merge(result.signals[["seq", "source_row"]], on="seq")
    cells = []
    for kind in ("best", "behind"):
        own = shadows[shadows.target == f"order_{kind}_10s"]
        sides = (own.side == "ask").to_numpy(int)
        prices = (own.price * 1e4).round().to_numpy(int) * (1 - 2 * sides)
        asked = zip(own.source_row.to_numpy(int), sides, prices, strict=True)
        error = own.happened - np.array([fills(session, *each)[0] >= 0 for each in asked])
        cells += [f"{error.abs().mean():.1%}", f"{error.mean():+.3f}"]
    return cells


@njit
def _places(kind, side, price, volume, arrival, best):
    """For each cancellation at the best price, the share of the other known volume ahead of it."""
    left, found = np.where(kind == ADD, volume, 0), []
    for at in range(len(kind)):
        if REDUCE <= kind[at] <= EXECUTE and arrival[at] >= 0:
            if kind[at] != EXECUTE and price[at] == best[at - 1, side[at]]:
                ahead = behind = 0
                for other in range(max(at - 5000, 0), at):
                    if left[other] and price[other] == price[at] and other != arrival[at]:
                        ahead += left[other] * (other < arrival[at])
                        behind += left[other] * (other > arrival[at])
                if ahead + behind:
                    found.append(ahead / (ahead + behind))
            left[arrival[at]] -= min(volume[at], left[arrival[at]])
            left[arrival[at]] *= kind[at] != DELETE
    return np.array(found)


def cancellation_places(session):
    places = _places(*session.records[1:])
    return [f"{share:.0%}" for share in np.histogram(places, 4, (0, 1))[0] / len(places)]


def reaction(symbol, session, count=1500):
    """Real orders that joined the best queue, as the scorers' shadows would have fared there.

    Most are cancelled within the horizon, so each is continued as a shadow from that moment. What
    `what_if` says of the book before it came, with and without the reaction, is held against that.
    """
    rows = np.flatnonzero((session.kind == ADD) & np.roll(session.settled, 1) & session.settled)
    rows = rows[(rows > 0.3 * len(session.ns)) & (session.ns[rows] + HORIZON < session.ns[-1])]
    rows = rows[session.price[rows] == session.best[rows - 1, session.side[rows]]]
    shares = session.volume[rows] / np.median(session.size[session.open])
    random, asked = np.random.default_rng(0), {}
    for name, own in (("small", rows[shares < 0.1]), ("large", rows[shares > 0.3])):
        asked |= dict.fromkeys(random.permutation(own)[:count] - 1, name)
    found = []
    for at, engine in session.pushed():
        if at in asked:
            side, size = session.side[at + 1], int(session.volume[at + 1])
            said = [
                engine.what_if(records.SIDES[side], size, shadow=s).p_first_fill
                for s in (True, False)
            ]
            # Joined just before it, a shadow fills at the real order's first trade.
            found.append(
                (asked[at], *said, fills(session, at, side, session.price[at + 1])[0] >= 0)
            )
    table = pd.DataFrame(found, columns=["size", "shadow", "real", "happened"]).groupby("size")
    for name, own in table:
        means = (f"{own[column].mean():.2f}" for column in ("shadow", "real", "happened"))
        yield symbol, name, f"{len(own):,}", *means, f"{own.happened.sem():.2f}"


def main():
    sessions = {symbol: records.Session(market(symbol)) for symbol in SYMBOLS}
    row("Instrument", "At the best: differ", "bias", "Behind it: differ", "bias")
    row(*["---"] * 5)
    for symbol, session in sessions.items():
        row(symbol, *shadow_bias(symbol, session))
    print()
    row("Instrument", "Front quarter", "Second", "Third", "Back quarter")
    row(*["---"] * 5)
    for symbol, session in sessions.items():
        row(symbol, *cancellation_places(session))
    print()
    row("Instrument", "Size", "Orders", "Said of a shadow", "With the reaction", "Happened", "±")
    row(*["---"] * 7)
    for symbol, messages in every_order_level_session().items():
        for cells in reaction(symbol, records.Session(messages)):
            row(*cells)


if __name__ == "__main__":
    main()
