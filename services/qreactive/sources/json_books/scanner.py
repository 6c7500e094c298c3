"""A kernel that reads many plain JSON books at once.

It takes only what is surely sound and exact. Anything else, such as a break, an exponent or a
mistake, it leaves to `messages`, which has the last word and names the cause.
"""

from qreactive.compiled.kernels import apart, brief_kernel, inlined, subroutine
from qreactive.compiled.records import Vector
from qreactive.messages.books import FORMAT, MAX_SYMBOL_LENGTH, FeedTraits
from qreactive.messages.updates import (
    ASK,
    BID,
    BOOK,
    DEPTH,
    NO_ROW,
    NO_SIDE,
    PRICE_DECIMALS,
    TRADE,
    Update,
)
from qreactive.sources.levels import Integers, clear_side
from qreactive.sources.live.parsing import EARLIEST_NS, LARGEST, LATEST_NS
from qreactive.sources.tables.text import Bytes

END = b"\0"  # after each message
SYMBOL_START, SYMBOL_END, TRAITS = range(3)  # what is found of a message
NOT_PLAIN = -1  # in place of its traits, or of a place in the bytes
HAS_TRADES, CONFLATED, DECIMALS = 1, 2, 4  # traits add these up

_LONGEST = 20_000  # bytes, which hold fewer levels than the limit
_USUAL = HAS_TRADES + DECIMALS * FeedTraits().size_decimals
_LETTERS, _LONGEST_WORD = 28, 13
_QUOTE, _COMMA, _COLON, _POINT, _MINUS, _ZERO, _SPACE, _BACKSLASH, _TILDE = b'",:.-0 \\~'
_OPEN, _CLOSE, _OPEN_LIST, _CLOSE_LIST, _A, _Z, _UNDERSCORE, _TAB, _FEED, _RETURN = b"{}[]az_\t\n\r"


def _code(word: str) -> int:
    code = 0
    for letter in word.encode():
        code = code * _LETTERS + (_LETTERS - 1 if letter == _UNDERSCORE else letter - _A + 1)
    return code


_FORMAT, _SYMBOL, _TS_NS, _BIDS, _ASKS, _TRADE, _FEED_KEY = map(
    _code, ("format", "symbol", "ts_ns", "bids", "asks", "trade", "feed")
)
_PRICE, _SIZE, _SIDE, _BUY, _SELL = map(_code, ("price", "size", "side", "buy", "sell"))
_SIZE_DECIMALS, _HAS_TRADES, _CONFLATED, _TRUE, _FALSE = map(
    _code, ("size_decimals", "has_trades", "conflated", "true", "false")
)


@brief_kernel
def scan_books(data: Bytes, rows: Vector[Update], found: Integers) -> bool:
    """Returns False if the messages are not as many as the rows, since one holds an END."""
    start = 0
    for index in range(len(rows)):
        end = start
        while data[end]:
            end += 1
        traits = NOT_PLAIN
        if end - start < _LONGEST:
            traits = _message(data, start, _USUAL // DECIMALS, rows[index], found[index])
            if traits != NOT_PLAIN and traits // DECIMALS != _USUAL // DECIMALS:
                traits = _message(data, start, traits // DECIMALS, rows[index], found[index])
        found[index, TRAITS], start = traits, end + 1
    return start == len(data)


@apart
def _message(data: Bytes, at: int, decimals: int, row: Update, found: Integers) -> int:
    row["source_row"], row["trade_side"] = NO_ROW, NO_SIDE
    row["ts_ns"] = row["trade_px"] = row["trade_sz"] = found[SYMBOL_END] = 0
    clear_side(row, BID)
    clear_side(row, ASK)
    at, traits, sides, has_feed = _past(data, at, _OPEN), _USUAL, 0, False
    while at != NOT_PLAIN:
        at, key = _key(data, at)
        if key in (_BIDS, _ASKS) and not sides & 1 + (key == _ASKS):
            at, sides = (
                _levels(data, at, int(key == _ASKS), decimals, row),
                sides | 1 + (key == _ASKS),
            )
        elif key == _TS_NS:
            at, row["ts_ns"] = _number(data, at, 0)
        elif key == _SYMBOL:
            at = _symbol(data, at, found)
        elif key == _TRADE and not row["trade_sz"]:
            at = _trade(data, at, decimals, row)
        elif key == _FEED_KEY and not has_feed:
            (at, traits), has_feed = _traits(data, at), True
        elif key == _FORMAT and data[at] == _ZERO + FORMAT:
            at = _skip(data, at + 1)
        else:
            return NOT_PLAIN
        if at == NOT_PLAIN or data[at] != _COMMA:
            break
        at = _skip(data, at + 1)
    at, row["kind"] = _past(data, at, _CLOSE), BOOK if sides else TRADE
    if at == NOT_PLAIN or data[at] or not found[SYMBOL_END]:
        return NOT_PLAIN
    is_whole = sides == 3 or (sides == 0 and row["trade_sz"] > 0)
    may_trade = traits & HAS_TRADES > 0 or row["trade_sz"] == 0
    return (
        traits if is_whole and may_trade and EARLIEST_NS <= row["ts_ns"] < LATEST_NS else NOT_PLAIN
    )


@inlined
def _skip(data: Bytes, at: int) -> int:
    while data[at] == _SPACE or data[at] == _TAB or data[at] == _FEED or data[at] == _RETURN:
        at += 1
    return at


@subroutine
def _past(data: Bytes, at: int, mark: int) -> int:
    """Each reader goes on past any spaces that follow, and passes NOT_PLAIN on."""
    if at == NOT_PLAIN:
        return at
    at = _skip(data, at)
    return _skip(data, at + 1) if data[at] == mark else NOT_PLAIN


@subroutine
def _word(data: Bytes, at: int) -> tuple[int, int]:
    code, first = 0, at
    while (_A <= data[at] <= _Z or data[at] == _UNDERSCORE) and at - first < _LONGEST_WORD:
        code = code * _LETTERS + (_LETTERS - 1 if data[at] == _UNDERSCORE else data[at] - _A + 1)
        at += 1
    return at, code


@subroutine
def _quoted_word(data: Bytes, at: int) -> tuple[int, int]:
    if data[at] == _QUOTE:
        at, code = _word(data, at + 1)
        if data[at] == _QUOTE:
            return _skip(data, at + 1), code
    return NOT_PLAIN, 0


@subroutine
def _key(data: Bytes, at: int) -> tuple[int, int]:
    at, code = _quoted_word(data, at)
    at = _past(data, at, _COLON)
    return at, 0 if at == NOT_PLAIN else code


@apart
def _number(data: Bytes, at: int, decimals: int) -> tuple[int, int]:
    """In units of 10 ** -decimals. It may be in quotes."""
    if at == NOT_PLAIN:
        return at, 0
    is_quoted = data[at] == _QUOTE
    sign = -1 if data[at + is_quoted] == _MINUS else 1
    first = at = at + is_quoted + (sign < 0)
    value, point = 0, -1
    while _ZERO <= data[at] <= _ZERO + 9 or (data[at] == _POINT and point < 0 < decimals):
        if data[at] == _POINT:
            point = at
        elif value > LATEST_NS // 10 or (0 <= point < at - decimals and data[at] != _ZERO):
            return NOT_PLAIN, 0
        elif not 0 <= point < at - decimals:
            value = value * 10 + (data[at] - _ZERO)
        at += 1
    whole = (at if point < 0 else point) - first
    if whole == 0 or point == at - 1 or (whole > 1 and data[first] == _ZERO):
        return NOT_PLAIN, 0
    for _ in range(decimals - (0 if point < 0 else at - point - 1)):
        if value > LATEST_NS // 10:
            return NOT_PLAIN, 0
        value *= 10
    if is_quoted and data[at] != _QUOTE:
        return NOT_PLAIN, 0
    return _skip(data, at + is_quoted), sign * value


@apart
def _levels(data: Bytes, at: int, side: int, decimals: int, row: Update) -> int:
    at, rank, inner = _past(data, at, _OPEN_LIST), 0, 0
    while at != NOT_PLAIN and (rank or data[at] != _CLOSE_LIST):
        at, price = _number(data, _past(data, at, _OPEN_LIST), PRICE_DECIMALS)
        at, size = _number(data, _past(data, at, _COMMA), decimals)
        at = _past(data, at, _CLOSE_LIST)
        runs_outwards = rank == 0 or (price < inner if side == BID else price > inner)
        if at == NOT_PLAIN or not (runs_outwards and abs(price) < LARGEST and 0 < size < LARGEST):
            return NOT_PLAIN
        if rank < DEPTH:
            row["px"][side, rank], row["sz"][side, rank] = price, size
        if data[at] != _COMMA:
            break
        at, rank, inner = at + 1, rank + 1, price
    return _past(data, at, _CLOSE_LIST)


@apart
def _symbol(data: Bytes, at: int, found: Integers) -> int:
    if data[at] != _QUOTE:
        return NOT_PLAIN
    first = at = at + 1
    while _SPACE <= data[at] <= _TILDE and data[at] != _QUOTE and data[at] != _BACKSLASH:
        at += 1
    if data[at] != _QUOTE or not 0 < at - first <= MAX_SYMBOL_LENGTH:
        return NOT_PLAIN
    found[SYMBOL_START], found[SYMBOL_END] = first, at
    return NOT_PLAIN if data[first] == _SPACE or data[at - 1] == _SPACE else _skip(data, at + 1)


@apart
def _trade(data: Bytes, at: int, decimals: int, row: Update) -> int:
    at, has_price = _past(data, at, _OPEN), False
    while at != NOT_PLAIN:
        at, key = _key(data, at)
        if key == _PRICE:
            (at, row["trade_px"]), has_price = _number(data, at, PRICE_DECIMALS), True
        elif key == _SIZE:
            at, row["trade_sz"] = _number(data, at, decimals)
        elif key == _SIDE:
            at, side = _quoted_word(data, at)
            at, row["trade_side"] = at if side in (_BUY, _SELL) else NOT_PLAIN, int(side == _BUY)
        else:
            return NOT_PLAIN
        if at == NOT_PLAIN or data[at] != _COMMA:
            break
        at = _skip(data, at + 1)
    is_sound = has_price and abs(row["trade_px"]) < LARGEST and 0 < row["trade_sz"] < LARGEST
    return _past(data, at, _CLOSE) if is_sound else NOT_PLAIN


@apart
def _traits(data: Bytes, at: int) -> tuple[int, int]:
    at, traits = _past(data, at, _OPEN), _USUAL
    while at != NOT_PLAIN:
        at, key = _key(data, at)
        if key == _SIZE_DECIMALS and _ZERO <= data[at] <= _ZERO + 9:
            at, decimals = _number(data, at, 0)
            at, traits = (
                at if decimals <= 12 else NOT_PLAIN,
                traits % DECIMALS + DECIMALS * decimals,
            )
        elif key in (_HAS_TRADES, _CONFLATED):
            (at, truth), bit = _word(data, at), HAS_TRADES if key == _HAS_TRADES else CONFLATED
            at = _skip(data, at) if truth in (_TRUE, _FALSE) else NOT_PLAIN
            traits = traits & ~bit | bit * (truth == _TRUE)
        else:
            return NOT_PLAIN, traits
        if at == NOT_PLAIN or data[at] != _COMMA:
            break
        at = _skip(data, at + 1)
    return _past(data, at, _CLOSE), traits
