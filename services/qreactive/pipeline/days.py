"""One symbol's scoreboard for each calendar day."""

from datetime import date, datetime, time, timedelta, tzinfo

import numpy as np

from qreactive.compiled.kernels import kernel
from qreactive.compiled.records import Vector, new
from qreactive.learning.scores import Score, add_score, target_scores
from qreactive.messages.outcomes import OutcomeBatch, Resolved
from qreactive.messages.signals import TargetScore
from qreactive.messages.targets import TARGETS, scored_targets
from qreactive.messages.updates import SECOND


class DailyScores:
    """A prediction counts for the day on which it was made, or else for the `only` one."""

    def __init__(self, zone: tzinfo, only: date | None = None) -> None:
        self._zone, self._only, self._targets = zone, only, dict[int, str]()
        self._days: dict[date, Vector[Score]] = {}

    def add(self, batch: OutcomeBatch) -> None:
        times, self._targets = batch.rows["ts_ns"], scored_targets(batch.horizons)
        while len(times):
            day = datetime.fromtimestamp(int(times.min()) // SECOND, self._zone).date()
            first_ns, end_ns = (self._midnight(day + timedelta(days)) for days in (0, 1))
            if self._only:
                day, first_ns, end_ns = self._only, 0, 2**63 - 1
            if day not in self._days:
                self._days[day] = new(Score, len(TARGETS))
            _add_outcomes(self._days[day], batch.rows, first_ns, end_ns)
            times = times[times >= end_ns]

    def scoreboards(self) -> dict[str, list[TargetScore]]:
        named = [(place, (name, TARGETS["kind"][place])) for place, name in self._targets.items()]
        boards = {
            day: target_scores({key: scores[place] for place, key in named})
            for day, scores in self._days.items()
        }
        return {day.isoformat(): board for day, board in sorted(boards.items()) if board}

    def _midnight(self, day: date) -> int:
        return int(datetime.combine(day, time(), self._zone).timestamp()) * SECOND


@kernel
def _add_outcomes(
    scores: Vector[Score], rows: Vector[Resolved], first_ns: int, end_ns: int
) -> None:
    for row in rows:
        if first_ns <= row["ts_ns"] < end_ns and row["trusted"] and not np.isnan(row["baseline"]):
            said = row["predicted"], row["raw"], row["baseline"]
            score, kind = scores[row["target"]], TARGETS[row["target"]]["kind"]
            add_score(score, kind, said, row["happened"], row["ts_ns"], row["spread"])
