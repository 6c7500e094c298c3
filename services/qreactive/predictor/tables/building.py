"""The raw model's probabilities for every book, worked out once for each new model.

With memory they come from `memory_paths`. Without, paths start from a grid of best-queue sizes.
Their outcomes are smoothed by a logistic regression on a polynomial in the logarithms of the two
sizes, so each node learns from all the paths.
"""

from typing import Annotated, TypedDict, cast

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.records import Cube, Float32, Floats, Matrix, Start, Vector, new
from qreactive.matching.rules import queue_rule
from qreactive.messages.models import ModelRecord, event_size, is_fitted
from qreactive.messages.settings import Settings
from qreactive.messages.signals import NO_MODEL
from qreactive.messages.targets import BY_TARGET, target_names
from qreactive.messages.updates import DEPTH, PRICE_SCALE
from qreactive.predictor.recent import MEMORY_FEATURES
from qreactive.predictor.tables.memory_paths import (
    QUEUE_TERMS,
    SPREAD_TERM,
    Study,
    fill_grid,
    study_paths,
)
from qreactive.predictor.tables.memoryless_paths import sample_outcomes
from qreactive.simulator.market import predictor_chain
from qreactive.simulator.memory.state import MemoryChain, MemoryMarket
from qreactive.simulator.memoryless.chain import new_market, typical_rate
from qreactive.simulator.memoryless.state import Chain
from qreactive.tuning import tuned, tuning_record

NODES = 24
# The levels of the best bid and ask, for spreads of 1 to 5 ticks, and each one's share of the work.
SPREADS = ((0, 0), (1, 0), (0, 1), (1, 1), (2, 1), (1, 2), (2, 2))
_SHARES = (0.56, 0.12, 0.12, 0.08, 0.04, 0.04, 0.04)
WARM_EVENTS = 1000

_UNIT_PATHS_ARE_LONGER = 4
_DEGREE = 4

RISE, FALL = range(2)


class Tables(TypedDict):
    version: Annotated[int, Start(NO_MODEL)]  # of the model
    usable: int  # whether it had enough data for a table
    warm: int  # and enough for the status ok
    tick: int  # billionths
    levels: int
    sized: int
    unit: Annotated[Vector[float], DEPTH]  # as in Chain
    aes: float  # lots
    lowest: float  # the logarithm of the first node's volume
    nodes_per_log: float
    move: Annotated[Matrix[float], len(SPREADS), 2]  # ticks: the mid's mean RISE and FALL
    # [spread][own queue's node, opposite queue's node, target]
    log_odds: Annotated[Vector[Cube[Float32]], len(SPREADS), NODES, NODES, BY_TARGET]
    # With memory, each of its terms adds to those log odds.
    remembers: int
    slowest: int  # the regimes that the model has seen
    busiest: int
    memory_weights: Annotated[
        Cube[float], 2, BY_TARGET, MEMORY_FEATURES
    ]  # by [wide spread, target]
    usual_spread: Annotated[float, Start(2)]  # ticks, while it is over one
    spread_weights: Annotated[Vector[float], BY_TARGET]


def build_tables(model: ModelRecord, settings: Settings) -> Vector[Tables]:
    """The same model always gives the same tables."""
    all_tables = new(Tables)
    tables = all_tables[0]
    tables["version"], tables["tick"] = model.version, round(model.tick * PRICE_SCALE)
    if not is_fitted(model):
        return all_tables
    chains = predictor_chain(model)
    for name in ("levels", "sized", "unit"):
        all_tables[name] = chains[name]
    tables["usable"], tables["warm"] = True, model.events >= WARM_EVENTS
    tables["aes"] = event_size(model)
    if model.memory:
        _fill_with_memory(tables, cast(Vector[MemoryChain], chains), model, settings)
    else:
        _fill_without_memory(tables, cast(Vector[Chain], chains), model, settings)
    return all_tables


def _fill_with_memory(
    tables: Tables, chains: Vector[MemoryChain], model: ModelRecord, settings: Settings
) -> None:
    assert model.memory
    studies, sizes = new(Study), np.log(chains[0]["moments"]["top"]["size"][:, :, 0])
    study = studies[0]
    tables["remembers"] = True
    tables["slowest"] = study["slowest"] = min(model.memory.regimes)
    tables["busiest"] = study["busiest"] = max(model.memory.regimes)
    study["log_middle"], study["log_spread"] = sizes.mean(), max(sizes.std(), 0.3)
    study["cancellations"] = queue_rule(settings.cancellations, knows_sizes=False)
    spreads = chains[0]["moments"]["top"]["price"][:, :, 0].sum(axis=1)
    usual = np.median(spreads[spreads > 1]) if spreads.max() > 1 else 2.0
    tables["usual_spread"] = study["usual_spread"] = usual
    studies["tuning"], events = tuning_record(), int(_events(model, tuned()["memory_effort"]))
    study_paths(chains, new(MemoryMarket), studies, np.array(settings.horizons), events)
    tight, wide = study["regressions"][0], study["regressions"][1]
    for rare, usual in ((tight, wide), (wide, tight)):
        if rare[0]["cases"] < min(tuned()["fewest_table_cases"], usual[0]["cases"]):
            rare["weights"] = usual["weights"]

    reach = 4 * study["log_spread"]
    lowest = max(study["log_middle"] - 1.5 * reach, 0)
    log_nodes = np.linspace(lowest, sizes.max() + np.log(3), NODES)
    tables["lowest"], tables["nodes_per_log"] = log_nodes[0], 1 / (log_nodes[1] - log_nodes[0])
    tables["memory_weights"][:] = study["regressions"]["weights"][..., QUEUE_TERMS:SPREAD_TERM]
    tables["spread_weights"][:] = wide["weights"][:, SPREAD_TERM]
    for index, best in enumerate(SPREADS):
        fill_grid(studies, np.exp(log_nodes), int(index > 0), tables["log_odds"][index])
        moves, half_ticks = study["moves"][sum(best)].sum(axis=0)
        tables["move"][index] = (half_ticks + 1) / (moves + 1) / 2


def _fill_without_memory(
    tables: Tables, chains: Vector[Chain], model: ModelRecord, settings: Settings
) -> None:
    markets = new_market(settings.cancellations)
    log_nodes, start_nodes, standard = _grid(chains)
    tables["lowest"], tables["nodes_per_log"] = log_nodes[0], 1 / (log_nodes[1] - log_nodes[0])
    volumes = np.round(np.exp(log_nodes)).astype(np.int64)
    horizons, rate = np.array(settings.horizons), typical_rate(chains)
    short_path, long_path = tuned()["path_events"]
    short = horizons[horizons * rate <= short_path].max(initial=0)
    budget = _events(model, tuned()["memoryless_effort"])
    budget *= 1 if tables["sized"] else _UNIT_PATHS_ARE_LONGER
    spreads = [best for best in SPREADS if max(best) < tables["levels"]]
    targets = len(target_names(settings.horizons))
    tallies = np.zeros((len(spreads), NODES, NODES, targets, 2))
    for index, best in enumerate(spreads):
        limits = (float(budget * _SHARES[index]), float(short), long_path / rate)
        tables["move"][index] = sample_outcomes(
            chains, markets, best, volumes, start_nodes, horizons, limits, tallies[index]
        )
    tables["move"] /= 2
    sampled_at, wanted_at = (np.polyval(standard, at) for at in (np.log(volumes), log_nodes))
    tables["log_odds"][: len(spreads), ..., :targets] = _smooth(tallies, sampled_at, wanted_at)


def _events(model: ModelRecord, effort: Vector[int]) -> float:
    """A model that rests on little data is not worth many paths."""
    for_each_seen, fewest, most = effort
    return min(max(for_each_seen * model.events, fewest), most)


def _grid(chains: Vector[Chain]) -> tuple[Floats, NDArray[np.int64], Floats]:
    """Log volumes from rare small queues to beyond the largest, where to start, and a scale."""
    books = chains[0]["books"][:, :2].ravel()
    seen = np.log(np.sort(np.append(books[books > 0], 1)))
    low = seen[len(seen) // 200] if chains[0]["sized"] else 0.0
    log_nodes = np.linspace(max(low - np.log(2), 0), seen[-1] + np.log(3), NODES)
    usual = np.interp(seen[:: max(len(seen) // 192, 1)], log_nodes, np.arange(NODES))
    # Every node gets some paths, and the smaller ones more, since theirs are short.
    anywhere = np.repeat(np.arange(NODES), np.linspace(8, 1, NODES).astype(int))
    start_nodes = np.sort(np.append(np.round(usual), anywhere))
    starts = log_nodes[start_nodes.astype(np.int64)]
    return log_nodes, start_nodes.astype(np.int64), np.array([1, -starts.mean()]) / starts.std()


def _smooth(tallies: Floats, sampled_at: Floats, wanted_at: Floats) -> Floats:
    """[spread, own, opposite, target] log odds, by Newton's method on every table at once."""
    powers = [(i, j) for i in range(_DEGREE + 1) for j in range(_DEGREE + 1 - i)]
    own, opposite = np.array(powers).T
    penalty = np.array(tuned()["degree_penalties"])[own + opposite]
    sampled = np.polynomial.polynomial.polyvander(sampled_at / 1.5, 2 * _DEGREE)
    wanted = np.polynomial.polynomial.polyvander(wanted_at / 1.5, 2 * _DEGREE)
    successes, trials = np.moveaxis(tallies, (4, 3), (0, 2))

    def surface(weights: Floats, basis: Floats) -> Floats:
        square = np.zeros((*weights.shape[:2], 2 * _DEGREE + 1, 2 * _DEGREE + 1))
        square[..., own, opposite] = weights
        return np.asarray(basis @ square @ basis.T).clip(-12, 12)

    weights = np.zeros((*trials.shape[:2], len(powers)))
    for _ in range(7):
        chance = 1 / (1 + np.exp(-surface(weights, sampled)))
        slope = (sampled.T @ (successes - trials * chance) @ sampled)[..., own, opposite]
        moments = sampled.T @ (trials * chance * (1 - chance)) @ sampled
        curvature = moments[..., np.add.outer(own, own), np.add.outer(opposite, opposite)]
        step = np.linalg.solve(curvature + np.diag(penalty), (slope - penalty * weights)[..., None])
        weights += step[..., 0]
    return np.moveaxis(surface(weights, wanted), 1, 3)
