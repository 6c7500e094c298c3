"""Scores what was said of each shown order at its registration against what became of it.

An algo cancels when the price moves away, so leaving those orders out would flatter the fills. A
cancelled order therefore goes on as a shadow, until its horizon. What it had left is costed at what
the advice then expects of it.
"""

import math
from typing import Any, TypedDict

import msgspec
import numpy as np

from qreactive.compiled.kernels import brief_kernel
from qreactive.compiled.records import Vector, joined, new, selected
from qreactive.learning.scores import Score, add_score, mean_outcome, target_scores
from qreactive.matching.resting import DUST, TRADES_ITS_SIZE, Resting, Rules, flow_of, follow
from qreactive.messages.events import CLOSED, CROSSED, MARKET, Event, EventBatch
from qreactive.messages.signals import TargetScore
from qreactive.messages.targets import AMOUNT, PROBABILITY, SHOWN_COST, SHOWN_TARGETS
from qreactive.own.history import GRACE_NS
from qreactive.state.fields import by_name, from_names

_KINDS = [AMOUNT if name == SHOWN_COST else PROBABILITY for name in SHOWN_TARGETS]
_MOST_CASES = 4096  # open at once. A further order is not scored


class Case(msgspec.Struct):
    """Prices are in ticks, and negated for a sale. Volumes are in lots."""

    order_id: str
    size: float
    start_ns: int
    deadline_ns: int
    tick: int  # billionths
    mid: float
    far: float
    fees: tuple[float, float]  # the maker's and the taker's
    said: list[float]  # by target, or NaN
    raw: list[float]
    filled: float = 0.0
    paid: float = 0.0  # beyond the mid, with fees, times the lots
    rest_price: float = math.nan  # expected for what was left at its end, with fees
    shadow_filled: float = 0.0

    def happened(self) -> list[float]:
        filled, left = self.filled + self.shadow_filled, self.size - self.filled
        rest = left * (self.rest_price - self.mid) if left > DUST * self.size else 0.0
        is_complete = filled >= self.size * (1 - DUST)
        return [
            float(filled > DUST * self.size),
            float(is_complete),
            (self.paid + rest) / self.size,
        ]


class _Shadow(TypedDict):
    case: int
    place: Resting
    since_seq: int  # up to this book, the venue's reports say what it traded
    deadline_ns: int
    traded: float


class _Open(msgspec.Struct):
    cases: dict[int, Case] = {}
    made: int = 0
    released_ns: int = 0  # the time of the last event


class ShownScores:
    def __init__(self) -> None:
        self._open, self._shadows = _Open(), new(_Shadow, 0)
        self._scores, self._due_ns = new(Score, len(SHOWN_TARGETS)), 0
        self.cases = self._open.cases
        # A review makes these lists, to get each case that is scored, and the ids of those dropped.
        self.log: list[Case] | None = None
        self.never_shown: list[str] | None = None

    def add(self, case: Case) -> int | None:
        """Returns its number."""
        if len(self.cases) >= _MOST_CASES:
            return None
        self._open.made, self._due_ns = self._open.made + 1, min(self._due_ns, case.deadline_ns)
        self.cases[self._open.made] = case
        return self._open.made

    def go_on_as_shadow(self, number: int, place: Resting, seq: int) -> None:
        shadow = new(_Shadow)
        shadow["case"], shadow["since_seq"], shadow[0]["place"] = number, seq, place
        shadow["deadline_ns"] = self.cases[number].deadline_ns
        self._shadows = joined([self._shadows, shadow])

    def follow(self, batch: EventBatch, rule: int) -> None:
        """A case counts once its horizon is over, filled or not: fills alone would come early."""
        events, last = batch.events, batch.states[-1]
        if len(events):
            self._open.released_ns = int(events[-1]["ts_ns"])
            lot = 10.0**-batch.feed.size_decimals
            if (break_ns := _follow_shadows(self._shadows, events, lot, rule)) >= 0:
                lost = (n for n, case in self.cases.items() if case.deadline_ns >= break_ns)
                self.drop([*lost])
        known_ns = min(
            self._open.released_ns, last["ts_ns"] - GRACE_NS * (last["status"] != CLOSED)
        )
        if known_ns > self._due_ns:
            self._score_until(known_ns)

    def drop_as_never_shown(self, number: int) -> None:
        if number in self.cases and self.never_shown is not None:
            self.never_shown.append(self.cases[number].order_id)
        self.drop([number])

    def drop(self, numbers: list[int]) -> None:
        for number in numbers:
            self.cases.pop(number, None)
        self._shadows = selected(self._shadows, ~np.isin(self._shadows["case"], numbers))

    def targets(self, now_ns: int | None = None) -> list[TargetScore]:
        keys = zip(SHOWN_TARGETS, _KINDS, strict=True)
        return target_scores(dict(zip(keys, self._scores, strict=True)), now_ns)

    def _score_until(self, known_ns: int) -> None:
        deadlines = sorted((case.deadline_ns, number) for number, case in self.cases.items())
        due = [number for deadline_ns, number in deadlines if deadline_ns < known_ns]
        self._due_ns = deadlines[len(due)][0] if len(due) < len(deadlines) else 2**62
        for number in due:
            case = self.cases[number]
            case.shadow_filled = float(
                self._shadows["traded"][self._shadows["case"] == number].sum()
            )
            for target, happened in enumerate(case.happened()):
                if not math.isnan(case.said[target] + happened):
                    self._score(target, case, happened)
            if self.log is not None:
                self.log.append(case)
        self.drop(due)

    def _score(self, target: int, case: Case, happened: float) -> None:
        scores, spread = self._scores[target : target + 1], round(2 * (case.far - case.mid))
        said = float(case.said[target]), float(case.raw[target])
        _add_score(scores, _KINDS[target], said, happened, case.start_ns, spread)

    def snapshot(self) -> dict[str, Any]:
        return {
            "open": msgspec.msgpack.encode(self._open),
            "shadows": by_name(_Shadow, self._shadows),
            "scores": by_name(Score, self._scores),
        }

    def restore(self, saved: dict[str, Any] | None) -> None:
        ShownScores.__init__(self)
        if saved:
            self._open = msgspec.msgpack.decode(saved["open"], type=_Open)
            self._shadows, self.cases = from_names(_Shadow, saved["shadows"]), self._open.cases
            self._scores = from_names(Score, saved["scores"])


@brief_kernel
def _add_score(
    scores: Vector[Score],
    kind: int,
    said: tuple[float, float],
    happened: float,
    ts_ns: int,
    spread: int,
) -> None:
    baseline = mean_outcome(scores[0], 0.5)
    add_score(scores[0], kind, (said[0], said[1], baseline), happened, ts_ns, spread)


@brief_kernel
def _follow_shadows(shadows: Vector[_Shadow], events: Vector[Event], lot: float, rule: int) -> int:
    """Returns the time of the first break, or -1. A book that is crossed for an instant is none."""
    rules, break_ns = Rules(rule, TRADES_ITS_SIZE), -1
    for event in events:
        if event["kind"] > MARKET:
            break_ns = event["ts_ns"] if break_ns < 0 and event["kind"] != CROSSED else break_ns
            continue
        flow = flow_of(event, lot, 1)
        for shadow in shadows:
            if event["ts_ns"] <= shadow["deadline_ns"]:
                reach = follow(shadow["place"], flow, rules)
                shadow["traded"] += reach * (flow.seq > shadow["since_seq"])
    return break_ns
