"""What fits cost a stream's signals on a thread of its process, and in another process.

    python -m benchmarks.gil

Books are due 1,500 times a second. A delay runs from then until the book has its signal, without
Kafka. Meanwhile one model is fitted and simulated again and again, or none.
"""

import multiprocessing
import os
import sys
import threading
import time
from functools import partial

import numpy as np

from benchmarks.kafka import simulated
from qreactive.estimator.estimator import Estimator
from qreactive.ingestor.normaliser import Normaliser
from qreactive.messages.settings import Settings
from qreactive.messages.updates import Updates
from qreactive.predictor.predictor import Predictor
from qreactive.predictor.tables.building import build_tables

RATE, BOOKS, ROUNDS, SETTINGS = 1500, 4500, 3, Settings()


def refit(fitting, stop, gives_way=False):
    if gives_way:
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    while not stop.is_set():
        build_tables(fitting(), SETTINGS)


def delays(books, model):
    predictor, found = Predictor("X", SETTINGS), []
    predictor.offer(model, build_tables(model, SETTINGS))
    for book, due in zip(books, time.monotonic() + np.arange(BOOKS) / RATE, strict=False):
        time.sleep(max(due - time.monotonic(), 0))
        predictor.step(book)
        found.append(time.monotonic() - due)
    return found


def main():
    sys.setswitchinterval(0.0001)  # as `run` has it
    feed, rows = simulated(3 * BOOKS)
    batch = Normaliser("X", SETTINGS).step(Updates("X", feed, rows))
    fitting = Estimator("X", SETTINGS).count(batch.slice(0, 2 * BOOKS))[-1]
    model, books = fitting(), [batch.slice(at, at + 1) for at in range(2 * BOOKS, len(batch))]
    for book in books:
        book.states["model_version"] = model.version
    fork = multiprocessing.get_context("fork")
    helpers = {
        "no fits": lambda stop: threading.Thread(target=stop.wait),
        "on a thread": lambda stop: threading.Thread(target=partial(refit, fitting, stop)),
        "in an idle process": lambda stop: fork.Process(target=partial(refit, fitting, stop, True)),
    }
    found = {name: [] for name in helpers}
    for _ in range(ROUNDS):
        for name, helper in helpers.items():
            (beside := helper(stop := fork.Event())).start()
            found[name] += delays(books, model)[RATE // 2 :]
            stop.set()
            beside.join()
    for name, each in found.items():
        print(
            "{}: median {:.2f} ms, p99 {:.2f} ms".format(name, *np.percentile(each, (50, 99)) * 1e3)
        )


if __name__ == "__main__":
    main()
