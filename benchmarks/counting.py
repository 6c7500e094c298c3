"""Normalising and counting level-5 updates from memory, beside hftbacktest."""

import os
import statistics
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import Line, real_updates, seconds
from qreactive.estimator.estimator import Estimator
from qreactive.ingestor.normaliser import Normaliser
from qreactive.messages.events import LIMIT, MARKET
from qreactive.messages.settings import Settings
from qreactive.messages.updates import Updates
from qreactive.sources.files.reading import CHUNK_ROWS
from tests.support import ROOT

PEER_PYTHON = os.environ.get("PEER_PYTHON", ROOT / ".venv/peers/bin/python")


def normalise_and_count(updates):
    normaliser, estimator = Normaliser("ESH4", Settings()), Estimator("ESH4", Settings())
    for first in range(0, len(updates.rows), CHUNK_ROWS):
        rows = updates.rows[first : first + CHUNK_ROWS]
        estimator.count(normaliser.step(Updates("ESH4", updates.feed, rows)))


def save_changes(updates, path):
    events = Normaliser("ESH4", Settings()).step(updates).events
    flow = events[events["kind"] <= MARKET]
    size = flow["queue"] + np.where(flow["kind"] == LIMIT, flow["size"], -flow["size"])
    np.savez(path, ts_ns=flow["ts_ns"], side=flow["side"], price=flow["price"] / 1e9, size=size)


def run():
    updates, ours, theirs = real_updates(48), [], []
    with tempfile.TemporaryDirectory() as folder:
        save_changes(updates, path := Path(folder, "changes.npz"))
        command = [PEER_PYTHON, "-P", Path(__file__).with_name("hftbacktest_replay.py"), path]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, **pipes) as peer:
            for _ in range(10):
                print(file=peer.stdin, flush=True)
                events, took = map(float, peer.stdout.readline().split())
                theirs.append(events / took / 1e6)
                ours.append(len(updates.rows) / seconds(lambda: normalise_and_count(updates)) / 1e6)
    rate, base = statistics.median(ours[1:]), statistics.median(theirs[1:])
    yield Line(
        "Normalise and count, from memory",
        f"{rate / base:.2f} times hftbacktest: {rate:.1f} against {base:.1f} M/s",
        "1.5 times",
        rate >= 1.5 * base,
    )
