"""The facts about what follows a book, straight from a table of best quotes."""

import numpy as np

SECOND = 10**9


def plain_facts(stamps, tick=1):
    """`stamps` is what the outside scorer's `by_timestamp` returns."""
    ns, mid = (stamps.ns - stamps.ns.iloc[0]).to_numpy(), (stamps.bid + stamps.ask) / (2 * tick)
    imbalance = (stamps.bid_size - stamps.ask_size) / (stamps.bid_size + stamps.ask_size)

    def at(times):
        return ns.searchsorted(times, "right") - 1

    mid, rows = mid.to_numpy(), at(np.arange(0, ns[-1], SECOND))
    moves = {span: mid[rows[span:]] - mid[rows[:-span]] for span in (10, 60)}
    facts = {
        f"imbalance_correlation_{span}s": np.corrcoef(imbalance.iloc[rows[:-span]], own)[0, 1]
        for span, own in moves.items()
    }
    signs = np.sign(stamps.traded.to_numpy())
    still = np.flatnonzero((signs != 0) & (np.diff(mid, prepend=np.nan) == 0))
    later = mid[at(ns[still] + 10 * SECOND)] - mid[still]
    return facts | {
        "still_response_10s": np.mean(signs[still] * later),
        "kurtosis_10s": np.mean(moves[10] ** 4) / np.mean(moves[10] ** 2) ** 2 - 3,
        "volatility": np.sqrt(np.mean(moves[60] ** 2) / 60),
    }
