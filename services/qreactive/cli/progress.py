"""A progress bar on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float | None], None]]:
    """Yields a function that takes the share done. Shows nothing unless on a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(
        console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(label, total=None)

        def advance(share: float | None) -> None:
            if share is not None:
                bar.update(task, total=1.0, completed=share)

        yield advance
