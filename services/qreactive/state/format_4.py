"""Reads the state of format 4, and of earlier ones after `format_3`. Nothing here may change."""

from collections.abc import Iterable
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

Tree = dict[str, Any]

_FORECASTS, _POLICIES = 4, 3  # the advice had two forecasts, of one policy


def upgraded(state: Tree) -> Tree:
    """Only the predictor's state and the calibration layer have changed."""
    if advice := state.get("advice"):
        _add_policies(advice["fields"])
    if "memory" in state and isinstance(state.get("orders"), bytes):
        state["orders"] = _tracked_as_records(msgspec.msgpack.decode(state["orders"]))
    return state


def _add_policies(advice: Tree) -> None:
    """What was not learned is NaN."""
    for weights in (advice, advice.get("start", {}), advice.get("weights", {})):
        if "of" in weights:
            weights["of"] = _padded(weights["of"], -2, _FORECASTS * _POLICIES, np.nan)
    if sums := advice.get("sums"):
        sums["right"] = _padded(sums["right"], -2, _FORECASTS, np.nan)
        for name in ("left", "right"):
            sums[name] = _padded(np.expand_dims(sums[name], -3), -3, _POLICIES, 0.0)


def _padded(array: NDArray[Any], axis: int, length: int, value: float) -> NDArray[Any]:
    widths = [(0, 0)] * array.ndim
    widths[axis] = 0, length - array.shape[axis]
    return np.pad(array, widths, constant_values=value)


def _tracked_as_records(tracked: dict[str, Tree]) -> Tree:
    def column(values: Iterable[object], kind: type) -> NDArray[Any]:
        return np.array([*values], kind)

    orders, known = [*tracked.values()], {}
    kinds = {"side": int, "price": int, "since_seq": int, "ahead": float}
    place = {name: column((o["place"][name] for o in orders), kind) for name, kind in kinds.items()}
    remaining = column((order["remaining"] for order in orders), float)
    unreported = column((order.get("unreported", 0.0) for order in orders), float)
    infers = column((order.get("infer_fills", True) for order in orders), int)
    costs = ([*order.get("costs", (0.001, 0.0, 0.0)), 0.0, 0.0] for order in orders)
    for name, left, more in zip(tracked, remaining.tolist(), unreported.tolist(), strict=True):
        account = {"remaining": left, "reportable": left + max(more, 0.0), "unreported": more}
        known[name] = {"account": account}
    fields = {
        "place": place,
        "early": place,
        "expires_ns": column((order["expires_ns"] for order in orders), int),
        "remaining": remaining,
        "fillable": remaining + np.maximum(-unreported, 0.0) * infers,
        "infers_fills": infers,
        "conditions": column(costs, float).reshape(-1, 5),
        "market_ahead": place["ahead"],
    }
    return {
        "known": msgspec.msgpack.encode(known),
        "resting": [*tracked],
        "orders": {"shape": [len(orders)], "labels": {}, "fields": fields},
        "by_priority": np.lexsort((place["ahead"], -place["price"], place["side"])),
        "scores": None,
    }
