"""The options that choose a live feed."""

from pathlib import Path
from typing import Annotated

from qreactive.cli.options import option

FeedName = Annotated[
    str | None, option("feed", "kraken, binance, binance-futures, databento or stdin.")
]
Symbols = Annotated[
    list[str] | None,
    option("symbol", "Such as BTC/USD, BTCUSDT or GLBX.MDP3:ESH7. Repeat it, or use commas."),
]
Address = Annotated[
    str | None, option("address", "Connect here, and never to the feed's usual hosts.")
]
Record = Annotated[
    Path | None, option("record", "Append the feed's raw frames to this file, for `replay`.")
]
StaleAfter = Annotated[
    float, option("stale-after", "A symbol that is quiet for this many seconds turns stale.")
]
