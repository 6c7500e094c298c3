"""A symbol's estimator on Kafka, which obeys the operator's commands.

Each command that it accepts makes one record of `models`. So the predictor, the dashboard and the
archive all learn of it in the order of the models.
"""

from collections.abc import Callable
from functools import partial

import msgspec
from msgspec.structs import replace

from qreactive.estimator.estimator import Estimator, Fitting
from qreactive.messages.commands import Command
from qreactive.messages.errors import InputError
from qreactive.messages.events import EventBatch
from qreactive.messages.models import Cause, ModelRecord, is_fitted
from qreactive.messages.settings import Settings
from qreactive.messages.updates import PRICE_SCALE, Feed
from qreactive.predictor.model_versions import check_model
from qreactive.predictor.predictor import Predictor
from qreactive.state.packing import pack, unpacked


class _Standing(msgspec.Struct):
    commands: int = 0  # each has taken a version, so the stream's own are raised by so many
    is_pinned: bool = False
    version: int = -1  # the stream's
    seq: int = -1  # these three are of the last book
    ts_ns: int = 0
    feed: Feed = Feed()


class CommandedEstimator:
    def __init__(self, symbol: str, settings: Settings, start: ModelRecord | None) -> None:
        self._symbol, self._settings, self._standing = symbol, settings, _Standing()
        self.estimator: Estimator | None = Estimator(symbol, settings, start)  # None while dropped

    @property
    def is_pinned(self) -> bool:
        return self._standing.is_pinned

    def count(self, batch: EventBatch) -> list[Fitting]:
        standing, states = self._standing, batch.states
        if self.estimator is None:
            return []
        standing.seq, standing.ts_ns = states["seq"].item(-1), states["ts_ns"].item(-1)
        standing.feed, fittings = batch.feed, self.estimator.count(batch)
        if standing.is_pinned:
            return []
        return [Fitting(f.events, partial(_raised, f, standing.commands)) for f in fittings]

    def obey(self, command: Command, offset: int) -> ModelRecord:
        """Raises InputError, and changes nothing, for a command that cannot be carried out."""
        standing, estimator, action = self._standing, self.estimator, command.action
        if estimator is None and action != "load":
            raise InputError(f"{self._symbol} has been dropped; load a model to bring it back")
        version = max(standing.version, estimator.version if estimator else -1)
        if action in ("load", "pin"):
            model = self._checked(command.model)
            if action == "pin":
                model = replace(model, calibration=None)
            else:
                self.estimator = Estimator(
                    self._symbol, self._settings, replace(model, calibration=None)
                )
                self.estimator.take_place_of(estimator)
        elif action == "drop":
            model, self.estimator = self._empty(), None
        elif estimator and standing.is_pinned:
            model = estimator.fitting(version, standing.seq, standing.ts_ns, standing.feed)()
        else:
            raise InputError(f"{self._symbol} is not pinned")
        standing.version, standing.commands = version, standing.commands + 1
        standing.is_pinned = action == "pin" or (action == "load" and command.pin)
        return replace(
            model,
            symbol=self._symbol,
            version=version + standing.commands,
            seq=standing.seq,
            ts_ns=standing.ts_ns or model.ts_ns,
            latest_ns=max(model.ts_ns, model.latest_ns),
            command=Cause(command.id, offset, action, standing.is_pinned, command.note[:1000]),
        )

    def _checked(self, model: ModelRecord | None) -> ModelRecord:
        if model is None or not is_fitted(model):
            raise InputError("that model rests on too little data to give a signal")
        check_model(model)
        if model.kind != self._settings.model:
            raise InputError(
                f"that is a {model.kind} model, and the estimator runs with --model "
                f"{self._settings.model}"
            )
        tick = self.estimator.tick / PRICE_SCALE if self.estimator else 0
        if tick and tick != model.tick:
            raise InputError(
                f"that model has a tick of {model.tick:g}, and {self._symbol} one of {tick:g}"
            )
        if model.calibration:
            Predictor(self._symbol, self._settings).recalibrate(model.calibration)
        return model

    def _empty(self) -> ModelRecord:
        blank = dict.fromkeys(("version", "seq", "ts_ns", "tick", "events", "seconds"), 0)
        return ModelRecord(symbol=self._symbol, kind=self._settings.model, **blank)  # type: ignore[arg-type]

    def snapshot(self) -> bytes:
        state = self.estimator.snapshot() if self.estimator else b""
        return pack({"commanded": msgspec.msgpack.encode(self._standing), "estimator": state})

    def restore(self, data: bytes) -> None:
        with unpacked(data) as saved:
            if own := saved.get("commanded"):  # an earlier release kept the estimator alone
                self._standing, data = (
                    msgspec.msgpack.decode(own, type=_Standing),
                    saved["estimator"],
                )
        if data and self.estimator:
            self.estimator.restore(data)
        else:
            self.estimator = None


def _raised(fit: Callable[[], ModelRecord], versions: int) -> ModelRecord:
    model = fit()
    return replace(model, version=model.version + versions) if versions else model
