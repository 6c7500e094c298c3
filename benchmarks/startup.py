"""From the command line to the first result."""

import os
import subprocess
import tempfile
import time
from functools import partial

from benchmarks.measuring import Line, side_by_side
from tests.support import command, shared


def run():
    quietly = partial(subprocess.run, check=True, capture_output=True, text=True)
    (took,) = side_by_side(partial(quietly, command("--help")))
    yield Line("`--help`", f"{took:.2f} s", "0.3 s", took < 0.3)
    with tempfile.TemporaryDirectory() as folder:
        replay = command("replay", shared("data/lobster/*message*"), "--out", f"{folder}/out")
        environment, started = os.environ | {"NUMBA_CACHE_DIR": folder}, time.perf_counter()
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(replay, env=environment, **pipes) as first:
            first.stdout.readline()
            cold = time.perf_counter() - started
            first.stdout.read()
        everything = time.perf_counter() - started
        (warm,) = side_by_side(partial(quietly, replay, env=environment), rounds=5)
    yield Line("A whole replay of 1,000 rows", f"{warm:.1f} s", "3 s", warm < 3)
    yield Line(
        "The same, from a fresh install",
        f"its signals after {cold:.0f} s, and all else compiled after {everything:.0f} s",
        "30 s",
        cold < 30,
    )
