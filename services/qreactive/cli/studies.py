"""`report`, `tca` and `impact`: the paper's studies."""

import json
import logging
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from qreactive.cli.models import Json, Model, Which
from qreactive.cli.options import numbers, with_groups
from qreactive.cli.progress import progress_bar
from qreactive.messages.errors import OptionError
from qreactive.messages.settings import CANCELLATIONS

log = logging.getLogger(__name__)

Tactics = Annotated[
    list[str] | None,
    typer.Option(
        "--tactic",
        help="cross, T1, T2, imbalance, timing, advice, plan or FILE.py:FUNCTION. Repeat it.",
    ),
]
Theta = Annotated[
    float | None, typer.Option(help="As in `simulate`: runs Model III, without memory.")
]
Scale = Annotated[float | None, typer.Option(help="For basis points. By default the data's last.")]
Threads = Annotated[int | None, typer.Option(help="By default one for each core.")]


@dataclass(frozen=True)
class _StudyOptions:
    slice_seconds: Annotated[float, typer.Option(help="The length of a slice.")] = 600
    side: Annotated[str, typer.Option(help="buy or bid, sell or ask.")] = "buy"
    runs: Annotated[int, typer.Option(help="Simulated executions behind each figure.")] = 2000
    latency: Annotated[
        float | None,
        typer.Option(help="Seconds until the venue has an action: 0.001, or 0 without memory."),
    ] = None
    maker_fee: Annotated[float, typer.Option(help="In ticks. A rebate is negative.")] = 0.0
    taker_fee: Annotated[float, typer.Option(help="In ticks.")] = 0.0
    risk_aversion: Annotated[
        float, typer.Option(help="For the advice: the ticks that a variance of 1 is worth.")
    ] = 0.0
    message_cost: Annotated[
        float, typer.Option(help="For the advice: the ticks that one more order is worth.")
    ] = 0.0
    impact_coefficient: Annotated[
        float | None,
        typer.Option(help="Your own Y in: impact = Y x volatility x root of the volume's share."),
    ] = None
    theta: Theta = None
    theta_reinit: Theta = None
    cancellations: Annotated[
        str, typer.Option(help=f"Where they fall around our order: {', '.join(CANCELLATIONS)}.")
    ] = "uniform"
    tick: Scale = None
    price: Scale = None
    seed: Annotated[int, typer.Option(help="The same seed gives the same figures.")] = 0
    threads: Threads = None
    symbol: Which = None
    out: Annotated[Path | None, typer.Option(help="Draw the figures in this HTML file.")] = None
    as_json: Json = False


def report(
    folder: Annotated[str, typer.Argument(help="A replay's folder, or one model's JSON file.")],
    out: Annotated[
        str | None, typer.Option(help="A folder, or one page's .html. By default FOLDER/reports.")
    ] = None,
    symbol: Annotated[str | None, typer.Option(help="Only this one.")] = None,
    threads: Threads = None,
) -> None:
    """Write a page for each instrument: whether it suits the model, and the paper's figures.

    Example: qreactive report out
    """
    from qreactive import studies

    with progress_bar("Reporting") as progress:
        paths = studies.report(folder, out, symbol=symbol, threads=threads, progress=progress)
    print(*paths.values(), sep="\n")


@with_groups(shared=_StudyOptions)
def tca(
    model: Model,
    *,
    tactics: Tactics = None,
    schedules: Annotated[
        list[str] | None,
        typer.Option("--schedule", help="S1, S2, or weights with commas. By default S1 and S2."),
    ] = None,
    quantity: Annotated[float, typer.Option(help="In average event sizes (AES).")] = 60,
    lots: Annotated[float | None, typer.Option(help="The quantity in lots, in its place.")] = None,
    slices: Annotated[int, typer.Option(help="How many the order is split into.")] = 20,
    shared: _StudyOptions,
) -> None:
    """Simulate what an order costs, for each tactic under each schedule.

    Example: qreactive tca out --quantity 60 --out tca.html
    """
    named = schedules or ["S1", "S2"]
    parsed = [numbers("schedule", text) if "," in text else text for text in named]
    _run(
        "tca", model, tactics, shared, schedules=parsed, quantity=quantity, lots=lots, slices=slices
    )


@with_groups(shared=_StudyOptions)
def impact(
    model: Model,
    *,
    tactics: Tactics = None,
    sizes: Annotated[str, typer.Option(help="In AES, with commas.")] = "1,2,5,10,20,30,40,50,60",
    shared: _StudyOptions,
) -> None:
    """Simulate how far one slice moves the mid, by time and by size.

    Example: qreactive impact out --sizes 1,10,60 --out impact.html
    """
    _run("impact", model, tactics, shared, sizes=numbers("sizes", sizes))


def _run(
    name: str, model: str, tactics: list[str] | None, shared: _StudyOptions, **own: object
) -> None:
    more: dict[str, Any] = asdict(shared) | own
    symbol, out, as_json = more.pop("symbol"), more.pop("out"), more.pop("as_json")
    if out and out.suffix.lower() not in (".html", ".htm"):
        raise OptionError(f"the figures are a web page, so --out must end in .html, not {out}")
    from qreactive import studies
    from qreactive.reports.studies import study_text
    from qreactive.storage.model_files import load_model

    loaded = load_model(model, symbol)
    with progress_bar("Simulating") as progress:
        study = getattr(studies, name)(loaded, tactics or ("T1", "T2"), progress=progress, **more)
    for note in study.setup.notes:
        log.warning("note: %s", note)
    print(json.dumps(study.to_dict()) if as_json else study_text(study), flush=True)
    if out:
        studies.draw(study, out)
        log.info("Wrote %s", out)
