"""A level-5 update from a user's own feed handler: one JSON object, on `books` or standard input.

Prices and sizes are JSON numbers or strings, and are read as exact decimals.
"""

from decimal import Decimal
from typing import Annotated, Literal

import msgspec

FORMAT = 1
MAX_MESSAGE_BYTES = 1 << 20
MAX_LEVELS = 5000  # on each side
MAX_SYMBOL_LENGTH = 100
MAX_SENT_INPUTS = 64
RESYNC_AFTER = 30.0  # seconds without a word of a symbol

Levels = Annotated[list[tuple[Decimal, Decimal]], msgspec.Meta(max_length=MAX_LEVELS)]
Break = Literal["snapshot", "halt", "resume", "gap", "stale", "session_end"]


class Trade(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A trade against visible liquidity. `side` is the aggressor's: a buy takes from the ask."""

    price: Decimal
    size: Decimal
    side: Literal["buy", "sell"] | None = None


class FeedTraits(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """What holds for all of a symbol's messages. If one message states it, each must."""

    size_decimals: Annotated[int, msgspec.Meta(ge=0, le=12)] = 8
    has_trades: bool = True  # if not, no fill probability is published
    conflated: bool = False  # one book may net several changes


class BookMessage(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The whole top of a book, a trade, or both. Levels are [price, size], from the best."""

    format: int = FORMAT
    symbol: Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_SYMBOL_LENGTH)]
    ts_ns: int  # nanoseconds since 1970, UTC
    bids: Levels | None = None
    asks: Levels | None = None
    trade: Trade | None = None
    # Why this book does not follow from the previous one by order flow.
    break_: Break | None = msgspec.field(default=None, name="break")
    feed: FeedTraits = FeedTraits()
    # Your own numbers, as they were known with this book. `--inputs` names those that are used.
    inputs: Annotated[dict[str, float | bool | None], msgspec.Meta(max_length=MAX_SENT_INPUTS)] = {}
