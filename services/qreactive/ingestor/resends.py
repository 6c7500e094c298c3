"""Knows a record that comes again, as after a reconnection, by its time and its fingerprint."""

from typing import Annotated, TypedDict

from qreactive.compiled.kernels import apart, inlined
from qreactive.compiled.records import Vector
from qreactive.messages.events import State
from qreactive.messages.updates import ASK, BID, BOOK, DEPTH, SESSION_END, SNAPSHOT, TRADE, Update

REMEMBERED = 1024  # records
_ODD = 0x2545F4914F6CDD1D


class Resends(TypedDict):
    latest_ns: Annotated[Vector[int], 2]  # of books, and of trades alone: their clocks may differ
    is_resending: Annotated[Vector[int], 2]  # whether the last of each came again
    records: int
    untraded: int  # of the last row's decrease at its trade's price, what no trade has explained
    has_fallen: int  # whether there was such a decrease
    fingerprints: Annotated[Vector[int], REMEMBERED]  # a ring


@inlined
def is_resent(resends: Resends, book: State, update: Update) -> bool:
    """Two equal records in a row may both be real, so a resend starts with a step back in time,
    or with a trade that the book has no decrease left for."""
    kind, ts_ns = update["kind"], update["ts_ns"]
    if kind > SNAPSHOT:
        if kind == SESSION_END:
            resends["records"] = resends["latest_ns"][0] = resends["latest_ns"][1] = 0
        return False
    stream, fingerprint = int(kind == TRADE), _fingerprint(update)
    is_old = ts_ns < resends["latest_ns"][stream] + resends["is_resending"][stream]
    found = is_old and _is_known(resends, fingerprint)
    if not found and kind == BOOK and update["trade_sz"]:
        found = _is_doubled(resends, book, update, fingerprint)
    resends["is_resending"][stream] = found
    if not found:
        resends["latest_ns"][stream] = ts_ns
        resends["fingerprints"][resends["records"] % REMEMBERED] = fingerprint
        resends["records"] += 1
    return found


@apart
def _is_doubled(resends: Resends, book: State, update: Update, fingerprint: int) -> bool:
    """Equal fills may each come with the book before them all, or with the one after."""
    fall = 0
    for side in range(2):
        for rank in range(DEPTH):
            fall += book["sz"][side, rank] * (book["px"][side, rank] == update["trade_px"])
            fall -= update["sz"][side, rank] * (update["px"][side, rank] == update["trade_px"])
    if fall or update["ts_ns"] != book["ts_ns"]:
        resends["untraded"], resends["has_fallen"] = fall, fall > 0
    last = resends["fingerprints"][(resends["records"] - 1) % REMEMBERED]
    if fingerprint == last and resends["has_fallen"] and resends["untraded"] < update["trade_sz"]:
        return True
    resends["untraded"] -= update["trade_sz"]
    return False


@inlined
def _fingerprint(update: Update) -> int:
    mixed = update["ts_ns"] * _ODD + update["trade_sz"]
    if update["trade_sz"]:
        mixed = (mixed * _ODD + update["trade_px"]) * _ODD + update["trade_side"]
    if update["kind"] != TRADE:
        bids, asks = update["px"][BID, 0], update["px"][ASK, 0]
        for rank in range(DEPTH):
            bids, asks = 31 * bids + update["sz"][BID, rank], 31 * asks + update["sz"][ASK, rank]
        mixed = (mixed * _ODD + bids) * _ODD + asks
    return mixed


@apart
def _is_known(resends: Resends, fingerprint: int) -> bool:
    found = False
    for index in range(min(resends["records"], REMEMBERED)):
        found |= resends["fingerprints"][index] == fingerprint
    return found
