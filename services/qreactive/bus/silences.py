"""Finds the symbols that have gone quiet."""

from typing import Generic, TypeVar

Last = TypeVar("Last")


class Silences(Generic[Last]):
    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._heard: dict[str, tuple[float, Last]] = {}  # the longest silent first

    def hear(self, symbol: str, last: Last, now: float) -> None:
        self._heard.pop(symbol, None)
        self._heard[symbol] = (now, last)

    def forget(self, symbol: str) -> None:
        self._heard.pop(symbol, None)

    def gone_quiet(self, now: float) -> list[Last]:
        """What was last heard from each, once for each silence."""
        quiet = []
        for symbol, (heard, _) in self._heard.items():
            if now - heard < self._seconds:
                break
            quiet.append(symbol)
        return [self._heard.pop(symbol)[1] for symbol in quiet]
