"""What a model predicts, as a table and as charts."""

import numpy as np
import pandas as pd

from qreactive.analysis.price_moves import fitted
from qreactive.messages.models import ModelRecord
from qreactive.messages.settings import Settings
from qreactive.messages.signals import value_names
from qreactive.messages.targets import EACH_HORIZON, FILL, FILL_WITHIN, TARGETS, UP
from qreactive.messages.updates import BID
from qreactive.model.counts import Counts
from qreactive.predictor.tables.building import NODES, build_tables
from qreactive.reports.charts import Chart, colour

_HORIZONS = Settings().horizons


def model_facts(model: ModelRecord) -> pd.DataFrame:
    facts: dict[str, object] = {"tick": model.tick or None}
    facts["average event size (lots)"] = model.table.aes[0] if model.table else None
    if model.counts:
        counts = Counts.from_bytes(model.counts)
        facts["last update (UTC)"] = f"{pd.Timestamp(model.ts_ns):%Y-%m-%d %H:%M:%S}"
        facts["mean spread (ticks)"] = counts.mean_spread
        facts["ten-minute volatility (ticks)"] = counts.volatility_ticks
    return pd.DataFrame({model.symbol: facts}).dropna()


def probability_table(model: ModelRecord) -> pd.DataFrame:
    """From the predictor's own tables. The memory model is shown without any recent events."""
    fitted(model)
    tables = build_tables(model, Settings())[0]
    lots = np.exp(tables["lowest"] + np.arange(NODES) / tables["nodes_per_log"]) * tables["unit"][0]
    odds = tables["log_odds"][0].astype(float)
    mirrored = odds.swapaxes(0, 1)
    columns = {TARGETS[UP]["column"][BID]: (odds - mirrored)[..., UP] / 2}
    for target in (FILL, *(FILL_WITHIN + n * EACH_HORIZON for n in range(len(_HORIZONS)))):
        bid, ask = TARGETS[target]["column"]
        columns[bid], columns[ask] = odds[..., target], mirrored[..., target]
    chances = 1 / (1 + np.exp(-np.stack([*columns.values()], -1).reshape(NODES**2, -1)))
    sizes = [float(f"{size:.4g}") for size in lots]
    index = pd.MultiIndex.from_product([sizes, sizes], names=["bid_size", "ask_size"])
    frame = pd.DataFrame(chances, index, [value_names(_HORIZONS)[place] for place in columns])
    return frame if model.has_trades else frame[["p_up"]]


def model_charts(model: ModelRecord) -> list[Chart]:
    frame = probability_table(model)
    sizes = frame.index.unique("ask_size").to_numpy()
    samples = Counts.from_bytes(model.counts).samples[:, :, 0] if model.counts else np.empty(0)
    usual = samples[samples > 0] if (samples > 0).sum() > 10 else sizes
    low, *shown, high = np.quantile(usual, [0.005, 0.1, 0.5, 0.9, 0.995])
    nodes = np.unique([np.abs(np.log(sizes / size)).argmin() for size in shown])
    titles = {
        "p_up": "The next move is up",
        "p_fill_bid": "A new bid fills before the ask is used up",
        "p_fill_bid_10s": "A new bid fills within 10 s",
    }
    charts = []
    for name in frame.columns.intersection([*titles]):
        axis = {
            "type": "log",
            "range": np.log10([low / 1.2, high * 1.2]).tolist(),
            "dtick": "D2",
            "minorloglabels": "complete",
        }
        chart = Chart(titles[name], "lots at the best bid", "probability", axis, {"range": [0, 1]})
        for number, node in enumerate(nodes):
            label = f"{float(f'{sizes[node]:.2g}'):,g} lots at the best ask"
            chances = frame[name].to_numpy().reshape(NODES, NODES)[:, node]
            chart.line(label, sizes, chances, colour(number))
        charts.append(chart)
    return charts
