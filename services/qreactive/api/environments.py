"""A Gymnasium environment over a model's market, or over recorded data."""

import inspect
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from qreactive.analysis.price_moves import fitted
from qreactive.api.backtests import check_terms, parents_of
from qreactive.api.inputs import ArrowTable, Data, open_ungrouped
from qreactive.execution.backtest.plan import Plan
from qreactive.execution.backtest.runner import Backtester
from qreactive.execution.compiler import compile_tactic
from qreactive.execution.environment.episodes import Episodes
from qreactive.execution.environment.recorded import RecordedEpisodes, Tape
from qreactive.execution.environment.simulated import SimulatedEpisodes
from qreactive.execution.simulated.runner import Options, OrderRunner, check_lots
from qreactive.execution.tactics import NEEDS_ALL, NEEDS_MOVES, NEEDS_SIGNALS
from qreactive.messages.advice import DEFAULT_LATENCY, Conditions
from qreactive.messages.arguments import Seconds, plain_arguments
from qreactive.messages.cautions import warn, warn_of_symbol
from qreactive.messages.errors import InputError, OptionError
from qreactive.messages.models import ModelRecord, event_size
from qreactive.messages.settings import Settings
from qreactive.pipeline.cautions import Cautions
from qreactive.pipeline.local import run_local
from qreactive.pipeline.starts import StartCheck
from qreactive.sources.files.reading import ColumnNames
from qreactive.storage.model_files import (
    AnyModel,
    Starts,
    as_model,
    has_models,
    load_model,
    starting_models,
)
from qreactive.storage.stores import Store

if TYPE_CHECKING:
    from qreactive.execution.environment.gym import Environment, VectorEnvironment

MAX_ENVIRONMENTS = 4096
_STUDY_OPTIONS = {*Options.__annotations__} - {"slice_seconds", "runs", "tick", "price"}


@plain_arguments
def environment(
    model_or_data: AnyModel | Data,
    *,
    size: float | None = None,
    deadline: Seconds = 60.0,
    advice: bool = False,
    step_seconds: Seconds = 0.0,
    num_envs: int | None = None,
    **options: object,
) -> "Environment | VectorEnvironment":
    """Each episode works one parent order of `size` lots, which has `deadline` seconds.

    An agent is asked whenever a tactic would be, but after a wait not within `step_seconds`.
    `advice` adds the advice and the plan to what it sees. `num_envs` gives the vector form.
    The other options are those of `tca` for a model, and those of `backtest` for data.
    """
    try:
        from qreactive.execution.environment.gym import Environment, VectorEnvironment
    except ModuleNotFoundError:
        raise OptionError("an environment needs Gymnasium: pip install 'qreactive[gym]'") from None
    if num_envs is not None and not 1 <= num_envs <= MAX_ENVIRONMENTS:
        raise OptionError(f"num_envs must be 1 to {MAX_ENVIRONMENTS:,}, not {num_envs}")
    if not step_seconds >= 0:
        raise OptionError(f"step_seconds must be 0 or more, not {step_seconds}")
    terms = size, deadline, NEEDS_ALL if advice else NEEDS_SIGNALS | NEEDS_MOVES, num_envs or 1
    model = _model_in(model_or_data, options.get("symbol"))
    known = {*_STUDY_OPTIONS, "symbol"} if model else {*inspect.unwrap(_recorded).__kwdefaults__}
    for name in options.keys() - known:
        where = "a model" if model else "recorded data"
        raise OptionError(
            f"{name} is no option over {where}; these are: {', '.join(sorted(known))}"
        )
    if model:
        episodes = _simulated(model, *terms, options)
    else:
        episodes = _recorded(model_or_data, *terms, **options)  # type: ignore[arg-type]
    return (VectorEnvironment if num_envs else Environment)(episodes, advice, step_seconds)


def _model_in(given: object, symbol: Any) -> ModelRecord | None:  # noqa: ANN401
    if isinstance(given, ModelRecord) or has_models(given):
        models = starting_models(given)
        return models[symbol] if symbol in models else as_model(given)
    if isinstance(given, str | PathLike):
        if Path(given).suffix == ".json":
            with suppress(InputError):  # it may hold JSON books
                return load_model(given)
        elif not Store(given).find() and Store(given).names("models"):
            return load_model(given, symbol)
    return None


def _simulated(
    model: ModelRecord,
    size: float | None,
    deadline: float,
    needs: int,
    slots: int,
    options: dict[str, Any],
) -> Episodes:
    aes = event_size(fitted(model))
    check_lots(lots := aes if size is None else size, aes)
    own = {name: value for name, value in options.items() if name != "symbol"}
    runner = OrderRunner(model, Options(slice_seconds=deadline, **own))
    return SimulatedEpisodes(runner, runner.units(lots / aes), needs, slots)


@plain_arguments
def _recorded(
    data: Data,
    size: float | None,
    deadline: float,
    needs: int,
    slots: int,
    *,
    trades: pd.DataFrame | ArrowTable | None = None,
    every: Seconds | None = None,
    side: str | None = None,
    orders: object = None,
    latency: Seconds = DEFAULT_LATENCY,
    maker_fee: float = 0.0,
    taker_fee: float = 0.0,
    fee_unit: str = "ticks",
    risk_aversion: float = 0.0,
    message_cost: float = 0.0,
    cancellations: str | None = None,
    seed: int = 0,
    settings: Settings | None = None,
    symbol: str | None = None,
    columns: ColumnNames | None = None,
    skip_bad_lines: bool = False,
    start: Starts = (),
    strict: bool = False,
) -> Episodes:
    settings, models = settings or Settings(), starting_models(start)
    conditions = Conditions(latency, maker_fee, taker_fee, risk_aversion, message_cost)
    rule = cancellations or settings.cancellations
    check_terms(conditions, deadline, fee_unit, rule, seed)
    parents, notes = parents_of(orders, size, deadline, every, side, settings)
    source, settings = open_ungrouped(data, trades, settings, symbol, columns, skip_bad_lines)
    # Crossing finds out which orders can run.
    plan = Plan([compile_tactic("cross")], [latency], conditions, seed, settings, rule, fee_unit)
    tester, check, cautions = (
        Backtester(plan, parents, models, Tape),
        StartCheck(models, strict),
        Cautions(settings),
    )
    tallies = run_local(source, settings, [check, cautions, tester], start=models)
    if len(tester.workers) != 1:
        found = ", ".join(tester.workers) or "none"
        raise OptionError(
            f"an environment needs one symbol, and the data has {found:.200}; pass symbol="
        )
    ((name, tape),) = tester.workers.items()
    about = cautions.summary_of(name, tallies[name], check.look_ahead.get(name))
    warn(*notes, *source.notes, *check.notes())
    warn_of_symbol([f"{name} {one}" for one in about.warnings], about.look_ahead)
    assert isinstance(tape, Tape)
    return RecordedEpisodes(name, plan, tape, needs, slots)
