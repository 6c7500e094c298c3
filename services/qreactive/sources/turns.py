"""Reads the files of independent symbols in turns, so that each can have a core."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from qreactive.messages.updates import SECOND, Updates
from qreactive.sources.files.reading import Part

_MOST_OPEN = 8  # the same on any machine, so that the order of the rows is too
_SURE_OVERLAP_NS = 120 * SECOND  # a file that carries on from another may start a little early


@dataclass(eq=False)
class _Open:
    part: Part
    stream: Iterator[Updates]
    symbols: set[str] = field(default_factory=set)
    reached_ns: int = 0

    def is_independent_of(self, later: Part) -> bool:
        """If their names do not tell, files that cover the same time must be of other symbols."""
        if self.part.symbol and later.symbol:
            return self.part.symbol != later.symbol
        return len(self.symbols) == 1 and self.reached_ns > later.start_ns + _SURE_OVERLAP_NS


def in_turns(parts: list[Part], read: Callable[[Part], Iterator[Updates]]) -> Iterator[Updates]:
    """`parts` are in the order of time, and each symbol's stay in that order."""
    waiting, opened = deque(parts), list[_Open]()
    while waiting or opened:
        while (
            waiting
            and len(opened) < _MOST_OPEN
            and all(one.is_independent_of(waiting[0]) for one in opened)
        ):
            opened.append(_Open(waiting[0], read(waiting.popleft())))
        for one in [*opened]:
            if (updates := next(one.stream, None)) is None:
                opened.remove(one)
            else:
                one.symbols.add(updates.symbol)
                one.reached_ns = int(updates.rows["ts_ns"][-1])
                yield updates
