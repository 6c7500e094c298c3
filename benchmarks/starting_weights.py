"""Fits the weights that every instrument starts from: python -m benchmarks.starting_weights

It rewrites the shipped ones, and those without each venue, by which that venue is judged.

Each session is fitted alone first. Its own weights are then taken to scatter about the starting
ones as the predictor's penalties expect, so a long session counts for little more than a short one.
"""

import logging
import os
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from qreactive.compiled.records import new
from qreactive.learning.features import CONSTANT
from qreactive.learning.regression import Workspace, fit_with_signs, variance
from qreactive.messages.settings import Settings
from qreactive.messages.targets import FILL, UP, target_names
from qreactive.pipeline.symbol import SymbolPipeline
from qreactive.predictor import starting
from qreactive.predictor.advice.features import ADVICE_FEATURES
from qreactive.predictor.advice.learning import adopt_feed, learn_advice
from qreactive.predictor.advice.weights import CostWeights
from qreactive.predictor.kernel import PredictorMemory
from qreactive.predictor.moves.features import MOVE_FEATURES, SOONER, VARIANCE_FEATURES
from qreactive.predictor.moves.learning import MoveLearner
from qreactive.predictor.orders.features import END_OF_OBSTACLES, NODES, ORDER_FEATURES, TERMS
from qreactive.predictor.orders.learning import OrderLearner, tune_orders
from qreactive.predictor.orders.scores import SCORED_NODE
from qreactive.predictor.outcome_log import Log
from qreactive.predictor.predictor import Predictor
from qreactive.predictor.saved_layer import new_advice_learner
from qreactive.predictor.signals.calibration import penalty_shares
from qreactive.predictor.signals.features import (
    IMBALANCE,
    LOPSIDED,
    RAW_MEMORY,
    RAW_QUEUES,
    SIGNAL_FEATURES,
    stamps_per_outcome,
)
from qreactive.predictor.starting import FITTED_HORIZONS, StartingWeights
from qreactive.predictor.tables.building import build_tables
from qreactive.state.fields import from_names
from qreactive.state.packing import unpacked
from qreactive.tuning import tuned
from tests.universe import VENUES, session, sessions

WITHOUT = Path(__file__).with_name("weights_without")
# Penalties, in independent cases: on one instrument's departure, and on the common weights.
SIGNAL_SCATTER, SIGNAL_SHRINKAGE = 100.0, 100.0
ORDER_SHRINKAGE = 3.0  # times the predictor's own
MOVE_SHRINKAGE, VARIANCE_SHRINKAGE = 60.0, 100.0
ADVICE_ROUNDS, ADVICE_BOOKS = 4, 40_000
_OTHER_VENUES = {"SBER": "Moscow", "000001.SZ": "Shanghai"}  # of markets outside the universe
NOTHING = StartingWeights([], {}, {}, {})


@contextmanager
def starting_from(weights):
    with tempfile.NamedTemporaryFile(suffix=".json") as file:
        Path(file.name).write_bytes(msgspec.json.encode(weights))
        os.environ["QREACTIVE_STARTING_WEIGHTS"] = file.name
        try:
            yield
        finally:
            del os.environ["QREACTIVE_STARTING_WEIGHTS"]


def fitted_without(symbol):
    """The stored weights that have seen nothing of its venue."""
    text = _path_without(_OTHER_VENUES.get(symbol) or session(f"{symbol}_").venue).read_bytes()
    return msgspec.json.decode(text, type=StartingWeights)


def _path_without(venue):
    return WITHOUT / f"{venue.lower().replace(' ', '_')}.json"


class Evidence(NamedTuple):
    symbol: str
    memory: PredictorMemory
    moves: np.ndarray


@cache
def prepared(one):
    """A session's events, and its models with their tables. No weights have a part in them."""
    counted = SymbolPipeline(one.symbol, Settings()).count(one.updates())
    models = [fitting() for fitting in counted.fittings]
    return counted.batch, [(model, build_tables(model, Settings())) for model in models]


def predicted(one, weights):
    """The predictor after the session, and its signals."""
    batch, models = prepared(one)
    with starting_from(weights):
        predictor = Predictor(one.symbol, Settings())
        for model, tables in models:
            predictor.offer(model, tables)
        return predictor, predictor.step(batch).signals


@cache
def evidence(one):
    """The predictor's sums. They are taken at the weights of the moment, hence the second pass."""
    weights = NOTHING
    for _ in range(2):
        predictor, signals = predicted(one, weights)
        with unpacked(predictor.snapshot()) as saved:
            memory = from_names(PredictorMemory, saved["memory"])[0]
            found = Evidence(one.symbol, memory, from_names(MoveLearner, saved["moves"]))
        weights = pooled([found])
    return found, signals.slice(0, ADVICE_BOOKS)


def together(found, sums, penalties):
    """What the sessions' sums say of the common weights. A market's days count as their root."""
    days = Counter(each.symbol for each in found)
    parts = [after_scatter(*each, penalties) for each in sums]
    shares = [days[each.symbol] ** -0.5 for each in found]
    return [np.tensordot(shares, part, 1) for part in zip(*parts, strict=True)]


def after_scatter(curvature, gradient, penalties):
    """What one instrument's sums say of the common weights."""
    curvature = curvature + np.tril(curvature, -1).T
    passed = np.diag(penalties) @ np.linalg.inv(curvature + np.diag(penalties))
    return passed @ curvature, passed @ gradient


def signal_weights(found, wide, target):
    sums = []
    for each in found:
        learner = each.memory["learners"][wide, target]
        shared = stamps_per_outcome(each.memory["flow"], np.inf, tuned())
        sums.append((learner["curvature"] / shared, learner["gradient"] / shared))
    total = {"curvature": sum(curvature for curvature, _ in sums)}
    if not total["curvature"].any():
        return prior_weights(wide, target)
    variances = [variance(total, feature, tuned()) for feature in range(len(SIGNAL_FEATURES))]
    scales = np.diag(penalty_shares(tuned())[1, target] * variances)
    curvature, gradient = together(found, sums, SIGNAL_SCATTER * scales.diagonal())
    scales[CONSTANT, CONSTANT] += 1e9 * (target == UP)  # one day's drift says nothing of another's
    scales *= SIGNAL_SHRINKAGE
    return np.linalg.solve(curvature + scales, gradient + scales @ prior_weights(wide, target))


def prior_weights(wide, target):
    """At one tick, the plain imbalance says more of a real race than the simulated queues do."""
    weights = np.zeros(len(SIGNAL_FEATURES))
    if target in (UP, FILL) and not wide:
        weights[[RAW_QUEUES, RAW_MEMORY, IMBALANCE, LOPSIDED]] = -1.0, -0.5, 1.5, 0.5
    return weights if target == UP else -weights


def order_weights(found, name):
    """Long and short horizons see few fills, so each leans on its neighbour towards 10 s."""
    weights, work, learner = np.zeros((NODES, 2, TERMS)), new(Workspace)[0], new(OrderLearner)[0]
    tune_orders(learner)
    scatter = learner["penalties"][int(name == "fills")]
    penalties = ORDER_SHRINKAGE * scatter
    penalties[0] = 0.02
    for node in sorted(range(NODES), key=lambda node: abs(node - SCORED_NODE)):
        for place in range(2):
            own, sums = (each.memory["orders"][name][node, place] for each in found), {}
            parts = [(each["curvature"], each["gradient"]) for each in own]
            sums["curvature"], sums["gradient"] = together(found, parts, scatter)
            work["penalties"][:TERMS], signs = penalties, END_OF_OBSTACLES * (name == "fills")
            start = weights[node + np.sign(SCORED_NODE - node), place].copy()
            fit_with_signs(sums, start, signs, work, weights[node, place])
    return weights


def move_weights(found, name):
    """What another horizon says depends on which the user has chosen, so that weight stays 0."""
    if name == "move":
        scatter = np.full(len(MOVE_FEATURES), 1.0 * tuned()["move_penalties"][0])
        shrinkage = np.where(np.arange(len(scatter)) == SOONER, 1e12, MOVE_SHRINKAGE)
    else:
        scatter = np.full(len(VARIANCE_FEATURES), 1.0 * tuned()["variance_penalties"][1])
        scatter[CONSTANT] = tuned()["variance_penalties"][0]
        shrinkage = np.full(len(scatter), VARIANCE_SHRINKAGE)
    weights = []
    for place in range(1 + len(FITTED_HORIZONS)):
        own = [each.moves[place]["learned"][name] for each in found]
        sums = [(each["curvature"], each["gradient"]) for each in own]
        curvature, gradient = together(found, sums, scatter)
        weights.append(np.linalg.solve(curvature + np.diag(shrinkage), gradient))
    return np.array(weights)


def by_name(axis, weights):
    rounded = np.moveaxis(weights, -1, 0).round(3) + 0.0
    return dict(zip(axis.labels, rounded.tolist(), strict=True))


def pooled(found):
    """A fill within a horizon is the orders' to learn, so the signals have no weights for it."""
    signals = [[signal_weights(found, wide, target) for target in (UP, FILL)] for wide in range(2)]
    return StartingWeights(
        sorted({each.symbol for each in found}),
        by_name(SIGNAL_FEATURES, np.array(signals)),
        *(by_name(ORDER_FEATURES, order_weights(found, name)) for name in ("fills", "favours")),
        targets=target_names(()),
        moves=by_name(MOVE_FEATURES, move_weights(found, "move")),
        variances=by_name(VARIANCE_FEATURES, move_weights(found, "variance")),
    )


def advice_weights(chosen):
    """The mean of what each market learns, in which one with noisy costs counts for less.

    The best choices depend on it, hence the rounds.
    """
    weights, markets = new(CostWeights)["of"][0], {one.symbol: one for one in chosen}.values()

    def learned(one):
        learners, (_, signals) = new_advice_learner(), evidence(one)
        batch = prepared(one)[0].slice(0, len(signals))
        learners["start"]["of"] = learners["weights"]["of"] = weights
        adopt_feed(learners, batch.feed)
        learn_advice(learners, batch.states, batch.events, *_columns(signals), 0, new(Log))
        score, unit = learners["race"]["cost_score"][0], learners["view"]["unit"][0]
        noise = score["errors"] / max(score["cases"].sum(), 1) / unit**2
        return learners["weights"]["of"][0], 1 / (1 + noise)

    for _ in range(ADVICE_ROUNDS):
        with ThreadPoolExecutor(os.cpu_count()) as threads:
            own, precisions = zip(*threads.map(learned, markets), strict=True)
        weights = np.average(own, axis=0, weights=precisions)
    return by_name(ADVICE_FEATURES, weights)


def _columns(signals):
    return np.ascontiguousarray(signals.keys), np.ascontiguousarray(signals.values)


def fitted(left_out):
    chosen = [one for one in sessions() if one.venue != left_out]
    weights = pooled([evidence(one)[0] for one in chosen])
    return msgspec.structs.replace(weights, advice=advice_weights(chosen))


def write(weights, path):
    text = msgspec.json.encode(weights).replace(b'],"', b'],\n"').replace(b'},"', b'},\n"')
    path.write_bytes(text + b"\n")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for venue in VENUES:
        write(fitted(venue), _path_without(venue))
    write(fitted(None), starting.SHIPPED)
