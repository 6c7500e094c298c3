"""Reads the state of format 5, and of earlier ones after `format_4`. Nothing here may change."""

from typing import Any

import numpy as np

Tree = dict[str, Any]

_FIRST_NEW_CHOICE, _NEW_CHOICES = 4, 2
_LEAST_ONE_TICK_SHARE = 0.25
_IN_TICKS = ("start", "weights", "fills", "favours", "steps", "pools")


def upgraded(state: Tree) -> Tree:
    """Orders and the advice were learned in ticks, and now are in half the usual spread.

    The two agree where the spread is often one tick. Elsewhere they are learned anew.
    """
    if "learners" in state:  # a calibration layer
        if _is_wide(state["learners"]["fields"]["curvature"][:, 0, 0, 0]):
            for name in ("advice", "orders", "activity"):
                state.pop(name, None)
    elif "pools" in state:  # a predictor
        memory = state["memory"]["fields"]
        if _is_wide(memory["baselines"]["cases"][0, :, 0]):
            state.pop("advice", None)
            for name in _IN_TICKS:
                memory.get("orders", {}).pop(name, None)
        elif advice := state.get("advice"):
            _add_choices(advice["fields"]["trials"]["shadows"])
    return state


def _is_wide(cases: np.ndarray) -> bool:
    """They are those at one tick, and at any wider spread."""
    return bool(cases[0] < _LEAST_ONE_TICK_SHARE * cases.sum())


def _add_choices(shadows: Tree) -> None:
    """Each field is by [learner, trial, side, shadow, ...]. A state of 0 leaves a shadow unused."""
    for name, part in shadows.items():
        if isinstance(part, dict):
            _add_choices(part)
        else:
            shadows[name] = np.insert(part, [_FIRST_NEW_CHOICE] * _NEW_CHOICES, 0, axis=3)
