"""The unit-size models at a spread of one tick, solved exactly.

Until one of them empties, the two first queues form a Markov chain of their own. Each probability
solves one linear equation for each of its states.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qreactive.compiled.records import Floats
from qreactive.matching.rules import queue_rule, share_ahead
from qreactive.messages.events import CANCEL, LIMIT, MARKET
from qreactive.messages.models import IntensityTable
from qreactive.messages.settings import Cancellations
from qreactive.model.birth_death import birth_death_law
from qreactive.model.intensities import level_rates, opposite_context

LARGEST_CAP = 150
_NEGLIGIBLE = 1e-6


def exact_cap(table: IntensityTable, largest_queue: int) -> int | None:
    """Where the queues can be cut off unnoticed, or None if the chain is too large to solve."""
    if table.sizes or largest_queue > LARGEST_CAP:
        return None
    cap = largest_queue + 2
    for rates in level_rates(table, 0):
        law = birth_death_law(rates, cap=LARGEST_CAP + 2)[largest_queue:]
        reached = np.flatnonzero(law > _NEGLIGIBLE * law[:2].max())
        cap = max(cap, largest_queue + int(reached.max(initial=0)) + 1)
    return cap if cap <= LARGEST_CAP else None


def up_probabilities(table: IntensityTable, cap: int) -> Floats:
    """[bid - 1, ask - 1]: the ask is used up before the bid."""
    bid = _rates(table, cap)
    leaving = bid[..., CANCEL] + bid[..., MARKET]
    won = np.zeros((cap, cap))
    won[:, 0] = leaving[0]
    return _solve(bid[..., LIMIT], leaving, bid[..., LIMIT].T, leaving.T, 0.0, won)


def fill_probabilities(
    table: IntensityTable, cap: int, ahead: int, cancellations: Cancellations = "uniform"
) -> Floats:
    """[ask - 1]: a new unit bid with `ahead` before it trades before the ask is gone."""
    rates, rule = _rates(table, cap), queue_rule(cancellations, knows_sizes=False)
    opposite = rates.transpose(1, 0, 2)
    closer: Floats = np.ones((cap, cap))
    # The volume ahead only falls, so each value of it is a smaller problem. Rows are those behind.
    for before in range(ahead + 1):
        bid, ask = rates[before:], opposite[before:]
        behind = np.arange(len(bid))[:, None]
        others = bid[..., CANCEL] * (before + behind) / (before + behind + 1)  # Assumption 5
        share = np.array([[_chance_ahead(rule, before, after)] for after in range(len(bid))])
        advance = bid[..., MARKET] + others * share
        ask_leaving = ask[..., CANCEL] + ask[..., MARKET]
        won = advance * closer[: len(bid)]
        from_behind = others * (1 - share)
        closer = _solve(bid[..., LIMIT], from_behind, ask[..., LIMIT], ask_leaving, advance, won)
    return np.asarray(closer[0])


def _chance_ahead(rule: int, ahead: int, behind: int) -> float:
    """That a cancellation of one unit falls ahead of us."""
    return share_ahead(rule, ahead, ahead + behind, False) if ahead and behind else float(ahead > 0)


def _rates(table: IntensityTable, cap: int) -> Floats:
    """[own - 1, opposite - 1, kind]."""
    rates, queue = level_rates(table, 0, cap + 1), np.arange(1, cap + 1)
    context = opposite_context(queue * table.aes[0], table.small, table.usual) * (len(rates) > 1)
    return np.asarray(rates[context[None, :], queue[:, None]])


def _solve(
    x_up: Floats, x_down: Floats, y_up: Floats, y_down: Floats, out: Floats | float, won: Floats
) -> Floats:
    """A walk on a grid that ends below it, or at rate `out`. Nothing arrives at its top edges."""
    x_up, y_up, y_inside = x_up.copy(), y_up.copy(), y_down.copy()
    x_up[-1] = y_up[:, -1] = y_inside[:, 0] = 0
    width = won.shape[1]
    total = (x_up + x_down + y_up + y_down + out) * (1 + 1e-13) + 1e-200  # a dead state is a loss
    bands: list[Any] = [total.ravel(), -y_up.ravel()[:-1], -y_inside.ravel()[1:]]
    bands += [-x_up.ravel()[:-width], -x_down.ravel()[width:]]
    matrix = sparse.diags_array(bands, offsets=(0, 1, -1, width, -width), format="csc")
    return np.asarray(splu(matrix).solve(won.ravel())).reshape(won.shape)
