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
from qreactive.messages.settings import Settings
from qreactive.pipeline.symbol import SymbolPipeline
from qreactive.predictor import starting
from qreactive.predictor.advice.choosing import CostWeights
from qreactive.predictor.advice.learning import AdviceLearner, learn_advice
from qreactive.predictor.advice.terms import BY_TERM as ADVICE_TERMS
from qreactive.predictor.calibration import PENALTY_SHARES
from qreactive.predictor.features import (
    BY_FEATURE,
    CONSTANT,
    IMBALANCE,
    LOPSIDED,
    RAW_MEMORY,
    RAW_QUEUES,
    stamps_per_outcome,
)
from qreactive.predictor.logistic import set_penalties
from qreactive.predictor.orders.scores import SCORED_NODE
from qreactive.predictor.orders.terms import BY_TERM, NODES, TERMS
from qreactive.predictor.orders.weights import Sums, refit
from qreactive.predictor.predictor_kernel import PredictorMemory
from qreactive.predictor.starting import (
    FAVOUR_PENALTIES,
    FILL_PENALTIES,
    FITTED_HORIZONS,
    StartingWeights,
)
from qreactive.predictor.targets import FIRST_HORIZON, UP
from qreactive.state.fields import from_names
from qreactive.state.packing import unpacked
from tests.core.books import real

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


def after_scatter(curvature, pull, penalties):
    """What one instrument's sums say of the common weights."""
    curvature = curvature + np.tril(curvature, -1).T
    passed = np.diag(penalties) @ np.linalg.inv(curvature + np.diag(penalties))
    return passed @ curvature, passed @ pull


def signal_weights(memories, wide, target):
    size, horizon = len(BY_FEATURE.labels), (np.inf, np.inf, *FITTED_HORIZONS)[target]
    sums = [
        (learner["curvature"] / shared, learner["pull"] / shared)
        for memory in memories
        if (learner := memory["learners"][wide, target])["curvature"].any()
        for shared in [stamps_per_outcome(memory["flow"], horizon)]
    ]
    if not sums:
        return np.zeros(size)
    scales, shares = np.zeros((size, size)), PENALTY_SHARES[1, min(target, FIRST_HORIZON)]
    set_penalties(sum(each for each, _ in sums), size, 1.0, shares, scales)
    parts = [after_scatter(*each, SIGNAL_SCATTER * scales.diagonal()) for each in sums]
    curvature, pull = map(sum, zip(*parts, strict=True))
    scales[CONSTANT, CONSTANT] += 1e9 * (target == 0)  # one day's drift says nothing of another's
    scales *= SIGNAL_SHRINKAGE
    return np.linalg.solve(curvature + scales, pull + scales @ prior_weights(wide, target))


def prior_weights(wide, target):
    """At one tick, the plain imbalance says more of a real race than the simulated queues do."""
    weights = np.zeros(len(BY_FEATURE.labels))
    if target < FIRST_HORIZON and not wide:
        weights[[RAW_QUEUES, RAW_MEMORY, IMBALANCE, LOPSIDED]] = -1.0, -0.5, 1.5, 0.5
    return weights if target == UP else -weights


def order_weights(memories, name):
    """Long and short horizons see few fills, so each leans on its neighbour towards 10 s."""
    weights, factor = np.zeros((NODES, 2, TERMS)), np.zeros((TERMS, TERMS))
    scatter = FILL_PENALTIES if name == "fills" else FAVOUR_PENALTIES
    penalties = ORDER_SHRINKAGE * scatter
    penalties[0] = 0.02
    for node in sorted(range(NODES), key=lambda node: abs(node - SCORED_NODE)):
        for place in range(2):
            own, sums = (memory["orders"][name][node, place] for memory in memories), new(Sums)[0]
            parts = [after_scatter(s["curvature"], s["pull"], scatter) for s in own]
            sums["curvature"], sums["pull"] = map(sum, zip(*parts, strict=True))
            sums["cases"] = np.inf  # the caution of a young learner is not wanted here
            start = weights[node + np.sign(SCORED_NODE - node), place].copy()
            refit(sums, start, penalties, name == "fills", factor, weights[node, place])
    return weights


def by_name(axis, weights):
    return dict(zip(axis.labels, np.moveaxis(weights, -1, 0).round(3).tolist(), strict=True))


def pooled(memories):
    each, targets = memories.values(), range(2 + len(FITTED_HORIZONS))
    signals = [[signal_weights(each, wide, target) for target in targets] for wide in range(2)]
    orders = (by_name(BY_TERM, order_weights(each, name)) for name in ("fills", "favours"))
    return StartingWeights([*memories], by_name(BY_FEATURE, np.array(signals)), *orders)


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
        learners = new(AdviceLearner, len(symbols))
        learners["lot"], learners["start"]["of"], learners["weights"]["of"] = 1.0, weights, weights
        for number, (batch, signals) in enumerate(map(predicted, symbols)):
            learn_advice(learners[number:], batch.states, batch.events, signals.values, 0)
        weights = learners["weights"]["of"].mean(axis=0)
    return by_name(ADVICE_TERMS, weights)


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
