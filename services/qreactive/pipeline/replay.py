"""The main job: a source through the services, into a folder."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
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
from qreactive.storage.model_files import replacing_models, save_models
from qreactive.storage.parquet import ParquetSink
from qreactive.storage.staging import output_folder
from qreactive.storage.stores import Location, Store

SUMMARY = "summary.json"
TABLES = ("signals", "events", "outcomes")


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
    folder: Location,
    settings: Settings,
    run: Callable[[Results], Summary],
    overwrite: bool | None = None,
    start: Mapping[str, ModelRecord] | None = None,
    has_orders: bool = False,
) -> Summary:
    with (
        replacing_models(folder, SUMMARY) as models,
        output_folder(folder, SUMMARY, overwrite) as draft,
    ):
        with results_in(draft, settings, has_orders) as results:
            summary = run(results)
        models |= results.models_to_keep(start or {})
        save_models(models, draft)
        (draft / SUMMARY).write_bytes(msgspec.json.format(msgspec.json.encode(summary)))
        had_summary = Store(folder).find(SUMMARY)
    if had_summary and not has_orders:
        Store(folder).delete("order_updates.parquet")
    return summary


@contextmanager
def results_in(folder: Path, settings: Settings, has_orders: bool = False) -> Iterator[Results]:
    """Each table goes to a file of its name."""
    with ExitStack() as stack:
        paths = (folder / f"{table}.parquet" for table in (*TABLES, "order_updates"))
        sinks = [stack.enter_context(closing(ParquetSink(path))) for path in paths]
        signals, events, outcomes, updates = (sink.add for sink in sinks)
        results = Results(settings, signals, events, outcomes)
        results.order_updates = updates if has_orders else None
        yield results
        for sink in sinks:
            sink.flush()
