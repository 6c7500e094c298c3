"""Lays a MemoryModel out for the kernels."""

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
from qreactive.model.memory.top import IMPROVE, KINDS
from qreactive.simulator.memory.book import note_all, twice_mid
from qreactive.simulator.memory.bundles import FIRST_LEAN_ROW, LEANS, STRONGEST_LEAN, multiply_out
from qreactive.simulator.memory.engine import advance
from qreactive.simulator.memory.starts import start_from, start_path
from qreactive.simulator.memory.state import DRIFT_OF_A_LEAN, MemoryChain, MemoryMarket
from qreactive.simulator.path import EVENT, MID_MOVED
from qreactive.simulator.random import seed_path

_EVENTS_BETWEEN_MOMENTS, _EVENTS_TO_SETTLE = 150, 10_000
_EVENTS_TO_MEASURE_A_LEAN, _MEASURED_LEAN = 400_000, 10
_STRONGEST_TILT = 2.0  # in log odds
# Leaning towards the far side: more orders and fewer removals on the near side, and the reverse.
_LEAN = np.array([1, 1, -1, -1, -1, -1, 0, 0, -1, -1, 1, 1, 1, 1, 0, 0])


def build_memory_chain(model: MemoryModel) -> Vector[MemoryChain]:
    """Call `measure_lean` too, if trades of ours are to leave their pressure."""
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
    chain["rate"] = _sample_moments(chains, new(MemoryMarket))
    chain["usual_queue"] = int(np.median(chain["moments"]["top"]["size"][:, :, 0]))
    return chains


def measure_lean(chains: Vector[MemoryChain], reversion: float) -> None:
    """Finds the tilt of the order flow that gives this market the drift that a lean stands for."""
    wanted, tilt = _MEASURED_LEAN * DRIFT_OF_A_LEAN, 0.05
    for _ in range(4):
        _tilt(chains, tilt)
        drift = _drift(chains, new(MemoryMarket))
        tilt = min(tilt * float(np.clip(wanted / max(drift, 1e-9), 0.2, 4)), _STRONGEST_TILT)
    _tilt(chains, tilt)
    chains[0]["reversion"] = reversion


def _tilt(chains: Vector[MemoryChain], at_measured_lean: float) -> None:
    leans = np.arange(-STRONGEST_LEAN, STRONGEST_LEAN + 1) / _MEASURED_LEAN
    tilts = (leans * at_measured_lean).clip(-_STRONGEST_TILT, _STRONGEST_TILT)
    by_flow = chains[0]["weights"][FIRST_LEAN_ROW:].reshape(-1, LEANS, OUTCOMES)
    by_flow[:] = by_flow[:, [STRONGEST_LEAN]] * np.exp(np.outer(tilts, _LEAN))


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
def _sample_moments(chains: Vector[MemoryChain], markets: Vector[MemoryMarket]) -> float:
    """At even steps of time, as a random arrival would find the market. Returns its rate."""
    chain, market = chains[0], markets[0]
    seed_path(market, 0, 0)
    start_from(chain, market, chain["moments"][0])
    while market["events"] < _EVENTS_TO_SETTLE or market["time"] == 0:
        advance(chain, market, np.inf, EVENT)
    for moment in chain["moments"]:
        spacing = _EVENTS_BETWEEN_MOMENTS * market["time"] / market["events"]
        advance(chain, market, market["time"] + spacing, 0)
        moment["top"], moment["memory"] = market["top"], market["memory"]
        for rank in range(DEPTH):
            moment["top"]["price"][BID, rank] -= market["top"]["price"][BID, 0]
            moment["top"]["price"][ASK, rank] += market["top"]["price"][BID, 0]
    return market["events"] / market["time"]


@kernel
def _drift(chains: Vector[MemoryChain], markets: Vector[MemoryMarket]) -> float:
    """The ticks that the mid falls for each of its moves, under a steady lean."""
    chain, market, moves = chains[0], markets[0], 1
    seed_path(market, 0, 1)
    start_path(chain, market)
    before, market["lean"] = twice_mid(market), _MEASURED_LEAN
    note_all(chain, market)
    while advance(chain, market, _EVENTS_TO_MEASURE_A_LEAN / chain["rate"], MID_MOVED):
        moves += 1
    return (before - twice_mid(market)) / (2 * moves)
