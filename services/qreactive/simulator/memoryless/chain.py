"""Lays an intensity table out for the kernels."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.kernels import kernel
from qreactive.compiled.records import Floats, Vector, new
from qreactive.matching.rules import queue_rule
from qreactive.messages.errors import OptionError
from qreactive.messages.events import CANCEL, LIMIT, MARKET
from qreactive.messages.models import IntensityTable, SizeLaws
from qreactive.messages.updates import DEPTH
from qreactive.model.birth_death import birth_death_law
from qreactive.model.intensities import MAX_ROWS, MAX_SIZED_ROWS, level_rates, opposite_context
from qreactive.simulator.memoryless.book import start_path
from qreactive.simulator.memoryless.engine import advance
from qreactive.simulator.memoryless.state import (
    ANY_LIMIT,
    BOOKS,
    BOUND,
    GUESS_BITS,
    ROWS,
    Chain,
    Market,
)
from qreactive.simulator.random import seed_path

_CANDIDATES_IN_A_REFRESH = 18  # what it costs to leave a band
_SIZED_EVENTS_THAT_LEAVE_A_ROW = 0.2  # roughly; it bears on speed alone
_UNBOUNDED = 2**62
_EVENTS_BETWEEN_BOOKS = 400
_BOOKS_IN_A_RUN = 256


def build_chain(
    table: IntensityTable, theta: float = 0.0, theta_reinit: float = 0.0
) -> Vector[Chain]:
    """With theta 0 the reference price never moves, as in Models I and II."""
    for name, chance in (("theta", theta), ("theta_reinit", theta_reinit)):
        if not 0 <= chance <= 1:
            raise OptionError(f"{name} must be 0 to 1, not {chance}")
    chains = new(Chain)
    chain, levels = chains[0], len(table.rates)
    rows = len(table.sizes.row_tops) if table.sizes else ROWS
    chain["levels"] = levels
    chain["unit"][:levels] = table.aes
    volumes = np.array(table.sizes.row_tops) if table.sizes else np.arange(rows) * table.aes[0]
    if table.sizes:
        _lay_out_sizes(chain, table.sizes)
    shuffle = np.random.Generator(np.random.PCG64(0)).random
    all_rates = [level_rates(table, level, rows) for level in range(levels)]
    busiest = sum(2 * rates.sum(axis=2).max() for rates in all_rates)
    chain["rate_unit"] = max(busiest, 1e-100) * 2.0**-62
    for level, rates in enumerate(all_rates):
        if len(rates) == 4:
            chain["context"][level, :rows] = opposite_context(volumes, table.small, table.usual)
        elif len(rates) == 2:
            chain["context"][level, 1:] = 1
        whole = np.array(table.sizes.whole[level]) if table.sizes else np.zeros((rows, 3))
        draws = _even_draws(table, level, _averaged(rates, chain["books"][:, 0]))
        rows_of_draws = np.searchsorted(chain["row_tops"], draws) if table.sizes else draws
        _lay_out_rates(chain, level, rates, whole, rows_of_draws)
        for side in range(2):
            chain["books"][:, 2 * level + side] = draws[np.argsort(shuffle(BOOKS))]
    if not table.sizes and any(len(rates) > 1 for rates in table.rates):
        # Model II's queues depend on each other, so its books come from running it.
        spacing = _EVENTS_BETWEEN_BOOKS / typical_rate(chains)
        _sample_books(chains, new_market(), spacing)
    chain["theta"], chain["theta_reinit"] = theta, theta_reinit
    chain["rate"] = typical_rate(chains)
    return chains


def new_market(cancellations: str = "uniform") -> Vector[Market]:
    markets = new(Market)
    markets[0]["cancellations"] = queue_rule(cancellations, knows_sizes=False)
    return markets


def typical_rate(chains: Vector[Chain]) -> float:
    """Events a second, roughly: what a second of simulation costs."""
    chain, total = chains[0], 0.0
    for level in range(chain["levels"]):
        volumes = chain["books"][:256, 2 * level]
        rows = np.searchsorted(chain["row_tops"], volumes) if chain["sized"] else volumes
        context = (chain["context"][level].max() + 1) // 2  # the usual one
        rates = _cells(chain)[level, context, rows.clip(1, ROWS - 1), ANY_LIMIT]
        total += 2 * float(rates.mean() * chain["rate_unit"])
    return max(total, 1e-9)


def _lay_out_rates(
    chain: Chain, level: int, rates: Floats, whole: Floats, rows_of_draws: NDArray[np.int64]
) -> None:
    contexts, rows, _ = rates.shape
    cells = _cells(chain)[level, :contexts, :rows]
    taking = (rates * whole)[..., [MARKET, CANCEL]]
    outcomes = [taking, rates[..., [MARKET, CANCEL]] - taking, rates[..., [LIMIT]]]
    cells[..., :BOUND] = np.cumsum(np.concatenate(outcomes, axis=2), axis=2) / chain["rate_unit"]
    tops = chain["row_tops"][:rows].tolist() if chain["sized"] else range(rows)
    # A band ends where the first queue's class does, since that is the opposite one's context.
    classes = np.flatnonzero(np.diff(chain["context"][0, : 0 if level else rows])) + 1
    ends = sorted({0, 1, min(MAX_ROWS, rows), rows, *classes})
    totals = cells[..., ANY_LIMIT].mean(axis=0) * chain["rate_unit"]
    # A path may start anywhere, so a row that is never drawn still gets some time.
    time = (np.bincount(rows_of_draws.clip(max=rows - 1), minlength=rows) + 0.1) / BOOKS
    leaving = time * 2 * rates[..., LIMIT].mean(axis=0)  # as often down as up
    if chain["sized"]:
        leaving = time * totals * _SIZED_EVENTS_THAT_LEAVE_A_ROW
    bands = (band for pair in pairwise(ends) for band in _bands(*pair, totals, time, leaving))
    for first, end in bands:
        lowest = tops[first - 1] + 1 if first else 0
        chain["band_lowest"][level, first:end] = lowest
        chain["band_width"][level, first:end] = max(tops[end - 1] - lowest, 0)
        cells[:, first:end, BOUND] = cells[:, first:end, ANY_LIMIT].max(axis=1, keepdims=True)


def _bands(
    first: int, end: int, totals: Floats, time: Floats, crossing: Floats
) -> list[tuple[int, int]]:
    """Cuts a stretch of rows wherever tighter bounds save more than crossing the cut costs."""
    rates, share = totals[first:end], time[first:end]
    below = np.maximum.accumulate(rates) * np.cumsum(share)
    above = (np.maximum.accumulate(rates[::-1]) * np.cumsum(share[::-1]))[::-1]
    costs = below[:-1] + above[1:] + _CANDIDATES_IN_A_REFRESH * crossing[first : end - 1]
    if not len(costs) or costs.min() > 0.99 * below[-1] - 1e-12:
        return [(first, end)]
    cut = first + 1 + int(costs.argmin())
    return _bands(first, cut, totals, time, crossing) + _bands(cut, end, totals, time, crossing)


def _cells(chain: Chain) -> NDArray[np.uint64]:
    return np.moveaxis(np.asarray(chain["rates"]).reshape(-1, DEPTH, 4, ROWS), 0, -1)


def _lay_out_sizes(chain: Chain, sizes: SizeLaws) -> None:
    levels, rows = len(sizes.whole), len(sizes.row_tops)
    chain["sized"], chain["unit"][:] = True, sizes.lot
    chain["largest_order"] = max(int(sizes.row_tops[-1] / sizes.lot), 1)
    chain["row_tops"][:] = _UNBOUNDED
    chain["row_tops"][: rows - 1] = np.floor(np.array(sizes.row_tops[:-1]) / sizes.lot + 1e-6)
    steps = 1 << GUESS_BITS
    lowest = np.outer(2.0 ** np.arange(-1, 63), 1 + np.arange(steps) / steps).ravel()
    guesses = np.searchsorted(chain["row_tops"], np.ceil(lowest - 0.5))
    chain["row_guess"][:] = guesses.clip(max=rows - 1)
    lots = np.round(np.array(sizes.partial) / sizes.lot).clip(1)[:, :, [MARKET, CANCEL, LIMIT]]
    changes = chain["changes"].reshape(DEPTH, MAX_SIZED_ROWS, 4, -1)
    changes[:levels, :rows, :3] = lots * np.array([-1, -1, 1])[:, None]


def _averaged(rates: Floats, first_queues: NDArray[np.int64]) -> Floats:
    """Over the contexts. The second queue may drain only while the first is empty."""
    if len(rates) != 2:
        return np.asarray(rates[-3:].mean(axis=0))
    empty = np.mean(first_queues == 0)
    return np.asarray(empty * rates[0] + (1 - empty) * rates[1])


def _even_draws(table: IntensityTable, level: int, rates: Floats) -> NDArray[np.int64]:
    """Evenly spaced quantiles of a queue's law: with real sizes, the law that was observed."""
    shares = (np.arange(BOOKS) + 0.5) / BOOKS
    if not table.sizes:
        law = birth_death_law(rates)
        return np.searchsorted(np.cumsum(law), shares).astype(np.int64)
    below = np.cumsum(table.sizes.occupation[level])
    lots = np.interp(shares * below[-1], below, table.sizes.row_tops) / table.sizes.lot
    return np.asarray(np.ceil(lots), np.int64)


@kernel
def _sample_books(chains: Vector[Chain], markets: Vector[Market], spacing: float) -> None:
    """Short runs from the books that independent queues would have."""
    chain, market = chains[0], markets[0]
    seed_path(market, 0, 0)
    for index in range(BOOKS):
        if index % _BOOKS_IN_A_RUN == 0:
            start_path(chain, market)
            advance(chain, market, 32 * spacing, 0)
        advance(chain, market, market["time"] + spacing, 0)
        for queue in range(2 * chain["levels"]):
            chain["books"][index, queue] = market["volume"][queue]
