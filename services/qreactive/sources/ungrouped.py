"""Orders trade at the venue's own prices, so a tick that would group those is dropped."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

from qreactive.ingestor.checks import price_divisor
from qreactive.messages.settings import Settings
from qreactive.sources.open_files import FileSource


def ungrouped(
    opened: Callable[[Settings], FileSource], settings: Settings
) -> tuple[FileSource, Settings]:
    """With the settings that it was opened with."""
    if not (tick := settings.tick_billionths):
        return opened(settings), settings
    plain, divisors = replace(settings, tick=None), dict[str, int]()
    with closing(opened(plain)) as source:
        for updates in source:
            divisor = price_divisor(updates.rows, divisors.get(updates.symbol, 0))
            divisors[updates.symbol] = divisor
            if 0 < divisor < tick and tick % divisor == 0:
                break
        else:
            return opened(settings), settings
    source = opened(plain)
    source.notes.append(
        f"--tick {settings.tick:g} would group the prices of {updates.symbol}, and orders must "
        "trade at real ones. So it is ignored, and costs and fees are in the data's own tick."
    )
    return source, plain
