"""Outlooks of tracked orders under a model without memory: simulated, and kept for like books."""

import math
from collections.abc import Mapping
from typing import Any, cast

from qreactive.messages.orders import FillEstimate
from qreactive.predictor.orders.order_paths import Outlook
from qreactive.predictor.orders.queries import Book, Query
from qreactive.predictor.orders.what_if import WhatIf, calibration_shift
from qreactive.simulator.memoryless.starts import OrderStart

_PATHS, _EVENTS = 1000, 3e5  # for each outlook
_STEPS_IN_A_DOUBLING = 3  # books this close share an outlook
_KEPT_OUTLOOKS = 512


class RoundedPaths:
    def __init__(self, what_if: WhatIf) -> None:
        self.what_if = what_if
        self._outlooks: dict[tuple[bytes, float], Outlook] = {}

    def estimate(self, book: Book, query: Query, signal: Mapping[str, Any] | None) -> FillEstimate:
        starts = self.what_if.start(book, query)
        _round_book(cast(OrderStart, starts[0]))
        key = starts.tobytes(), 4.0 ** math.ceil(math.log(max(query.horizon, 1), 4))
        outlook = self._outlooks.pop(key, None)
        if outlook is None:
            outlook = Outlook.of(self.what_if.simulate(starts, key[1], 0, _PATHS, _EVENTS)[0])
        self._outlooks[key] = outlook
        if len(self._outlooks) > _KEPT_OUTLOOKS:
            del self._outlooks[next(iter(self._outlooks))]
        return outlook.estimate(query.horizon, calibration_shift(signal, book, query))


def _round_book(start: OrderStart) -> None:
    """Paths start from the rounded book, so an answer never depends on what was asked before."""
    volumes = start["volume"].tolist()
    for side in range(2):
        last_known = max(start["level"], 0) if side == 0 else 0
        standing = False
        for level, volume in enumerate(volumes[side::2]):
            unneeded = standing and level > last_known
            start["volume"][2 * level + side] = -1 if unneeded else _round(volume)
            standing = standing or volume != 0
    start["size"], start["ahead"] = _round(start["size"]), _round(start["ahead"])


def _round(volume: int) -> int:
    if volume <= 0:
        return volume
    step = round(math.log2(volume) * _STEPS_IN_A_DOUBLING)
    return round(math.pow(2, step / _STEPS_IN_A_DOUBLING))
