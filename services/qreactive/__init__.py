"""Live order book probabilities from the queue-reactive model.

These names and `qreactive.studies` are the public API. Each is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from qreactive.messages import display
from qreactive.messages.release import __version__ as __version__

if TYPE_CHECKING:
    from qreactive.api.backtests import backtest
    from qreactive.api.engine import Engine
    from qreactive.api.models import probability, simulate, what_if
    from qreactive.api.replays import replay
    from qreactive.api.reviews import review
    from qreactive.client.subscription import subscribe
    from qreactive.messages.cautions import LookAheadWarning, QReactiveWarning
    from qreactive.messages.errors import QReactiveError
    from qreactive.messages.orders import Order
    from qreactive.messages.settings import Settings
    from qreactive.storage.model_files import load_model, save_model


__all__ = [
    "Engine",
    "LookAheadWarning",
    "Order",
    "QReactiveError",
    "QReactiveWarning",
    "Settings",
    "backtest",
    "load_model",
    "probability",
    "replay",
    "review",
    "save_model",
    "simulate",
    "subscribe",
    "what_if",
]

_MODULES = {
    "Engine": "api.engine",
    "Order": "messages.orders",
    "QReactiveError": "messages.errors",
    "Settings": "messages.settings",
    "backtest": "api.backtests",
    **dict.fromkeys(("LookAheadWarning", "QReactiveWarning"), "messages.cautions"),
    "replay": "api.replays",
    "review": "api.reviews",
    "subscribe": "client.subscription",
    **dict.fromkeys(("load_model", "save_model"), "storage.model_files"),
    **dict.fromkeys(("probability", "simulate", "what_if"), "api.models"),
}

display.views = lambda: import_module("qreactive.reports.views")

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'qreactive' has no attribute {name!r}")
        return getattr(import_module(f"qreactive.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
