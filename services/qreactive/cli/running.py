"""The options that the long-running services share, and how one of them starts and stops."""

import logging
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from qreactive.cli.options import option
from qreactive.cli.stopping import SIGNALS, stop_handler
from qreactive.messages.errors import OptionError

if TYPE_CHECKING:
    from qreactive.bus.exposure import Exposure
    from qreactive.bus.runtime import Policy, Runtime

Kafka = Annotated[str | None, option("kafka", "The broker, as HOST:PORT. Several take commas.")]
KafkaClient = Annotated[
    str | None, option("kafka-client", "kafka-python, or the faster librdkafka, which is an extra.")
]
Prefix = Annotated[str, option("prefix", "Topics and groups are named PREFIX.events and so on.")]
Partitions = Annotated[int, option("partitions", "Of the topics, if they are new.")]
Host = Annotated[str, option("host", "Serve HTTP here. Beyond loopback, set QREACTIVE_TOKEN.")]
MetricsPort = Annotated[
    int | None, option("metrics-port", "By default 9701 (ingest) to 9705 (archive); 0 for any.")
]
NoToken = Annotated[bool, option("no-token", "Serve beyond loopback without a token.")]
LogFormat = Annotated[str, option("log-format", "text or json.")]
LogLevel = Annotated[str, option("log-level", "debug, info, warning or error.")]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ServiceOptions:
    kafka: Kafka = None
    kafka_client: KafkaClient = None
    prefix: Prefix = "qreactive"
    partitions: Partitions = 8
    host: Host = "127.0.0.1"
    metrics_port: MetricsPort = None
    no_token: NoToken = False
    log_format: LogFormat = "text"
    log_level: LogLevel = "info"
    checkpoint_seconds: Annotated[
        float, option("checkpoint-seconds", "The time between checkpoints.")
    ] = 10.0
    session_seconds: Annotated[
        float, option("session-seconds", "How long the group waits for a member that has died.")
    ] = 10.0
    max_symbols: Annotated[int, option("max-symbols", "The most in this process.")] = 1000
    start_over: Annotated[
        bool, option("start-over", "Drop a checkpoint that cannot be used, and go on without it.")
    ] = False

    def checked_policy(self, stale_after: float = 10.0) -> "Policy":
        """Raises OptionError for options that no service could start with."""
        require_kafka(self.kafka)
        from qreactive.bus.runtime import Policy
        from qreactive.bus.topics import check_partitions

        limits = {name: getattr(self, name) for name in vars(self).keys() & Policy.__annotations__}
        policy = Policy(stale_after=stale_after, **limits)
        check_partitions(self.partitions)
        if not 0 <= (self.metrics_port or 0) < 65536:
            raise OptionError(f"metrics-port must be 0 to 65535, not {self.metrics_port}")
        return policy


def require_kafka(address: str | None) -> str:
    if address is None:
        raise OptionError("give the broker as --kafka HOST:PORT; `make kafka` starts a local one")
    return address


@contextmanager
def running(service: str, options: ServiceOptions, policy: "Policy") -> Iterator["Runtime"]:
    from qreactive.bus.monitor import monitored

    with (
        connected(service, service, options, policy) as (runtime, exposure),
        monitored(service, [runtime], exposure, options.metrics_port),
    ):
        yield runtime


@contextmanager
def connected(
    command: str, service: str, options: ServiceOptions, policy: "Policy"
) -> Iterator[tuple["Runtime", "Exposure"]]:
    """SIGTERM or Ctrl-C sets `runtime.stop`. A second one ends the process at once."""
    from qreactive.bus.cluster import Cluster
    from qreactive.bus.exposure import Exposure
    from qreactive.bus.logs import configure_logs, fields, logged_exit
    from qreactive.bus.runtime import Runtime
    from qreactive.bus.topic_checks import topic_faults
    from qreactive.compiled import ahead

    configure_logs(command, options.log_format, options.log_level)
    exposure, stop = Exposure.checked(options.host, options.no_token), threading.Event()

    ahead.compile_all()  # a member that compiled later would hold up its partitions
    # After each read or kernel, a thread would wait up to 5 ms for the GIL.
    sys.setswitchinterval(0.0001 if command == "run" else 0.0005)

    for number in SIGNALS:
        signal.signal(number, stop_handler(stop))
    with (
        logged_exit(options.log_format),
        Cluster(
            require_kafka(options.kafka), options.prefix, stop, client=options.kafka_client
        ) as cluster,
        Runtime(service, cluster, policy) as runtime,
    ):
        cluster.create_topics(options.partitions)
        if options.partitions not in (cluster.partitions, ServiceOptions.partitions):
            log.warning("--partitions has no effect, as the topics have %d", cluster.partitions)
        for fault in topic_faults(cluster):
            log.warning(fault)
        details = {"kafka": options.kafka, "client": cluster.client, "prefix": options.prefix}
        log.info("started", extra=fields(**details, partitions=cluster.partitions))
        yield runtime, exposure
