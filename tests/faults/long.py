"""The long fault run: python -m tests.faults.long [--faults N] [--seed N]"""

import argparse
import itertools
import random
import shutil
import tempfile
import time
from pathlib import Path

from deploy.kafka.broker import LocalBroker
from tests.faults import scenario

SECONDS_FOR_EACH_FAULT = 20  # at most; the sessions are paced to outlast the faults


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=60)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    kinds = [*scenario.EVERY_KIND, *scenario.EVERY_KIND[:3]]  # kills count double
    faults = list(itertools.islice(itertools.cycle(kinds), arguments.faults))
    random.Random(arguments.seed).shuffle(faults)

    folder, began = Path(tempfile.mkdtemp(prefix="qreactive-faults-")), time.monotonic()
    print(f"Logs are in {folder} until the run has passed.", flush=True)
    broker = LocalBroker(folder / "broker")
    try:
        counts = scenario.run(
            broker.start(),
            folder,
            list(scenario.SESSIONS),
            faults,
            arguments.seed,
            seconds=SECONDS_FOR_EACH_FAULT * len(faults),
            report=lambda *what: print(f"{time.monotonic() - began:5.0f} s", *what, flush=True),
        )
    finally:
        broker.kill()
    shutil.rmtree(folder)
    for name, count in counts.items():
        print(f"{name}: {count:,}")
    print(f"Passed: {len(faults)} faults, and the same outputs as an undisturbed run.")


if __name__ == "__main__":
    main()
