"""Lays a MemoryModel out for the kernels."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from qreactive.compiled.kernels import kernel
from qreactive.compiled.records import Floats, Vector, new, new_aligned
from qreactive.messages.models import MemoryModel
from qreactive.messages.updates import ASK, BID, DEPTH, SECOND
from qreactive.model.memory.classes import GAP_CLASSES, OCTAVES, OUTCOMES
from qreactive.model.memory.factors import FACTORS, FAR, ONE_TICK_ROWS, ORDERED, ROWS
from qreactive.model.memory.fit import CHOICES, SIZED_KINDS, law_name
from qreactive.model.memory.state import REGIMES
from qreactive.model.memory.top import IMPROVE, KINDS, twice_mid_of
from qreactive.simulator.memory.bundles import multiply_out
from qreactive.simulator.memory.engine import advance
from qreactive.simulator.memory.starts import start_from
from qreactive.simulator.memory.state import MemoryChain, MemoryMarket
from qreactive.simulator.path import EVENT
from qreactive.simulator.random import seed_path
from qreactive.tuning import tuned

_EVENTS_BETWEEN_MOMENTS, _EVENTS_TO_SETTLE = 150, 10_000
_LEAST_TRADED = 1e-6  # volume a second, for data without trades


def build_memory_chain(
    model: MemoryModel, impact_coefficient: float | None = None
) -> Vector[MemoryChain]:
    """Without news, which `analysis.news` adds."""
    chains = new_aligned(MemoryChain)
    chain, lot = chains[0], model.lot
    chain["levels"], chain["sized"], chain["unit"][:] = DEPTH, True, lot
    weights = np.ones((ROWS, OUTCOMES), np.float32)
    for name, rows in model.factors.items():
        own = weights[FACTORS[name].start : FACTORS[name].stop]
        if name in ORDERED:
            own[:] = _filled(rows, len(own))
        elif rows:
            own[np.array([*rows])] = [*rows.values()]
    weights[np.ix_(ONE_TICK_ROWS, (IMPROVE, FAR + IMPROVE))] = 0
    multiply_out(weights, chain["weights"])
    chain["waits"][1:] = _whole(_stretched(model.waits[1:]), model.clock_step) * model.clock_step
    for kind, deep in SIZED_KINDS:
        laws = _filled(model.sizes[law_name(kind, deep)], OCTAVES, _stretched)
        chain["sizes"][KINDS * deep + kind] = _whole(laws, lot)
    for deep in range(2):
        laws = _filled(model.steps[law_name(IMPROVE, deep)], GAP_CLASSES, _stretched)
        chain["steps"][deep] = _whole(laws, 1)
    for case, odds in enumerate(model.deep_kinds):
        chain["deep_kinds"][case] = _running_shares(_filled(odds, OCTAVES))
    middles = (np.arange(CHOICES) + 0.5) / CHOICES
    ranks = _running_shares(np.array(model.further_ranks))
    chain["further_ranks"][:] = 2 + np.digitize(middles, ranks)
    steps = {
        start: [ends.get(end, 0.0) for end in range(REGIMES)]
        for start, ends in model.regimes.items()
    }
    chain["regime_steps"][:] = _running_shares(_filled(steps, REGIMES))
    chain["nearest_regime"][:] = _filled({regime: [regime] for regime in steps}, REGIMES)[:, 0]
    chain["revealed_sizes"][:] = _whole(_stretched([model.revealed_sizes])[0], lot)
    chain["revealed_gaps"][:] = _whole(_stretched([model.revealed_gaps])[0], 1)
    chain["largest_queue"] = max(round(model.largest_queue / lot), 1)
    chain["widest_spread"], chain["largest_burst"] = model.widest_spread, model.largest_burst
    chain["clock_step_ns"] = max(round(model.clock_step * SECOND), 1)

    first = chain["moments"][0]
    first["top"]["price"][:] = np.arange(DEPTH) + np.array([[0], [1]])
    first["top"]["size"][:] = chain["revealed_sizes"][CHOICES // 2]
    first["memory"]["regime"] = max(steps, key=lambda regime: sum(steps[regime]))
    chain["rate"], volatility, traded = sample_moments(chains, new(MemoryMarket))
    chain["volatility"] = model.volatility or volatility
    chain["traded"] = max(model.traded / lot or traded, _LEAST_TRADED)
    _set_impact(chain, impact_coefficient)
    return chains


def _set_impact(chain: MemoryChain, coefficient: float | None) -> None:
    law, tuning = chain["impact"], tuned()
    coefficient = tuning["impact_coefficient"] if coefficient is None else coefficient
    law["scale"] = coefficient * chain["volatility"] / math.sqrt(chain["traded"])
    law["lasting"], tops = min(tuning["lasting_impact"], 1), chain["moments"]["top"]
    usual_queue, spread = np.median(tops["size"][:, :, 0]), np.median(tops["price"][:, ASK, 0])
    # Where little trades, the law would make one usual queue move the price by many spreads.
    most = spread / 2 / max(law["scale"] * math.sqrt(usual_queue), 1e-9)
    law["shown_share"] = min(tuning["shown_impact"], most) ** 2
    law["refill_seconds"] = min(usual_queue / chain["traded"], tuning["slowest_refill"])


def _filled(
    by_class: Mapping[int, Sequence[float]],
    classes: int,
    as_table: Callable[[list[Sequence[float]]], Floats] = np.array,
) -> Floats:
    """Each class takes the nearest that is present."""
    present = np.array(sorted(by_class))
    nearest = np.abs(np.subtract.outer(np.arange(classes), present)).argmin(axis=1)
    return np.asarray(as_table([by_class[key] for key in present.tolist()])[nearest])


def _stretched(laws: Sequence[Sequence[float]]) -> Floats:
    return np.array([np.array(law)[np.arange(CHOICES) * len(law) // CHOICES] for law in laws])


def _whole(values: Floats, unit: float) -> Floats:
    return np.asarray(np.round(values / unit).clip(1))


def _running_shares(odds: Floats) -> Floats:
    totals = np.cumsum(odds, axis=-1)
    return np.asarray(totals / totals[..., -1:])


@kernel
def sample_moments(
    chains: Vector[MemoryChain], markets: Vector[MemoryMarket]
) -> tuple[float, float, float]:
    """At even steps of time, as a random arrival would find the market.

    Returns its events a second, its volatility, and its traded volume a second.
    """
    chain, market, squares = chains[0], markets[0], 0.0
    seed_path(market, 0, 0)
    start_from(chain, market, chain["moments"][0])
    while market["events"] < _EVENTS_TO_SETTLE or market["time"] == 0:
        advance(chain, market, np.inf, EVENT)
    settled = market["time"]
    for moment in chain["moments"]:
        spacing = _EVENTS_BETWEEN_MOMENTS * market["time"] / market["events"]
        before = twice_mid_of(market["top"])
        advance(chain, market, market["time"] + spacing, 0)
        squares += ((twice_mid_of(market["top"]) - before) / 2) ** 2
        moment["top"], moment["memory"] = market["top"], market["memory"]
        moment["hidden_price"] = market["hidden_price"]
        for rank in range(DEPTH):
            moment["top"]["price"][BID, rank] -= market["top"]["price"][BID, 0]
            moment["top"]["price"][ASK, rank] += market["top"]["price"][BID, 0]
    seconds, traded = market["time"], market["traded_lots"] / chain["unit"][0]
    return market["events"] / seconds, math.sqrt(squares / (seconds - settled)), traded / seconds
