"""The time that the paper's cost study takes.

python -m benchmarks.studies france-telecom-intensities.csv
"""

import json
import sys
import time

from qreactive import load_model
from qreactive.studies import cancel, post, tca

PAPER = {"theta": 0.7, "theta_reinit": 0.85}


def cost_study(table, threads=2):
    """60 AES in 20 slices of ten minutes, 2,000 runs of each of the four pairs, once compiled."""
    model = load_model(table)
    tca(model, runs=2, **PAPER)
    study, seconds, cpu_seconds = _timed(model, threads=threads)
    exact = sum(int((costs.executed == 60).sum()) for costs in study.costs)
    return {"seconds": seconds, "cpu_seconds": cpu_seconds, "runs_with_exact_quantity": exact}


def own_tactic(table, threads=2):
    """A user's copy of T2 beside the built-in one, with the time that it takes to compile."""

    def copy(now):
        if not now.resting:
            return post(now.near, now.remaining)
        if now.price != now.near or now.near_size == now.resting:
            return cancel()
        return None

    model = load_model(table)
    tca(model, "T2", runs=2, **PAPER)
    return {
        "compile_seconds": _timed(model, copy, "S1", runs=2)[1],
        "own_seconds": _timed(model, copy, "S1", threads=threads)[1],
        "built_in_seconds": _timed(model, "T2", "S1", threads=threads)[1],
    }


def _timed(*arguments, **options):
    started, cpu_started = time.perf_counter(), time.process_time()
    study = tca(*arguments, **options, **PAPER)
    return study, time.perf_counter() - started, time.process_time() - cpu_started


if __name__ == "__main__":
    print(json.dumps(cost_study(sys.argv[1]) | own_tactic(sys.argv[1]), indent=2))
