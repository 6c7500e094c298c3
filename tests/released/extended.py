"""Run by `test_extensions` under a copy of the package. Prints what it finds, as JSON."""

import gzip
import json
import sys
from pathlib import Path

import msgspec
import numpy as np

import qreactive
from qreactive.bus.signal_records import decode_signals
from qreactive.compiled.records import new
from qreactive.messages.events import Event, EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.predictor.predictor import Predictor
from qreactive.predictor.signals.features import SIGNAL_FEATURES
from qreactive.state.packing import unpacked
from tests.support import ROOT


def weights(predictor):
    """By part, target and feature."""
    with unpacked(predictor.scoreboard().calibration) as saved:
        learners, targets = saved["learners"]["fields"], saved["targets"]
    parts = learners["weights"], learners["curvature"].diagonal(axis1=-2, axis2=-1)
    return {
        f"{part} {target} {feature}": values[:, row, column].tolist()
        for part, values in zip(("weight", "variance"), parts, strict=True)
        for row, target in enumerate(targets)
        for column, feature in enumerate(SIGNAL_FEATURES.labels)
    }


def carried_on(release):
    predictor, started = (Predictor("X", qreactive.Settings()) for _ in range(2))
    predictor.restore((release / "steps/predictor").read_bytes())
    model = gzip.decompress((release / "steps/model.json.gz").read_bytes())
    started.offer(msgspec.json.decode(model, type=ModelRecord))
    found = {"checkpoint": weights(predictor), "model": weights(started)}

    # The best bid rises and falls by a tick, and is the larger queue just before each rise.
    last, steps = predictor.book, np.arange(1, 2001)
    books = np.repeat(last.states, len(steps))
    books["seq"] += steps
    books["ts_ns"] += steps * 10**8
    books["px"] += (steps % 2 * books["tick"])[:, None, None]
    books["sz"][:, 0, 0], books["sz"][:, 1, 0] = 900 - steps % 2 * 800, 500
    predictor.submit(qreactive.Order(action="withdraw", symbol="X", order_id="a"))
    events = new(Event, len(steps))
    events["seq"] = events["known_seq"] = books["seq"]
    signals = predictor.step(EventBatch("X", last.feed, books, events)).signals
    dump = msgspec.msgpack.decode(gzip.decompress((release / "kafka.msgpack.gz").read_bytes()))
    found["record"] = decode_signals(dump["topics"]["all-signals"][-1][-1]).record(0)
    return found | {"first": signals.record(0), "later": weights(predictor)}


def replayed(release):
    result = qreactive.replay(release / "market.csv.gz")
    outcomes = result.outcomes.merge(result.signals, on="seq").query("target == 'wait_10s'")
    in_signal = outcomes.wait_bid_10s.where(outcomes.side == "bid", outcomes.wait_ask_10s)
    return {
        "scored": result.to_frame().cases.droplevel(0).to_dict(),
        "each_day": result.to_frame(by_day=True).cases.droplevel([0, 1]).to_dict(),
        "said": outcomes.p[-1000:].mean().item(),
        "happened": outcomes.happened[-1000:].mean().item(),
        "gap_to_signal": (outcomes.p - in_signal).abs().max(),
        "step_and_up": result.signals.expected_step.corr(result.signals.p_up),
    }


def under(rule):
    engine = qreactive.Engine("X", qreactive.Settings(cancellations=rule), live=False)
    engine.push(10**18, [(1.0, 100), (0.99, 9)], [(1.01, 100)])
    engine.register("a", "bid", 1, ahead=25)
    for second in (1, 2):
        engine.push(10**18 + second * 10**9, [(1.0, 90), (0.99, 9)], [(1.01, 100)])
    table = qreactive.load_model(ROOT / "examples/intensities.csv")
    exact = qreactive.probability(table, 500, 500, cancellations=rule)
    return engine.order_updates()[-1].ahead, exact.p_fill_bid


if __name__ == "__main__":
    releases = [*map(Path, sys.argv[1:])]
    found = {release.name: carried_on(release) for release in releases}
    if "new" in SIGNAL_FEATURES.labels:
        found["replay"] = replayed(releases[0])
        found["rules"] = {rule: under(rule) for rule in ("uniform", "near-the-front", "ahead")}
    print(json.dumps(found))
