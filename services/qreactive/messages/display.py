"""A short text and a notebook's view, for results that are too large to print whole."""

from collections.abc import Callable
from html import escape
from typing import TYPE_CHECKING, Any, Protocol, Self

if TYPE_CHECKING:
    from pandas import DataFrame as Frame
    from plotly.graph_objects import Figure
else:
    Frame = Figure = Any  # both are slow to import

__all__ = ["Brief", "Deferred", "Figure", "Frame", "Shown", "views"]

_MOST_ROWS = 20


class Views(Protocol):
    """What a result needs of the reports, which lie above it."""

    def figure(self, result: object) -> Figure: ...
    def headline(self, result: object) -> str: ...
    def model_facts(self, model: object) -> Frame: ...
    def probability_table(self, model: object) -> Frame: ...


# The package sets it, before any other module is imported.
views: Callable[[], Views] = NotImplemented


class Brief:
    """For a part that is only numbers."""

    __slots__ = ()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with {', '.join(type(self).__annotations__)}>"


class Deferred:
    """For a dataclass whose large fields may lie in a folder, until they are first used."""

    @classmethod
    def deferring(cls, readers: dict[str, Callable[[], object]], **known: object) -> Self:
        result = object.__new__(cls)
        vars(result).update(known, _readers=readers)
        return result

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            if name not in vars(self).get("_readers", ()):
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            return vars(self).setdefault(name, self._readers[name]())


class Shown:
    """A sentence, then a table."""

    __slots__ = ()

    def _headline(self) -> str:
        return views().headline(self)

    def to_frame(self) -> Frame:
        raise NotImplementedError

    def _overview(self) -> Frame:
        return self.to_frame()

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._headline():.600}>"

    def _repr_html_(self) -> str:
        table = self._overview().to_html(
            max_rows=_MOST_ROWS, float_format="{:.4g}".format, border=0
        )
        return f"<p>{escape(self._headline())}</p>{table}"
