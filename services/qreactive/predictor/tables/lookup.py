"""Reads the raw model's log odds for one book from the tables."""

import math

from qreactive.compiled.kernels import inlined
from qreactive.compiled.records import Floats
from qreactive.messages.events import State
from qreactive.messages.targets import FIRST_TIMED
from qreactive.messages.updates import ASK, BID
from qreactive.model.memory.state import Memory
from qreactive.predictor.recent import DIRECTION_TERMS, MEMORY_TERMS, write_terms
from qreactive.predictor.tables.building import NODES, Tables
from qreactive.predictor.tables.memory_paths import spread_term

_LAST = NODES - 1.000001


@inlined
def spread_index(own_level: int, opposite_level: int, levels: int) -> int:
    """Where `SPREADS` has these levels. A wider spread is taken as the widest there is."""
    widest = min(levels, 3) - 1
    own, opposite = min(own_level, widest), min(opposite_level, widest)
    return 3 * min(own, opposite) + (own > opposite) + 2 * (own < opposite)


@inlined
def look_up(tables: Tables, state: State, lot: float, targets: int, log_odds: Floats) -> int:
    """Fills `log_odds[side, target]`, and returns the spread's index as the bid sees it."""
    bid_level = ask_level = 0
    if not (state["queue"][BID, 0] and state["queue"][ASK, 0]):
        bid_level = (state["reference"] - 2 * (state["px"][BID, 0] // state["tick"])) >> 1
        ask_level = (2 * (state["px"][ASK, 0] // state["tick"]) - state["reference"]) >> 1
    bid = _node(tables, state["sz"][BID, 0] * lot, bid_level)
    ask = _node(tables, state["sz"][ASK, 0] * lot, ask_level)
    spread = spread_index(bid_level, ask_level, tables["levels"])
    mirrored = spread_index(ask_level, bid_level, tables["levels"])
    # For queues larger than any in the table, the targets without a horizon scale both sizes down
    # by the same factor. Those with a horizon take the nearest sizes that the table has.
    excess = max(bid, ask, _LAST) - _LAST
    for side in range(2):
        table = tables["log_odds"][mirrored if side else spread]
        own, opposite = (ask, bid) if side else (bid, ask)
        _interpolate(table, own, opposite, targets, log_odds[side])
        if excess:
            _interpolate(table, own - excess, opposite - excess, FIRST_TIMED, log_odds[side])
    if tables["remembers"] and spread:
        ticks = (state["px"][ASK, 0] - state["px"][BID, 0]) // state["tick"]
        term = spread_term(ticks, tables["usual_spread"])
        for target in range(targets):
            log_odds[BID, target] += tables["spread_weights"][target] * term
            log_odds[ASK, target] += tables["spread_weights"][target] * term
    return spread


@inlined
def _node(tables: Tables, volume: float, level: int) -> float:
    units = volume / tables["unit"][min(level, tables["levels"] - 1)]
    if not tables["sized"]:
        units = math.ceil(units * (1 - 1e-6))
    return float((math.log(units) - tables["lowest"]) * tables["nodes_per_log"])


@inlined
def _interpolate(table: Floats, x: float, y: float, targets: int, out: Floats) -> None:
    x, y = min(max(x, 0.0), _LAST), min(max(y, 0.0), _LAST)
    i, j = int(x), int(y)
    x, y = x - i, y - j
    for target in range(targets):
        near = table[i, j, target] * (1 - y) + table[i, j + 1, target] * y
        far = table[i + 1, j, target] * (1 - y) + table[i + 1, j + 1, target] * y
        out[target] = near + (far - near) * x


@inlined
def add_memory(
    tables: Tables, memory: Memory, wide: int, targets: int, terms: Floats, log_odds: Floats
) -> None:
    """Adds what the market's memory says to `log_odds[side, target]`. `terms` is scratch."""
    write_terms(memory, tables["slowest"], tables["busiest"], terms)
    for target in range(targets):
        direction = shared = 0.0
        for index in range(DIRECTION_TERMS):
            direction += tables["memory_weights"][wide, target, index] * terms[index]
        for index in range(DIRECTION_TERMS, MEMORY_TERMS):
            shared += tables["memory_weights"][wide, target, index] * terms[index]
        log_odds[BID, target] += shared + direction
        log_odds[ASK, target] += shared - direction
