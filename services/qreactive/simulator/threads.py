"""Shares numbered paths among threads. Each has its own stream, so the result is the same."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

from qreactive.messages.errors import OptionError

Progress = Callable[[float], None]
MAX_THREADS = 256


def share_paths(
    work: Callable[[int, int], None],
    paths: int,
    threads: int | None = None,
    progress: Progress | None = None,
    together: int = 1,
) -> None:
    """Calls `work(first, stop)` on stretches that cover the paths. By default on every core.

    A stretch has `together` paths or more, unless that would leave a thread idle.
    """
    if threads is not None and not 1 <= threads <= MAX_THREADS:
        raise OptionError(f"threads must be 1 to {MAX_THREADS}, not {threads}")
    threads = threads or min(os.cpu_count() or 1, MAX_THREADS)
    pieces = min(paths, 16 * threads, max(paths // together, threads))
    stretches = list(pairwise(paths * piece // pieces for piece in range(pieces + 1)))
    pool = ThreadPoolExecutor(threads)
    try:
        for done, job in enumerate([pool.submit(work, *stretch) for stretch in stretches], 1):
            job.result()
            if progress:
                progress(done / pieces)
    finally:
        pool.shutdown(cancel_futures=True)
