"""Compiles the whole catalogue once, on all cores.

The first kernel that a process lacks starts helpers. They and the process take kernels from the
catalogue, each under a lock, so several commands can share the work too.
"""

import atexit
import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext, suppress

from qreactive.compiled.cache import PACKAGE, is_kept
from qreactive.compiled.catalogue import Entry, catalogue
from qreactive.compiled.cores import usable_cores
from qreactive.compiled.locks import try_lock

log = logging.getLogger("qreactive")

_MOST_HELPERS = 7  # each takes a few hundred MB
_HELPER = (
    "import sys; sys.path.insert(0, sys.argv[1]); from qreactive.compiled.ahead import assist; "
    "assist()"
)
_one_at_a_time, _starting = threading.Lock(), threading.Lock()
_helpers: list["subprocess.Popen[bytes]"] = []
begun = threading.Event()
# The command line shows a progress bar for as long as this is open.
while_compiling: Callable[[], AbstractContextManager[object]] = nullcontext


def require(kernel: str) -> None:
    """Returns once it is in the cache. Until then, this thread helps where it can."""
    if (entry := catalogue().get(kernel)) and is_kept():
        _finish([entry], [other for other in catalogue().values() if other.first])


def compile_first() -> None:
    """What the first signal needs."""
    _finish([entry for entry in catalogue().values() if entry.first])


def compile_all() -> None:
    _finish([*catalogue().values()])


def check_all() -> None:
    """Loads every kernel, and so finds any whose files are damaged or gone."""
    for entry in catalogue().values():
        entry.compile()


def share_done() -> float:
    entries = catalogue().values()
    return sum(e.seconds for e in entries if e.receipt.exists()) / sum(e.seconds for e in entries)


def assist() -> None:
    """A helper's whole life. It ends with its parent, which holds its standard input open."""

    def end_with_parent() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    for first in (True, False):
        for entry in catalogue().values():
            if entry.first == first:
                _try(entry)
        if hasattr(os, "nice"):
            os.nice(10)  # the parent can now get on with its work


def _finish(wanted: list[Entry], meanwhile: Iterable[Entry] = ()) -> None:
    if all(entry.receipt.exists() for entry in wanted):
        return
    _begin()
    with while_compiling():
        while not all(entry.receipt.exists() for entry in wanted):
            with _one_at_a_time:
                worked = any(map(_try, wanted)) or (
                    not all(entry.receipt.exists() for entry in wanted)
                    and any(map(_try, meanwhile))
                )
            if not worked:
                time.sleep(0.05)


def _try(entry: Entry) -> bool:
    """Returns False if it is compiled already, or another process is at it."""
    entry.receipt.parent.mkdir(exist_ok=True)
    with try_lock(entry.receipt.with_suffix(".lock")) as is_ours:
        if not is_ours or entry.receipt.exists():
            return False
        entry.compile()
        return True


def _begin() -> None:
    with _starting:
        if begun.is_set():
            return
        begun.set()
    log.info("Compiling, once for this install. Later runs start at once.")
    atexit.register(_dismiss_helpers)
    nowhere = subprocess.DEVNULL
    command = [sys.executable, "-P", "-c", _HELPER, str(PACKAGE.parent)]
    for _ in range(min(usable_cores() - 1, _MOST_HELPERS) if is_kept() else 0):
        with suppress(OSError):  # then this process does it all
            _helpers.append(
                subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=nowhere,
                    stderr=nowhere,
                    start_new_session=True,
                )
            )


def _dismiss_helpers() -> None:
    for helper in _helpers:
        helper.kill()
        helper.communicate()
