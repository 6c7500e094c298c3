"""`probability` and `simulate`: questions put to one model."""

import dataclasses
import json
import logging
from pathlib import Path
from typing import Annotated, Any

import typer

from qreactive.cli.progress import progress_bar
from qreactive.messages.errors import OptionError

log = logging.getLogger(__name__)

Model = Annotated[
    str, typer.Argument(help="A replay's folder, a model's JSON file, or an intensity table.")
]
Which = Annotated[
    str | None, typer.Option("--symbol", help="Which model, if the folder has several.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def probability(
    model: Model,
    bid: Annotated[
        float, typer.Option(help="The size of the best bid, in lots: the data's own sizes.")
    ],
    ask: Annotated[float, typer.Option(help="The size of the best ask, one tick above.")],
    side: Annotated[
        str | None, typer.Option(help="Of your own order: bid or buy, ask or sell.")
    ] = None,
    size: Annotated[float | None, typer.Option(help="Of your own order, in lots.")] = None,
    level: Annotated[int | None, typer.Option(help="Its price: 1 is the best, 2 the next.")] = None,
    ahead: Annotated[
        float | None, typer.Option(help="The volume ahead of it. By default the whole queue.")
    ] = None,
    horizon: Annotated[float | None, typer.Option(help="Its seconds. By default 10.")] = None,
    cancellations: Annotated[
        str, typer.Option(help="Where they fall around our order: uniform, behind or ahead.")
    ] = "uniform",
    symbol: Which = None,
    as_json: Json = False,
) -> None:
    """The raw model's probabilities for one state, and the outlook of your own order in it.

    Example: qreactive probability out/models/ESH4.json --bid 30 --ask 10 --side bid --size 5
    """
    order: dict[str, Any] = {
        "side": side,
        "size": size,
        "level": level,
        "ahead": ahead,
        "horizon": horizon,
    }
    order = {name: value for name, value in order.items() if value is not None}
    if order and (side is None or size is None):
        raise OptionError("an order of your own needs both --side and --size")
    import msgspec

    import qreactive as api
    from qreactive.api.models import unsuitable

    loaded = api.load_model(model, symbol)
    for warning in unsuitable(loaded):
        log.warning("warning: %s", warning)
    state: dict[str, Any] = {"bid": bid, "ask": ask, "cancellations": cancellations}
    with progress_bar("Simulating"):
        outlook = msgspec.structs.asdict(api.what_if(loaded, **state | order)) if order else {}
        found = api.probability(loaded, **state)
    show(dataclasses.asdict(found) | outlook, as_json)


def simulate(
    model: Model,
    duration: Annotated[float, typer.Option(help="The seconds of each path.")],
    paths: Annotated[int, typer.Option(help="How many independent markets.")] = 1,
    theta: Annotated[
        float | None, typer.Option(help="The chance that the reference price follows the mid.")
    ] = None,
    theta_reinit: Annotated[
        float | None, typer.Option(help="The chance that the book is then redrawn.")
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same markets.")] = 0,
    threads: Annotated[int | None, typer.Option(help="By default one for each core.")] = None,
    out: Annotated[
        Path | None, typer.Option(help="Write the first path for `replay`, as CSV or .parquet.")
    ] = None,
    all_paths: Annotated[
        bool, typer.Option("--all-paths", help="Write every path to --out, each as a symbol.")
    ] = False,
    symbol: Which = None,
    as_json: Json = False,
) -> None:
    """Simulate the model's market.

    The memory model needs no theta, and giving one runs the paper's Model III in its place. For
    the other models, a theta that is not given is calibrated to their own market.

    Example: qreactive simulate out/models/ESH4.json --duration 3600 --out market.csv
    """
    import qreactive as api

    loaded = api.load_model(model, symbol)
    with progress_bar("Simulating") as progress:
        simulation = api.simulate(
            loaded,
            duration,
            paths=paths,
            theta=theta,
            theta_reinit=theta_reinit,
            seed=seed,
            threads=threads,
            out=out,
            all_paths=all_paths,
            progress=progress,
        )
    figures = dataclasses.asdict(simulation)
    for note in figures.pop("notes"):
        log.warning("note: %s", note)
    show(figures, as_json)


def show(figures: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print(json.dumps(figures))
        return
    for name, value in figures.items():
        text = f"{value:.4f}" if isinstance(value, float) else "-" if value is None else value
        print(f"{name:<22}{text}")
