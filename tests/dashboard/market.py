"""One run of the real pipeline on the simulated market, to be played to any board."""

import dataclasses
from functools import cache

import msgspec

from qreactive.messages.observer import Observer
from qreactive.messages.settings import Settings
from qreactive.messages.updates import SESSION_END, Updates
from qreactive.pipeline.local import run_local
from qreactive.sources.simulated.demo import demo_source

STOCK, FUTURE = "SIM-STOCK", "SIM-FUTURE"
ODD_SYMBOLS = ("BTC/USD", "../x", "<script>alert(1)</script>", '<img src="x">&a=1 [/b]')


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


class _Tape(Observer):
    def __init__(self):
        self.calls = []
        for kind in ("events", "model", "signals", "scoreboard"):
            setattr(self, f"on_{kind}", lambda sent, kind=kind: self.calls.append((kind, sent)))


def _in_pieces(source):
    for updates in source:
        rows = updates.rows
        if rows["kind"][-1] != SESSION_END:
            for at in range(0, len(rows), 200):
                yield Updates(updates.symbol, updates.feed, rows[at : at + 200])


@cache
def tape():
    recorded = _Tape()
    run_local(_in_pieces(demo_source(duration=600)), Settings(), [recorded])
    return recorded.calls


def sent(kind, symbol=STOCK):
    return [message for name, message in tape() if name == kind and message.symbol == symbol]


def play(board, calls=None, rename=None):
    """With `rename`, only the stock, under that name."""
    for kind, message in tape() if calls is None else calls:
        if rename and message.symbol == STOCK:
            structured = isinstance(message, msgspec.Struct)
            replace = msgspec.structs.replace if structured else dataclasses.replace
            getattr(board, f"on_{kind}")(replace(message, symbol=rename))
        elif not rename:
            getattr(board, f"on_{kind}")(message)
    return board


def later_books(count, symbol=STOCK):
    """The tape in two parts: the second holds the last so many batches of the symbol."""
    at = [n for n, (kind, one) in enumerate(tape()) if (kind, one.symbol) == ("events", symbol)]
    return tape()[: at[-count]], tape()[at[-count] :]


def early():
    """The calls up to a signal that has probabilities, and is still warming up."""
    for at, (kind, message) in enumerate(tape()):
        if kind == "signals" and message.symbol == STOCK:
            newest = message.record(-1)
            if newest["status"] == "warming_up" and newest["p_up"] is not None:
                return tape()[: at + 1]
    raise AssertionError("the market never warms up")


def newest_signal(symbol=STOCK):
    return sent("signals", symbol)[-1].record(-1)


def model_in_use(symbol=STOCK):
    version = newest_signal(symbol)["model_version"]
    return next(model for model in sent("model", symbol) if model.version == version)
