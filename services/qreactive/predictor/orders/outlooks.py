"""The outlook of a user's order in a live book, under whichever model is in use."""

import math
from collections.abc import Sequence
from concurrent.futures import Future

import numpy as np

from qreactive.compiled.records import Floats, Vector, new
from qreactive.messages.errors import OptionError
from qreactive.messages.models import ModelRecord
from qreactive.messages.orders import FillEstimate
from qreactive.messages.settings import Cancellations
from qreactive.predictor.background import BACKGROUND
from qreactive.predictor.latest import Latest
from qreactive.predictor.orders.answers import ANSWER_SIZE, AnswerBuffers, answer_all, estimates_of
from qreactive.predictor.orders.queries import Book, FillQuestion, Query, checked_query
from qreactive.predictor.orders.simulated import OrderTables, build_order_tables
from qreactive.predictor.orders.weights import Weights
from qreactive.predictor.orders.what_if import WhatIf, levels_in_sight, require_fills
from qreactive.predictor.starting import starting_weights
from qreactive.state.fields import Stored, by_name, from_names
from qreactive.tuning import tuning_record

_NO_TABLES, _NOT_LEARNED = new(OrderTables), new(Weights, 0)


class Outlooks:
    """For one symbol and one thread. With `wait`, an answer depends on the data alone."""

    def __init__(self, cancellations: Cancellations) -> None:
        self._rule, self._tables, self._buffers = cancellations, _NO_TABLES, new(AnswerBuffers)
        self._buffers["scratch"]["tuning"] = tuning_record()[0]
        self._tables_of: ModelRecord | None = None
        self.building: Future[Vector[OrderTables]] | None = None
        self._what_if: WhatIf | None = None

    def expect(self, model: ModelRecord) -> None:
        """Before any question has come, tables are built only for a much better model."""
        if self._tables_of is None or model.events >= 4 * self._tables_of.events:
            self.prepare(model)

    def prepare(self, model: ModelRecord, wait: bool = False) -> None:
        """Builds the model's tables. Until they are taken, those of an earlier one serve."""
        if self.building and wait:
            self._use(self.building.result())
        if model.memory and model is not self._tables_of and not self.building:
            self._tables_of = model
            if wait:
                self._use(build_order_tables(model, self._rule))
            else:
                self.building = BACKGROUND.submit(build_order_tables, model, self._rule)

    def awaited(self, model: ModelRecord) -> Future[Vector[OrderTables]] | None:
        """What a first question would have to wait for."""
        self.prepare(model)
        return self.building if self._tables is _NO_TABLES else None

    def take_ready(self) -> ModelRecord | None:
        """Returns the model whose tables have now taken over, if any have."""
        if not (self.building and self.building.done()):
            return None
        self._use(self.building.result())
        return self._tables_of

    def take(self, model: ModelRecord) -> None:
        if self.building and model is not self._tables_of:
            self.building.cancel()
            self.building = self._tables_of = None
        self.prepare(model, wait=True)

    def snapshot(self) -> Stored | None:
        return None if self._tables is _NO_TABLES else by_name(OrderTables, self._tables)

    def restore(self, saved: Stored | None) -> None:
        if saved:
            self._use(from_names(OrderTables, saved))
            self._tables_of = None

    def _use(self, tables: Vector[OrderTables]) -> None:
        self._tables, self.building = tables, None
        self._buffers["scratch"]["reaction"] = tables[0]["reaction"]

    def ask(self, latest: Latest, question: FillQuestion, wait: bool) -> tuple[Query, FillEstimate]:
        model, shadow, fresh = model_for_orders(latest), question.shadow, question.fresh
        if shadow and fresh:
            raise OptionError("a shadow's answer is a look-up, so it cannot also be fresh")
        if shadow and model.kind != "memory":
            raise OptionError("a shadow's answer is a look-up, which needs the memory model")
        simulates = fresh or not (model.memory or shadow)
        book = Book.at(latest.book, latest.recent if simulates else None, latest.shown)
        query = checked_query(book, levels_in_sight(model), question)
        if simulates:
            return query, self.simulator(model).ask(book, question, latest.signal)
        # Only the very first question can wait. A tracked order never does: it holds up others.
        (estimate,) = self.look_up(latest, [query], wait or self._tables is _NO_TABLES, shadow)
        return query, estimate

    def look_up(
        self, latest: Latest, questions: Sequence[Query] | Floats, wait: bool, shadow: bool = False
    ) -> list[FillEstimate]:
        model = model_for_orders(latest)
        self.prepare(model, wait)
        tables, weights, book = self._tables, latest.learned, latest.book
        if weights is None:
            weights = starting_weights().orders if tables is _NO_TABLES else _NOT_LEARNED
        lot, smallest = 10.0**-book.feed.size_decimals, model.memory.lot if model.memory else 0.0
        rise = 0.0 if math.isnan(up := latest.chances[0]) else 2 * up - 1
        market = weights, tables, latest.recent, book.states, lot, rise, smallest, float(not shadow)
        found = np.empty((len(questions), ANSWER_SIZE))
        answer_all(*market, np.ascontiguousarray(questions, float), self._buffers, found)
        return estimates_of(found)

    def simulator(self, model: ModelRecord) -> WhatIf:
        if self._what_if is None or self._what_if.model is not model:
            self._what_if = WhatIf(model, self._rule)
        return self._what_if


def model_for_orders(latest: Latest) -> ModelRecord:
    if latest.model is None:
        raise OptionError(f"{latest.book.symbol} is still warming up: it has no model yet")
    require_fills(latest.model)
    return latest.model
