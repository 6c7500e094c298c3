"""One symbol's three services, in one process."""

from concurrent.futures import Future
from typing import NamedTuple

import msgspec

from qreactive.estimator.estimator import Estimator, Fitting
from qreactive.ingestor.normaliser import Normaliser
from qreactive.messages.events import CLOSED, EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.orders import Order, OrderUpdate
from qreactive.messages.settings import Settings
from qreactive.messages.updates import Updates
from qreactive.predictor.background import BACKGROUND, finished
from qreactive.predictor.predictor import Prediction, Predictor
from qreactive.state.packing import pack, unpacked

SERVICES = ("normaliser", "estimator", "predictor")


class Counted(NamedTuple):
    """A batch on its way to the predictor, with the models that fell due in it."""

    batch: EventBatch
    fittings: list[Fitting]


class SymbolPipeline:
    """One symbol's services. `count` and `predict` may each run on their own thread."""

    def __init__(self, symbol: str, settings: Settings, start: ModelRecord | None = None) -> None:
        self.normaliser = Normaliser(symbol, settings)
        self.estimator = Estimator(symbol, settings, start)
        self.predictor = Predictor(symbol, settings)
        self._fitting: list[Future[ModelRecord]] = []
        if start and start.calibration:  # live, the model that carries it may never be fitted
            self.predictor.start_from(start.calibration)

    def count(self, updates: Updates) -> Counted:
        batch = self.normaliser.step(updates)
        return Counted(batch, self.estimator.count(batch))

    def predict(self, counted: Counted) -> tuple[list[ModelRecord], Prediction]:
        return self.offer_models(counted), self.predictor.step(counted.batch)

    def submit(self, order: Order) -> OrderUpdate:
        """Only while `count` and `predict` have had the same batches."""
        (update,) = self.predictor.submit(order)
        if update.state != "rejected":
            self.estimator.submit(order)
        return update

    def offer_models(self, counted: Counted) -> list[ModelRecord]:
        batch, fittings = counted
        models = self._fitted(batch, fittings) if fittings or self._fitting else []
        for model in models:
            self.predictor.offer(model)
        return models

    def snapshot(self) -> bytes:
        """Waits for any model that is being fitted."""
        fitted = msgspec.msgpack.encode([job.result() for job in self._fitting])
        services = {name: getattr(self, name).snapshot() for name in SERVICES}
        return pack({"fitted": fitted, **services})

    def restore(self, data: bytes) -> None:
        with unpacked(data) as saved:
            for name in SERVICES:
                getattr(self, name).restore(saved[name])
            fitted = msgspec.msgpack.decode(saved["fitted"], type=list[ModelRecord])
        self._fitting = [*map(finished, fitted)]

    def _fitted(self, batch: EventBatch, fittings: list[Fitting]) -> list[ModelRecord]:
        """Live, a model is fitted beside the stream, and only a session's last is waited for."""
        if not batch.feed.live:
            return [fitting() for fitting in fittings]
        for fitting in fittings:
            self._fitting = [job for job in self._fitting if not job.cancel()]
            self._fitting.append(BACKGROUND.submit(fitting))
        ended = len(batch) > 0 and batch.states[-1]["status"] == CLOSED
        models = []
        while self._fitting and (ended or self._fitting[0].done()):
            models.append(self._fitting.pop(0).result())
        return models
