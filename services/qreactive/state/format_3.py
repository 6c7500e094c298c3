"""Reads the state of formats 2 and 3, and of 1 after `format_1`. Nothing here may change."""

from typing import Any

import msgspec
import numpy as np

Tree = dict[str, Any]

_RENAMED = {"pull": "gradient", "luck_until_fill": "noise_until_fill", "scene": "view"}
# These axes were known by their places alone.
_LABELS = {
    "target": ["up", "fill", *(f"fill_#{horizon}" for horizon in range(8))],
    "signal_baseline": ["constant", "imbalance", "log_own_queue"],
    "order_baseline": ["constant", "needed", "own", "opposite", "ticks_to_opposite"],
    "step_term": ["constant", "gap", "gap_after", "opposite_gap", "wide"],
}


def upgraded(state: Tree) -> Tree:
    """Only the predictor's state and the calibration layer have changed."""
    if "horizons" not in state:
        return state
    state = _renamed(state)
    state["targets"] = ["up", "fill", *(f"fill_{horizon:g}s" for horizon in state["horizons"])]
    if "memory" in state:
        _pool_probes(state)
        _follow_as_resting(state)
    return state


def _renamed(tree: Tree) -> Tree:
    if "labels" in tree:
        tree["labels"] = tree["labels"] | _LABELS
    return {
        _RENAMED.get(name, name): _renamed(inner) if isinstance(inner, dict) else inner
        for name, inner in tree.items()
    }


def _pool_probes(state: Tree) -> None:
    """The usual probes lay in the predictor's own record, apart from those of long horizons."""
    memory, long = state["memory"], state.pop("long_probes", None)
    pools = {name: memory["fields"].pop(name) for name in ("probes", "cases", "since_probe")}
    pools = _joined(pools, long["fields"]) if long and long["shape"][0] else pools
    state["pools"] = memory | {"shape": [len(pools["since_probe"])], "fields": pools}


def _joined(first: Tree, second: Tree) -> Tree:
    return {
        name: _joined(part, second[name]) if isinstance(part, dict) else np.r_[part, second[name]]
        for name, part in first.items()
    }


def _follow_as_resting(state: Tree) -> None:
    """Each kind of order kept its side, price and place in its own way."""
    probe = state["pools"]["fields"]["probes"]["probe"]
    sides = np.broadcast_to(np.arange(2), probe["price"].shape)
    probe["order"] = {"side": sides, "price": probe.pop("price"), "ahead": probe.pop("ahead")}
    if pools := state["memory"]["fields"].get("orders", {}).get("pools"):
        place = {"since_seq": pools["shadow"]["seq"], "ahead": pools["shadow"].pop("ahead")}
        pools["resting"] = {"side": pools.pop("side"), "price": -pools.pop("price"), **place}
    if "advice" in state:
        tried = state["advice"]["fields"]["trials"]["shadows"]
        side, price = tried["choice"]["side"], tried["choice"]["price"]
        tried["resting"] = {"side": side, "price": price, "ahead": tried.pop("ahead")}
    tracked = msgspec.msgpack.decode(state["orders"])
    for order in tracked.values():
        order["place"] = {name: order.pop(name) for name in ("side", "since_seq", "ahead")}
        order["place"]["price"] = order.pop("price") * (1 - 2 * order["place"]["side"])
        order["place"]["sizes_behind"] = 0
    state["orders"] = msgspec.msgpack.encode(tracked)
