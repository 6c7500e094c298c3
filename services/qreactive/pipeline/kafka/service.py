"""Starts and stops one long-running service."""

import logging
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from qreactive.bus.cluster import Cluster
from qreactive.bus.exposure import Exposure
from qreactive.bus.logs import configure_logs, fields
from qreactive.bus.monitor import monitored
from qreactive.bus.runtime import Policy, Runtime
from qreactive.bus.topic_checks import topic_faults
from qreactive.bus.topics import check_partitions
from qreactive.compiled import ahead
from qreactive.messages.errors import OptionError, QReactiveError

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class ServiceOptions:
    kafka: str
    prefix: str
    partitions: int
    host: str
    metrics_port: int | None
    no_token: bool
    log_format: str
    log_level: str
    policy: Policy

    def __post_init__(self) -> None:
        check_partitions(self.partitions)
        if not 0 <= (self.metrics_port or 0) < 65536:
            raise OptionError(f"metrics-port must be 0 to 65535, not {self.metrics_port}")


@contextmanager
def running(service: str, options: ServiceOptions) -> Iterator[Runtime]:
    """SIGTERM or Ctrl-C sets `runtime.stop`. A second one ends the process at once."""
    configure_logs(service, options.log_format, options.log_level)
    exposure, stop = Exposure.checked(options.host, options.no_token), threading.Event()

    ahead.compile_all()  # a member that compiled later would hold up its partitions
    # After each read or kernel, a thread would wait up to 5 ms for the GIL.
    sys.setswitchinterval(0.0005)

    def on_signal(number: int, _: object) -> None:
        stop.set()
        signal.signal(number, signal.SIG_DFL)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)
    try:
        with (
            Cluster(options.kafka, options.prefix, stop) as cluster,
            Runtime(service, cluster, options.policy) as runtime,
            monitored(runtime, exposure, options.metrics_port),
        ):
            cluster.create_topics(options.partitions)
            for fault in topic_faults(cluster):
                log.warning(fault)
            details = {"kafka": options.kafka, "prefix": options.prefix}
            log.info("started", extra=fields(**details, partitions=cluster.partitions))
            yield runtime
    except QReactiveError as error:
        if options.log_format != "json":
            raise
        log.error(str(error))
        raise SystemExit(2) from None
    log.info("stopped")
