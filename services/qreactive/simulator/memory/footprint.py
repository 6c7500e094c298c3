"""How far our purchases, or our sales, have moved the price. `docs/reference/model.md` explains it.

The shift is `scale * (lasting * √volume + (1 - lasting) * √(3 * recent volume))`. Volume counts as
the book refills. A lot that counted at time s is recent with the weight A(s) / A(now), where A is
the area under the volume so far. At a steady rate a third of the volume is recent, so the shift is
the square-root law, whatever the duration. After the last trade, that part fades as 1 / √time.
"""

import math
from typing import TypedDict

from qreactive.compiled.kernels import inlined


class ImpactLaw(TypedDict):
    scale: float  # ticks, for a volume of 1
    lasting: float  # the share of the shift that never fades
    shown_share: float  # the volume that a resting one of 1 counts for
    refill_seconds: float  # in which a volume that has not yet counted falls by a factor of e


class Footprint(TypedDict):
    """Of one side. Volumes are in the simulator's unit."""

    pending: float  # traded, and not yet counted
    taken: float  # the part of that which is missing from the front of the opposite side
    volume: float  # counted
    area: float  # its integral over time
    recent_area: float  # the sum of each counted volume times the area when it counted
    showing: float  # what our resting order counts for, once the market has taken it in
    shown: float  # and what it counts for now
    shift: float  # ticks against us


@inlined
def clear(footprint: Footprint) -> None:
    footprint["pending"] = footprint["taken"] = footprint["volume"] = footprint["shift"] = 0.0
    footprint["area"] = footprint["recent_area"] = footprint["showing"] = footprint["shown"] = 0.0


@inlined
def has_volume(footprint: Footprint) -> bool:
    volume = footprint["volume"] + footprint["pending"]
    return volume + footprint["showing"] + footprint["shown"] > 0


@inlined
def pass_time(law: ImpactLaw, footprint: Footprint, seconds: float) -> None:
    """The integrals are exact, so it does not matter how time is cut up."""
    pending, refill = footprint["pending"], law["refill_seconds"]
    total, refilled = footprint["volume"] + pending, -math.expm1(-seconds / refill)
    mean_wait = refill * refilled - seconds * (1 - refilled)
    mean_area = footprint["area"] * refilled + total * mean_wait
    footprint["recent_area"] += pending * (mean_area - pending * refill * refilled**2 / 2)
    footprint["area"] += total * seconds - pending * refill * refilled
    footprint["volume"] += pending * refilled
    footprint["pending"] *= 1 - refilled
    footprint["taken"] *= 1 - refilled
    footprint["shown"] += (footprint["showing"] - footprint["shown"]) * refilled
    volume, shown = footprint["volume"], footprint["shown"]
    recent = min(max(footprint["recent_area"] / max(footprint["area"], 1e-300), 0.0), volume)
    lasting = law["lasting"] * math.sqrt(volume + shown)
    fading = (1 - law["lasting"]) * math.sqrt(3 * recent + shown)
    footprint["shift"] = law["scale"] * (lasting + fading)
