"""Calibrates Model III's theta and theta_reinit to a ten-minute volatility and to eta."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qreactive.analysis.surfaces import PriceGauge, Surfaces
from qreactive.compiled.records import Floats
from qreactive.messages.errors import InputError, OptionError
from qreactive.messages.models import IntensityTable, ModelRecord, is_fitted
from qreactive.model.counts import SAMPLE_SECONDS, VOLATILITY_SECONDS, Counts
from qreactive.model.intensities import PAPER_THETA, PAPER_THETA_REINIT

_THETAS = (0.002, 0.02, 0.1, 0.35, 1.0)
_THETA_REINITS = (0.0, 0.3, 0.65, 1.0)
_COARSE_EVENTS = 1e6
_REFINING_EVENTS = (2e6, 4e6, 8e6, 16e6)
_FINAL_EVENTS = 8e6
_VOLATILITY_WEIGHT = 3.0  # where both cannot be met, costs depend more on the volatility
_FLOORS = np.array([0.01, 0.05])  # added before a logarithm, since either may be 0
_TOLERANCE = 0.07
_FEWEST_MOVES = 10
_ENOUGH_MOVES = 200
_ENOUGH_WINDOWS = 15


@dataclass(frozen=True)
class Moves:
    theta: float
    theta_reinit: float
    notes: list[str] = field(default_factory=list)
    volatility_ticks: float | None = None  # what the model then gives, if it was calibrated
    eta: float | None = None


def choose_moves(
    model: ModelRecord,
    theta: float | None = None,
    theta_reinit: float | None = None,
    *,
    threads: int | None = None,
) -> Moves:
    """Keeps what is given, and calibrates the rest to the market that the model has seen."""
    table = table_of(model)
    _check_chances(theta, theta_reinit)
    if theta is not None and theta_reinit is not None:
        return Moves(theta, theta_reinit)
    if theta == 0:
        return Moves(0.0, 0.0)
    if model.counts is None:
        return _as_in_the_paper(theta, theta_reinit, "A table has no prices to calibrate to")
    counts = Counts.from_bytes(model.counts)
    volatility, eta = counts.volatility_ticks, counts.eta
    moves = counts.total["continuations"] + counts.total["alternations"]
    if not volatility or eta is None or moves < _FEWEST_MOVES:
        cause = (
            f"The data is too short to calibrate to, with {counts.seconds / 60:,.0f} minutes and "
            f"{counts.total['moves']:.0f} price moves (it takes over ten minutes without a break, "
            f"and over {_FEWEST_MOVES} moves)"
        )
        return _as_in_the_paper(theta, theta_reinit, cause)
    found = calibrate(
        table, volatility, eta, theta=theta, theta_reinit=theta_reinit, threads=threads
    )
    return replace(found, notes=_short_data_notes(counts, eta) + found.notes)


def calibrate(
    table: IntensityTable,
    volatility_ticks: float,
    eta: float,
    *,
    theta: float | None = None,
    theta_reinit: float | None = None,
    threads: int | None = None,
) -> Moves:
    """Coarse surfaces give the slopes, and ever longer runs at the best guess correct the level."""
    if not (0 < volatility_ticks < math.inf and 0 <= eta < math.inf):
        raise OptionError(
            f"the volatility must be above 0 and eta at least 0, not {volatility_ticks} and {eta}"
        )
    _check_chances(theta, theta_reinit)
    gauge = PriceGauge(table, threads)
    coarse = gauge.surfaces(
        _THETAS if theta is None else [theta],
        _THETA_REINITS if theta_reinit is None else [theta_reinit],
        _COARSE_EVENTS,
    )
    thetas, reinits, smooth = _interpolated(coarse)
    target, weights = _logs(volatility_ticks, eta), np.array([_VOLATILITY_WEIGHT, 1.0])
    offset = np.zeros(2)
    for events in (*_REFINING_EVENTS, _FINAL_EVENTS):
        misses = (((smooth + offset - target) * weights) ** 2).sum(axis=2)
        row, column = np.unravel_index(np.argmin(misses), misses.shape)
        reached = gauge.measure(thetas[row], reinits[column], events)
        offset = _logs(*reached) - smooth[row, column]
    notes = []
    # Away from the edges of the grid, a small miss is only the noise of the runs.
    is_interior = 0 < row < len(thetas) - 1 and 0 < column < len(reinits) - 1
    if np.abs(_logs(*reached) - target).max() > _TOLERANCE * (2 if is_interior else 1):
        held = "" if theta is None and theta_reinit is None else " with the value that was given"
        notes.append(
            f"A volatility of {volatility_ticks:.3g} ticks with eta {eta:.2f} is out of the "
            f"model's reach{held}. The nearest is {reached[0]:.3g} ticks with "
            + ("a price that never turns." if math.isnan(reached[1]) else f"eta {reached[1]:.2f}.")
        )
    eta_reached = None if math.isnan(reached[1]) else reached[1]
    return Moves(thetas[row], reinits[column], notes, reached[0], eta_reached)


def mechanical_volatility(table: IntensityTable, threads: int | None = None) -> float:
    """The most that the order flow alone can give, in ticks: theta 1, and no redraws."""
    return PriceGauge(table, threads).measure(1.0, 0.0, _FINAL_EVENTS)[0]


def fitted(model: ModelRecord) -> ModelRecord:
    if not isinstance(model, ModelRecord):
        raise OptionError(f"a model is what qreactive.load_model returns, not {model!r:.60}")
    if not is_fitted(model):
        raise InputError(
            f"the model of {model.symbol!r} has no intensities yet, after {model.events:.0f} "
            "events; replay more data"
        )
    return model


def table_of(model: ModelRecord) -> IntensityTable:
    if (table := fitted(model).table) is None:
        raise InputError(
            f"the paper's models need events within a tick of the mid, and {model.symbol!r} has "
            "had too few; its spread is too wide for them. Try a multiple of the tick as --tick"
        )
    return table


def _check_chances(theta: float | None, theta_reinit: float | None) -> None:
    for name, chance in (("theta", theta), ("theta_reinit", theta_reinit)):
        if chance is not None and not 0 <= chance <= 1:
            raise OptionError(f"{name} must be 0 to 1, not {chance}")


def _as_in_the_paper(theta: float | None, theta_reinit: float | None, cause: str) -> Moves:
    taken = [f"theta {PAPER_THETA}"] * (theta is None)
    taken += [f"theta_reinit {PAPER_THETA_REINIT}"] * (theta_reinit is None)
    return Moves(
        PAPER_THETA if theta is None else theta,
        PAPER_THETA_REINIT if theta_reinit is None else theta_reinit,
        [f"{cause}, so this uses the paper's {' and '.join(taken)} for France Telecom."],
    )


def _short_data_notes(counts: Counts, eta: float) -> list[str]:
    notes = []
    windows = counts.total["returns"] * SAMPLE_SECONDS / VOLATILITY_SECONDS
    if windows < _ENOUGH_WINDOWS:
        # The error of a random walk's volatility, from windows that overlap.
        error = math.sqrt(1 / (3 * max(windows, 2 / 3)))
        notes.append(
            f"The data is short: its volatility rests on {max(windows, 1):.0f} independent "
            f"ten-minute windows, so its standard error is about {error:.0%}."
        )
    if counts.total["moves"] < _ENOUGH_MOVES:
        error = math.sqrt(max(eta, 0.05) * (eta + 0.5) / counts.total["alternations"])
        notes.append(
            f"The data is short: its eta of {eta:.2f} rests on {counts.total['moves']:.0f} price "
            f"moves, so its standard error is about {error:.2f}."
        )
    return notes


def _logs(volatility: float | Floats, eta: float | Floats) -> Floats:
    return np.asarray(np.log(np.stack([volatility, np.nan_to_num(eta)], axis=-1) + _FLOORS))


def _interpolated(coarse: Surfaces) -> tuple[list[float], list[float], Floats]:
    thetas, reinits = coarse.thetas, coarse.theta_reinits
    smooth = _logs(coarse.volatility_ticks, coarse.eta)
    if len(thetas) > 1:
        thetas = [float(f"{theta:.3g}") for theta in np.geomspace(thetas[0], thetas[-1], 1000)]
        smooth = _along(0, np.log(thetas), np.log(coarse.thetas), smooth)
    if len(reinits) > 1:
        reinits = (np.arange(201) / 200).tolist()
        smooth = _along(1, reinits, coarse.theta_reinits, smooth)
    return thetas, reinits, smooth


def _along(
    axis: int, fine: Floats | Sequence[float], coarse: Floats | Sequence[float], values: Floats
) -> Floats:
    return np.apply_along_axis(lambda line: np.interp(fine, coarse, line), axis, values)
