"""A lock between processes. The system frees it when its holder dies."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def try_lock(path: Path) -> Iterator[bool]:
    """On a file or a folder. Yields False only if another holds it."""
    is_ours, handle = True, None
    with suppress(ImportError, OSError):
        import fcntl

        handle = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR | os.O_CREAT)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            is_ours = False
    try:
        yield is_ours
    finally:
        if handle is not None:
            os.close(handle)
