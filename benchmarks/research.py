"""A cluster's speed and memory, a sweep of parameters, and the vector environment.

The cluster's data is the example market, cut into a file for each symbol and day.
"""

import os
import shutil
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import qreactive
from benchmarks.measuring import Line, seconds, side_by_side
from qreactive import studies
from qreactive.messages.journal import DAY_NS
from qreactive.studies import post, take
from tests.cluster import Cluster
from tests.support import command, market
from tests.support import run as run_command

SYMBOLS, DAYS, ROWS = 500, 5, 1000


def careful(now, limit=0.8):
    return take(now.remaining) if now.p_up > limit else post(now.near, now.remaining)


def made_up(folder, symbols, days, rows):
    folder.mkdir()
    run_command("example", example := folder.with_suffix(".csv"))
    table = pd.read_csv(example)
    for symbol in range(symbols):
        for day in range(days):
            first = (symbol * 97 + day * rows) % (len(table) - rows)
            part = table[first : first + rows].assign(symbol=f"S{symbol:03}")
            part["ts_ns"] += day * DAY_NS
            part.to_parquet(folder / f"S{symbol:03}_2026-01-{5 + day:02}.parquet", index=False)
    return folder


def replay_on(cluster, data):
    """The caller's peak memory, in MB."""
    shutil.rmtree(out := data.with_name("out"), ignore_errors=True)
    arguments = command("replay", data, "--out", out, "--cluster", cluster.address)
    with subprocess.Popen(
        arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as caller:
        peak = 0.0
        while True:
            peak = max(peak, peak_memory(caller))
            try:
                assert caller.wait(0.1) == 0
                return peak
            except subprocess.TimeoutExpired:
                pass


def peak_memory(process):
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return next((int(line.split()[1]) / 1024 for line in lines if line.startswith("VmHWM")), 0.0)


def two_workers(folder):
    """The one worker is held to one core, as if the second came with a second machine."""
    data, cores = made_up(folder / "long", 8, 2, 45_000), sorted(os.sched_getaffinity(0))
    for name in ("one", "two"):
        (folder / name).mkdir()
    with Cluster(folder / "one") as one, Cluster(folder / "two") as two:
        one.add_worker(cores[0])
        for core in cores[:2]:
            two.add_worker(core)
        slow, fast = side_by_side(*(partial(replay_on, c, data) for c in (one, two)), rounds=3)
    measured = f"{slow / fast:.2f} times: {fast:.0f} s for {8 * 2 * 45_000:,} rows"
    return Line("Two workers against one", measured, "1.6 times", slow / fast >= 1.6)


def memory(folder):
    with Cluster(folder) as cluster:
        workers = [cluster.add_worker() for _ in range(2)]
        few, many = (
            replay_on(cluster, made_up(folder / str(rows), 10, DAYS, rows))
            for rows in (4000, 40_000)
        )
        measured = f"{many / few:.2f} times: {many:.0f} MB"
        yield Line("The caller, with ten times the rows", measured, "1.1 times", many < 1.1 * few)
        data, peaks = made_up(folder / "wide", SYMBOLS, DAYS, ROWS), []
        took = seconds(lambda: peaks.append(replay_on(cluster, data)))
        peak = max(map(peak_memory, workers))
    measured = f"{peak:.0f} MB, and the caller {peaks[0]:.0f} MB, in {took:.0f} s"
    yield Line(f"A worker, for {SYMBOLS} symbols over {DAYS} days", measured, "1 GB", peak < 1000)


def sweeps():
    for symbol in ("ESH4", "MSFT"):
        backtest = partial(qreactive.backtest, market(symbol), tactics=[careful])
        swept = partial(backtest, sweep={"limit": np.linspace(0.5, 0.95, 20)})
        one, twenty = side_by_side(backtest, swept, rounds=3)
        measured = f"{twenty / one:.2f} times one backtest"
        yield Line(f"A sweep of 20 values on {symbol}", measured, "3 times", twenty <= 3 * one)


def environments(count=1024, steps=1000):
    """Random actions, most of them waits. An episode has several hundred steps."""
    chances = [0.898, 0.002, 0.01, 0.05, 0.02, 0.02]
    actions = np.random.default_rng(0).choice(6, (steps, count), p=chances)
    model = qreactive.replay(market("ESH4"))
    for name, source in (("simulated", model), ("recorded", market("ESH4"))):
        env = studies.environment(source, size=5, num_envs=count)
        env.reset(seed=0)
        (took,) = side_by_side(lambda env=env: all(map(env.step, actions)), rounds=3)
        rate = count * steps / took
        yield Line(
            f"{count:,} environments, {name}", f"{rate:,.0f} steps/s", "200,000", rate >= 2e5
        )


def run():
    warnings.simplefilter("ignore", qreactive.QReactiveWarning)
    yield from sweeps()
    yield from environments()
    with tempfile.TemporaryDirectory() as folder:
        yield two_workers(Path(folder))
        yield from memory(Path(folder))
