"""The estimator's step, for one symbol."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from qreactive.compiled.records import Vector, as_records, new, selected, unfilled, whole
from qreactive.estimator import estimator_kernel as kernel
from qreactive.estimator.cells import QUEUES, SIZES, WorkingCell, add_cells, copy_cells, index_cells
from qreactive.estimator.market_books import MarketBooks
from qreactive.estimator.memory import MAX_SAMPLES, NO_CELL, EstimatorMemory
from qreactive.messages.errors import InputError, OptionError
from qreactive.messages.events import OUT_OF_SIGHT, EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.orders import Order
from qreactive.messages.settings import Settings
from qreactive.messages.updates import DEPTH, PRICE_SCALE, SECOND, Feed
from qreactive.model.counts import SAMPLE_SECONDS, Cell, Counts, Totals
from qreactive.model.facts import FactSums
from qreactive.model.fit import fit
from qreactive.model.memory.fit import fit_memory
from qreactive.model.memory.observations import (
    KEPT_BY_THINNING,
    MOST_OBSERVATIONS,
    Observation,
    sampling_stride,
    thinned,
)
from qreactive.state.fields import by_name, from_names
from qreactive.state.packing import pack, unpacked

_NO_OBSERVATIONS = by_name(Observation, new(Observation, 0))


@dataclass(frozen=True)
class Fitting:
    """Call it for the model."""

    events: float  # that the model will rest on
    work: Callable[[], ModelRecord]

    def __call__(self) -> ModelRecord:
        return self.work()


class Estimator:
    """Counts events and time in each queue state, and fits each model that the stream calls for."""

    def __init__(self, symbol: str, settings: Settings, start: ModelRecord | None = None) -> None:
        self.symbol, self._settings = symbol, settings
        self._feed: Feed | None = None
        self._market = MarketBooks()
        self._calibration = start.calibration if start else None
        self._latest_ns = max(start.ts_ns, start.latest_ns) if start else 0
        self._samples = np.empty((MAX_SAMPLES, 2, DEPTH), np.float32)
        self._start_afresh(tick=0, model_version=-1)
        if start is not None:
            if start.counts is None:
                raise InputError(
                    f"the model of {start.symbol} holds no counts to carry on from; "
                    "start from a JSON file that a replay wrote"
                )
            self._carry_on_from(Counts.from_bytes(start.counts))

    @property
    def version(self) -> int:
        """Of the last model that fell due."""
        return int(self._memory[0]["model_version"])

    @property
    def tick(self) -> int:
        return int(self._memory[0]["tick"])

    def take_place_of(self, other: "Estimator | None") -> None:
        """In its stream, with our own counts."""
        if other:
            self._market, self._memory[0]["model_version"] = other._market, other.version

    def step(self, batch: EventBatch) -> list[ModelRecord]:
        return [fitting() for fitting in self.count(batch)]

    def submit(self, order: Order) -> None:
        """So that a shown order is not counted. It is for the predictor to refuse a bad one."""
        with suppress(OptionError):
            self._market.shown.submit(order)

    def count(self, batch: EventBatch) -> list[Fitting]:
        """As `step`, but leaves the slow part of each model to be run on any thread."""
        (states, events), due = self._market.of(batch, self._memory), list[Fitting]()
        while True:
            if batch.feed is not self._feed:
                self._adopt(batch.feed)
            ours = self._memory, self._slots, self._cells, self._samples, self._seen
            why, rows, taken = kernel.count(*ours, states, events)
            if why == kernel.DONE:
                return due
            if why == kernel.MODEL_DUE:
                seq, ts_ns = states["seq"].item(rows - 1), states["ts_ns"].item(rows - 1)
                due.append(self.fitting(self.version, seq, ts_ns, batch.feed))
            elif why == kernel.NEEDS_CELLS:
                self._reserve_cells(2 * len(self._cells))
            elif why == kernel.NEEDS_OBSERVATIONS:
                self._reserve_observations()
            elif why == kernel.NEEDS_RESCALING:
                self._rescale()
            else:
                self._start_afresh(states[rows]["tick"], self._memory[0]["model_version"])
            states, events = states[rows:], events[taken:]

    def _start_afresh(self, tick: int, model_version: int) -> None:
        self._memory, self._feed = new(EstimatorMemory), None
        self._memory[0]["tick"], self._memory[0]["model_version"] = tick, model_version
        self._cells, self._seen = new(WorkingCell, 0), new(Observation, 0)
        self._reserve_cells(1024)

    def _adopt(self, feed: Feed) -> None:
        memory, settings = self._memory[0], self._settings
        self._feed, units = feed, 10.0**feed.size_decimals
        if (memory["units"], memory["levels"]) != (units, settings.levels):
            size_step = memory["size_step"] * units / (memory["units"] or 1)
            memory["size_step"] = round(size_step) if size_step == round(size_step) else 1
            memory["units"], memory["levels"], memory["on_grid"] = units, settings.levels, False
            self._settle_time()
            memory["observer"]["tick"] = memory["facts"]["tick"] = 0
            memory["queue"][:], memory["cell"][:] = OUT_OF_SIGHT, NO_CELL
        memory["observing"] = settings.model == "memory"
        step = (settings.half_life or np.inf) * SECOND / kernel.STEPS_IN_HALF_LIFE
        memory["weight_step_ns"] = int(min(max(step, 1), 2**62))

    def _reserve_cells(self, cells: int) -> None:
        used = self._used()
        self._cells = unfilled(WorkingCell, 1 << (cells - 1).bit_length())
        self._cells[: len(used)] = used
        self._slots = np.full(8 * len(self._cells), NO_CELL, np.int32)
        index_cells(self._slots, self._used())

    def _reserve_observations(self) -> None:
        """Thinning depends only on the stream, so a restart changes nothing."""
        kept, capacity = self._observed(), min(2 * len(self._seen) + 1024, MOST_OBSERVATIONS)
        if len(self._seen) >= MOST_OBSERVATIONS:
            if len(kept) > KEPT_BY_THINNING + 1:
                kept, memory = thinned(kept), self._memory[0]
                memory["observer"]["stride"] = sampling_stride(kept, memory["weight"])
            else:  # one book has released more events than a normaliser ever does
                capacity = 2 * len(self._seen)
        self._set_observations(kept, capacity)

    def _set_observations(self, observations: Vector[Observation], capacity: int) -> None:
        self._seen = new(Observation, capacity)
        whole(self._seen)[: len(observations)] = whole(observations)
        self._memory[0]["observer"]["observations"] = len(observations)

    def _observed(self) -> Vector[Observation]:
        return self._seen[: self._memory[0]["observer"]["observations"]]

    def _used(self) -> Vector[WorkingCell]:
        return self._cells[: self._memory[0]["cells"]]

    def _settle_time(self) -> None:
        """A queue's cell gets its time when the queue leaves it, or here."""
        memory = self._memory[0]
        known, now = memory["cell"] != NO_CELL, memory["totals"]["seconds"]
        np.add.at(self._cells["seconds"], memory["cell"][known], now - memory["entered"][known])
        memory["entered"][:] = now

    def _rescale(self) -> None:
        memory, cells = self._memory[0], self._used()
        self._settle_time()
        if memory["weight"] == 1:
            return
        memory["entered"] /= memory["weight"]
        for sums in (self._memory["totals"], self._memory["facts"]["sums"]):
            sums.view(np.float64)[:] /= memory["weight"]  # every field is a float
        memory["observer"]["regime_steps"] /= memory["weight"]
        self._seen["weight"] /= memory["weight"]
        cells["seconds"] /= memory["weight"]
        cells["events"] /= memory["weight"]
        memory["weight"] = 1.0

    def _carry_on_from(self, counts: Counts) -> None:
        memory, samples = self._memory[0], counts.samples[-(MAX_SAMPLES - 1) :]
        memory["tick"], memory["rows"] = counts.tick, int(counts.events_of("memory"))
        memory["units"], memory["size_step"] = 1e9, min(round(counts.lot * 1e9), 2**62)
        memory["totals"] = counts.totals[0]
        memory["prices"]["twice_mid"] = round(2 * counts.mid * PRICE_SCALE)
        memory["prices"]["samples"], self._samples[: len(samples)] = len(samples), samples
        memory["prices"]["stride"] = int(counts.sample_seconds / SAMPLE_SECONDS)
        memory["facts"]["sums"], observer = counts.facts[0], memory["observer"]
        observer["regime_steps"][:] = counts.regime_steps
        observer["clock_step_ns"] = counts.clock_step_ns
        observer["widest_spread"] = counts.widest_spread
        self._set_observations(counts.observations, len(counts.observations))
        self._reserve_cells(len(counts.queues) + len(counts.sizes) + 1)
        add_cells(memory, self._slots, self._cells, QUEUES, counts.queues)
        add_cells(memory, self._slots, self._cells, SIZES, counts.sizes)

    def counts(self) -> Counts:
        self._rescale()
        memory, working = self._memory[0], self._used()
        cells = unfilled(Cell, len(working))
        queues = copy_cells(working, cells)
        return Counts(
            levels=self._settings.levels,
            tick=int(memory["tick"]),
            lot=float(max(memory["size_step"], 1) / memory["units"]),
            mid=float(memory["prices"]["twice_mid"] / (2 * PRICE_SCALE)),
            queues=cells[:queues],
            sizes=cells[queues:],
            totals=as_records(Totals, self._memory["totals"].copy()),
            samples=self._samples[: memory["prices"]["samples"]].copy(),
            sample_seconds=float(memory["prices"]["stride"] * SAMPLE_SECONDS),
            facts=as_records(FactSums, self._memory["facts"]["sums"].copy()),
            observations=selected(self._observed()),
            regime_steps=memory["observer"]["regime_steps"].copy(),
            clock_step_ns=int(memory["observer"]["clock_step_ns"]),
            widest_spread=int(memory["observer"]["widest_spread"]),
        )

    def fitting(self, version: int, seq: int, ts_ns: int, feed: Feed) -> Fitting:
        """Of the counts so far."""
        counts, kind = self.counts(), self._settings.model
        calibration, self._calibration, events = self._calibration, None, counts.events_of(kind)

        def work() -> ModelRecord:
            return ModelRecord(
                symbol=self.symbol,
                version=version,
                seq=seq,
                ts_ns=ts_ns,
                kind=kind,
                tick=counts.tick / PRICE_SCALE,
                events=events,
                seconds=counts.seconds,
                has_trades=feed.has_trades,
                conflated=feed.conflated,
                table=fit(counts, kind),
                memory=fit_memory(counts) if kind == "memory" else None,
                counts=counts.to_bytes(),
                calibration=calibration,
                latest_ns=self._latest_ns,
            )

        return Fitting(events, work)

    def snapshot(self) -> bytes:
        samples = self._samples[: self._memory[0]["prices"]["samples"]]
        return pack(
            {
                "memory": by_name(EstimatorMemory, self._memory),
                "cells": by_name(WorkingCell, self._used()),
                "samples": samples,
                "observations": by_name(Observation, self._observed()),
                "calibration": self._calibration,
                "latest_ns": self._latest_ns,
                "market": self._market.snapshot(),
            }
        )

    def restore(self, data: bytes) -> None:
        with unpacked(data) as saved:
            self._memory, self._feed = from_names(EstimatorMemory, saved["memory"]), None
            self._cells = from_names(WorkingCell, saved["cells"])
            self._samples[: len(saved["samples"])] = saved["samples"]
            self._calibration, self._latest_ns = saved["calibration"], saved.get("latest_ns", 0)
            seen = from_names(Observation, saved.get("observations") or _NO_OBSERVATIONS)
            self._set_observations(seen, len(seen))
            self._market.restore(saved.get("market"))
        self._reserve_cells(len(self._cells) + 1)
