"""`now` as a vector of numbers, and the numbered actions as those of a tactic."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qreactive.compiled.records import Floats
from qreactive.execution.checks import MOST_ACTIONS
from qreactive.execution.environment.episodes import Episodes
from qreactive.execution.tactics import CANCEL, POST, TAKE, WAIT
from qreactive.messages.errors import OptionError

ACTIONS = ("wait", "take", "cancel", "join", "improve", "behind")
LARGEST = 1e6  # of an observation's numbers

_KINDS = np.array([WAIT, TAKE, CANCEL, POST, POST, POST])
_TICKS = np.array([0, 0, 0, 0, 1, -1])  # from the best price on our side
_OLDEST_TRADE = 60.0  # seconds


def observed(episodes: Episodes, with_advice: bool) -> dict[str, Floats]:
    """[slot] or [slot, place]. Prices are ticks from the mid, and sizes are in AES."""
    nows, horizons = episodes.nows, episodes.horizons
    mid, aes, size = nows["mid"][:, None], nows["aes"][:, None], nows["quantity"]
    columns = {
        "time_left": nows["seconds_left"] / (nows["seconds"] + nows["seconds_left"]),
        "remaining": nows["remaining"] / size,
        "resting": nows["resting"] / size,
        "price": (nows["price"] - nows["mid"]) * (nows["resting"] > 0),
        "ahead": nows["ahead"] / nows["aes"],
        "moved": nows["mid"] - nows["start_mid"],
        "sign": nows["sign"],
        "time_of_day": nows["time_of_day"] / 86_400,
    }
    for side in ("near", "far"):
        columns[f"{side}_prices"] = (nows[f"{side}_prices"] - mid) * (nows[f"{side}_sizes"] > 0)
        columns[f"{side}_sizes"] = nows[f"{side}_sizes"] / aes
    columns["trade_sizes"] = nows["trade_sizes"] / aes
    columns["trade_ages"] = np.minimum(nows["trade_ages"], _OLDEST_TRADE)
    columns |= {name: nows[name] for name in ("p_up", "p_fill")}
    for name in ("p_fill_within", "expected_move", "volatility"):
        columns[name] = nows[name][:, :horizons]
    if with_advice:
        columns["advice_take"], columns["advice_post"] = (nows["advice"] == a for a in (TAKE, POST))
        columns["advice_price"] = (nows["advice_price"] - nows["mid"]) * columns["advice_post"]
        columns["expected_cost"] = nows["expected_cost"]
    return columns | {
        f"input_{name}": nows["inputs"][:, at] for at, name in enumerate(episodes.inputs)
    }


def names_of(columns: dict[str, Floats]) -> list[str]:
    return [
        name if column.ndim == 1 else f"{name}[{place}]"
        for name, column in columns.items()
        for place in range(column[0].size)
    ]


def as_vectors(columns: dict[str, Floats]) -> NDArray[np.float32]:
    """What is not known is 0."""
    vectors = np.column_stack([*columns.values()]).clip(-LARGEST, LARGEST).astype(np.float32)
    vectors[np.isnan(vectors)] = 0.0
    return vectors


def answers_of(actions: ArrayLike, episodes: Episodes) -> Floats:
    """[slot, 3], from a number or a tactic's action for each slot."""
    given, nows, orders = np.asarray(actions), episodes.nows, episodes.orders
    if given.shape == (len(nows), 3) and given.dtype.kind in "fiu":
        return given.astype(float)
    if given.shape[:1] != (len(nows),):
        raise OptionError(f"give one action for each of the {len(nows)} environments")
    is_numbered = given.shape == (len(nows),) and given.dtype.kind in "iu"
    if not (is_numbered and given.min() >= 0 and given.max() < len(ACTIONS)):
        raise OptionError(
            f"an action is a whole number from 0 to {len(ACTIONS) - 1} ({', '.join(ACTIONS)}), or "
            f"what wait(), post(), cancel() or take() returns, not {given.squeeze()!s:.60}"
        )
    kinds = np.where(orders["idle"] < MOST_ACTIONS, _KINDS[given], WAIT)
    prices = np.minimum(orders["near"] + _TICKS[given], orders["far"] - 1) * (kinds == POST)
    sizes = np.where(kinds == WAIT, np.inf, orders["remaining"] * (kinds != CANCEL))
    return np.column_stack([kinds, prices, sizes])
