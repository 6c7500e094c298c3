"""A digest of each result. Any release can run this, and leaves out what it does not have."""

import hashlib
import warnings
from itertools import islice

import msgspec
import pandas as pd

import qreactive
from qreactive import studies
from qreactive.messages.updates import Updates
from qreactive.pipeline.symbol import SymbolPipeline
from qreactive.sources.open_files import open_files
from tests.support import SHARED, market, shared

SESSIONS = ("ESH4", "MSFT", "SH600961", "SH600536")
NEW_COLUMNS = ["time", "session"]  # that the first release lacks
HAS_MEMORY = qreactive.Settings().model == "memory"
ALL_TACTICS = ["cross", "T1", "T2", "advice"]
THETAS = {"theta": 0.7, "theta_reinit": 0.85}


def show(what, result):
    if isinstance(result, pd.DataFrame):
        result = result.dtypes.to_dict(), pd.util.hash_pandas_object(result).tolist()
    print(what, hashlib.sha256(repr(result).encode()).hexdigest()[:16], flush=True)


def show_replay(name, result):
    ((symbol, model),) = result.models.items()
    board = result.summary.symbols[symbol].scoreboard
    show(f"{name}: signals", result.signals.drop(columns=NEW_COLUMNS, errors="ignore"))
    show(f"{name}: events", result.events)
    show(f"{name}: the last model", msgspec.to_builtins(model.table))
    scores = [(one.target, one.cases, one.brier, one.skill, one.reliability) for one in board]
    show(f"{name}: the scoreboard", scores)
    if model.kind == "memory":
        show(f"{name}: the memory model", msgspec.to_builtins(model.memory))
        show(f"{name}: outcomes", result.outcomes)
        show(f"{name}: each day's scores", result.to_frame(by_day=True))


def pushed(engine, symbol, rows):
    """Yields the number of each book that gets the status ok, and its signal."""
    paths = market(symbol), str(market(symbol)).replace("message", "orderbook")
    messages, books = (pd.read_csv(path, header=None, nrows=rows).values for path in paths)
    for row, (message, book) in enumerate(zip(messages, books, strict=True)):
        ts_ns, levels = 10**18 + round(message[0] * 1e9), book.reshape(5, 2, 2) / (1e4, 1)
        if message[1] == 4:
            engine.trade(ts_ns, message[4] / 1e4, message[3], "sell" if message[5] > 0 else "buy")
        signal = engine.push(ts_ns, levels[:, 1].tolist(), levels[:, 0].tolist())
        if signal["status"] == "ok":
            yield row, signal


def tracked_orders(model, rule="uniform"):
    settings = qreactive.Settings(model=model.kind, cancellations=rule)
    engine = qreactive.Engine("ESH4", settings, start=model, live=False)
    for row, _ in pushed(engine, "ESH4", 3000):
        if row % 100 == 50:
            engine.register(str(row), "bid" if row % 200 == 50 else "ask", 3.0, horizon=20)
    updates = msgspec.to_builtins(engine.order_updates())
    if model.kind != "memory":  # the first release gives no advice
        for update in updates:
            update.pop("advice", None)
    return updates


def show_answers(symbol, model):
    engine = qreactive.Engine(symbol, start=model, live=False)
    signals, outlooks, advice = [], [], []
    for row, signal in islice(pushed(engine, symbol, 8000), None, None, 40):
        side, horizon = ("bid", "ask")[row % 3 % 2], (0.05, 1, 10, 45, 900)[row % 7 % 5]
        queue = signal[f"{side}_size"]
        signals.append(signal)
        for place in ({}, {"level": 2}, {"ahead": queue // 3}, {"shadow": True}):
            outlooks.append(engine.what_if(side, 1 + queue // 2, horizon=horizon, **place))
        resting = {"price": signal[side], "ahead": queue // 2, "maker_fee": -0.2, "latency": 0.01}
        for terms in ({}, resting):
            advice.append(engine.advise(side, 1 + queue // 9, horizon=horizon, **terms))
    show(f"{symbol}: signals from a saved model", signals)
    show(f"{symbol}: what_if", outlooks)
    show(f"{symbol}: a fresh what_if", engine.what_if("bid", 1, horizon=1, fresh=True))
    show(f"{symbol}: advice", advice)


def restless(now):
    """It uses every action and every field, so that no change to a driver goes unseen."""
    now.memory[0] += now.p_up + now.p_fill + now.p_fill_within[1] + now.expected_cost + now.aes
    now.memory[0] += now.near_size + now.far_size + now.ahead + now.mid - now.start_mid
    now.memory[0] += now.seconds + now.seconds_left + now.slice + now.quantity + now.advice_price
    if now.memory[1] == now.random or now.memory[2] == now.seconds + 1:
        return studies.wait(now.memory[0] % 0.5)
    now.memory[1], now.memory[2] = now.random, now.seconds + 1
    if now.random < 0.02:
        return studies.take(1 + now.remaining // 4)
    if now.random < 0.05:
        return studies.cancel()
    if now.random < 0.15:
        price = min(now.near, now.far - 1) - int(now.memory[0]) % 2
        return studies.post(price, (1 + now.remaining) // 2)
    return studies.wait()


def show_backtest(name, data, **options):
    result = qreactive.backtest(data, **options)
    show(f"{name}: a backtest's orders", result.orders)
    show(f"{name}: its fills", result.fills)
    show(f"{name}: its figures", result.to_frame())


def restored_in_mid_stream(symbol):
    """Every service is stopped and restored after each batch, with two orders tracked."""
    settings, found = qreactive.Settings(), []
    pipeline, chunk = (
        SymbolPipeline(symbol, settings),
        next(iter(open_files(market(symbol), settings))),
    )
    for first in range(0, 7000, 700):
        old, pipeline = pipeline, SymbolPipeline(symbol, settings)
        for service in ("normaliser", "estimator", "predictor"):
            getattr(pipeline, service).restore(getattr(old, service).snapshot())
        part = Updates(symbol, chunk.feed, chunk.rows[first : first + 700])
        signals, orders = pipeline.predict(pipeline.count(part))[1]
        found += [signals.values.tobytes(), orders]
        for side in ("bid", "ask"):
            order = qreactive.Order(symbol=symbol, order_id=side, side=side, size=500.0)
            found += pipeline.predictor.submit(order)
    return found, pipeline.predictor.scoreboard().targets


def show_the_default_model():
    models = {}
    for symbol in SESSIONS:
        result = qreactive.replay(market(symbol))
        models[symbol] = result.models[symbol]
        show_replay(f"{symbol}, memory", result)
        show_answers(symbol, models[symbol])
        show_backtest(symbol, market(symbol))
    conflated = sorted((SHARED / "data/tables").glob("SBER*"))
    show_replay("SBER, memory", qreactive.replay(conflated))
    show_backtest("SBER", conflated)
    unusual = qreactive.Settings(horizons=(0.5, 30, 300), half_life=600, cancellations="behind")
    show_replay("SH600536, other settings", qreactive.replay(market("SH600536"), settings=unusual))
    for rule in ("by-size", "ahead"):
        options = {"size": 40, "cancellations": rule, "latency": 0.02, "taker_fee": 0.3}
        show_backtest(f"ESH4, {rule}", market("ESH4"), tactics=[restless, "advice"], **options)
    for rule in ("uniform", "behind"):
        show(f"tracked orders, memory, {rule}", tracked_orders(models["ESH4"], rule))
    show("a restore in mid-stream", restored_in_mid_stream("ESH4"))
    run = qreactive.simulate(models["ESH4"], 600, paths=100)
    show("ESH4, memory: simulate", (run.events, run.eta, run.volatility_ticks))
    show("ESH4, memory: its table", models["ESH4"].to_frame())
    for name, moves in (("memory", {}), ("sized", THETAS)):
        options = {"runs": 30, "slice_seconds": 30, **moves}
        tactics = [*ALL_TACTICS, restless]
        costs = studies.tca(models["ESH4"], tactics, slices=3, side="sell", **options).costs
        show(f"ESH4, {name}: tca of every tactic", cost_figures(costs))
        impacts = studies.impact(models["ESH4"], tactics, sizes=(2, 60), **options).profiles
        show(f"ESH4, {name}: impact", [(p.by_time, p.final, p.after) for p in impacts])


def cost_figures(all_costs):
    """Only what every release has."""
    return [
        (costs.passive_rate, slippage.ticks, slippage.bps, slippage.deviation_ticks)
        for costs in all_costs
        for slippage in (*costs.slippage.values(), *costs.theoretical_slippage.values())
    ]


def main():
    warnings.simplefilter("ignore")
    for symbol in SESSIONS:
        for kind in ("sized", "IIb"):
            result = qreactive.replay(market(symbol), settings=qreactive.Settings(model=kind))
            show_replay(f"{symbol}, {kind}", result)
    for pattern in ("binance/*usdm*", "binance/*spot*", "databento/esh4*", "tardis/deribit*"):
        show(f"{pattern}: events", qreactive.replay(shared(f"data/{pattern}")).events)
    fitted = qreactive.replay(market("ESH4"), settings=qreactive.Settings(model="sized"))
    show("tracked orders", tracked_orders(fitted.models["ESH4"]))
    table = qreactive.load_model(shared("paper/france-telecom-intensities.csv"))
    for model, queue in ((fitted.models["ESH4"], 24), (table, 4180)):
        run = qreactive.simulate(model, 600, paths=100, **THETAS)
        show(f"{model.symbol}: simulate", (run.events, run.eta, run.volatility_ticks))
        show(f"{model.symbol}: probability", qreactive.probability(model, queue, 2 * queue))
        asked = qreactive.what_if(model, queue, queue, side="bid", size=queue / 4)
        show(f"{model.symbol}: what_if without memory", asked)
        show(f"{model.symbol}: tca", cost_figures(studies.tca(model, runs=50, **THETAS).costs))
    if HAS_MEMORY:
        show_the_default_model()


if __name__ == "__main__":
    main()
