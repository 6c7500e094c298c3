"""Shares numbered paths among threads. Each has its own stream, so the result is the same."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import pairwise

from qreactive.compiled.cores import usable_cores
from qreactive.messages.errors import OptionError

Progress = Callable[[float], None]
MAX_THREADS = 256
_LONGEST_STRETCH, _MOST_STRETCHES = 64, 20_000  # so that stopping never waits long for one
_SECONDS_BETWEEN_REPORTS = 0.25


def stage(progress: Progress | None, done: int, stages: int) -> Progress | None:
    """The progress of one stage, as a share of them all."""
    return (lambda share: progress((done + share) / stages)) if progress else None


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
    threads = threads or min(usable_cores(), MAX_THREADS)
    many = max(16 * threads, min(paths // _LONGEST_STRETCH, _MOST_STRETCHES))
    pieces = min(paths, many, max(paths // together, threads))
    stretches = list(pairwise(paths * piece // pieces for piece in range(pieces + 1)))
    pool = ThreadPoolExecutor(threads)
    try:
        for done, job in enumerate([pool.submit(work, *stretch) for stretch in stretches]):
            while not wait([job], _SECONDS_BETWEEN_REPORTS).done:
                if progress:
                    progress(done / pieces)
            job.result()
            if progress:
                progress((done + 1) / pieces)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
