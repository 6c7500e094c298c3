"""A digest of each result, through the public API alone, so that any release can run it."""

import hashlib

import msgspec
import pandas as pd

import qreactive
from qreactive import studies
from tests.support import market, shared

SESSIONS = ("ESH4", "MSFT", "SH600961", "SH600536")
NEW_COLUMNS = ["time", "session"]  # that the first release lacks


def show(what, result):
    is_table = isinstance(result, pd.DataFrame)
    data = result.to_csv(float_format=float.hex) if is_table else repr(result)
    print(what, hashlib.sha256(data.encode()).hexdigest()[:16], flush=True)


def tracked_orders(model):
    engine = qreactive.Engine("ESH4", qreactive.Settings(model="sized"), start=model, live=False)
    books = str(market("ESH4")).replace("message", "orderbook")
    messages, books = (pd.read_csv(p, header=None, nrows=3000) for p in (market("ESH4"), books))
    for row, (message, book) in enumerate(zip(messages.values, books.values, strict=True)):
        ts_ns, levels = 10**18 + round(message[0] * 1e9), book.reshape(5, 2, 2) / (1e4, 1)
        if message[1] == 4:
            engine.trade(ts_ns, message[4] / 1e4, message[3], "sell" if message[5] > 0 else "buy")
        status = engine.push(ts_ns, levels[:, 1].tolist(), levels[:, 0].tolist())["status"]
        if row % 100 == 50 and status == "ok":
            engine.register(str(row), "bid" if row % 200 == 50 else "ask", 3, horizon=20)
    return [
        {name: value for name, value in msgspec.to_builtins(update).items() if name != "advice"}
        for update in engine.order_updates()
    ]


def main():
    for symbol in SESSIONS:
        for kind in ("sized", "IIb"):
            result = qreactive.replay(market(symbol), settings=qreactive.Settings(model=kind))
            show(
                f"{symbol}, {kind}: signals",
                result.signals.drop(columns=NEW_COLUMNS, errors="ignore"),
            )
            show(f"{symbol}, {kind}: events", result.events)
            show(
                f"{symbol}, {kind}: the last model",
                msgspec.to_builtins(result.models[symbol].table),
            )
            show(
                f"{symbol}, {kind}: the scoreboard",
                [
                    (score.target, score.cases, score.brier, score.skill, score.reliability)
                    for score in result.summary.symbols[symbol].scoreboard
                ],
            )
    for pattern in ("binance/*usdm*", "binance/*spot*", "databento/esh4*", "tardis/deribit*"):
        show(f"{pattern}: events", qreactive.replay(shared(f"data/{pattern}")).events)
    fitted = qreactive.replay(market("ESH4"), settings=qreactive.Settings(model="sized"))
    show("tracked orders", tracked_orders(fitted.models["ESH4"]))
    table = qreactive.load_model(shared("paper/france-telecom-intensities.csv"))
    for model, queue in ((fitted.models["ESH4"], 24), (table, 4180)):
        thetas = {"theta": 0.7, "theta_reinit": 0.85}
        run = qreactive.simulate(model, 600, paths=100, **thetas)
        show(f"{model.symbol}: simulate", (run.events, run.eta, run.volatility_ticks))
        show(f"{model.symbol}: probability", qreactive.probability(model, queue, 2 * queue))
        asked = qreactive.what_if(model, queue, queue, side="bid", size=queue / 4)
        show(f"{model.symbol}: what_if", asked)
        costs = studies.tca(model, runs=50, **thetas).costs
        show(f"{model.symbol}: tca", costs)


if __name__ == "__main__":
    main()
