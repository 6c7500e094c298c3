"""Puts a book on a tick that is a multiple of the venue's."""

from qreactive.compiled.kernels import apart, inlined
from qreactive.compiled.records import Matrix
from qreactive.messages.events import OK, State
from qreactive.messages.updates import ASK, BID, DEPTH, NO_SIDE, RESUME, TRADE, Update


@inlined
def outwards(price: int, side: int, tick: int) -> int:
    return price - price % tick if side == BID else price + -price % tick


@apart
def group_prices(update: Update, tick: int, previous: State, grouped: Update) -> bool:
    """Bids round down and asks up. Returns whether any price of the book was off the grid."""
    hit = update["trade_side"]
    if hit == NO_SIDE and previous["status"] == OK:
        twice_mid = previous["px"][BID, 0] + previous["px"][ASK, 0]
        hit = BID if 2 * update["trade_px"] < twice_mid else ASK
    grouped["ts_ns"], grouped["source_row"] = update["ts_ns"], update["source_row"]
    grouped["kind"], grouped["trade_sz"] = update["kind"], update["trade_sz"]
    grouped["trade_side"], grouped["trade_px"] = hit, update["trade_px"]
    if hit != NO_SIDE:
        grouped["trade_px"] = outwards(update["trade_px"], hit, tick)
    if update["kind"] == TRADE or update["kind"] > RESUME:
        return False
    for side in range(2):
        for rank in range(DEPTH):
            grouped["px"][side, rank] = update["px"][side, rank]
            grouped["sz"][side, rank] = update["sz"][side, rank]
    return group_levels(grouped["px"], grouped["sz"], tick)


@apart
def group_levels(px: Matrix[int], sz: Matrix[int], tick: int) -> bool:
    """In place. Returns whether any price was off the grid."""
    off_grid = False
    for side in (BID, ASK):
        last, whole = -1, True
        for rank in range(DEPTH):
            given, size = px[side, rank], sz[side, rank]
            px[side, rank] = sz[side, rank] = 0
            price = outwards(given, side, tick)
            whole = size == 0 or price == given
            off_grid |= not whole
            if size:
                last += last < 0 or price != px[side, last]
                px[side, last] = price
                sz[side, last] += size
        # More of the last group may lie past the fifth price. A lone group is all that we have.
        if not whole and last > 0:
            px[side, last] = sz[side, last] = 0
    return off_grid
