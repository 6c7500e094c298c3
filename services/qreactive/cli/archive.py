"""`archive`: the topics into Parquet."""

from typing import Annotated

from qreactive.cli.options import option
from qreactive.cli.running import (
    Host,
    Kafka,
    KafkaClient,
    LogFormat,
    LogLevel,
    MetricsPort,
    NoToken,
    Partitions,
    Prefix,
    ServiceOptions,
    running,
)
from qreactive.messages.errors import OptionError


def archive(
    out: Annotated[str, option("out", "The archive's folder, or its s3:// or gs:// address.")],
    once: Annotated[bool, option("once", "Archive what the topics now hold, and end.")] = False,
    file_seconds: Annotated[
        float, option("file-seconds", "The time between two files of a symbol.")
    ] = 300.0,
    start_over: Annotated[
        bool, option("start-over", "Go on although records have aged out of the topics.")
    ] = False,
    kafka: Kafka = None,
    kafka_client: KafkaClient = None,
    prefix: Prefix = "qreactive",
    partitions: Partitions = 8,
    host: Host = "127.0.0.1",
    metrics_port: MetricsPort = None,
    no_token: NoToken = False,
    log_format: LogFormat = "text",
    log_level: LogLevel = "info",
) -> None:
    """Keep events, signals, models, orders and commands as Parquet, by day and symbol.

    Run one for each folder. After a kill it goes on where its files end. `replay`, `backtest` and
    `review` read the folder.

    Example: qreactive archive --out archive --kafka 127.0.0.1:9092
    """
    given = {
        name: value for name, value in locals().items() if name in ServiceOptions.__annotations__
    }
    if not file_seconds > 0:
        raise OptionError(f"file-seconds must be above 0, not {file_seconds}")
    service = ServiceOptions(**given, checkpoint_seconds=file_seconds)
    policy = service.checked_policy()

    from qreactive.pipeline.kafka.archive import Archiver
    from qreactive.storage.stores import Store

    store = Store(out)
    with running("archive", service, policy) as runtime:
        Archiver(runtime, store).run(once)
