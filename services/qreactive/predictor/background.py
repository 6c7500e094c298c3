"""Threads that work beside the stream, and that a forked child gets too."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")


class Background:
    """One thread. A fork waits for its work, which the child would otherwise wait for in vain."""

    def __init__(self, name: str) -> None:
        self._name, self._lock = name, threading.Lock()
        self._thread = ThreadPoolExecutor(1, name)
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(
                before=self._finish, after_in_parent=self._renew, after_in_child=self._renew
            )

    def submit(self, work: Callable[..., Result], *arguments: object) -> Future[Result]:
        with self._lock:
            return self._thread.submit(work, *arguments)

    def _finish(self) -> None:
        self._lock.acquire()
        self._thread.shutdown()

    def _renew(self) -> None:
        self._thread = ThreadPoolExecutor(1, self._name)
        self._lock.release()


def finished(result: Result) -> Future[Result]:
    job = Future[Result]()
    job.set_result(result)
    return job


# One thread for all symbols, so that refits never take more than one core from the signals.
BACKGROUND = Background("qreactive-refit")
