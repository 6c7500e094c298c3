"""The outlook and the advice of tracked orders."""

import numpy as np

from qreactive.compiled.records import Floats
from qreactive.messages.advice import Advice
from qreactive.messages.errors import OptionError
from qreactive.messages.events import OK
from qreactive.messages.orders import FillEstimate
from qreactive.predictor.advice.answers import Adviser
from qreactive.predictor.latest import Latest
from qreactive.predictor.orders.outlooks import Outlooks, model_for_orders
from qreactive.predictor.orders.queries import Book, Query, require_usable
from qreactive.predictor.orders.rounded_paths import RoundedPaths
from qreactive.predictor.tracking.places import CROSSING, QUERY, SEEN

_OUT_OF_SIGHT = "the order is out of sight: the price has moved away from it"
_CROSSING = "the other side quotes at the order's price, or beyond it"

Outlook = FillEstimate | str  # or the reason why there is none


class Answers:
    """`questions` are as `write_questions` gives them."""

    def __init__(self, outlooks: Outlooks) -> None:
        self._outlooks, self.adviser = outlooks, Adviser()
        self._paths: RoundedPaths | None = None

    def advice(self, latest: Latest, questions: Floats) -> list[Advice] | list[None]:
        if latest.book.states[0]["status"] != OK:
            return [None] * len(questions)
        return self.adviser(latest, np.ascontiguousarray(questions[:, :QUERY]))

    def outlooks(self, latest: Latest, questions: Floats, sights: list[int]) -> list[Outlook]:
        try:
            require_usable(latest.book)
            if not any(sights):  # all are SEEN
                return self._estimates(latest, questions[:, QUERY:])
            queries = questions[:, QUERY:].compress([sight == SEEN for sight in sights], axis=0)
            found = iter(self._estimates(latest, queries))
        except OptionError as error:
            return [str(error)] * len(questions)
        unseen = [_CROSSING if sight == CROSSING else _OUT_OF_SIGHT for sight in sights]
        return [next(found) if s == SEEN else why for s, why in zip(sights, unseen, strict=True)]

    def _estimates(self, latest: Latest, queries: Floats) -> list[Outlook]:
        model = model_for_orders(latest)
        if not len(queries):
            return []
        if model.memory:
            return [*self._outlooks.look_up(latest, queries, not latest.book.feed.live)]
        if self._paths is None or self._paths.what_if.model is not model:
            self._paths = RoundedPaths(self._outlooks.simulator(model))
        book, levels = Book.at(latest.book), self._paths.what_if.levels or 0
        asked = (Query(int(side), int(ticks), *rest) for side, ticks, *rest in queries.tolist())
        return [
            self._paths.estimate(book, query, latest.signal)
            if book.level_of(query.side, query.ticks) < levels
            else _OUT_OF_SIGHT
            for query in asked
        ]
