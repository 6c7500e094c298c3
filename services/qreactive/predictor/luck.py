"""Takes the luck out of an outcome, so that the calibration layer learns faster from few moves.

Hundreds of books share one move of the mid, and most of what decides it happens long after the
first of them. So a case learns partly from what was said later, while the mid stood still, and
partly from the move itself: the λ-return of temporal-difference learning. The difference between
that and the move is luck. It averages 0 as far as the later forecasts are right.
"""

import math

from qreactive.compiled.kernels import inlined
from qreactive.compiled.records import Vector
from qreactive.predictor.cases import Case
from qreactive.predictor.features import Flow, stamps_per_outcome
from qreactive.predictor.probes import SLOTS, Probes

_PATIENCE = 1.5  # usual waits for a move. With less, a lasting drift is learned too slowly


@inlined
def start_waiting(case: Case, flow: Flow) -> None:
    case["mid_moves"], case["rose"] = flow["mid_moves"], math.nan
    case["later_share"] = case["later_up"] = 0.0
    for side in range(2):
        case["filled"][side] = case["luck_until_fill"][side] = math.nan


@inlined
def note_forecast(probes: Probes, cases: Vector[Case], flow: Flow, up: float, stamps: int) -> None:
    """Tells the cases that wait for the same move. `stamps` have passed since the last forecast."""
    share = 1 - math.exp(-stamps / (_PATIENCE * stamps_per_outcome(flow, math.inf)))
    for number in range(probes["moved"], probes["made"]):
        case = cases[number & SLOTS - 1]
        if case["mid_moves"] == flow["mid_moves"]:
            for side in range(2):
                if not math.isnan(case["filled"][side]) and math.isnan(
                    case["luck_until_fill"][side]
                ):
                    case["luck_until_fill"][side] = luck_of_a_rise(case, up)
            part = (1 - case["later_share"]) * share
            case["later_share"] += part
            case["later_up"] += part * up


@inlined
def luck_of_a_rise(case: Case, rose: float) -> float:
    return float(case["later_share"] * rose - case["later_up"])


@inlined
def luck_of_a_fill(case: Case, side: int) -> float:
    """A rise is bad luck for the bid, as far as it happened while the order still waited."""
    luck = float(case["luck_until_fill"][side])
    return (luck_of_a_rise(case, case["rose"]) if math.isnan(luck) else luck) * (2 * side - 1)
