"""What inputs add on every market, by the scoreboard: python -m benchmarks.inputs

The informed input is the mid's move over the next ten seconds, under noise of twice its deviation.
Wandering noise is a sum of such draws, which looks like a signal for far longer.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from qreactive.messages.inputs import Inputs
from qreactive.messages.settings import Settings
from qreactive.messages.updates import SECOND
from qreactive.pipeline.cautions import Cautions
from qreactive.pipeline.local import run_local
from tests.universe import sessions

MOST_ROWS = 100_000
KINDS = ("informed", "noise", "wandering noise")


class _Rows:
    def __init__(self, updates):
        self.notes, self._updates = [], updates

    def __iter__(self):
        return (
            self._updates.slice(at, at + 8192) for at in range(0, len(self._updates.rows), 8192)
        )

    def close(self):
        pass


def values_of(kind, rows):
    noise = np.random.default_rng(len(rows) + int(rows["ts_ns"][0])).standard_normal(len(rows))
    if kind != "informed":
        return noise if kind == "noise" else noise.cumsum()
    quoted = rows["sz"][:, :, 0].all(axis=1)
    mid = pd.Series(rows["px"][:, :, 0].mean(axis=1)).where(quoted).ffill().bfill().to_numpy()
    times = np.maximum.accumulate(rows["ts_ns"])
    move = mid[times.searchsorted(times + 10 * SECOND, "right") - 1] - mid
    return move / move.std() + 2 * noise


def gains(job):
    one, kind = job
    updates, settings = one.updates().slice(0, MOST_ROWS), Settings(inputs=("own",))
    inputs = Inputs(settings.inputs, values_of(kind, updates.rows)[:, None])
    seen = Cautions(settings)
    tallies = run_local(_Rows(replace(updates, inputs=inputs)), settings, [seen])
    ((symbol, tally),) = tallies.items()
    scores = seen.summary_of(symbol, tally, None).scoreboard
    return [
        (kind, one.name, s.target, 100 * s.inputs_gain) for s in scores if s.inputs_gain is not None
    ]


if __name__ == "__main__":
    chosen = sessions()[:: int(sys.argv[1]) if sys.argv[1:] else 1]
    with ProcessPoolExecutor(2) as pool:
        found = [row for rows in pool.map(gains, product(chosen, KINDS)) for row in rows]
    table = pd.DataFrame(found, columns=["input", "session", "target", "points"])
    summary = table.groupby(["input", "target"], sort=False).points.agg(["median", "mean", "min"])
    print(summary.round(2).to_string())
    print(table.query("input != 'informed'").nsmallest(8, "points").to_string(index=False))
