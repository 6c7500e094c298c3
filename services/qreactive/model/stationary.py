"""The joint stationary law of one side's first two queues, as [q1, q2], in Models I and IIa."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from qreactive.compiled.records import Floats
from qreactive.messages.errors import OptionError
from qreactive.messages.events import CANCEL, LIMIT, MARKET
from qreactive.messages.models import IntensityTable
from qreactive.model.birth_death import birth_death_law
from qreactive.model.intensities import MAX_ROWS, level_rates

_NEGLIGIBLE = 1e-10
_LARGEST_CAP = MAX_ROWS + 100
_SLOWEST = 1e-12  # in place of a rate of 0, which would split the chain


def truncated_law(table: IntensityTable) -> Floats:
    """Exact but for a cut where either queue's tail is negligible."""
    first, second = _dynamics(table)
    first_law = birth_death_law(first[: _cap(first) + 1], cap=_cap(first))
    levels, phases = len(first_law), second.shape[1]
    empty = (np.arange(levels) == 0) * 1.0
    generator = (
        sparse.kron(_generator(first[:levels]), sparse.eye_array(phases))
        + sparse.kron(sparse.diags_array(empty), _generator(second[0]))
        + sparse.kron(sparse.diags_array(1 - empty), _generator(second[-1]))
    )
    # One equation is redundant. It gives way to fixing the weight of a likely state.
    level = int(first_law.argmax())
    phase = int(birth_death_law(second[-1 if level else 0], cap=phases - 1).argmax())
    pinned = (np.arange(levels * phases) == level * phases + phase) * 1.0
    equations = sparse.diags_array(1 - pinned) @ generator.T + sparse.diags_array(pinned)
    law = np.asarray(spsolve(equations.tocsc(), pinned)).reshape(levels, phases).clip(0)
    return np.asarray(law / law.sum())


def qbd_law(table: IntensityTable) -> Floats:
    """The paper's matrix-geometric solution, which takes the first queue's rates to be constant.

    They are its average rates over time. That keeps the chance that it is empty, which is what the
    second queue reacts to, but makes its own law geometric.
    """
    first, second = _dynamics(table)
    weights = birth_death_law(first, cap=len(first) - 1).clip(_SLOWEST**2)
    arrive = float(np.average(first[:, LIMIT], weights=weights))
    leave = float(np.average(first[1:, CANCEL] + first[1:, MARKET], weights=weights[1:]))
    arrive = min(arrive, leave * (1 - 1e-6))  # a first queue that is never empty
    identity = np.eye(second.shape[1])
    at_empty = _generator(second[0]).toarray() - arrive * identity
    within = _generator(second[-1]).toarray() - (arrive + leave) * identity
    ratio = _rate_matrix(arrive * identity, within, leave * identity)
    equations = at_empty + leave * ratio
    equations[:, 0] = np.linalg.solve(identity - ratio, np.ones(len(identity)))
    law = [np.linalg.solve(equations.T, identity[0])]
    while len(law) <= _LARGEST_CAP and law[-1].sum() > _NEGLIGIBLE * (1 - arrive / leave):
        law.append(law[-1] @ ratio)
    law.append(np.linalg.solve((identity - ratio).T, law[-1] @ ratio))  # all larger first queues
    return np.array(law).clip(0)


def _rate_matrix(up: Floats, within: Floats, down: Floats) -> Floats:
    """The least R with up + R within + R R down = 0, by cyclic reduction."""
    rise, local, fall, boundary = up, within, down, within
    for _ in range(64):
        inverse = np.linalg.inv(local)
        rising, falling = rise @ inverse, fall @ inverse
        excursion = rising @ fall
        boundary, local = boundary - excursion, local - excursion - falling @ rise
        rise, fall = -rising @ rise, -falling @ fall
        if np.abs(excursion).max() < 1e-15 * np.abs(boundary).max():
            break
    return np.asarray(-up @ np.linalg.inv(boundary))


def _dynamics(table: IntensityTable) -> tuple[Floats, Floats]:
    """The first queue's [row, kind], and the second's [context, row, kind] up to its cap."""
    if table.sizes or len(table.rates) < 2 or len(table.rates[0]) > 1:
        raise OptionError("only Models I, IIa and poisson, with two levels or more, are solved so")
    first, second = (level_rates(table, level, _LARGEST_CAP + 1) for level in range(2))
    return first[0], second[:, : max(map(_cap, second)) + 1]


def _cap(rates: Floats) -> int:
    law = birth_death_law(rates, cap=len(rates) - 1)
    return min(int(np.flatnonzero(law > _NEGLIGIBLE).max()) + 1, len(rates) - 1)


def _generator(rates: Floats) -> sparse.csr_array:
    """Of one queue, at whose cap nothing arrives."""
    arrive = rates[:-1, LIMIT].clip(_SLOWEST**2)
    leave = (rates[1:, CANCEL] + rates[1:, MARKET]).clip(_SLOWEST)
    stay = -np.append(arrive, 0) - np.append(0, leave)
    return sparse.diags_array([leave, stay, arrive], offsets=(-1, 0, 1), format="csr")
