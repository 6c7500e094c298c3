"""What the dashboard tells Prometheus about itself."""

from collections import Counter as Tally
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from qreactive.dashboard.board import Board
from qreactive.dashboard.views import statuses
from qreactive.messages.events import STATUS_NAMES

_STEM = "qreactive_dashboard_"
_SECONDS = (0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10)


class DashboardMetrics(Collector):
    def __init__(self, board: Board) -> None:
        self._board, self.registry = board, CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.registry.register(self)
        self.streams = Gauge(f"{_STEM}streams", "Open signal streams.", registry=self.registry)
        self._requests = Counter(
            f"{_STEM}requests", "Requests answered.", ["route", "code"], registry=self.registry
        )
        self._seconds = Histogram(
            f"{_STEM}request_seconds",
            "Time to the start of the answer.",
            ["route"],
            buckets=_SECONDS,
            registry=self.registry,
        )

    def answered(self, route: str, code: int, seconds: float) -> None:
        self._requests.labels(route, code).inc()
        self._seconds.labels(route).observe(seconds)

    def collect(self) -> Iterator[Metric]:
        board = self._board
        symbols = GaugeMetricFamily(f"{_STEM}symbols", "Symbols shown.", labels=["status"])
        counts = Tally(found.status for found in statuses(board))
        for status in STATUS_NAMES:
            symbols.add_metric([status], counts[status])
        yield symbols
        yield CounterMetricFamily(f"{_STEM}signals", "Signals taken in.", board.signals)
        yield CounterMetricFamily(
            f"{_STEM}dropped", "Messages of symbols beyond --max-symbols.", board.dropped
        )
