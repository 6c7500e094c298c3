"""The paper's studies. A `model` is what `qreactive.load_model` returns."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import msgspec

from qreactive.analysis import price_moves, surfaces
from qreactive.analysis.fills import execution_probabilities
from qreactive.analysis.laws import refit, stationary_laws
from qreactive.api.environments import environment
from qreactive.execution.backtest.results import Backtest
from qreactive.execution.simulated.costs import CostStudy, tca
from qreactive.execution.simulated.impact import ImpactStudy, impact
from qreactive.execution.tactics import (
    KEEP,
    POST,
    TAKE,
    cancel,
    cross,
    fire_and_forget,
    follow_advice,
    follow_plan,
    imbalance,
    pegging,
    post,
    take,
    timing,
    wait,
)
from qreactive.messages import summaries
from qreactive.messages.arguments import plain_arguments
from qreactive.messages.errors import InputError, OptionError
from qreactive.messages.formats import require_format
from qreactive.messages.models import ModelRecord
from qreactive.model.counts import Counts
from qreactive.model.ergodicity import Ergodicity, check_ergodicity
from qreactive.model.fit import tally
from qreactive.model.intervals import Intervals, confidence_intervals
from qreactive.reports.backtest import backtest_page
from qreactive.reports.report import report_page
from qreactive.reports.studies import study_page
from qreactive.simulator.threads import Progress, stage
from qreactive.storage.model_files import (
    AnyModel,
    as_model,
    file_name,
    has_models,
    load_model,
    load_models,
)
from qreactive.storage.staging import staged_file, staged_folder
from qreactive.storage.stores import Store, local_path

__all__ = [
    "KEEP",
    "POST",
    "TAKE",
    "calibrate",
    "calibration_surfaces",
    "cancel",
    "cross",
    "draw",
    "environment",
    "ergodicity",
    "execution_probabilities",
    "fire_and_forget",
    "follow_advice",
    "follow_plan",
    "imbalance",
    "impact",
    "intensities",
    "mechanical_volatility",
    "pegging",
    "post",
    "refit",
    "report",
    "stationary_laws",
    "take",
    "tca",
    "timing",
    "wait",
]


@plain_arguments
def calibrate(
    model: ModelRecord, volatility_ticks: float | None = None, eta: float | None = None
) -> price_moves.Moves:
    """theta and theta_reinit for these two targets, or else for the model's own market."""
    if volatility_ticks is None and eta is None:
        return price_moves.choose_moves(model)
    if volatility_ticks is None or eta is None:
        raise OptionError("give both volatility_ticks and eta, or neither")
    return price_moves.calibrate(price_moves.table_of(model), volatility_ticks, eta)


@plain_arguments
def calibration_surfaces(
    model: ModelRecord,
    thetas: Sequence[float] = surfaces.THETAS,
    theta_reinits: Sequence[float] = surfaces.THETA_REINITS,
) -> surfaces.Surfaces:
    """The ten-minute volatility and eta at each pair."""
    if not (
        len(thetas) * len(theta_reinits) and all(0 <= x <= 1 for x in (*thetas, *theta_reinits))
    ):
        raise OptionError("give at least one theta and one theta_reinit, each from 0 to 1")
    return surfaces.surfaces(price_moves.table_of(model), thetas, theta_reinits)


def mechanical_volatility(model: ModelRecord) -> float:
    """The most that the order flow alone gives over ten minutes, in ticks."""
    return price_moves.mechanical_volatility(price_moves.table_of(model))


def ergodicity(model: ModelRecord) -> Ergodicity:
    table = price_moves.table_of(model)
    return check_ergodicity(table, Counts.from_bytes(model.counts) if model.counts else None)


def intensities(model: ModelRecord) -> list[Intervals]:
    """For each level, the observed rates in the model's own states, with their intervals."""
    levels = len(price_moves.table_of(model).rates)
    if model.counts is None:
        raise OptionError("a table holds no data to give intervals for; use a replay's model")
    counts = Counts.from_bytes(model.counts)
    return [confidence_intervals(tally(counts, model.kind, level)) for level in range(levels)]


def draw(study: CostStudy | ImpactStudy | Backtest, path: str | PathLike[str]) -> None:
    """Writes the figures of `tca`, `impact` or a backtest as one HTML page."""
    page = backtest_page(study) if isinstance(study, Backtest) else study_page(study)
    with staged_file(Path(path)) as draft:
        draft.write_text(page, encoding="utf-8")


@plain_arguments
def report(
    folder: AnyModel,
    out: str | PathLike[str] | None = None,
    *,
    symbol: str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Path | str]:
    """Writes a page for each symbol of a replay, or for one model, and returns their paths.

    `folder` is a path, a replay's result or a model. `out` is a folder, by default `reports` beside
    local models or else here, or one page's name ending in .html.
    """
    source = folder if isinstance(folder, str | PathLike) else Path()
    store, local = Store(source), local_path(source)
    if isinstance(folder, str | PathLike):
        summary = None if store.find() else _summary(store)
        known = {} if summary else load_models([source])
    else:
        summary = getattr(folder, "summary", None)
        known = folder.models if has_models(folder) else {(one := as_model(folder)).symbol: one}
    names = _names(summary, known, symbol)
    target = out or (
        (local if local.is_dir() else local.parent) / "reports" if local else "reports"
    )
    pages = {name: f"{file_name(name).removesuffix('.json')}.html" for name in names}
    if (here := local_path(target)) and here.suffix.lower() in (".html", ".htm"):
        if len(names) > 1:
            raise OptionError(f"there are {len(names)} symbols: choose one, or write to a folder")
        pages, target = dict.fromkeys(names, here.name), here.parent
    with staged_folder(target) as draft:
        for done, name in enumerate(names):
            about, notes = (summary.symbols[name], summary.notes) if summary else (None, [])
            own = local / "models" / file_name(name) if local else source
            model = known.get(name) or load_model(own, None if local else name)
            page = report_page(model, about, notes, threads, stage(progress, done, len(names)))
            (draft / pages[name]).write_text(page, encoding="utf-8")
    here = local_path(target)
    return {
        name: here / page if here else Store(target).label(page) for name, page in pages.items()
    }


def _summary(store: Store) -> summaries.Summary | None:
    if (data := store.read("summary.json")) is None:
        return None
    path = store.label("summary.json")
    try:
        fields = msgspec.json.decode(data, type=dict[str, object])
        found = msgspec.convert(fields.get("format"), int)
        require_format(found, path, summaries.FORMAT)
        return msgspec.convert(fields, summaries.Summary)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"this is no replay's summary ({error}); replay again", path) from None


def _names(
    summary: summaries.Summary | None, models: dict[str, ModelRecord], symbol: str | None
) -> list[str]:
    """A summary says which models are this replay's: it may have carried others on."""
    names = [*(summary.symbols if summary else models)]
    if symbol is not None and symbol not in names:
        raise OptionError(f"there is no symbol {symbol!r}, only {', '.join(names):.200}")
    return names if symbol is None else [symbol]
