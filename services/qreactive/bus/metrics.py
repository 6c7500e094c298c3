"""What a service tells Prometheus. Every series carries the label `service`."""

import math
import time
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import accumulate
from typing import Any, Generic, TypeVar

from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily

from qreactive.messages.events import EventBatch
from qreactive.messages.signals import RecentScore, Scoreboard
from qreactive.messages.updates import SECOND
from qreactive.model.suitability import score_objections

_SECONDS = (1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 2.5, 10, 60)

Metric = TypeVar("Metric", Counter, Gauge)
_Plain = CounterMetricFamily | GaugeMetricFamily


class Family(Generic[Metric]):
    """The series of one metric, by the values of its labels after `service`."""

    def __init__(self, metric: Metric, service: str) -> None:
        self._metric: Metric = metric
        self._service = service
        self._series: dict[tuple[object, ...], Metric] = {}

    def __call__(self, *labels: object) -> Metric:
        if (series := self._series.get(labels)) is None:
            series = self._series[labels] = self._metric.labels(self._service, *labels)
        return series

    def forget(self, first_label: object) -> None:
        for labels in [known for known in [*self._series] if known[0] == first_label]:
            del self._series[labels]
            with suppress(KeyError):
                self._metric.remove(self._service, *labels)


class BySymbol:
    """As `Timings`, for what changes with every book: the library's take a lock each time."""

    def __init__(self, kind: type[_Plain], name: str, text: str, service: str) -> None:
        self.of: dict[str, float] = {}
        self._service = service
        self._new = partial(kind, f"qreactive_{name}", text, labels=("service", "symbol"))

    def forget(self, symbol: str) -> None:
        self.of.pop(symbol, None)

    def collect(self) -> Iterator[_Plain]:
        family = self._new()
        for symbol, value in self.of.copy().items():
            family.add_metric((self._service, symbol), value)
        yield family


class Timings:
    def __init__(self, name: str, text: str, service: str) -> None:
        self._counts, self._sum, self._service = [0] * (len(_SECONDS) + 1), 0.0, service
        self._new = partial(HistogramMetricFamily, f"qreactive_{name}", text, labels=("service",))

    def observe(self, seconds: float) -> None:
        self._counts[bisect_left(_SECONDS, seconds)] += 1
        self._sum += seconds

    def collect(self) -> Iterator[HistogramMetricFamily]:
        family, bounds = self._new(), [*(str(float(bound)) for bound in _SECONDS), "+Inf"]
        buckets = [*zip(bounds, accumulate(self._counts), strict=True)]
        family.add_metric((self._service,), buckets, self._sum)
        yield family


class Metrics:
    def __init__(self, service: str) -> None:
        self.service, self.registry = service, CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self._by_symbol: list[Family[Any] | BySymbol] = []
        count, gauge = partial(self._family, Counter), partial(self._family, Gauge)
        level = partial(self._often_set, GaugeMetricFamily)

        self.updates = self._often_set(CounterMetricFamily, "updates", "Book updates handled.")
        self.gaps = count("gaps", "Breaks where a feed lost data or went quiet.", "symbol")
        self.trades = count("trades", "Trades reported by the feed.", "symbol")
        self.unmatched_trades = count("unmatched_trades", "Trades with no book change.", "symbol")
        self.suspect_rows = count("suspect_rows", "Rows set aside or outvoted.", "symbol")
        self.models = count("models", "Models published.", "symbol")
        self.venue_lag = level(
            "venue_lag_seconds", "Wall clock minus event time, when last handled."
        )
        self.model_age = level(
            "model_age_seconds", "Event time since the last update that the model saw."
        )
        self.model_version = level("model_version", "The newest model in use.")
        self.stale = level("stale", "1 while the symbol's signal is stale.")
        self.closed = level("closed", "1 after a session's end, or a silence in quiet hours.")
        self.pinned = level("pinned", "1 while the symbol's model is pinned.")
        self.suits = level(
            "suits_model", "0 if its counts, or its scores, speak against the model."
        )

        def score(name: str, text: str) -> Family[Gauge]:
            return self._family(Gauge, name, text, "symbol", "target")

        self.skill = score("skill", "Brier skill over the imbalance baseline.")
        self.recent_skill = score("recent_skill", "The skill of the last two hours.")
        self.recent_skill_error = score("recent_skill_error", "Its standard error.")
        self.recent_cases = score("recent_cases", "Predictions resolved in the last two hours.")
        self.recent_calibration_error = score(
            "recent_calibration_error", "Of a probability, in the last two hours."
        )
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
        self.step_seconds = Timings("step_seconds", "Time to handle one symbol's batch.", service)
        self.latency = Timings(
            "latency_seconds",
            "From the timestamp of an input record to the end of its step.",
            service,
        )
        for timings in (self.step_seconds, self.latency):
            self.registry.register(timings)

    def handled(self, batch: EventBatch, began: float) -> None:
        """`began` is by `time.perf_counter`."""
        self.step_seconds.observe(time.perf_counter() - began)
        symbol, states = batch.symbol, batch.states
        self.updates[symbol] = self.updates.get(symbol, 0) + len(states)
        self.venue_lag[symbol] = time.time() - states["ts_ns"].item(-1) / SECOND

    def scored(self, scoreboard: Scoreboard) -> None:
        """What is not known of the last two hours is NaN, which fires no alert."""
        symbol = scoreboard.symbol
        self.suits[symbol] = not score_objections(scoreboard.targets)
        for score in scoreboard.targets:
            name, recent = score.target, score.recent or RecentScore(0, math.nan, None, math.nan)
            self.skill(symbol, name).set(score.skill)
            self.recent_cases(symbol, name).set(recent.cases)
            self.recent_skill(symbol, name).set(recent.skill)
            error = math.nan if recent.skill_error is None else recent.skill_error
            self.recent_skill_error(symbol, name).set(error)
            if score.kind == "probability":
                self.recent_calibration_error(symbol, name).set(recent.calibration_error)

    def forget(self, symbol: str) -> None:
        """The symbol has moved to another process, or been dropped."""
        for family in self._by_symbol:
            family.forget(symbol)

    def _often_set(self, kind: type[_Plain], name: str, text: str) -> dict[str, float]:
        self._by_symbol.append(metric := BySymbol(kind, name, text, self.service))
        self.registry.register(metric)
        return metric.of

    def _family(
        self, kind: Callable[..., Metric], name: str, text: str, *labels: str
    ) -> Family[Metric]:
        metric = kind(f"qreactive_{name}", text, ("service", *labels), registry=self.registry)
        family = Family(metric, self.service)
        if "symbol" in labels:
            self._by_symbol.append(family)
        return family
