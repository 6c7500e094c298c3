"""Runs every service and checks that its memory is flat: python -m tests.faults.soak"""

import argparse
import itertools
import json
import shutil
import statistics
import sys
import tempfile
import threading
import time
from pathlib import Path

import psutil

from deploy.kafka.broker import LocalBroker, free_port
from qreactive.client.subscription import subscribe
from qreactive.messages.orders import Order
from tests.faults.fleet import Fleet, get

PREFIX = "soak"
MOST_GROWTH = 0.03  # from the third quarter of the run to the last; before that, models still grow


def trade(address, dashboard, stop, counts):
    """As users would: an order about every second, and the dashboard's API."""
    numbers, next_order = itertools.count(), 0.0
    with subscribe(address, prefix=PREFIX) as signals:
        for signal in signals:
            counts["signals read"] += 1
            if signal["status"] == "ok" and time.monotonic() > next_order:
                next_order = time.monotonic() + 1
                name = {"symbol": signal["symbol"], "order_id": str(next(numbers))}
                signals.send(Order(**name, side="bid", price=signal["bid"], size=1, horizon=10))
                counts["order updates read"] += len(signals.order_updates())
                for path in ("/v1/symbols", f"/v1/signals?symbol={signal['symbol']}"):
                    counts["requests answered"] += get(dashboard + path)[0] == 200
            if stop.is_set():
                return


def soak(address, folder, minutes, speed):
    """Each service's resident megabytes, every two seconds, and counts of the work done."""
    port, stop = free_port(), threading.Event()
    counts = dict.fromkeys(("signals read", "order updates read", "requests answered"), 0)
    with Fleet(address, PREFIX, folder) as fleet:
        services = {
            "estimate": fleet.start("estimate").await_ready(),
            "predict": fleet.start("predict").await_ready(),
            "dashboard": fleet.start("dashboard", "--port", port),
            # Often enough that a leak for each model would show.
            "ingest": fleet.start(
                "ingest", "--feed", "demo", "--speed", speed, "--refit-updates", 5000
            ),
        }
        time.sleep(20)
        user = threading.Thread(
            target=trade, args=(address, f"http://127.0.0.1:{port}", stop, counts), daemon=True
        )
        user.start()
        memory, end = {name: [] for name in services}, time.monotonic() + 60 * minutes
        while time.monotonic() < end:
            for name, service in services.items():
                service.require_running()
                memory[name].append(psutil.Process(service.process.pid).memory_info().rss / 1e6)
            assert user.is_alive(), "the algo has failed"
            time.sleep(2)
        stop.set()
        user.join(30)
        counts["updates"] = int(services["predict"].metric("qreactive_updates_total"))
        counts["models"] = int(services["estimate"].metric("qreactive_models_total"))
    return memory, counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--speed", type=float, default=10, help="of the demo feed")
    arguments = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="qreactive-soak-"))
    print(f"Logs are in {folder} until the run has passed.", flush=True)
    broker = LocalBroker(folder / "broker")
    try:
        memory, counts = soak(broker.start().address, folder, arguments.minutes, arguments.speed)
    finally:
        broker.kill()
    print(json.dumps(counts), "\nMedian resident MB in each quarter of the run:")
    growing = []
    for name, samples in memory.items():
        size = len(samples) // 4
        quarters = [statistics.median(samples[n * size : (n + 1) * size]) for n in range(4)]
        print(f"{name:10}", *(f"{value:7.1f}" for value in quarters))
        if quarters[3] > quarters[2] * (1 + MOST_GROWTH):
            growing.append(name)
    if growing or not all(counts.values()):
        sys.exit(
            f"Failed: memory grew in {growing}" if growing else "Failed: some work was not done"
        )
    shutil.rmtree(folder)
    print("Passed.")


if __name__ == "__main__":
    main()
