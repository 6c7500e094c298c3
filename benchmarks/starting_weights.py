"""Fits the weights that every instrument starts from.

python -m benchmarks.starting_weights                # rewrites the shipped ones
python -m benchmarks.starting_weights MSFT out.json  # without one instrument

Each instrument is fitted alone first. Its own weights are then taken to scatter about the starting
ones as the predictor's penalties expect, so a long session counts for little more than a short one.
"""

import os
import sys
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import msgspec
import numpy as np

from qreactive.compiled.records import new
from qreactive.learning.features import CONSTANT
from qreactive.learning.regression import Workspace, fit_with_signs, variance
from qreactive.messages.settings import Settings
from qreactive.messages.targets import FILL, NO_HORIZON, TARGETS, UP, target_names
from qreactive.messages.updates import Feed
from qreactive.pipeline.symbol import SymbolPipeline
from qreactive.predictor import starting
from qreactive.predictor.advice.features import ADVICE_FEATURES
from qreactive.predictor.advice.learning import adopt_feed, learn_advice
from qreactive.predictor.advice.weights import CostWeights
from qreactive.predictor.kernel import PredictorMemory
from qreactive.predictor.orders.features import END_OF_OBSTACLES, NODES, ORDER_FEATURES, TERMS
from qreactive.predictor.orders.learning import OrderLearner, tune_orders
from qreactive.predictor.orders.scores import SCORED_NODE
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
from qreactive.state.fields import from_names
from qreactive.state.packing import unpacked
from qreactive.tuning import tuned
from tests.books import real

INSTRUMENTS = ("ESH4", "MSFT", "SH600961", "SH600536", "SH601825")
# Penalties, in independent cases: on one instrument's departure, and on the common weights.
SIGNAL_SCATTER, SIGNAL_SHRINKAGE = 100.0, 100.0
ORDER_SHRINKAGE = 3.0  # times the predictor's own
ADVICE_ROUNDS = 4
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


@cache
def evidence(symbol):
    """The predictor's sums. They are taken at the weights of the moment, hence the second pass."""
    weights = NOTHING
    for _ in range(2):
        with starting_from(weights):
            pipeline = SymbolPipeline(symbol, Settings(horizons=FITTED_HORIZONS))
            pipeline.predict(pipeline.count(real(symbol)))
        with unpacked(pipeline.predictor.snapshot()) as saved:
            memory = from_names(PredictorMemory, saved["memory"])[0]
        weights = pooled({symbol: memory})
    return memory


def after_scatter(curvature, gradient, penalties):
    """What one instrument's sums say of the common weights."""
    curvature = curvature + np.tril(curvature, -1).T
    passed = np.diag(penalties) @ np.linalg.inv(curvature + np.diag(penalties))
    return passed @ curvature, passed @ gradient


def signal_weights(memories, wide, target):
    size, place = len(SIGNAL_FEATURES), TARGETS[target]["horizon"]
    horizon = np.inf if place == NO_HORIZON else FITTED_HORIZONS[place]
    sums = [
        (learner["curvature"] / shared, learner["gradient"] / shared)
        for memory in memories
        if (learner := memory["learners"][wide, target])["curvature"].any()
        for shared in [stamps_per_outcome(memory["flow"], horizon, tuned())]
    ]
    if not sums:
        return np.zeros(size)
    together = {"curvature": sum(each for each, _ in sums)}
    variances = [variance(together, feature, tuned()) for feature in range(size)]
    scales = np.diag(penalty_shares(tuned())[1, target] * variances)
    parts = [after_scatter(*each, SIGNAL_SCATTER * scales.diagonal()) for each in sums]
    curvature, gradient = map(sum, zip(*parts, strict=True))
    scales[CONSTANT, CONSTANT] += 1e9 * (target == UP)  # one day's drift says nothing of another's
    scales *= SIGNAL_SHRINKAGE
    return np.linalg.solve(curvature + scales, gradient + scales @ prior_weights(wide, target))


def prior_weights(wide, target):
    """At one tick, the plain imbalance says more of a real race than the simulated queues do."""
    weights = np.zeros(len(SIGNAL_FEATURES))
    if target in (UP, FILL) and not wide:
        weights[[RAW_QUEUES, RAW_MEMORY, IMBALANCE, LOPSIDED]] = -1.0, -0.5, 1.5, 0.5
    return weights if target == UP else -weights


def order_weights(memories, name):
    """Long and short horizons see few fills, so each leans on its neighbour towards 10 s."""
    weights, work, learner = np.zeros((NODES, 2, TERMS)), new(Workspace)[0], new(OrderLearner)[0]
    tune_orders(learner)
    scatter = learner["penalties"][int(name == "fills")]
    penalties = ORDER_SHRINKAGE * scatter
    penalties[0] = 0.02
    for node in sorted(range(NODES), key=lambda node: abs(node - SCORED_NODE)):
        for place in range(2):
            own, sums = (memory["orders"][name][node, place] for memory in memories), {}
            parts = [after_scatter(s["curvature"], s["gradient"], scatter) for s in own]
            sums["curvature"], sums["gradient"] = map(sum, zip(*parts, strict=True))
            work["penalties"][:TERMS], signs = penalties, END_OF_OBSTACLES * (name == "fills")
            start = weights[node + np.sign(SCORED_NODE - node), place].copy()
            fit_with_signs(sums, start, signs, work, weights[node, place])
    return weights


def by_name(axis, weights):
    return dict(zip(axis.labels, np.moveaxis(weights, -1, 0).round(3).tolist(), strict=True))


def pooled(memories):
    each, names = memories.values(), target_names(FITTED_HORIZONS)
    targets = range(len(names))
    signals = [[signal_weights(each, wide, target) for target in targets] for wide in range(2)]
    orders = (by_name(ORDER_FEATURES, order_weights(each, name)) for name in ("fills", "favours"))
    return StartingWeights(
        [*memories], by_name(SIGNAL_FEATURES, np.array(signals)), *orders, targets=names
    )


@cache
def predicted(symbol):
    """The session's events and signals, under weights that were fitted on it alone."""
    with starting_from(pooled({symbol: evidence(symbol)})):
        pipeline = SymbolPipeline(symbol, Settings())
        counted = pipeline.count(real(symbol))
        return counted.batch, pipeline.predict(counted)[1].signals


def advice_weights(symbols):
    """The mean of what each instrument learns. The best choices depend on it, hence the rounds."""
    weights = new(CostWeights)["of"][0]
    for _ in range(ADVICE_ROUNDS):
        learners = np.concatenate([new_advice_learner() for _ in symbols])
        learners["start"]["of"] = learners["weights"]["of"] = weights
        adopt_feed(learners, Feed())
        for number, (batch, signals) in enumerate(map(predicted, symbols)):
            learn_advice(learners[number:], batch.states, batch.events, signals.values, 0)
        weights = learners["weights"]["of"].mean(axis=0)
    return by_name(ADVICE_FEATURES, weights)


@cache
def fitted_without(left_out):
    symbols = [symbol for symbol in INSTRUMENTS if symbol != left_out]
    weights = pooled({symbol: evidence(symbol) for symbol in symbols})
    return msgspec.structs.replace(weights, advice=advice_weights(symbols))


def main(left_out=None, out=starting.SHIPPED):
    text = msgspec.json.encode(fitted_without(left_out)).replace(b']],"', b']],\n"')
    Path(out).write_bytes(text + b"\n")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) in (1, 3) else sys.exit(__doc__)
