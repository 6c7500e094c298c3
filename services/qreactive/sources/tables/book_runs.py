"""A table's books, sorted into runs of one symbol that are long enough to be worth a step."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.records import Vector, as_records
from qreactive.messages.updates import Update
from qreactive.sources.levels import Integers

_WORTHWHILE_ROWS, _MOST_WAITING_ROWS = 500, 200_000


class Books(NamedTuple):
    """A run of one symbol's rows."""

    owner: tuple[str, str]  # the symbol and its exchange, as the table names them
    rows: Vector[Update]
    arrivals: Integers
    totals: NDArray[np.float64] | None = None


def gathered(runs: Iterable[Books]) -> Iterator[Books]:
    """Among hundreds of symbols, a block of the file holds only a few rows of each."""
    waiting: dict[tuple[str, str], list[Books]] = {}
    count = 0
    for run in runs:
        if len(run.rows):
            waiting.setdefault(run.owner, []).append(run)
            count += len(run.rows)
            if count >= min(_WORTHWHILE_ROWS * len(waiting), _MOST_WAITING_ROWS):
                yield from map(_joined, waiting.values())
                waiting, count = {}, 0
    yield from map(_joined, waiting.values())


def _joined(runs: list[Books]) -> Books:
    if len(runs) == 1:
        return runs[0]
    owners, rows, arrivals, totals = zip(*runs, strict=True)
    return Books(
        owners[0],
        as_records(Update, np.concatenate(rows, dtype=rows[0].dtype)),
        np.concatenate(arrivals),
        None if totals[0] is None else np.concatenate(totals),
    )
