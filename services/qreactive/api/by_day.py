"""Where the results of a run by day go, if the caller has named no place."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from qreactive.messages.cautions import warn
from qreactive.messages.summaries import failure
from qreactive.storage.stores import Location


@contextmanager
def results_folder(out: Location | None) -> Iterator[Location]:
    """A temporary one serves only workers that share this machine's disk."""
    if out is not None:
        yield out
        return
    with tempfile.TemporaryDirectory(prefix="qreactive-") as folder:
        yield folder


def warn_of_failures(failed: dict[str, str]) -> None:
    warn(*(failure(name, cause) for name, cause in failed.items()))
