"""Resolved predictions, held until the predictor's caller takes them."""

from typing import Annotated, TypedDict

from qreactive.compiled.kernels import subroutine
from qreactive.compiled.records import Vector
from qreactive.messages.outcomes import Resolved

# The kernel hands back once the log is half full. One book resolves far fewer than the other half.
LOG_ROWS = 2**16


class Log(TypedDict):
    capacity: int  # 0 if nothing is to be kept
    used: int
    seq: int  # of the book in hand
    rows: Annotated[Vector[Resolved], LOG_ROWS]


@subroutine
def add_outcome(
    log: Log,
    target: int,
    asked: tuple[int, int, int, int],
    placed: tuple[int, int, float, float],
    chances: tuple[float, float, float, float],
) -> None:
    if log["used"] < log["capacity"]:
        row = log["rows"][log["used"]]
        log["used"], row["target"], row["known_seq"] = log["used"] + 1, target, log["seq"]
        row["seq"], row["ts_ns"], row["trusted"], row["spread"] = asked
        row["side"], row["price"], row["ahead"], row["extra"] = placed
        row["predicted"], row["raw"], row["baseline"], row["happened"] = chances
