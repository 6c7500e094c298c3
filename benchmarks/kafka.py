"""Speed through a real broker, each figure beside its baseline.

    python -m benchmarks.kafka HOST:PORT [latency | many_symbols | replay]

Each form runs as the real command, and gets JSON books on its standard input at set times. A
book's delay runs from that time until a subscriber, in a process of its own, has a signal that
includes it. A relay is bare librdkafka with `linger.ms` 0, which passes the same lines on.
"""

import dataclasses
import json
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import psutil

from qreactive.bus.cluster import Cluster
from qreactive.bus.topics import BOOKS, SIGNALS
from qreactive.messages.observer import Observer
from qreactive.messages.settings import Settings
from qreactive.messages.updates import ASK, PRICE_SCALE, SESSION_END, TRADE, Updates
from qreactive.pipeline.kafka.replay import run_on_kafka
from qreactive.pipeline.local import run_local
from qreactive.sources.simulated.demo import demo_source
from tests.faults.fleet import Fleet
from tests.support import ROOT

FORMS = (
    "relay, one hop",
    "run, librdkafka",
    "relay, two hops",
    "services, librdkafka",
    "run, kafka-python",
    "services, kafka-python",
)
WARM_UP_SECONDS = 6  # for the first models, and for the broker's JVM
REFIT_UPDATES = 2000
_STDIN = ("--feed", "stdin", "--resync-after", 1e6)


def latency(address, forms=FORMS, rate=1500, seconds=8, rounds=3):
    """The forms take turns. The first second of each turn is left out."""
    delays, models = {form: [] for form in forms}, {}
    with ExitStack() as stack:
        routes = {
            form: stack.enter_context(started(address, form, "BENCH", refit_updates=REFIT_UPDATES))
            for form in forms
        }
        lines = simulated_lines(rate * (WARM_UP_SECONDS + rounds * (seconds + 1)))
        for form, route in routes.items():
            models[form] = -route.play(lines, ["BENCH"], rate, WARM_UP_SECONDS).model_version
        for _ in range(rounds):
            for form, route in routes.items():
                delays[form].append(route.play(lines, ["BENCH"], rate, seconds + 1).delays[rate:])
        for form, route in routes.items():
            models[form] += route.model_version
    return {
        form: {
            "median_ms": 1000 * np.median(turns),
            "p99_ms": 1000 * np.percentile(turns, 99),
            "worst_round_median_ms": 1000 * np.median(turns, axis=1).max(),
            "new_models": models[form],
        }
        for form, turns in delays.items()
    }


def many_symbols(address, rate=20_000, symbols=200, seconds=60, form="run, librdkafka"):
    """From a cold start, with one book of each symbol in turn."""
    lines, names = simulated_lines(rate * seconds // symbols), [f"S{n:03}" for n in range(symbols)]
    with started(address, form) as route:
        delays = route.play(lines, names, rate, seconds).delays
        first = psutil.Process(route.process.pid)
        processes = [first, *first.children()]
        return {
            "median_ms": 1000 * np.median(delays),
            "last_quarter_median_ms": 1000 * np.median(delays[-len(delays) // 4 :]),
            "p99_ms": 1000 * np.percentile(delays, 99),
            "worst_ms": 1000 * delays.max(),
            "symbols_ok": route.symbols_ok,
            "mb": sum(process.memory_info().rss for process in processes) / 1e6,
        }


def replay(address, client="librdkafka", updates=2_000_000):
    """From memory to an observer, with the topics' creation and deletion; and in one process."""
    feed, rows = simulated(updates)

    def speed(run, *where, count=updates, **options):
        starts, counter = range(0, count, 65536), Counter()
        chunks = (Updates("BENCH", feed, rows[:count][at : at + 65536]) for at in starts)
        began = time.perf_counter()
        run(Stream(chunks), Settings(), [counter], *where, **options)
        assert counter.signals == count
        return count / (time.perf_counter() - began)

    speed(run_on_kafka, address, count=updates // 10, client=client)
    return {
        "updates_per_second": speed(run_on_kafka, address, client=client),
        "in_process_updates_per_second": speed(run_local),
    }


@cache
def simulated(count):
    """So many books of one simulated symbol."""
    parts, total, symbol = [], 0, None
    for updates in filter(None, demo_source(seed=1)):
        symbol = symbol or updates.symbol
        if updates.symbol == symbol:
            parts.append(updates.rows[~np.isin(updates.rows["kind"], (TRADE, SESSION_END))])
            total += len(parts[-1])
            if total >= count:
                break
    return dataclasses.replace(updates.feed, live=False), np.concatenate(parts)[:count]


@cache
def simulated_lines(count):
    """Each goes on from a symbol."""
    lines = []
    for row in simulated(count)[1]:
        prices, sizes = (row["px"] / PRICE_SCALE).tolist(), row["sz"].tolist()
        bids, asks = (
            [level for level in zip(*side, strict=True) if level[1]]
            for side in zip(prices, sizes, strict=True)
        )
        book = {"ts_ns": int(row["ts_ns"]), "bids": bids, "asks": asks}
        if size := int(row["trade_sz"]):
            side = "buy" if row["trade_side"] == ASK else "sell"
            book["trade"] = {"price": row["trade_px"] / PRICE_SCALE, "size": size, "side": side}
        lines.append(b", " + json.dumps(book).encode()[1:] + b"\n")
    return lines


class Stream:
    def __init__(self, updates):
        self.notes, self._updates = [], updates

    def __iter__(self):
        return self._updates

    def progress(self):
        return None

    def close(self):
        pass


class Counter(Observer):
    signals = 0

    def on_signals(self, batch):
        self.signals += len(batch)


class Route:
    """From a process's standard input to a reader."""

    def __init__(self, cluster, process, reader):
        self.cluster, self.process, self._reader, self._played = cluster, process, reader, 0
        self.delays, self.model_version, self.symbols_ok = None, 0, 0

    def play(self, lines, symbols, rate, seconds):
        """The next books of each symbol."""
        each, first = rate * seconds // len(symbols), self._played
        self._played += each
        print(
            json.dumps(dict.fromkeys(symbols, first + each - 1)),
            file=self._reader.stdin,
            flush=True,
        )
        heads = [b'{"symbol": "%b"' % symbol.encode() for symbol in symbols]
        due, width = time.monotonic() + 0.1 + np.arange(each * len(symbols)) / rate, len(symbols)
        sent = 0
        while sent < len(due):
            time.sleep(max(due[sent] - time.monotonic(), 0.001 * (rate > 2000)))
            reached = max(int(due.searchsorted(time.monotonic(), "right")), sent + 1)
            books = [heads[n % width] + lines[first + n // width] for n in range(sent, reached)]
            self.process.stdin.write(b"".join(books))
            self.process.stdin.flush()
            sent = reached
        arrivals, self.model_version, self.symbols_ok = json.loads(self._reader.stdout.readline())
        arrived = np.empty((each, width))
        for number, symbol in enumerate(symbols):
            seqs, times = np.array(arrivals[symbol]).reshape(-1, 2).T
            arrived[:, number] = times[seqs.searchsorted(first + np.arange(each))]
        self.delays = arrived.ravel() - due
        return self


@contextmanager
def started(address, form, *symbols, **options):
    kind, detail = form.split(", ")
    with ExitStack() as stack:
        cluster = stack.enter_context(Cluster(address, f"qreactive-bench-{uuid.uuid4().hex[:8]}"))
        stack.callback(cluster.delete_all)
        cluster.create_topics()

        def end(*arguments):
            command = [sys.executable, "-m", "benchmarks.kafka_ends", address, *arguments]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": ROOT}
            process = subprocess.Popen(command, text=arguments[0].endswith("read"), **pipes)
            stack.callback(process.wait)
            stack.callback(process.kill)
            assert process.stdout.readline()
            return process

        if kind == "relay":
            topics = [*map(cluster.name, (BOOKS, SIGNALS)[detail == "one hop" :])]
            if len(topics) > 1:
                end("relay", *topics)
            yield Route(cluster, end("send", topics[0]), end("bare_read", topics[-1]))
            return
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        fleet = Fleet(address, cluster.prefix, folder, kafka_client=detail, **options)
        stack.enter_context(fleet)
        services = [
            fleet.start("run" if kind == "run" else "ingest", *_STDIN, stdin=subprocess.PIPE)
        ]
        services += [fleet.start(name) for name in ("estimate", "predict") if kind != "run"]
        for service in services:
            service.await_ready()
        yield Route(cluster, services[0].process, end("read", cluster.prefix, detail, *symbols))
        for service in services:
            service.stop()


if __name__ == "__main__":
    address, *chosen = sys.argv[1:]
    for benchmark in (latency, many_symbols, replay):
        if not chosen or benchmark.__name__ in chosen:
            print(benchmark.__name__, json.dumps(benchmark(address), default=float, indent=1))
