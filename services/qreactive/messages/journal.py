"""The `journal` topic: all that a predictor's answers depend on, besides the books."""

from typing import Any, Literal

import msgspec

from qreactive.messages.models import ModelRecord
from qreactive.messages.orders import Order
from qreactive.messages.updates import SECOND

FORMAT = 1
DAY_NS = 86_400 * SECOND

EntryKind = Literal["state", "model", "order_tables", "calibration", "order", "drop"]


class ModelId(msgspec.Struct, frozen=True):
    """After a crash, an estimator may fit a version again on slightly other data."""

    version: int
    seq: int
    events: float
    seconds: float


def model_id(model: ModelRecord) -> ModelId:
    return ModelId(model.version, model.seq, model.events, model.seconds)


class Entry(msgspec.Struct, frozen=True, kw_only=True):
    """What happened to a symbol's predictor after the book `seq`, and before the next.

    A `state` is the whole predictor, at the start of each day in UTC and of each epoch. From
    there, the entries of its epoch give every signal and order update again.
    """

    format: int = FORMAT
    symbol: str
    kind: EntryKind
    epoch: int = 0  # higher for each process that takes the symbol over
    number: int = 0  # from 0 and without holes. A state has that of the next entry
    seq: int = -1
    ts_ns: int = 0  # event time, which decides its day in an archive
    model_id: ModelId | None = None  # of the model that took over, or whose order tables did
    model: ModelRecord | None = None  # unless it is among the models of the entry's day
    order: Order | None = None
    offset: int = -1  # of the order in its topic
    data: bytes | None = None  # a calibration layer, or a state, which is empty for a new symbol
    options: dict[str, Any] | None = None  # of a state: the predictor's settings
    release: str | None = None  # of a state: the version of qreactive
