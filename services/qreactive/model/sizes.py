"""The laws of real order sizes, by level, queue and kind of event."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qreactive.compiled.records import Floats, Vector
from qreactive.messages.events import LIMIT
from qreactive.messages.models import SizeLaws
from qreactive.model.counts import WHOLE_QUEUE, Cell, Counts
from qreactive.model.intensities import MAX_SIZED_ROWS, SIZE_CHOICES
from qreactive.model.shrinkage import neighbourhoods, pooled, shrink
from qreactive.tuning import tuned


def row_tops(counts: Counts) -> Floats:
    """0, then two rows for each doubling (..., 2, 3, 4, 6, 8, ...) to one past the largest seen."""
    seen = counts.queues["own"][counts.queues["own"] > 0].astype(float)
    octaves = 2.0 ** np.arange(np.floor(np.log2(seen.min())), np.log2(seen.max()) + 2)
    tops = np.outer(octaves, [1, 1.5]).ravel()
    tops = tops[np.searchsorted(tops, seen.min()) : np.searchsorted(tops, seen.max()) + 2]
    tops = tops[np.diff(np.floor(tops / counts.lot), prepend=0) > 0]  # no row without a whole lot
    while len(tops) >= MAX_SIZED_ROWS:
        tops = np.concatenate([tops[1:8:2], tops[8:]])  # the tiniest queues are the least seen
    return np.concatenate([[0.0], tops])


def row_of(volume: ArrayLike, tops: Floats) -> NDArray[np.int64]:
    return np.asarray(np.searchsorted(tops[:-1], volume), np.int64)


def fit_sizes(counts: Counts, tops: Floats, seconds: list[Floats]) -> SizeLaws:
    nearby = neighbourhoods(np.concatenate([[tops[1] / 2], tops[1:]]))
    whole, partial = [], []
    for level, aes in enumerate(counts.aes):
        cells = counts.sizes[counts.sizes["level"] == level]
        row, takes_all = row_of(cells["own"], tops), cells["other"] == WHOLE_QUEUE
        events = cells["events"][:, :3].astype(float)
        seen = _by_row(row, events, len(tops))
        taken = _by_row(row[takes_all], events[takes_all], len(tops))
        # Before any data: an order is about one AES, so it takes a queue as often as that is small.
        prior = np.repeat(aes / (aes + tops[:, None]), 3, axis=1)
        share = shrink(taken, seen, prior, nearby, tuned()["size_law_prior"] / 5).clip(max=1)
        share[:, LIMIT] = 0
        whole.append(share.round(6).tolist())
        sizes = _partial_sizes(cells[~takes_all], row[~takes_all], nearby, aes)
        partial.append((np.maximum(np.round(sizes / counts.lot), 1) * counts.lot).tolist())
    occupation = [((time + 1e-9) / (time + 1e-9).sum()).round(6).tolist() for time in seconds]
    return SizeLaws(
        row_tops=tops.tolist(), whole=whole, partial=partial, occupation=occupation, lot=counts.lot
    )


def _by_row(row: NDArray[np.int64], events: Floats, rows: int) -> Floats:
    return np.stack([np.bincount(row, column, rows) for column in events.T], axis=1).astype(float)


def _partial_sizes(
    cells: Vector[Cell], row: NDArray[np.int64], nearby: list[Floats], aes: float
) -> Floats:
    """[row, kind, choice]: the mean size within each equally likely slice, which keeps the tail."""
    rows = len(nearby[0])
    cell_sizes = np.append(cells["other"].astype(float), aes)
    _, step = np.unique(np.ceil(8 * np.log2(cell_sizes)), return_inverse=True)
    steps, weight = step.max() + 1, np.append(cells["events"].sum(axis=1), 0) + 1e-9
    sizes = np.bincount(step, cell_sizes * weight) / np.bincount(step, weight)
    seen = _by_row(row * steps + step[:-1], cells["events"][:, :3], rows * steps)
    seen = seen.reshape(rows, steps, 3).transpose(0, 2, 1)
    law = np.broadcast_to(np.arange(steps) == step[-1], seen.shape) * 1e-6
    for evidence in (seen.sum(axis=0), *(pooled(weights, seen) for weights in nearby), seen):
        law = law * tuned()["size_law_prior"] + evidence
        law /= law.sum(axis=2, keepdims=True)
    return slice_means(law, sizes, SIZE_CHOICES)


def slice_means(laws: Floats, values: Floats, slices: int) -> Floats:
    """The mean within each equally likely slice of each law. A law is the chances of `values`."""
    # One interpolation serves every law, with each on its own stretch of the axis.
    flat = laws.reshape(-1, len(values))
    edges = np.arange(len(flat))[:, None] + np.linspace(0, 1, slices + 1)
    below = np.interp(edges, np.append(0, np.cumsum(flat)), np.append(0, np.cumsum(flat * values)))
    return np.asarray(np.diff(below) * slices).reshape(*laws.shape[:-1], slices)
