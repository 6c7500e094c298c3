"""The paper's studies. A `model` is what `qreactive.load_model` returns."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import msgspec

from qreactive.analysis import price_moves, surfaces
from qreactive.analysis.fills import execution_probabilities
from qreactive.analysis.laws import refit, stationary_laws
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
    HasModels,
    as_model,
    file_name,
    load_model,
    load_models,
)
from qreactive.storage.staging import staged_file, staged_folder

__all__ = [
    "KEEP",
    "POST",
    "TAKE",
    "calibrate",
    "calibration_surfaces",
    "cancel",
    "cross",
    "draw",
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
) -> dict[str, Path]:
    """Writes a page for each symbol of a replay, or for one model, and returns their paths.

    `folder` is a path, a replay's result or a model. `out` is a folder, by default `reports` beside
    the models or else here, or one page's name ending in .html.
    """
    if isinstance(folder, str | PathLike):
        source = Path(folder)
        summary = _summary(source / "summary.json") if (source / "summary.json").is_file() else None
        known = {} if summary else load_models([source])
    else:
        source, summary = Path(), getattr(folder, "summary", None)
        known = (
            folder.models
            if isinstance(folder, HasModels)
            else {(one := as_model(folder)).symbol: one}
        )
    models = _models(source, summary, known, symbol)
    target = Path(out) if out else (source if source.is_dir() else source.parent) / "reports"
    paths = {name: target / f"{file_name(name).removesuffix('.json')}.html" for name in models}
    if target.suffix.lower() in (".html", ".htm"):
        if len(models) > 1:
            raise OptionError(f"there are {len(models)} symbols: choose one, or write to a folder")
        paths, target = dict.fromkeys(models, target), target.parent
    with staged_folder(target) as draft:
        for done, (name, model) in enumerate(models.items()):
            about, notes = (summary.symbols[name], summary.notes) if summary else (None, [])
            page = report_page(model, about, notes, threads, stage(progress, done, len(models)))
            (draft / paths[name].name).write_text(page, encoding="utf-8")
    return paths


def _summary(path: Path) -> summaries.Summary:
    try:
        fields = msgspec.json.decode(path.read_bytes(), type=dict[str, object])
        found = msgspec.convert(fields.get("format"), int)
        require_format(found, str(path), summaries.FORMAT)
        return msgspec.convert(fields, summaries.Summary)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"this is no replay's summary ({error}); replay again", path) from None


def _models(
    source: Path,
    summary: summaries.Summary | None,
    models: dict[str, ModelRecord],
    symbol: str | None,
) -> dict[str, ModelRecord]:
    """A summary says which models are this replay's: it may have carried others on."""
    names = [*(summary.symbols if summary else models)]
    if symbol is not None and symbol not in names:
        raise OptionError(f"there is no symbol {symbol!r}, only {', '.join(names):.200}")
    return {
        name: models.get(name) or load_model(source / "models" / file_name(name))
        for name in (names if symbol is None else [symbol])
    }
