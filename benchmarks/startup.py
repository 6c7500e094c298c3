"""From the command line to the first result."""

import os
import subprocess
import tempfile
from functools import partial

from benchmarks.measuring import Line, seconds, side_by_side
from tests.support import command, shared


def run():
    quietly = partial(subprocess.run, check=True, capture_output=True, text=True)
    (took,) = side_by_side(partial(quietly, command("--help")))
    yield Line("`--help`", f"{took:.2f} s", "0.3 s", took < 0.3)
    with tempfile.TemporaryDirectory() as folder:
        replay = command("replay", shared("data/lobster/*message*"), "--out", f"{folder}/out")
        results, environment = [], os.environ | {"NUMBA_CACHE_DIR": folder}
        cold = seconds(lambda: results.append(quietly(replay, env=environment)))
        (warm,) = side_by_side(partial(quietly, replay, env=environment), rounds=5)
    says_so = "Compiling" in results[0].stderr
    yield Line(
        "A whole replay of 1,000 rows",
        f"{warm:.1f} s; {cold:.0f} s on the first run, which {'says' if says_so else 'HIDES'} why",
        "first signal in 3 s, and 30 s",
        warm < 3 and cold < 30 and says_so,
    )
