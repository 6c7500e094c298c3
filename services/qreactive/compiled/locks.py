"""A lock between processes, which is free again when its holder dies."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

# Where a path cannot be locked itself, a file stands in: this one in a folder, or NAME + this.
MARKER = ".qreactive-lock"


@contextmanager
def try_lock(path: Path) -> Iterator[bool]:
    """On a file or a folder, without waiting. Yields False only if another holds it."""
    with ExitStack() as held:
        yield _take(path, held)


def _take(path: Path, held: ExitStack) -> bool:
    import filelock  # slow to import, and most commands lock nothing

    # Windows cannot lock a folder, and its lock on a file would keep readers out.
    is_windows = sys.platform == "win32"
    if not is_windows:
        with suppress(OSError):  # as on some network disks
            flags = os.O_RDONLY if path.is_dir() else os.O_RDWR | os.O_CREAT
            handle = os.open(path, flags, 0o666)
            held.callback(os.close, handle)
            return filelock.lock_descriptor(handle, blocking=False)

    marker = path / MARKER if path.is_dir() else path.with_name(path.name + MARKER)
    # A soft lock needs no help from the system: the marker names the process that holds it.
    kind = filelock.FileLock if is_windows else filelock.SoftFileLock
    lock = kind(marker, thread_local=False)
    for _ in range(2):  # in older filelocks, the first try may only clear a dead holder's marker
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            continue
        except OSError:
            return True  # nothing can be written there, and the caller's own error will say so
        held.callback(lock.release)
        return True
    return False
