"""What 32 tracked orders on one symbol do to another symbol's delay, on a broker of its own."""

import tempfile
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import qreactive
from benchmarks.kafka import simulated_lines, started
from benchmarks.measuring import Line
from deploy.kafka.broker import LocalBroker

BUSY, OTHER = "BUSY", "OTHER"
RATE, SECONDS, ROUNDS, ORDERS, WARM_UP_BOOKS = 200, 8, 3, 32, 15_000


@contextmanager
def tracking(cluster, counts):
    """Keeps the orders at the best prices, so that each update has its estimate."""
    stop = threading.Event()

    def work():
        with qreactive.subscribe(cluster.address, BUSY, prefix=cluster.prefix) as client:
            terms = {"symbol": BUSY, "horizon": 3600, "infer_fills": False}
            while not stop.wait(1):
                for number in range(ORDERS):
                    side, size = ("bid", "ask")[number % 2], 100 * (1 + number)
                    client.send(
                        qreactive.Order(order_id=str(number), side=side, size=size, **terms)
                    )
            for number in range(ORDERS):
                client.send(qreactive.Order(action="withdraw", symbol=BUSY, order_id=str(number)))
            # Read only now, since a reader would take its share of the cores.
            while updates := client.order_updates(timeout=2):
                counts.append(sum(update.estimate is not None for update in updates))

    thread = threading.Thread(target=work)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def delays(address):
    lines = simulated_lines(WARM_UP_BOOKS + 2 * ROUNDS * RATE * (SECONDS + 2))
    both, found, estimates = [BUSY, OTHER], [], []
    with started(address, "services, kafka-python", *both) as route:

        def turn():
            return route.play(lines, both, 2 * RATE, SECONDS + 2).delays[1::2][2 * RATE :]

        with tracking(route.cluster, []):
            route.play(lines, both, 1500, 2 * WARM_UP_BOOKS // 1500)
        for _ in range(ROUNDS):
            without = turn()
            with tracking(route.cluster, estimates):
                found.append((without, turn()))
    return 1000 * np.median(found, axis=(0, 2)), sum(estimates) / (ROUNDS * (SECONDS + 1))


def run():
    with tempfile.TemporaryDirectory() as folder:
        broker = LocalBroker(Path(folder))
        try:
            (without, with_orders), estimates = delays(broker.start().address)
        finally:
            broker.kill()
    yield Line(
        f"Another symbol's delay, with {ORDERS} orders tracked at {RATE} books a second",
        f"{with_orders / without:.2f} times: {with_orders:.1f} against {without:.1f} ms, with "
        f"{estimates:,.0f} estimates a second",
        "at most 2 times",
        with_orders <= 2 * without,
    )
