import dataclasses
import gc
import io
import time
import tracemalloc

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from qreactive.dashboard import history
from qreactive.dashboard.board import Board, UnknownSymbolError
from qreactive.dashboard.curves import curves_of
from qreactive.dashboard.questions import model_of
from qreactive.dashboard.terminal import picture
from qreactive.dashboard.views import view
from qreactive.messages.events import CLOSED, HALTED, MARKET
from qreactive.messages.settings import Settings
from qreactive.messages.signals import SignalBatch, value_names
from qreactive.pipeline.local import run_local
from qreactive.sources.simulated.demo import demo_source
from tests.analysis.support import estimated
from tests.books import simulated
from tests.dashboard.market import (
    ODD_SYMBOLS,
    STOCK,
    early,
    model_in_use,
    newest_signal,
    play,
    sent,
    tape,
)
from tests.memoryless_table import made_up_table


def signals(times_ms, mids, status=0):
    keys, values = (
        np.zeros((5, len(mids)), np.int64),
        np.zeros((len(value_names((1.0,))), len(mids))),
    )
    keys[1], keys[3], values[:2] = np.array(times_ms) * 10**6, status, mids
    return SignalBatch(STOCK, (1.0,), keys, values)


@given(st.lists(st.lists(st.integers(-100, 1200), min_size=1, max_size=12), min_size=1))
def test_history_is_the_last_signal_of_each_recent_step(pauses):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(history, "POINTS", 7)
        kept, twin, now, number = history.History((1.0,)), {}, 10**6, 0
        for batch in pauses:
            rows = []
            for pause in batch:
                if pause < 0:
                    twin.clear()
                now, number = now + pause, number + 1
                rows.append((now, number))
                twin[now // history.STEP_MS] = rows[-1]
            kept.add(signals(*zip(*rows, strict=True)))
        expected = list(twin.values())[-7:]
        for since, wanted in ((None, expected), (now, expected[-1:]), (now + 1, expected)):
            columns = kept.since(since)["columns"]
            assert list(zip(columns["ms"], columns["mid"], strict=True)) == wanted


def test_the_view_is_the_pipelines_newest_output(board):
    seen, signal = view(board, STOCK), newest_signal()
    assert (seen["status"], seen["signal"]) == ("ok", signal)
    assert seen["book"]["bid"][0] == (signal["bid"], signal["bid_size"])
    assert seen["book"]["ask"][0] == (signal["ask"], signal["ask_size"])
    assert (seen["book"]["tick"], seen["book"]["decimals"]) == (0.01, 2)
    with board.reading(STOCK) as state:
        assert state.history.since(None)["columns"]["p_up"][-1] == signal["p_up"]
    assert seen["scores"] == sent("scoreboard")[-1].targets
    events = np.concatenate([batch.events for batch in sent("events")])
    newest_trades = events[events["kind"] == MARKET][::-1][:8]
    assert [t["price"] for t in seen["book"]["trades"]] == (newest_trades["price"] / 1e9).tolist()


def test_a_quiet_symbol_turns_stale_and_loses_its_values(board, clock):
    clock.now = 9.9
    assert view(board, STOCK)["status"] == "ok"
    clock.now = 10.1
    seen = view(board, STOCK)
    assert seen["status"] == seen["signal"]["status"] == "stale"
    assert {seen["signal"][name] for name in value_names(Settings().horizons)} == {None}
    board.on_signals(sent("signals")[-1].gone_stale())
    assert view(board, STOCK)["age_seconds"] == 10.1
    board.on_signals(sent("signals")[-1])
    assert view(board, STOCK)["signal"] == newest_signal()


def test_halts_and_ends_of_sessions_are_named(board):
    board.on_signals(signals([1], [1.0], HALTED))
    assert view(board, STOCK)["status"] == "halted"
    last = sent("events")[-1]
    states = last.states.copy()
    states["status"][-1] = CLOSED
    board.on_events(dataclasses.replace(last, states=states))
    seen = view(board, STOCK)
    assert (seen["status"], seen["signal"]["status"]) == ("closed", "stale")


def test_signals_that_were_waiting_in_a_topic_are_not_taken_as_fresh(clock):
    board = play(Board(backlog=True, clock=clock))
    assert view(board, STOCK)["status"] == "stale"
    clock.now = 3
    board.on_signals(sent("signals")[-1])
    assert view(board, STOCK)["status"] == "ok"

    board = Board(backlog=True, clock=clock)
    board.on_signals(signals([int(time.time() * 1000)], [1.0]))
    assert view(board, STOCK)["status"] == "ok"


@pytest.mark.parametrize(("behind", "status"), [(2, "ok"), (12, "stale")])
def test_a_predictor_far_behind_a_live_feed_is_stale(clock, behind, status):
    board, books = Board(clock=clock), sent("events")[-30:]
    for clock.now, batch in enumerate(books):
        board.on_events(dataclasses.replace(batch, feed=dataclasses.replace(batch.feed, live=True)))
        board.on_signals(sent("signals")[clock.now - 30 - behind])
    seen = view(board, STOCK)
    assert seen["status"] == status
    assert seen["feed"]["rate"] == sum(map(len, books[-5:])) / 5


def test_the_model_shown_is_the_one_that_the_signal_used(board):
    in_use = model_in_use()
    for later in range(1, 50):
        board.on_model(msgspec.structs.replace(in_use, version=in_use.version + later))
    assert model_of(board, STOCK) is in_use
    newest = signals([1], [1.0])
    newest.keys[4] = in_use.version + 49
    board.on_signals(newest)
    assert model_of(board, STOCK).version == in_use.version + 49


def test_state_is_bounded(clock):
    board, sizes = Board(clock=clock, max_symbols=1), []
    calls, model = tape(), msgspec.structs.replace(model_in_use(), counts=None)
    tracemalloc.start()
    for turn in range(5):
        for at, call in enumerate(calls):
            clock.now += 1
            play(board, [call])
            board.on_model(msgspec.structs.replace(model, version=turn * len(calls) + at))
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    # A leak grows at every turn. Other tests' threads are traced too, and may spoil one.
    assert min(np.diff(sizes[1:])) < 5000
    assert board.symbols() == [STOCK] and board.dropped
    with pytest.raises(UnknownSymbolError):
        view(board, "SIM-FUTURE")


def test_the_intervals_drawn_hold_the_rates_that_made_the_market():
    truth, covered = np.array(made_up_table().rates[2][0]), []
    model = estimated([simulated(made_up_table(), 600, 0.7, 0.6)], "X")
    together, *contexts = curves_of(model)["levels"][2]
    assert len(contexts) == 2
    limit = together["kinds"]["limit"]
    for volume, low, high in zip(together["volumes"], limit["low"], limit["high"], strict=True):
        covered.append(low <= truth[min(int(volume / 100), 40), 0] <= high)
    assert len(covered) > 5 and np.mean(covered) > 0.7
    best_known = np.argmax(together["seconds"])
    assert limit["high"][best_known] - limit["low"][best_known] < 0.25
    assert limit["low"][best_known] < limit["fitted"][best_known] < limit["high"][best_known]


@pytest.mark.parametrize("kind", ["I", "IIb", "poisson"])
def test_the_papers_models_have_curves_too(kind):
    board = Board()
    run_local(demo_source(duration=20), Settings(model=kind), [board])
    curves = curves_of(model_of(board, STOCK))
    assert not curves["logarithmic"]
    assert len(curves["levels"][0]) == (5 if kind == "IIb" else 1)
    plot = curves["levels"][0][0]
    assert len(plot["volumes"]) == len(plot["kinds"]["cancel"]["fitted"]) > 2


def test_the_terminal_shows_the_market_and_keeps_symbols_as_text(board):
    for name in (*ODD_SYMBOLS, "\x1b[2Jx"):
        play(board, early(), rename=name)
    console = Console(file=io.StringIO(), width=100)
    console.print(picture(board, "http://127.0.0.1:1", height=200))
    text = console.file.getvalue()
    assert f"{newest_signal()['p_up']:.0%}" in text and f"{newest_signal()['bid']:.2f}" in text
    assert all(f"{name}  warming up" in text for name in ODD_SYMBOLS)
    assert "\x1b" not in text
