"""The main job: a source through the services, into a folder."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from pathlib import Path

import msgspec

from qreactive.messages.errors import InputError
from qreactive.messages.models import ModelRecord
from qreactive.messages.observer import Observer
from qreactive.messages.settings import Settings
from qreactive.messages.summaries import Summary
from qreactive.messages.updates import Source
from qreactive.pipeline.local import run_local
from qreactive.pipeline.results import Results
from qreactive.pipeline.starts import StartCheck
from qreactive.storage.model_files import file_name, save_model, saved_models
from qreactive.storage.parquet import ParquetSink
from qreactive.storage.staging import output_folder


def run_replay(
    source: Source,
    settings: Settings,
    results: Results,
    *,
    kafka: str | None = None,
    kafka_client: str | None = None,
    start: Mapping[str, ModelRecord] | None = None,
    strict: bool = False,
    progress: Callable[[float | None], None] | None = None,
    observers: Sequence[Observer] = (),
) -> Summary:
    check = StartCheck(start or {}, strict)
    all_observers = [check, results, *observers]
    if kafka:
        from qreactive.pipeline.kafka.replay import run_on_kafka

        with closing(source):
            tallies = run_on_kafka(
                source,
                settings,
                all_observers,
                kafka,
                start=start,
                progress=progress,
                client=kafka_client,
            )
    else:
        tallies = run_local(source, settings, all_observers, start=start, progress=progress)
    summary = results.summary(tallies, [*source.notes, *check.notes()], check.look_ahead)
    if not summary.symbols:
        raise InputError(" ".join(["the data holds no order book.", *source.notes[:3]]))
    return summary


def replay_to_folder(
    folder: Path,
    settings: Settings,
    run: Callable[[Results], Summary],
    overwrite: bool | None = None,
    start: Mapping[str, ModelRecord] | None = None,
    has_orders: bool = False,
) -> Summary:
    with output_folder(folder, "summary.json", overwrite) as draft:
        with (
            closing(ParquetSink(draft / "signals.parquet")) as signals,
            closing(ParquetSink(draft / "events.parquet")) as events,
            closing(ParquetSink(draft / "outcomes.parquet")) as outcomes,
            closing(ParquetSink(draft / "order_updates.parquet")) as updates,
        ):
            results = Results(settings, signals.add, events.add, outcomes.add)
            results.order_updates = updates.add if has_orders else None
            summary = run(results)
            for sink in (signals, events, outcomes, updates):
                sink.flush()
        models = results.models_to_keep(start or {})
        replaced = saved_models(folder) if (folder / "summary.json").exists() else {}
        for symbol, model in models.items():
            save_model(model, draft / "models" / file_name(symbol))
        (draft / "summary.json").write_bytes(msgspec.json.format(msgspec.json.encode(summary)))
    if not has_orders and replaced:
        (folder / "order_updates.parquet").unlink(missing_ok=True)
    for symbol in replaced.keys() - models.keys():
        replaced[symbol].unlink(missing_ok=True)
    return summary
