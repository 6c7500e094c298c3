"""The long-running services: `ingest`, `estimate` and `predict`, and `run` for all three."""

from functools import partial
from typing import Annotated

from qreactive.cli.inputs import Input
from qreactive.cli.options import ESTIMATE, INGEST, PREDICT, option, settings_group, with_groups
from qreactive.cli.running import ServiceOptions, connected, running
from qreactive.messages.settings import Settings
from qreactive.pipeline.quiet_hours import QuietHours

Start = Annotated[
    list[str] | None,
    option(
        "start", "Start from these saved models or folders. NEW=FILE gives one to another symbol."
    ),
]
Strict = Annotated[
    bool, option("strict", "Refuse a --start model that has seen this data, or later data.")
]
StaleAfter = Annotated[
    float, option("stale-after", "A symbol without an update for these seconds is stale.")
]

QuietHoursRules = Annotated[
    list[str] | None,
    option(
        "quiet-hours",
        "When silence is a closed market, in --timezone: [SYMBOLS=]16:00-09:30,Sat,2027-01-01.",
    ),
]

_EVERY_SETTING = (*INGEST, *ESTIMATE, *PREDICT)


@with_groups(given=Input, service=ServiceOptions, settings=settings_group(*_EVERY_SETTING))
def ingest(
    *,
    given: Input,
    start: Start = None,
    stale_after: StaleAfter = 10.0,
    service: ServiceOptions,
    settings: Settings,
) -> None:
    """Turn files or a live feed into the events topic.

    Run again, it resumes its files. `--feed books` reads the books topic. Give it the estimator's
    --half-life, which sets how often a model falls due.

    Without --kafka, a live feed runs through the whole pipeline here and its signals are printed.
    Only then do --start and the other options of `estimate` and `predict` apply. There,
    --stale-after is the age at which a book's signal is printed as stale.

    Example: qreactive ingest --feed kraken --symbol BTC/USD --kafka 127.0.0.1:9092
    """
    if service.kafka is None and given.feed and given.feed not in ("books", "demo"):
        from qreactive.cli.live import run_live
        from qreactive.storage.model_files import starting_models

        connection = given.feed, given.symbol, given.address, given.record
        models = starting_models(start or ())
        run_live(*connection, settings, models, given.resync_after, stale_after)
        return
    with running("ingest", service, service.checked_policy()) as runtime:
        given.ingest(runtime, settings, None)


@with_groups(given=Input, service=ServiceOptions, settings=settings_group(*_EVERY_SETTING))
def run(
    *,
    given: Input,
    start: Start = None,
    stale_after: StaleAfter = 10.0,
    quiet_hours: QuietHoursRules = None,
    service: ServiceOptions,
    settings: Settings,
) -> None:
    """Do the work of ingest, estimate and predict, with each signal sent straight from its book.

    It writes their topics and keeps their checkpoints, so either form carries on from the other.
    Run more of it to share the symbols of `--feed books`.

    Example: qreactive run --feed kraken --symbol BTC/USD --kafka 127.0.0.1:9092
    """
    policy, quiet = (
        service.checked_policy(stale_after),
        QuietHours(quiet_hours or (), settings.zone()),
    )

    from qreactive.bus.monitor import monitored
    from qreactive.pipeline.kafka.one_hop import OneHop
    from qreactive.pipeline.kafka.refitter import Brief
    from qreactive.storage.model_files import starting_models

    logs = service.log_format, service.log_level
    brief = Brief(settings, starting_models(start or ()), given.feed is not None, logs)
    with (
        connected("run", "ingest", service, policy) as (runtime, exposure),
        OneHop(runtime, brief, quiet) as form,
        monitored("run", [runtime, form.predicting], exposure, service.metrics_port, form.refitter),
    ):
        form.run(partial(given.ingest, runtime, settings))


@with_groups(service=ServiceOptions, settings=settings_group(*ESTIMATE))
def estimate(*, start: Start = None, service: ServiceOptions, settings: Settings) -> None:
    """Turn the events topic into models. Run more of it to share the symbols.

    Example: qreactive estimate --kafka 127.0.0.1:9092 --half-life 3600
    """
    policy = service.checked_policy()

    from qreactive.pipeline.kafka.estimate import estimator_worker
    from qreactive.storage.model_files import starting_models

    models = starting_models(start or ())
    with running("estimate", service, policy) as runtime:
        estimator_worker(runtime, settings, models).run()


@with_groups(
    service=ServiceOptions, settings=settings_group("timezone", "inputs", *ESTIMATE, *PREDICT)
)
def predict(
    *,
    stale_after: StaleAfter = 10.0,
    quiet_hours: QuietHoursRules = None,
    service: ServiceOptions,
    settings: Settings,
) -> None:
    """Turn events, models and orders into signals. Run more of it to share the symbols.

    Give it the same --model, --levels and --half-life as `estimate`, and the same --inputs as
    `ingest`.

    Example: qreactive predict --kafka 127.0.0.1:9092 --horizons 1,10,60
    """
    policy, quiet = (
        service.checked_policy(stale_after),
        QuietHours(quiet_hours or (), settings.zone()),
    )

    from qreactive.pipeline.kafka.predict import predictor_worker

    with running("predict", service, policy) as runtime:
        predictor_worker(runtime, settings, quiet_hours=quiet).run()
