"""The options that choose a live feed."""

from pathlib import Path
from typing import Annotated

from qreactive.cli.options import option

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
ResyncAfter = Annotated[
    float, option("resync-after", "Seconds of silence after which a live symbol needs a new book.")
]
