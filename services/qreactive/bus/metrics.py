"""What a service tells Prometheus. Every series carries the label `service`."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Generic, TypeVar

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from qreactive.messages.events import EventBatch
from qreactive.messages.updates import SECOND

_SECONDS = (1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 2.5, 10, 60)

Metric = TypeVar("Metric", Counter, Gauge, Histogram)


class Family(Generic[Metric]):
    """The series of one metric, by the values of its labels after `service`."""

    def __init__(self, metric: Metric, service: str) -> None:
        self._metric: Metric = metric
        self._service = service
        self._noted: dict[object, float] = {}
        self._series: dict[tuple[object, ...], Metric] = {}

    def __call__(self, *labels: object) -> Metric:
        if (series := self._series.get(labels)) is None:
            series = self._series[labels] = self._metric.labels(self._service, *labels)
        return series

    def note(self, label: object, value: float) -> None:
        """Sets a gauge when it is next read, which costs the hot path far less."""
        if label not in self._noted:
            self._noted[label] = value
            gauge: Any = self(label)
            gauge.set_function(lambda: self._noted.get(label, 0))
        self._noted[label] = value

    def forget(self, first_label: object) -> None:
        self._noted.pop(first_label, None)
        for labels in [known for known in self._series if known[0] == first_label]:
            del self._series[labels]
            with suppress(KeyError):
                self._metric.remove(self._service, *labels)


class Metrics:
    def __init__(self, service: str) -> None:
        self.service, self.registry = service, CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self._by_symbol: list[Family[Any]] = []
        count, gauge = partial(self._family, Counter), partial(self._family, Gauge)
        histogram = partial(self._family, partial(Histogram, buckets=_SECONDS))

        self.updates = count("updates", "Book updates handled.", "symbol")
        self.gaps = count("gaps", "Breaks where a feed lost data or went quiet.", "symbol")
        self.trades = count("trades", "Trades reported by the feed.", "symbol")
        self.unmatched_trades = count("unmatched_trades", "Trades with no book change.", "symbol")
        self.suspect_rows = count("suspect_rows", "Rows set aside or outvoted.", "symbol")
        self.models = count("models", "Models published.", "symbol")
        self.venue_lag = gauge(
            "venue_lag_seconds", "Wall clock minus event time, when last handled.", "symbol"
        )
        self.model_age = gauge(
            "model_age_seconds", "Event time since the last update that the model saw.", "symbol"
        )
        self.model_version = gauge("model_version", "The newest model in use.", "symbol")
        self.stale = gauge("stale", "1 while the symbol's signal is stale.", "symbol")
        self.skill = gauge("skill", "Brier skill over the imbalance baseline.", "symbol", "target")
        self.set_aside = gauge("set_aside", "1 for a symbol that failed or was lost.", "symbol")

        self.consumer_lag = gauge(
            "consumer_lag_records", "Records not yet read.", "partition", "topic"
        )
        self.rejected = count("rejected", "Records sent to the rejected topic.")()
        self.repeats = count("repeated_updates", "Repeated or fenced updates, dropped.")()
        self.lost = count("lost_updates", "Updates missing from the events topic.")()
        self.checkpoints = count("checkpoints", "Checkpoints stored.")()
        self.failed_checkpoints = count("failed_checkpoints", "Checkpoints not committed.")()
        self.rebalances = count("rebalances", "Rebalances of the consumer group.")()
        self.partitions = gauge("partitions", "Partitions that this process owns.")()
        self.symbols = gauge("symbols", "Symbols that this process holds.")()
        self.waiting = gauge("waiting_partitions", "Partitions that wait for a model.")()
        self.unacknowledged = gauge("unacknowledged_bytes", "Sent, and not yet acknowledged.")()
        self.broker_up = gauge("broker_up", "1 while Kafka answers.")()
        self.step_seconds = histogram("step_seconds", "Time to handle one symbol's batch.")()
        self.latency = histogram(
            "latency_seconds", "From the timestamp of an input record to the end of its step."
        )()

    def handled(self, batch: EventBatch, began: float) -> None:
        """`began` is by `time.perf_counter`."""
        self.step_seconds.observe(time.perf_counter() - began)
        self.updates(batch.symbol).inc(len(batch.states))
        self.venue_lag.note(batch.symbol, time.time() - batch.states["ts_ns"].item(-1) / SECOND)

    def forget(self, symbol: str) -> None:
        """The symbol has moved to another process."""
        for family in self._by_symbol:
            family.forget(symbol)

    def _family(
        self, kind: Callable[..., Metric], name: str, text: str, *labels: str
    ) -> Family[Metric]:
        metric = kind(f"qreactive_{name}", text, ("service", *labels), registry=self.registry)
        family = Family(metric, self.service)
        if "symbol" in labels:
            self._by_symbol.append(family)
        return family
