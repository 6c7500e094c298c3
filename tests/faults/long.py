"""The long fault run, on one node and then on three: python -m tests.faults.long"""

import argparse
import itertools
import random
import shutil
import tempfile
import time
from pathlib import Path

from deploy.kafka.broker import LocalBroker
from qreactive.bus.cluster import CLIENTS
from tests.faults import scenario
from tests.faults.three_nodes import ThreeNodes

KILLS = scenario.EVERY_KIND[:3]


def strike(new_broker, kinds, count, seed, seconds_for_each, form, client):
    """The sessions are paced to outlast faults that take so many seconds each."""
    faults = list(itertools.islice(itertools.cycle(kinds), count))
    random.Random(seed).shuffle(faults)
    folder, began = Path(tempfile.mkdtemp(prefix="qreactive-faults-")), time.monotonic()
    print(f"{form}, {client}: logs are in {folder} until the run has passed.", flush=True)
    broker = new_broker(folder / "broker")
    try:
        counts = scenario.run(
            broker.start(),
            folder,
            list(scenario.SESSIONS),
            faults,
            seed,
            seconds_for_each * count + 120,
            form,
            client,
            report=lambda *what: print(f"{time.monotonic() - began:5.0f} s", *what, flush=True),
        )
    finally:
        broker.kill()
    shutil.rmtree(folder)
    for name, times in counts.items():
        print(f"{name}: {times:,}")
    print(f"Passed: {count} faults, and the same outputs as an undisturbed run.", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=15, help="on one node, in each setup")
    parser.add_argument("--cluster-faults", type=int, default=4, help="on three nodes")
    parser.add_argument("--form", nargs="+", choices=scenario.FORMS, default=scenario.FORMS)
    parser.add_argument("--client", nargs="+", choices=CLIENTS, default=CLIENTS)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    on_one, on_three = (*scenario.EVERY_KIND, *KILLS), (*scenario.FAILOVERS, *KILLS)
    for setup in itertools.product(given.form, given.client):
        if given.faults:
            strike(LocalBroker, on_one, given.faults, given.seed, 20, *setup)
        if given.cluster_faults:
            strike(ThreeNodes, on_three, given.cluster_faults, given.seed, 90, *setup)


if __name__ == "__main__":
    main()
