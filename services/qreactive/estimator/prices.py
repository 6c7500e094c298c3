"""What Model III is calibrated to, and the book every 30 seconds."""

import numpy as np

from qreactive.compiled.kernels import apart, inlined
from qreactive.compiled.records import Floats
from qreactive.estimator.memory import (
    MAX_SAMPLES,
    SAMPLE_NS,
    SAMPLES_IN_A_RETURN,
    EstimatorMemory,
    Prices,
)
from qreactive.messages.events import State
from qreactive.messages.updates import ASK, BID, DEPTH
from qreactive.model.counts import Totals


@inlined
def note_prices(prices: Prices, totals: Totals, state: State, weight: float) -> None:
    bid, ask = state["px"][BID, 0], state["px"][ASK, 0]
    prices["twice_mid"], prices["spread"] = bid + ask, (ask - bid) / state["tick"]
    move = state["reference"] - prices["reference"]
    if not prices["continuous"]:
        prices["continuous"], prices["last_move"], prices["mids_taken"] = 1, 0, 0
    elif move:
        totals["moves"] += weight
        totals["one_tick_moves"] += weight * (abs(move) == 2)
        totals["continuations"] += weight * (np.sign(move) == prices["last_move"])
        totals["alternations"] += weight * (np.sign(move) == -prices["last_move"])
        prices["last_move"] = np.sign(move)
    prices["reference"] = state["reference"]


@apart
def take_samples(memory: EstimatorMemory, samples: Floats) -> None:
    prices, totals = memory["prices"], memory["totals"]
    while prices["until_sample_ns"] <= 0:
        prices["until_sample_ns"] += SAMPLE_NS
        oldest = prices["mids_taken"] % SAMPLES_IN_A_RETURN
        if prices["mids_taken"] >= SAMPLES_IN_A_RETURN:
            change = (prices["twice_mid"] - prices["mids"][oldest]) / (2 * memory["tick"])
            totals["returns"] += memory["weight"]
            totals["squared_returns"] += memory["weight"] * change**2
        prices["mids"][oldest] = prices["twice_mid"]
        prices["mids_taken"] += 1
        prices["skipped"] += 1
        if prices["skipped"] >= prices["stride"]:
            _keep_sample(memory, samples)


@inlined
def _keep_sample(memory: EstimatorMemory, samples: Floats) -> None:
    prices = memory["prices"]
    for side in range(2):
        for level in range(DEPTH):
            samples[prices["samples"], side, level] = memory["queue"][side, level] / memory["units"]
    prices["samples"] += 1
    prices["skipped"] = 0
    if prices["samples"] == MAX_SAMPLES:
        for kept in range(MAX_SAMPLES // 2):
            for side in range(2):
                for level in range(DEPTH):
                    samples[kept, side, level] = samples[2 * kept + 1, side, level]
        prices["samples"] //= 2
        prices["stride"] *= 2
