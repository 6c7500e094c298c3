"""Fits the simulated market's news to the real market's facts, by simulating it a few times."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from qreactive.compiled.kernels import kernel
from qreactive.compiled.records import Floats, Vector, new
from qreactive.messages.models import MemoryModel
from qreactive.messages.updates import ASK, BID
from qreactive.model.facts import WINDOW_SECONDS, FactSums, facts_of
from qreactive.model.memory.classes import OUTCOMES
from qreactive.model.memory.state import REGIME_STEP_SECONDS, REGIMES, mirror
from qreactive.model.memory.top import twice_mid_of
from qreactive.simulator.memory.bundles import FIRST_LEAN_ROW, LEANS, STRONGEST_LEAN
from qreactive.simulator.memory.chain import sample_moments
from qreactive.simulator.memory.engine import advance_all
from qreactive.simulator.memory.starts import start_path
from qreactive.simulator.memory.state import MOMENTS, SHOCKS, SPELLS, MemoryChain, MemoryMarket
from qreactive.simulator.random import seed_path
from qreactive.tuning import tuned

_WINDOW, _SAMPLES_IN_A_WINDOW = WINDOW_SECONDS[0], 2
_MOST_PATHS, _PATH_SECONDS, _MOST_SECONDS = 60, 300.0, 60_000.0
_ROUNDS = 4
# How the simulated facts answer, roughly. They only size the fit's steps.
_CORRELATION_FOR_ROOT_OF_PULL, _MEMORY_FOR_LOG_VARIANCE = -0.35, 0.4
_LEANS_IN_A_MOVE = 4  # where a move is the volatility over one window, and at least a tick
_STRONGEST_TILT = 2.0  # log odds
_SCALES = 8  # of a piece of news


class _Found(NamedTuple):
    correlation: float  # of the imbalance with the next move
    volatility_memory: float
    seconds: float  # that these rest on


def add_news(chains: Vector[MemoryChain], model: MemoryModel, real: FactSums) -> None:
    """The hidden price gets the real volatility. Its pull on the order flow is set to match the
    imbalance's correlation with the next move, and the spells to match how volatility clusters."""
    markets, facts = new(MemoryMarket, _MOST_PATHS), facts_of(real)
    without = _measure(chains, markets, True)
    wanted = _likely_correlation(real, without.correlation)
    missing = facts.get("volatility_memory", 0.0) - without.volatility_memory
    variance = max(missing, 0.0) / _MEMORY_FOR_LOG_VARIANCE
    _set_news(chains[0], model, min(math.sqrt(variance), tuned()["widest_spells"]))
    root, found = 0.0, without
    for done in range(_ROUNDS + 1):
        # Later steps are shorter, so that the noise of the rounds averages out.
        error = (wanted - found.correlation) * _trust(found.seconds) / max((1 + done) / 2, 1)
        root += error / _CORRELATION_FOR_ROOT_OF_PULL
        root = min(max(root, 0.0), math.sqrt(tuned()["strongest_pull"]))
        _set_pull(chains[0], root**2)
        found = _measure(chains, markets, False) if done < _ROUNDS else found
    sample_moments(chains, markets)
    _balance_moments(chains[0])


def _trust(seconds: float) -> float:
    """The weight of a correlation that was measured over so long, against what was believed."""
    windows = seconds / _WINDOW
    return windows / (windows + float(tuned()["real_correlation"][1]) ** -2)


def _likely_correlation(real: FactSums, without_news: float) -> float:
    believed = tuned()["real_correlation"][0] * without_news
    seen = facts_of(real).get(f"imbalance_correlation_{_WINDOW}s", believed)
    return believed + (seen - believed) * _trust(real["windows"][0]["moves"]["count"])


def _set_news(chain: MemoryChain, model: MemoryModel, spell_deviation: float) -> None:
    """News is larger in a busy spell, and a little larger in a busy regime."""
    news, paces = chain["news"], np.exp(spell_deviation * _normal(SPELLS))
    paces /= paces.mean()
    news["slowness"][:] = 1 / paces
    news["spell_ends"] = -math.expm1(-REGIME_STEP_SECONDS / tuned()["spell_seconds"])
    shocks = np.outer(_normal(SHOCKS // _SCALES), np.exp(tuned()["news_tails"] * _normal(_SCALES)))
    news["shocks"][:] = shocks.ravel() / shocks.std()
    time_in = [sum(model.regimes.get(regime, {}).values()) for regime in range(REGIMES)]
    activity = 2 ** (np.arange(REGIMES) / 2 * tuned()["news_power"])
    mean_square = np.average(activity**2, weights=time_in) * np.mean(paces**2)
    news["sizes"][:] = chain["volatility"] * activity * math.sqrt(REGIME_STEP_SECONDS / mean_square)
    news["leans_in_a_tick"] = _LEANS_IN_A_MOVE / max(chain["volatility"] * math.sqrt(_WINDOW), 1.0)


def _set_pull(chain: MemoryChain, pull: float) -> None:
    """`pull` is the tilt in log odds when the hidden price is one usual move from the mid."""
    # Leaning towards the near side: it is emptied more and improved less, and the far side the
    # reverse. Joins and partial cancellations are left alone, so the queues do not give it away.
    near = np.array([0, -1, 0, 1, tuned()["part_trade_lean"], 1, 0, 0])
    moves = np.arange(-STRONGEST_LEAN, STRONGEST_LEAN + 1) / _LEANS_IN_A_MOVE
    tilts = (pull * moves).clip(-_STRONGEST_TILT, _STRONGEST_TILT)
    by_flow = chain["weights"][FIRST_LEAN_ROW:].reshape(-1, LEANS, OUTCOMES)
    by_flow[:] = by_flow[:, [STRONGEST_LEAN]] * np.exp(np.outer(tilts, np.r_[near, -near]))


def _normal(count: int) -> Floats:
    return np.array([NormalDist().inv_cdf((each + 0.5) / count) for each in range(count)])


def _balance_moments(chain: MemoryChain) -> None:
    """Each second start mirrors the one before, or the starts together would have a drift."""
    for index in range(1, MOMENTS, 2):
        moment, other = chain["moments"][index], chain["moments"][index - 1]
        spread = other["top"]["price"][ASK, 0]
        moment["top"]["price"][:] = other["top"]["price"][::-1] + np.array([[-spread], [spread]])
        moment["top"]["size"][:] = other["top"]["size"][::-1]
        moment["memory"], moment["hidden_price"] = other["memory"], -other["hidden_price"]
        mirror(moment["memory"])


def _measure(chains: Vector[MemoryChain], markets: Vector[MemoryMarket], starts: bool) -> _Found:
    """Unless it `starts` them, the paths carry on from the last round."""
    seconds = min(tuned()["news_effort"] / chains[0]["rate"], _MOST_SECONDS)
    paths = min(max(int(seconds / _PATH_SECONDS), 1), _MOST_PATHS)
    windows = max(int(seconds / paths / _WINDOW), 4)
    mids, imbalances = np.empty((2, paths, windows * _SAMPLES_IN_A_WINDOW))
    _sample(chains, markets[:paths], starts, mids, imbalances)
    lag = _SAMPLES_IN_A_WINDOW
    moves = mids[:, lag:] - mids[:, :-lag]
    memory = _correlation(abs(moves[:, lag:]), abs(moves[:, :-lag]))
    return _Found(_correlation(imbalances[:, :-lag], moves), memory, paths * windows * _WINDOW)


def _correlation(first: Floats, second: Floats) -> float:
    scale = first.std() * second.std()
    return float(np.mean((first - first.mean()) * second) / scale) if scale else 0.0


@kernel
def _sample(
    chains: Vector[MemoryChain],
    markets: Vector[MemoryMarket],
    starts: bool,
    mids: Floats,
    imbalances: Floats,
) -> None:
    for path in range(len(markets) if starts else 0):
        seed_path(markets[path], 4, path)
        start_path(chains[0], markets[path])
    for sample in range(mids.shape[1]):
        advance_all(chains[0], markets, markets[0]["time"] + _WINDOW / _SAMPLES_IN_A_WINDOW)
        for path, market in enumerate(markets):
            bid, ask = market["top"]["size"][BID, 0], market["top"]["size"][ASK, 0]
            mids[path, sample] = twice_mid_of(market["top"]) / 2
            imbalances[path, sample] = (bid - ask) / (bid + ask)
