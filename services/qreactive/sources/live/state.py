"""What a decoder knows of a symbol at midnight, with which the new day's recording begins."""

from typing import Annotated

import msgspec

from qreactive.sources.live.parsing import LARGEST, LATEST_NS

Price = Annotated[int, msgspec.Meta(gt=-LARGEST, lt=LARGEST)]
Levels = list[tuple[Price, Annotated[int, msgspec.Meta(ge=0)]]]
Time = Annotated[int, msgspec.Meta(ge=0, lt=LATEST_NS)]


class Listing(msgspec.Struct, frozen=True):
    """The venue's rules for a symbol."""

    tick: Annotated[int, msgspec.Meta(ge=0, lt=LARGEST)]
    size_decimals: Annotated[int, msgspec.Meta(ge=0, le=18)]


class BookState(msgspec.Struct):
    """At the venue's own prices, so that a replay may group them by any tick."""

    bids: Levels
    asks: Levels
    sight: tuple[int, int]  # as in DeepBook, with LARGEST for infinity
