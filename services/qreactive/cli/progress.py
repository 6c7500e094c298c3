"""Progress on standard error: a bar on a terminal, and otherwise a line every few seconds."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)

_FIRST_LINE_SECONDS, _SECONDS_BETWEEN_LINES = 2.0, 5.0
Share = Callable[[], float | None]


class _Display:
    """Shows the newest of the tasks that are under way."""

    def __init__(self) -> None:
        self.draws_bars = sys.stderr.isatty()
        self._tasks: list[tuple[str, Share]] = []
        self._changing, self._idle = threading.Lock(), threading.Event()
        self._next_line = time.monotonic() + _FIRST_LINE_SECONDS

    @contextmanager
    def task(self, label: str, share: Share) -> Iterator[None]:
        with self._changing:
            self._tasks.append((label, share))
            if len(self._tasks) == 1:
                self._idle.clear()
                self._thread = threading.Thread(
                    target=self._bar if self.draws_bars else self._lines, daemon=True
                )
                self._thread.start()
        try:
            yield
        finally:
            with self._changing:
                self._tasks.remove((label, share))
                if not self._tasks:
                    self._idle.set()
                    self._thread.join()

    def _newest(self) -> Iterator[tuple[str, float | None]]:
        while not self._idle.wait(0.1):
            for label, share in self._tasks[-1:]:
                yield label, share()

    def _bar(self) -> None:
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task("", total=None, visible=False)
            for label, share in self._newest():
                total = None if share is None else 1.0
                bar.update(task, description=label, total=total, completed=share, visible=True)

    def _lines(self) -> None:
        for label, share in self._newest():
            if time.monotonic() >= self._next_line:
                self._next_line = time.monotonic() + _SECONDS_BETWEEN_LINES
                if share is None:
                    log.info("%s...", label)
                else:
                    log.info("%s: %d%%", label, 100 * share)


DISPLAY = _Display()


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float | None], None]]:
    """Yields a function that takes the share done. That is an estimate, but never shown to fall."""
    most: float | None = None

    def take(share: float | None) -> None:
        nonlocal most
        most = most if share is None else max(share, most or 0.0)

    with DISPLAY.task(label, lambda: most):
        yield take
