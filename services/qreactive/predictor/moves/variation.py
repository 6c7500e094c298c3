"""How much the price has varied of late, and the usual shape of the book. All is in billionths."""

import math
from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import inlined
from qreactive.compiled.records import Matrix, Vector
from qreactive.learning.features import squashed
from qreactive.messages.events import State
from qreactive.messages.updates import ASK, BID, DEPTH

# The mid's steps: their squares, their lengths and their number. Then timestamps, and trades.
SQUARES, LENGTHS, STEPS, STAMPS, TRADED = range(5)
_SUMS = TRADED + 1
_SECONDS = np.array([3.0, 30.0, 300.0, 3000.0])
IN_3S, IN_30S, IN_300S, _SLOW = range(len(_SECONDS))
_BOOK_SECONDS, _LARGEST_SHARE = 900.0, 20.0


class Variation(TypedDict):
    sums: Annotated[Matrix[float], len(_SECONDS), _SUMS]  # fading over each span
    seconds: float  # over the slowest
    usual: Annotated[Vector[float], _SUMS]  # a second, over that span
    # The volume that the last book shows, and the distance between its deepest prices.
    volume: float
    width: float
    books: float  # fading, as are the sums of those two
    volumes: float
    widths: float


@inlined
def pass_variation(variation: Variation, seconds: float) -> None:
    """To a new timestamp."""
    for span in range(len(_SECONDS)):
        kept = _SECONDS[span] / (_SECONDS[span] + seconds)
        for what in range(_SUMS):
            variation["sums"][span, what] = variation["sums"][span, what] * kept + 1e-30
        variation["sums"][span, STAMPS] += 1
    variation["seconds"] = (variation["seconds"] + seconds) * kept
    kept = _BOOK_SECONDS / (_BOOK_SECONDS + seconds)
    variation["books"] *= kept
    variation["volumes"] *= kept
    variation["widths"] *= kept


@inlined
def note_variation(variation: Variation, book: State, step: float, queue: float) -> None:
    """Of a usable book. Before any data, the mid is taken to have made one step of half a tick."""
    traded = 1.0 * (book["traded"][BID] + book["traded"][ASK])
    if step or traded:
        for span in range(len(_SECONDS)):
            sums = variation["sums"][span]
            sums[SQUARES], sums[LENGTHS] = sums[SQUARES] + step**2, sums[LENGTHS] + abs(step)
            sums[STEPS] += step != 0
            sums[TRADED] += squashed(traded, queue)
    half_tick, each = book["tick"] / 2, 1 / (variation["seconds"] + 1)
    first = half_tick**2, half_tick, 1.0, 1.0, 0.1
    for what in range(_SUMS):
        variation["usual"][what] = (variation["sums"][_SLOW, what] + first[what]) * each
    volume, width = 0.0, 0
    for rank in range(DEPTH):
        volume += 1.0 * book["sz"][BID, rank] + book["sz"][ASK, rank]
        if book["sz"][BID, rank] and book["sz"][ASK, rank]:
            width = book["px"][ASK, rank] - book["px"][BID, rank]
    variation["volume"], variation["width"], books = volume, width, variation["books"]
    most = _LARGEST_SHARE / books if books else 0.0  # so that one wrong row does little harm
    variation["volumes"] += min(volume, most * variation["volumes"] or volume)
    variation["widths"] += min(1.0 * width, most * variation["widths"] or 1.0 * width)
    variation["books"] += 1


@inlined
def against_usual(variation: Variation, what: int, span: int) -> float:
    """1 at the usual rate. A span leans on that rate for a quarter of its length."""
    usual, borrowed = variation["usual"][what], _SECONDS[span] / 4
    seconds = min(_SECONDS[span], variation["seconds"] + 1) + borrowed
    return float((variation["sums"][span, what] + usual * borrowed) / (usual * seconds))


@inlined
def longest_step(variation: Variation, usual_spread: float) -> float:
    """That counts in full. Real ones soon raise it, and a single wrong price does not."""
    usual = variation["usual"]
    return 40 * (usual_spread + math.sqrt(usual[SQUARES] / (usual[STEPS] + 1e-30)))
