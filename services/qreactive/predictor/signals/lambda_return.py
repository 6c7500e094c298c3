"""Takes noise out of an outcome, so that the calibration layer learns faster from few moves.

Hundreds of books share one move of the mid, and most of what decides it happens long after the
first of them. So a case learns partly from what was said later, while the mid stood still, and
partly from the move itself: the λ-return of temporal-difference learning. The difference between
that and the move is noise. It averages 0 as far as the later forecasts are right.
"""

import math

from qreactive.compiled.kernels import inlined
from qreactive.compiled.records import Vector
from qreactive.predictor.signals.cases import Case
from qreactive.predictor.signals.features import Flow, stamps_per_outcome
from qreactive.predictor.signals.probes import SLOTS, Probes
from qreactive.tuning import Tuning


@inlined
def start_waiting(case: Case, flow: Flow) -> None:
    case["mid_moves"], case["rose"] = flow["mid_moves"], math.nan
    case["later_share"] = case["later_up"] = 0.0
    for side in range(2):
        case["filled"][side] = case["noise_until_fill"][side] = math.nan


@inlined
def note_forecast(
    probes: Probes, cases: Vector[Case], flow: Flow, up: float, stamps: int, tuning: Tuning
) -> None:
    """Tells the cases that wait for the same move. `stamps` have passed since the last forecast."""
    span = tuning["patience"] * stamps_per_outcome(flow, math.inf, tuning)
    share = 1 - math.exp(-stamps / span)
    for number in range(probes["moved"], probes["made"]):
        case = cases[number & SLOTS - 1]
        if case["mid_moves"] == flow["mid_moves"]:
            for side in range(2):
                has_ended = not math.isnan(case["filled"][side])
                if has_ended and math.isnan(case["noise_until_fill"][side]):
                    case["noise_until_fill"][side] = noise_of_a_rise(case, up)
            part = (1 - case["later_share"]) * share
            case["later_share"] += part
            case["later_up"] += part * up


@inlined
def noise_of_a_rise(case: Case, rose: float) -> float:
    return float(case["later_share"] * rose - case["later_up"])


@inlined
def noise_of_a_fill(case: Case, side: int) -> float:
    """A rise works against the bid, as far as it happened while the order still waited."""
    noise = float(case["noise_until_fill"][side])
    return (noise_of_a_rise(case, case["rose"]) if math.isnan(noise) else noise) * (2 * side - 1)
