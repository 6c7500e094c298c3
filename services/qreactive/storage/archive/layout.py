"""An archive's folders, TABLE/day=DATE/key=SYMBOL, and which of them a path means.

The symbol is a column too, since readers take a folder such as key=0700 for a number.
"""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qreactive.storage.model_files import safe_name
from qreactive.storage.stores import Location, Store, Stored, is_uri

EVENTS, SIGNALS, MODELS, JOURNAL = "events", "signals", "models", "journal"
ORDERS, ORDER_UPDATES, COMMANDS = "orders", "order_updates", "commands"
CHECKPOINT = "_checkpoint"

_INSIDE = re.compile(r"(.*)/events(?:/(day=[\d-]{10})(?:/(key=[^/]+)(/[^/]+\.parquet)?)?)?")
_FILE = re.compile(r"\w+/day=[\d-]{10}/key=[^/]+/[^/._][^/]*\.parquet")


def folder_of(table: str, day: int, symbol: str) -> str:
    """`day` counts from 1970, in UTC."""
    return f"{table}/day={np.datetime64(day, 'D')}/key={safe_name(symbol)}"


@dataclass(frozen=True)
class SymbolDay:
    """One symbol's share of one day."""

    store: Store
    day: str  # these two are the names of folders
    symbol: str
    events: tuple[Stored, ...]

    def __str__(self) -> str:
        return self.store.label(f"{EVENTS}/{self.day}/{self.symbol}")

    def files(self, table: str) -> list[Stored]:
        if table == EVENTS:
            return [*self.events]
        return _tables(self.store, f"{table}/{self.day}/{self.symbol}")


def archived_days(location: Location) -> list[SymbolDay] | None:
    """None unless it is an archive, or a folder or a file within the events of one."""
    text = os.fspath(location) if is_uri(location) else Path(os.path.abspath(location)).as_posix()  # noqa: PTH100
    path, mark, options = text.partition("?") if is_uri(text) else (text, "", "")
    inside = _INSIDE.fullmatch(path := path.rstrip("/"))
    if not (inside or is_uri(text) or Path(path, EVENTS).is_dir()):
        return None
    store = Store((inside[1] if inside else path or "/") + mark + options)
    folder = "/".join(filter(None, (EVENTS, *(inside.groups()[1:3] if inside else ()))))
    found: dict[tuple[str, ...], list[Stored]] = {}
    for file in _tables(store, folder):
        if not (inside and inside[4]) or file.name.endswith(inside[4]):
            found.setdefault((*file.name.split("/")[1:3],), []).append(file)
    days = [SymbolDay(store, day, symbol, (*files,)) for (day, symbol), files in found.items()]
    return days or None


def by_symbol(days: list[SymbolDay]) -> list[list[SymbolDay]]:
    """Each symbol's days in order, with a day that was named twice once."""
    merged: dict[str, dict[tuple[str, str], SymbolDay]] = {}
    for day in days:
        own, key = merged.setdefault(day.symbol, {}), (day.day, str(day.store))
        files = {*day.events, *(own[key].events if key in own else ())}
        own[key] = SymbolDay(day.store, day.day, day.symbol, (*sorted(files),))
    return [[own[key] for key in sorted(own)] for _, own in sorted(merged.items())]


def _tables(store: Store, folder: str) -> list[Stored]:
    return [file for file in store.files(folder) if _FILE.fullmatch(file.name)]
