"""Confidence intervals for the intensities, from the paper's appendix."""

from dataclasses import dataclass

import numpy as np

from qreactive.compiled.records import Floats
from qreactive.model.counts import CROSS
from qreactive.model.fit import Tally

Z95 = 1.959964


@dataclass(frozen=True)
class Intervals:
    """Events a second, as [context, row, limit / cancel / market]. NaN in a state never seen.

    The appendix has a 95% interval for a state's total rate, and one for each kind's share of it.
    It multiplies their ends, which gives `outer_low` and `outer_high`: at least 90%, and usually
    far more. The two errors are independent, so together they are those of a Poisson count, and
    `low` and `high` are its 95% interval.
    """

    rate: Floats  # events over time, with no shrinkage
    low: Floats
    high: Floats
    outer_low: Floats
    outer_high: Floats


def confidence_intervals(seen: Tally) -> Intervals:
    events = seen.events[..., :CROSS]
    seconds = np.where(seen.seconds > 0, seen.seconds, np.nan)[..., None]
    # The score form, which holds for a handful of events too.
    centre, reach = events + Z95**2 / 2, Z95 * np.sqrt(events + Z95**2 / 4)
    total = events.sum(axis=2, keepdims=True)
    total = np.where(total > 0, total, np.nan)
    share, total_reach = events / total, Z95 * np.sqrt(total)
    share_reach = Z95 * np.sqrt(share * (1 - share) / total)
    bounds = np.stack(
        [
            events,
            (centre - reach).clip(0, events),
            centre + reach,
            (total - total_reach).clip(0) * (share - share_reach).clip(0),
            (total + total_reach) * (share + share_reach).clip(max=1),
        ]
    )
    bounds[:, :, 0, 1:] = 0  # nothing can leave an empty queue
    return Intervals(*(bounds / seconds))
