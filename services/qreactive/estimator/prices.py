"""What Model III is calibrated to, and the book every 30 seconds."""

from typing import Any

import numpy as np

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.messages.updates import ASK, BID, DEPTH, SECOND, Records
from qreactive.model.counts import SAMPLE_SECONDS, VOLATILITY_SECONDS

MAX_SAMPLES = 2048
SAMPLE_NS = int(SAMPLE_SECONDS * SECOND)
_LAG = int(VOLATILITY_SECONDS / SAMPLE_SECONDS)

PRICES = np.dtype(
    [
        ("continuous", "i8"),  # whether `reference` and `mids` lead up to now
        ("reference", "i8"),
        ("last_move", "i8"),
        ("twice_mid", "i8"),  # in billionths
        ("spread", "f8"),  # in ticks
        ("until_sample_ns", "i8"),
        ("mids", "i8", (_LAG,)),
        ("mids_taken", "i8"),
        ("samples", "i8"),
        ("stride", "i8"),  # only every stride-th sample is kept
        ("skipped", "i8"),
    ]
)


@inlined
def note_prices(prices: Any, totals: Any, state: Any, weight: float) -> None:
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


@subroutine
def take_samples(memory: Any, samples: Records) -> None:
    prices, totals = memory["prices"], memory["totals"]
    while prices["until_sample_ns"] <= 0:
        prices["until_sample_ns"] += SAMPLE_NS
        oldest = prices["mids_taken"] % _LAG
        if prices["mids_taken"] >= _LAG:
            change = (prices["twice_mid"] - prices["mids"][oldest]) / (2 * memory["tick"])
            totals["returns"] += memory["weight"]
            totals["squared_returns"] += memory["weight"] * change**2
        prices["mids"][oldest] = prices["twice_mid"]
        prices["mids_taken"] += 1
        prices["skipped"] += 1
        if prices["skipped"] >= prices["stride"]:
            _keep_sample(memory, samples)


@inlined
def _keep_sample(memory: Any, samples: Records) -> None:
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
