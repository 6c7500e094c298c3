"""A bounded, weighted sample of the events that have been seen, each with its context.

Factors cannot be fitted from separate counts, since each must allow for the others. So events are
kept whole until there are too many. Then the common ones are thinned, and those that stay stand in
for them with a larger weight. The sample is only ever fitted to: no simulation draws from it.
"""

from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.arithmetic import bits_of
from qreactive.compiled.kernels import inlined
from qreactive.compiled.records import Byte, Float32, Floats, Int16, Vector, as_records
from qreactive.messages.updates import DEPTH
from qreactive.model.memory.classes import GAP_CLASSES, OUTCOMES, QUEUE_CLASSES, wait_bins
from qreactive.model.memory.factors import CLASSES, Context
from qreactive.model.memory.top import CANCEL_ALL, KINDS

MOST_OBSERVATIONS, KEPT_BY_THINNING = 40_000, 28_000
REVEAL = KINDS  # beside the kinds of event: a level that scrolled into view
_DROPPED_BITS, _LOWEST_CODE = 48, (1023 - 64) << 4


class Observation(TypedDict):
    """An event. Sizes and the wait are codes: see `code_of`."""

    context: Context
    weight: Float32  # how many events it stands for, after forgetting
    wait: Int16  # seconds since the event before
    far: Byte  # whether it was on the far side
    rank: Byte  # of the level that it met, or that it landed in front of
    kind: Byte
    queue: Byte  # that level's class
    gap: Byte  # the class of the gap in front of that level
    size: Int16  # lots
    step: Int16  # ticks: how far an IMPROVE landed in front of that level, or a REVEAL's gap


@inlined
def code_of(value: float) -> int:
    """The value rounded to five binary digits, which is exact up to 32 and compresses well."""
    return max(((bits_of(value) + (1 << _DROPPED_BITS - 1)) >> _DROPPED_BITS) - _LOWEST_CODE, 0)


def value_of(codes: NDArray[Any]) -> Floats:
    bits = (codes.astype(np.int64) + _LOWEST_CODE) << _DROPPED_BITS
    return np.where(codes > 0, bits.view(np.float64), 0.0)


def thinned(seen: Vector[Observation]) -> Vector[Observation]:
    """Keeps rare kinds, rare waits and heavy weights, and the total weight of each kind."""
    weight = seen["weight"].astype(float) + 1e-30
    kinds = seen["kind"] * 2 + (seen["rank"] > 0)
    strata = kinds.astype(np.int64), wait_bins(value_of(seen["wait"]))
    # Each stratum's claim is the root of its share: between keeping all alike and all equally.
    worth = weight * sum(np.bincount(stratum, weight)[stratum] ** -0.5 for stratum in strata)
    scale = KEPT_BY_THINNING / worth.sum()
    for _ in range(8):
        scale *= KEPT_BY_THINNING / np.minimum(worth * scale, 1).sum()
    chance = np.minimum(worth * scale, 1)
    # Systematic sampling, within the strata in the order of time, needs no random numbers.
    order = np.argsort((strata[0] * OUTCOMES + strata[1]).astype(np.int16), kind="stable")
    passed = np.floor(np.cumsum(chance[order]) + 0.5)
    places = np.sort(order[np.diff(passed, prepend=0) > 0])
    kept = as_records(Observation, seen.take(places))
    kept["weight"] = (weight / chance)[places]
    return kept


def sampling_stride(kept: Vector[Observation], weight: float) -> int:
    """Thinning would drop nearly all new events, of this weight. So most need not be observed."""
    lightest = np.quantile(kept["weight"], 0.02) / weight
    return 1 << int(np.log2(np.clip(lightest, 1, 1024)))


def check_observations(seen: Vector[Observation]) -> None:
    """Raises ValueError. Kernels index their tables with these classes."""
    limits = {
        "far": 2,
        "rank": DEPTH,
        "kind": REVEAL + 1,
        "queue": QUEUE_CLASSES,
        "gap": GAP_CLASSES,
    }
    columns = [(name, seen[name], limit) for name, limit in limits.items()]
    columns += [(name, seen["context"][name], limit) for name, limit in CLASSES.items()]
    for name, values, limit in columns:
        if values.max(initial=0) >= limit:
            raise ValueError(f"an observation's {name} is out of range")
    behind_the_touch = seen["kind"][(seen["rank"] > 0) & (seen["kind"] != REVEAL)]
    if behind_the_touch.max(initial=0) > CANCEL_ALL or not (seen["weight"] >= 0).all():
        raise ValueError("an observation's kind or weight is out of range")
