"""The stationary law of one queue that depends on nothing else, in closed form."""

import numpy as np

from qreactive.compiled.records import Floats
from qreactive.messages.events import CANCEL, LIMIT, MARKET

_NEGLIGIBLE = 1e-12
_LONGEST_TAIL = 100_000


def birth_death_law(rates: Floats, cap: int | None = None) -> Floats:
    """`rates` is [row, kind]. Without a cap, the last row holds until the tail is negligible."""
    arrive, leave = rates[:, LIMIT], rates[:, CANCEL] + rates[:, MARKET]
    if cap is None:
        load = arrive[-1] / leave[-1] if arrive[-1] else 0.0
        tail = np.log(_NEGLIGIBLE) / np.log(load) if 0 < load < 1 else 0
        cap = len(rates) + int(min(tail, _LONGEST_TAIL))
    row = np.arange(cap + 1).clip(max=len(rates) - 1)
    # A rate of zero splits the chain; a tiny one leaves all the weight on the part that holds.
    log_ratio = np.log(arrive[row[:-1]].clip(1e-150)) - np.log(leave[row[1:]].clip(1e-100))
    log_weight = np.append(0, np.cumsum(log_ratio))
    weight = np.exp(log_weight - log_weight.max())
    return np.asarray(weight / weight.sum())
