"""One symbol's scoreboard for each calendar day."""

from datetime import date, datetime, time, timedelta, tzinfo

import numpy as np

from qreactive.compiled.kernels import kernel
from qreactive.compiled.records import Vector, new
from qreactive.messages.outcomes import (
    FIRST_ORDER_TARGET,
    ORDER_TARGETS,
    OutcomeBatch,
    Resolved,
    signal_targets,
)
from qreactive.messages.signals import TargetScore
from qreactive.messages.updates import SECOND
from qreactive.predictor.scoring import Score, add_score, target_scores


class DailyScores:
    """A prediction counts for the day on which it was made."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone, self._targets = zone, tuple[str, ...]()
        self._days: dict[date, Vector[Score]] = {}

    def add(self, batch: OutcomeBatch) -> None:
        times, self._targets = batch.rows["ts_ns"], signal_targets(batch.horizons)
        while len(times):
            day = datetime.fromtimestamp(int(times.min()) // SECOND, self._zone).date()
            first_ns, end_ns = (self._midnight(day + timedelta(days)) for days in (0, 1))
            if day not in self._days:
                self._days[day] = new(Score, FIRST_ORDER_TARGET + len(ORDER_TARGETS))
            _add_outcomes(self._days[day], batch.rows, first_ns, end_ns)
            times = times[times >= end_ns]

    def scoreboards(self) -> dict[str, list[TargetScore]]:
        boards = {
            day.isoformat(): target_scores(scores, self._targets)
            + target_scores(scores[FIRST_ORDER_TARGET:], ORDER_TARGETS)
            for day, scores in sorted(self._days.items())
        }
        return {day: board for day, board in boards.items() if board}

    def _midnight(self, day: date) -> int:
        return int(datetime.combine(day, time(), self._zone).timestamp()) * SECOND


@kernel
def _add_outcomes(
    scores: Vector[Score], rows: Vector[Resolved], first_ns: int, end_ns: int
) -> None:
    for row in rows:
        if first_ns <= row["ts_ns"] < end_ns and row["trusted"] and not np.isnan(row["baseline"]):
            add_score(
                scores[row["target"]],
                row["predicted"],
                row["raw"],
                row["baseline"],
                row["happened"],
            )
