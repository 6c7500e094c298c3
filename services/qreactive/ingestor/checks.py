"""Finds updates that no market could have sent, before they touch any state."""

from qreactive.compiled.arithmetic import gcd
from qreactive.compiled.kernels import brief_kernel, inlined
from qreactive.compiled.records import Matrix, Vector
from qreactive.ingestor.suspects import place_of
from qreactive.messages.errors import InputError
from qreactive.messages.updates import (
    ASK,
    BID,
    DEPTH,
    NO_SIDE,
    PRICE_SCALE,
    RESUME,
    SESSION_END,
    TRADE,
    Update,
    Updates,
)

_LARGEST = 2**62  # so that a sum or a difference of two never overflows
_SOUND, _MALFORMED, _NEGATIVE, _UNSORTED = range(4)
_ROWS_TO_KNOW_THE_TICK = 200


def check_updates(updates: Updates) -> None:
    fault, index, price = _first_fault(updates.rows)
    if fault == _SOUND:
        return
    cause = {
        _MALFORMED: "its kind, time or trade side is out of range",
        _NEGATIVE: "a size is negative, or a number is too large",
        _UNSORTED: f"the levels around {price / PRICE_SCALE} do not run outwards from the best",
    }[fault]
    row = updates.rows[index]
    raise InputError(f"{updates.symbol}, {place_of(row['source_row'], row['ts_ns'])}: {cause}")


def check_tick(updates: Updates, tick: int, seen: tuple[int, int]) -> tuple[int, int]:
    """A given tick must fit the venue's. `seen` is the prices' divisor so far, and their rows."""
    divisor, rows = price_divisor(updates.rows, seen[0]), seen[1] + len(updates.rows)
    if divisor and tick % divisor and divisor % tick and rows >= _ROWS_TO_KNOW_THE_TICK:
        raise InputError(
            f"{updates.symbol}: prices move by {divisor / PRICE_SCALE:g}, and the tick "
            f"{tick / PRICE_SCALE:g} is not a multiple of that; correct it, or leave it out"
        )
    return divisor, rows


@brief_kernel
def price_divisor(rows: Vector[Update], divisor: int) -> int:
    for row in rows:
        if row["kind"] != TRADE and row["kind"] <= RESUME:
            for side in range(2):
                for rank in range(DEPTH):
                    if row["sz"][side, rank]:
                        divisor = gcd(row["px"][side, rank], divisor)
    return divisor


@inlined
def _is_full_and_sound(px: Matrix[int], sz: Matrix[int]) -> bool:
    """The usual case, in a few instructions: each term is negative where something is amiss."""
    signs = px[BID, 0] << 1 | px[ASK, DEPTH - 1] << 1
    for rank in range(DEPTH):
        signs |= px[BID, rank] | px[ASK, rank] | (sz[BID, rank] - 1) | (sz[ASK, rank] - 1)
    for rank in range(1, DEPTH):
        signs |= (px[BID, rank - 1] - px[BID, rank] - 1) | (px[ASK, rank] - px[ASK, rank - 1] - 1)
    return bool(signs >= 0)


@brief_kernel
def _first_fault(rows: Vector[Update]) -> tuple[int, int, int]:
    for index in range(len(rows)):
        row = rows[index]
        kind, px, sz = row["kind"], row["px"], row["sz"]
        if not (0 <= kind <= SESSION_END and 0 <= row["ts_ns"] < _LARGEST):
            return _MALFORMED, index, 0
        if row["trade_sz"] and not NO_SIDE <= row["trade_side"] <= ASK:
            return _MALFORMED, index, 0
        if row["trade_sz"] < 0:
            return _NEGATIVE, index, 0
        if kind == TRADE or kind > RESUME or _is_full_and_sound(px, sz):
            continue
        for side in range(2):
            for rank in range(DEPTH):
                price = px[side, rank]
                if sz[side, rank] == 0:
                    continue
                if sz[side, rank] < 0 or not -_LARGEST < price < _LARGEST:
                    return _NEGATIVE, index, price
                if rank:
                    inward = px[side, rank - 1]
                    misplaced = price >= inward if side == BID else price <= inward
                    if misplaced or sz[side, rank - 1] == 0:
                        return _UNSORTED, index, price
    return _SOUND, 0, 0
