"""A model's intensities against the queue size, and the evidence for them, for the page."""

from typing import Any

import numpy as np

from qreactive.compiled.records import Floats
from qreactive.messages.events import KIND_NAMES, MARKET
from qreactive.messages.models import ModelRecord
from qreactive.messages.settings import REAL_SIZES
from qreactive.model.counts import Counts
from qreactive.model.fit import Tally, tally
from qreactive.model.intensities import level_rates
from qreactive.model.intervals import confidence_intervals

_TAIL_SHARE = 0.005  # of the time
_CONTEXTS = {
    1: (),
    2: ("It is the best queue", "It is behind the best"),
    4: tuple(f"Opposite queue {size}" for size in ("empty", "small", "usual", "large")),
}


def curves_of(model: ModelRecord) -> dict[str, Any]:
    """`levels[level]` is a list of plots: all states together, then each context of the model."""
    levels = []
    counts = Counts.from_bytes(model.counts) if model.counts else None
    if counts and model.table:
        for level in range(min(len(model.table.rates), counts.levels)):
            seen = tally(counts, model.kind, level)
            levels.append(_plots(seen, level_rates(model.table, level, len(seen.volumes))))
    return {
        "version": model.version,
        "logarithmic": model.kind in REAL_SIZES,
        "levels": levels,
    }


def _plots(seen: Tally, fitted: Floats) -> list[dict[str, Any]]:
    events, seconds = seen.events.sum(axis=0), seen.seconds.sum(axis=0)
    share = seen.seconds / np.where(seconds > 0, seconds, 1)
    together = Tally(events[None], seconds[None], seen.volumes)
    return [
        _plot("All states", together, 0, (fitted * share[..., None]).sum(axis=0)),
        *(
            _plot(name, seen, context, fitted[context])
            for context, name in enumerate(_CONTEXTS[len(fitted)])
        ),
    ]


def _plot(name: str, seen: Tally, context: int, fitted: Floats) -> dict[str, Any]:
    """Without the empty queue, whose only event is its refill, and the rarest sizes at each end."""
    seconds = seen.seconds[context] * (seen.volumes > 0)
    tail = _TAIL_SHARE * seconds.sum()
    inside = (seconds.cumsum() > tail) & (seconds[::-1].cumsum()[::-1] > tail)
    rows = np.flatnonzero(inside & (seconds > 0))
    found = confidence_intervals(seen)
    curves = {
        "fitted": fitted,
        "seen": found.rate[context],
        "low": found.low[context],
        "high": found.high[context],
    }
    return {
        "name": name,
        "occupied": float(seconds.sum() / (seen.seconds[context].sum() or 1)),
        "volumes": seen.volumes[rows].tolist(),
        "seconds": seconds[rows].tolist(),
        "kinds": {
            kind_name: {part: values[rows, kind].tolist() for part, values in curves.items()}
            for kind, kind_name in enumerate(KIND_NAMES[: MARKET + 1])
        },
    }
