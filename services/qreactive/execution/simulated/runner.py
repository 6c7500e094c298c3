"""Runs our orders in a model's market: what the cost and impact studies share."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import NDArray

from qreactive.analysis.price_moves import fitted
from qreactive.analysis.realism import realism_notes
from qreactive.analysis.simulators import choose_simulator
from qreactive.compiled.records import Floats, Vector, as_row, new
from qreactive.execution.checks import misbehaviour
from qreactive.execution.compiler import CompiledTactic
from qreactive.execution.driver import set_conditions, set_tactic
from qreactive.execution.simulated.signals import (
    HORIZONS,
    Forecaster,
    measure_moves,
    new_forecaster,
)
from qreactive.execution.simulated.venue import Job, Run, run_orders
from qreactive.execution.tactics import NEEDS_MOVES, Now, new_now
from qreactive.messages.advice import DEFAULT_LATENCY, Conditions
from qreactive.messages.arguments import Seconds, plain_fields
from qreactive.messages.cautions import warn
from qreactive.messages.errors import InputError, OptionError
from qreactive.messages.models import ModelRecord, event_size
from qreactive.messages.plans import LARGEST_TRUSTED_SHARE
from qreactive.messages.settings import CANCELLATIONS, Cancellations, require_choice, side_index
from qreactive.model.counts import Counts
from qreactive.model.facts import facts_of
from qreactive.simulator.market import has_memory, new_path
from qreactive.simulator.path import Path
from qreactive.simulator.statistics import check_run
from qreactive.simulator.threads import Progress, share_paths
from qreactive.tuning import tuned

MAX_RUNS = 1_000_000
MAX_QUANTITY = 100_000  # AES
MAX_SLICE_SECONDS = 86_400.0
MAX_IMPACT_COEFFICIENT = 100.0
_LARGEST_SHARE_PAST_THE_BOOK = 0.1  # of our own


@dataclass(frozen=True)
class Setup:
    """What a study was run with."""

    symbol: str
    model: str
    side: str
    slice_seconds: float
    runs: int
    seed: int
    theta: float
    theta_reinit: float
    cancellations: str
    aes_lots: float  # the lots in one AES of the first level
    tick: float | None  # these two turn ticks into basis points
    price: float | None
    notes: list[str]
    latency: float = 0.0  # seconds
    maker_fee: float = 0.0  # ticks
    taker_fee: float = 0.0
    impact_coefficient: float | None = None  # None in the paper's models
    risk_aversion: float = 0.0  # these two steer the advice and the plan
    message_cost: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Options:
    side: str = "buy"
    slice_seconds: Seconds = 600.0
    runs: int = 2000
    theta: float | None = None
    theta_reinit: float | None = None
    cancellations: str = "uniform"
    tick: float | None = None
    price: float | None = None
    seed: int = 0
    threads: int | None = None
    latency: Seconds | None = None  # by default a backtest's, but none in the paper's models
    maker_fee: float = 0.0
    taker_fee: float = 0.0
    impact_coefficient: float | None = None
    risk_aversion: float = 0.0
    message_cost: float = 0.0

    def __post_init__(self) -> None:
        vars(self).update(plain_fields(self))
        require_choice("cancellations", self.cancellations, CANCELLATIONS)
        if not 2 <= self.runs <= MAX_RUNS:
            raise OptionError(f"runs must be 2 to {MAX_RUNS:,}, not {self.runs}")
        if not 1e-3 <= self.slice_seconds <= MAX_SLICE_SECONDS:
            raise OptionError(
                f"a slice must last 0.001 to {MAX_SLICE_SECONDS:g} s, not {self.slice_seconds}"
            )
        check_run(self.slice_seconds, self.runs, self.seed)
        dislikes = self.risk_aversion, self.message_cost
        Conditions(self.latency or 0.0, self.maker_fee, self.taker_fee, *dislikes).checked()
        if not 0 <= (self.impact_coefficient or 0.0) <= MAX_IMPACT_COEFFICIENT:
            raise OptionError(
                f"impact_coefficient must be 0 to {MAX_IMPACT_COEFFICIENT:g}, not "
                f"{self.impact_coefficient}. Published ones lie between 0.5 and 1"
            )


class OrderRunner:
    """Executes orders in one model's market. Run n starts from the same book for every tactic."""

    def __init__(self, model: ModelRecord, options: Options) -> None:
        self._model, threads = fitted(model), options.threads
        side = ("buy", "sell")[side_index(options.side)]
        if not model.has_trades:
            raise InputError(
                f"{model.symbol!r} came without trades, so no limit order would ever be filled; "
                "replay its books together with its trades"
            )
        counts = Counts.from_bytes(model.counts) if model.counts else None
        tick, price = _price_scale(model, counts, options.tick, options.price)
        coefficient, thetas = options.impact_coefficient, (options.theta, options.theta_reinit)
        simulator = choose_simulator(model, *thetas, threads, coefficient)
        self.chains, self._threads, moves = simulator.chains, threads, simulator.moves
        latency = 0.0
        if has_memory(self.chains):
            latency = DEFAULT_LATENCY
            coefficient = tuned()["impact_coefficient"] if coefficient is None else coefficient
        self._lots_a_second = facts_of(counts.facts[0]).get("traded_per_s") if counts else None
        self.setup = Setup(
            symbol=model.symbol,
            model=simulator.kind,
            side=side,
            slice_seconds=float(options.slice_seconds),
            runs=options.runs,
            seed=options.seed,
            theta=moves.theta,
            theta_reinit=moves.theta_reinit,
            cancellations=options.cancellations,
            aes_lots=event_size(model),
            tick=tick,
            price=price,
            notes=simulator.notes + (realism_notes(counts, self.chains) if counts else []),
            latency=float(latency if options.latency is None else options.latency),
            maker_fee=float(options.maker_fee),
            taker_fee=float(options.taker_fee),
            impact_coefficient=coefficient,
            risk_aversion=float(options.risk_aversion),
            message_cost=float(options.message_cost),
        )
        warn(*self.setup.notes)
        if self.setup.latency >= self.setup.slice_seconds:
            self._note("The latency is as long as a slice, so each is all taken at its deadline.")
        self.sign = 1 if side == "buy" else -1
        self.units_in_aes = self.setup.aes_lots / float(self.chains[0]["unit"][0])

    @cached_property
    def _forecasters(self) -> Vector[Forecaster]:
        rule = cast(Cancellations, self.setup.cancellations)
        forecasters = new_forecaster(self._model, has_memory(self.chains), rule)
        set_conditions(forecasters["consultation"], Conditions.of(self.setup))
        return forecasters

    @cached_property
    def _forecasters_of_moves(self) -> Vector[Forecaster]:
        forecasters = self._forecasters.copy()
        measure_moves(self.chains, new_path(self.chains), forecasters)
        return forecasters

    def forecasters_for(self, needs: int) -> Vector[Forecaster]:
        if needs & NEEDS_MOVES:
            return self._forecasters_of_moves
        return self._forecasters if needs else new(Forecaster)

    def new_jobs(self, count: int) -> tuple[Vector[Path], Vector[Job], Vector[Now]]:
        setup, jobs, nows = self.setup, new(Job, count), new_now(HORIZONS, count)
        jobs["side"], jobs["seed"], nows["aes"] = (
            side_index(setup.side),
            setup.seed,
            self.units_in_aes,
        )
        jobs["slice_seconds"], jobs["latency"] = setup.slice_seconds, setup.latency
        return new_path(self.chains, setup.cancellations, count), jobs, nows

    def units(self, quantity: float) -> int:
        """A quantity in AES, in the model's own whole units."""
        units = round(quantity * self.units_in_aes)
        if not self.chains[0]["sized"] and units != quantity:
            raise OptionError(
                f"every order in Model {self.setup.model} is a whole number of AES, "
                f"so the quantity cannot be {quantity}"
            )
        return max(units, 1)

    def execute(
        self,
        tactic: CompiledTactic,
        slices: NDArray[np.int64],
        marks: Floats,
        progress: Progress | None = None,
    ) -> tuple[Vector[Run], Floats]:
        """Each run, and [run, mark]: the mid in ticks at each of those times."""
        setup = self.setup
        runs, mids = new(Run, setup.runs), np.zeros((setup.runs, len(marks)))

        forecasters = self.forecasters_for(tactic.needs_predictions)

        def work(first: int, stop: int) -> None:
            markets, jobs, nows = self.new_jobs(1)
            set_tactic(jobs, tactic)
            jobs["first_run"], results = first, (as_row(runs[first:stop]), mids[None, first:stop])
            run_orders(
                self.chains, markets, jobs, forecasters.copy(), nows, slices, marks, *results
            )
            if jobs[0]["fault"]["kind"]:
                place = f"{nows['seconds'][0]:.3f} s into slice {nows['slice'][0]}"
                raise OptionError(f"{place}, {misbehaviour(tactic, jobs[0]['fault'], nows)}")

        share_paths(work, setup.runs, self._threads, progress)
        return runs, mids

    def volume_share(self, units: int, seconds: float, runs: Vector[Run]) -> float | None:
        """An order against what the market trades in that time: in the data, or else in `runs`."""
        usual = (self._lots_a_second or 0.0) * seconds or float(runs["others_lots"].mean())
        return units * float(self.chains[0]["unit"][0]) / usual if usual > 0 else None

    def warn_of_size(self, subject: str, share: float | None) -> bool:
        """Returns whether it did."""
        if share is not None and share <= LARGEST_TRUSTED_SHARE:
            return False
        self._note(
            f"{subject} is {share_in_words(share)}. Above {LARGEST_TRUSTED_SHARE:.0%} no model of "
            "impact can be trusted, and nor can these figures. Trade less, or for longer."
        )
        return True

    def warn_of_depth(self, subject: str, runs: Vector[Run]) -> None:
        share = runs["past_the_book"].sum() / runs["executed"].sum()
        if share > _LARGEST_SHARE_PAST_THE_BOOK:
            self._note(
                f"{subject} takes {share:.0%} of its volume beyond the five levels of the book, "
                "where the prices are assumed and not seen. Send smaller market orders."
            )

    def _note(self, text: str) -> None:
        self.setup.notes.append(text)
        warn(text)

    def basis_points(self, ticks: Floats, above_arrival: Floats | float = 0.0) -> Floats | None:
        """As a share of a price that lies so many ticks above the arrival price."""
        tick, price = self.setup.tick, self.setup.price
        if tick is None or price is None:
            return None
        base = price + above_arrival * tick
        return ticks * tick / base * 1e4 if np.all(base > 0) else None


def share_in_words(share: float | None) -> str:
    size = "more than"
    if share is not None:
        size = f"{share:,.1f} times" if share >= 2 else f"{float(f'{100 * share:.3g}'):g}% of"
    return f"{size} what the market trades in that time"


def check_lots(lots: float, aes: float) -> None:
    if not 0 < lots <= MAX_QUANTITY * aes:
        raise OptionError(f"lots must be above 0 and at most {MAX_QUANTITY * aes:,.0f}, not {lots}")


def check_quantity(quantity: float) -> None:
    if not 0 < quantity <= MAX_QUANTITY:
        raise OptionError(
            f"a quantity is in AES, above 0 and at most {MAX_QUANTITY:,}, not {quantity}"
        )


def _price_scale(
    model: ModelRecord, counts: Counts | None, tick: float | None, price: float | None
) -> tuple[float | None, float | None]:
    for name, value in (("tick", tick), ("price", price)):
        if value is not None and not 0 < value < math.inf:
            raise OptionError(f"{name} must be a positive number, not {value}")
    known_tick = tick or model.tick or None
    known_price = price or (counts.mid if counts and counts.mid > 0 else None)
    if (tick or price) and not (known_tick and known_price):
        raise OptionError("for basis points, give both the tick and the price")
    return known_tick, known_price
