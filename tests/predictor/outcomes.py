"""What the market did next: by its order-level records, and by our own resolver."""

import runpy

import numpy as np
import pandas as pd
from numba import njit

from qreactive.compiled.records import new
from qreactive.messages.events import OK
from qreactive.messages.targets import QUOTE_NAMES, TARGETS
from qreactive.predictor.signals.probes import SLOTS, Probes, add_probe, note_book, note_event
from tests.support import shared

QUOTES = len(QUOTE_NAMES)
COLUMNS = ["up", "fill_bid", "fill_ask", "fill_bid_10s", "fill_ask_10s"]


def true_outcomes(symbol):
    return pd.read_parquet(shared(f"data/market/{symbol}_outcomes.parquet"))


def outside_score(signals, symbol):
    return runpy.run_path(shared("score.py"))["score"](signals, true_outcomes(symbol))


def resolved_outcomes(batch, rows):
    """With a probe at each of these book rows."""
    probes, found = new(Probes), np.full((len(rows), len(COLUMNS)), np.nan)
    probes["horizons"], probes["horizon_ns"] = 1, 10 * 10**9
    _resolve(probes, batch.states, batch.events, rows, found)
    return pd.DataFrame(found, rows, COLUMNS)


@njit
def _resolve(all_probes, states, events, rows, found):
    probes, owner, taken, wanted = all_probes[0], np.zeros(SLOTS, np.int64), 0, 0
    for state in states:
        note_book(probes, state, state["restart"] > 0 and state["status"] != OK)
        while taken < len(events) and events[taken]["known_seq"] <= state["seq"]:
            note_event(probes, events[taken], 1.0)
            taken += 1
        for outcome in probes["outcome"][: probes["outcomes"]]:
            column = TARGETS[outcome["target"]]["column"][outcome["side"]] - QUOTES
            found[owner[outcome["slot"]], column] = outcome["happened"]
        probes["outcomes"] = 0
        if wanted < len(rows) and state["source_row"] == rows[wanted]:
            owner[add_probe(probes, state["seq"], state["ts_ns"], state["sz"][:, 0])] = wanted
            wanted += 1
