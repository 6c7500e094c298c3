"""The figures by which a simulated market is held against a real one.

They come from the best quotes and the trades, at the last book of each timestamp that changed
either, on a clock that runs only while the market is open.
"""

import math
from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.records import Floats, Vector

FINE_BINS, BINS_IN_AN_OCTAVE, LOWEST_OCTAVE = 576, 8, -32  # of a histogram of waits or of sizes
RETURN_SECONDS = (1, 10, 60)
RESPONSE_SECONDS = (1, 10)
SIGN_LAGS = (1, 10)
WINDOW_SECONDS = (10, 60)
_FEWEST_SPANS = 4


class Moments(TypedDict):
    count: float
    total: float
    squares: float


class Windows(TypedDict):
    """Stretches of one length. One starts each second, so they overlap."""

    imbalances: Moments  # at the start: the best bid's size less the best ask's, over their sum
    moves: Moments  # ticks
    products: Moments  # of those two
    squared_moves: Moments


class FactSums(TypedDict):
    seconds: float
    stamps: float
    waits: Annotated[Vector[float], FINE_BINS]  # timestamps, by the seconds since the one before
    queues: Annotated[Vector[float], FINE_BINS]  # seconds, by the lots in a best queue
    spread_seconds: float  # ticks times seconds
    traded: float  # lots
    moves: float  # of the mid
    continuations: float  # those in the direction of the one before
    stamps_in_a_second: Moments
    returns: Annotated[Vector[Moments], len(RETURN_SECONDS)]  # ticks
    return_sizes: Moments  # ticks, over 10 s and without their sign
    return_size_products: Moments  # of each with the one before
    signs: Moments  # of each timestamp's net trade
    sign_products: Annotated[Vector[Moments], len(SIGN_LAGS)]
    responses: Annotated[Vector[Moments], len(RESPONSE_SECONDS)]  # ticks, in the trade's direction
    still_responses: Moments  # the longest of those, for trades that left the mid where it was
    windows: Annotated[Vector[Windows], len(WINDOW_SECONDS)]


def facts_of(sums: FactSums) -> dict[str, float]:
    """Those that the data is enough for."""
    seconds, counts, moves = sums["seconds"], sums["stamps_in_a_second"], sums["moves"]
    with np.errstate(all="ignore"):
        facts = {
            "updates_per_s": sums["stamps"] / seconds,
            "median_wait_ms": 1000 * _quantile(sums["waits"], 0.5),
            "burstiness_1s": _variance(counts) / _mean(counts),
            "traded_per_s": sums["traded"] / seconds,
            "mean_spread": sums["spread_seconds"] / seconds,
            "small_queue": _quantile(sums["queues"], 0.1),
            "median_queue": _quantile(sums["queues"], 0.5),
            "large_queue": _quantile(sums["queues"], 0.9),
            "moves_per_s": moves / seconds,
            "eta": sums["continuations"] / (2 * (moves - sums["continuations"])),
        }
        for span, returns in zip(RETURN_SECONDS, sums["returns"], strict=True):
            facts[f"volatility_{span}s"] = np.sqrt(_variance(returns))
        facts["volatility_memory"] = _memory(sums["return_sizes"], sums["return_size_products"])
        for lag, products in zip(SIGN_LAGS, sums["sign_products"], strict=True):
            facts[f"sign_memory_{lag}"] = _memory(sums["signs"], products)
        for span, responses in zip(RESPONSE_SECONDS, sums["responses"], strict=True):
            facts[f"response_{span}s"] = _mean(responses)
        facts[f"still_response_{RESPONSE_SECONDS[-1]}s"] = _mean(sums["still_responses"])
        for span, windows in zip(WINDOW_SECONDS, sums["windows"], strict=True):
            facts[f"imbalance_correlation_{span}s"] = _imbalance_correlation(windows)
        squares = sums["windows"][0]["squared_moves"]
        facts[f"kurtosis_{WINDOW_SECONDS[0]}s"] = _variance(squares) / _mean(squares) ** 2 - 2
    return {name: float(value) for name, value in facts.items() if math.isfinite(value)}


def volatility_of(sums: FactSums) -> float:
    """Ticks over the root of a second, from the longest windows. 0 with too few of them."""
    span, moves = WINDOW_SECONDS[-1], sums["windows"][-1]["moves"]
    if moves["count"] < _FEWEST_SPANS * span:
        return 0.0
    return math.sqrt(moves["squares"] / moves["count"] / span)


def bin_edges() -> Floats:
    """A histogram's bins split each octave evenly."""
    octave, part = np.divmod(np.arange(FINE_BINS + 1), BINS_IN_AN_OCTAVE)
    return np.asarray(2.0 ** (octave + LOWEST_OCTAVE) * (1 + part / BINS_IN_AN_OCTAVE))


def _quantile(histogram: Floats, share: float) -> float:
    """The lower edge of its bin, which is exact for small whole numbers, and within an eighth."""
    below = np.cumsum(histogram)
    return float(bin_edges()[np.searchsorted(below, share * below[-1])]) if below[-1] else math.nan


def _mean(moments: Moments) -> float:
    return moments["total"] / moments["count"]


def _variance(moments: Moments) -> float:
    spread = moments["squares"] / moments["count"] - _mean(moments) ** 2
    return spread if moments["count"] > 2 else math.nan


def _memory(values: Moments, products: Moments) -> float:
    return (_mean(products) - _mean(values) ** 2) / _variance(values)


def _imbalance_correlation(windows: Windows) -> float:
    imbalances, moves = windows["imbalances"], windows["moves"]
    covariance = _mean(windows["products"]) - _mean(imbalances) * _mean(moves)
    return float(covariance / np.sqrt(_variance(imbalances) * _variance(moves)))
