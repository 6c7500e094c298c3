"""A short text and a notebook's view, for results that are too large to print whole."""

from html import escape
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pandas import DataFrame as Frame
else:
    Frame = Any  # pandas is slow to import

__all__ = ["Brief", "Frame", "Shown"]

_MOST_ROWS = 20


class Brief:
    """For a part that is only numbers."""

    __slots__ = ()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with {', '.join(type(self).__annotations__)}>"


class Shown:
    """A sentence, then a table."""

    __slots__ = ()

    def _headline(self) -> str:
        raise NotImplementedError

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
