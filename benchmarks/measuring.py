"""What the benchmarks share: their data, and how they time things."""

import statistics
import subprocess
import time
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qreactive.messages.settings import Settings
from qreactive.messages.updates import SESSION_END, Updates
from qreactive.sources.open_files import open_files
from tests.support import market, shared


class Line(NamedTuple):
    what: str
    measured: str
    target: str
    met: bool


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def seconds_and_peak(arguments):
    """Of a command, from its start to its exit. The peak of its memory is in MB."""
    started, peak = time.perf_counter(), 0
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(arguments, **quiet) as process:
        while process.poll() is None:
            # Not `ru_maxrss`, which starts from this process's own peak.
            status = Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2]
            peak = int(status.split()[0]) / 1024 if status else peak
            time.sleep(0.02)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, arguments)
    return time.perf_counter() - started, peak


def side_by_side(*works, rounds=7):
    """Each one's median seconds. They take turns, so a noisy spell falls on all alike."""
    for work in works:
        work()
    times = [[seconds(work) for work in works] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def france_telecom():
    import qreactive

    return qreactive.load_model(shared("paper/france-telecom-intensities.csv"))


@cache
def real_updates(repeats=1):
    """The hour of ESH4, so many times over."""
    chunks = list(open_files(market("ESH4"), Settings()))
    hour = np.concatenate([chunk.rows for chunk in chunks])
    hour = hour[hour["kind"] != SESSION_END]
    rows = np.tile(hour, repeats)
    rows["ts_ns"] += np.repeat(np.arange(repeats) * 3600 * 10**9, len(hour))
    return Updates("ESH4", chunks[0].feed, rows)
