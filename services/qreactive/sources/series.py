"""Sorts a run's files by their names alone, into groups that can be read apart.

A group is what belongs together, such as one day's books and trades. A series is the groups whose
names differ only by the date. They are read in order, since each builds on the last one's findings.
"""

import re
from dataclasses import dataclass, field
from datetime import date

from qreactive.sources.files.streams import InputFile, bare_name, list_files
from qreactive.sources.open_files import Paths, archives_apart
from qreactive.sources.tables.columns import ROLE_IN_NAME
from qreactive.sources.tables.dates import date_in_name
from qreactive.storage.archive.layout import SymbolDay, by_symbol

_LATER_RECORDING = re.compile(r"\.\d{4}-\d\d-\d\d(\.\d+)?$")  # it carries on from its first file
_DATE_AND_HOUR = re.compile(
    r"(?<!\d)(19|20)\d\d([-_.]?)\d\d\2\d\d(T[\d:-]+Z?|[-_.]\d\d(?!\d))?(?!\d)"
)
_ROLES = re.compile(
    rf"((book_)?snapshot|message|orderbook)_\d+|incremental|mbo|mbp-?10?|{ROLE_IN_NAME.pattern}",
    re.IGNORECASE,
)


@dataclass
class Group:
    series: str
    day: date | None
    files: list[InputFile] = field(default_factory=list)
    archived: list[SymbolDay] = field(default_factory=list)

    def __str__(self) -> str:
        return str([*self.files, *self.archived][0])

    def fingerprint(self) -> list[object]:
        stored = [(str(day.store), *file) for day in self.archived for file in day.events]
        return [*stored, *((str(f), f.size, f.changed_ns, f.named) for f in self.files)]


def groups_of(paths: Paths) -> list[Group]:
    others, archived = archives_apart(paths)
    files: dict[object, InputFile] = {}
    for file in (file for location in others for file in list_files(location)):
        files.setdefault(
            str(file) if file.remote else file.path.resolve(), file
        ).named |= file.named
    groups: dict[tuple[str, date | None], Group] = {}
    for file in sorted(files.values(), key=str):
        key = _series_and_day(file)
        groups.setdefault(key, Group(*key)).files.append(file)
    return [*groups.values(), *(Group(str(own[0]), None, [], own) for own in by_symbol(archived))]


def in_series(groups: list[Group]) -> list[list[Group]]:
    series: dict[str, list[Group]] = {}
    for group in sorted(groups, key=lambda group: group.day or date.min):
        series.setdefault(group.series, []).append(group)
    return [*series.values()]


def with_partners(groups: list[Group], alone: list[Group]) -> list[Group]:
    """Trades whose name matches no book's join those of their day, or their series, or else all."""
    for lone in alone:
        others = [group for group in groups if group.files and group not in alone]
        partners = [group for group in others if lone.day and group.day == lone.day]
        partners = partners or [
            g for g in others if g.series == lone.series and not (g.day and lone.day)
        ]
        partners = partners or [group for group in others if not (group.day and lone.day)]
        if partners:
            files = sorted((file for group in (*partners, lone) for file in group.files), key=str)
            days = {group.day for group in partners}
            joined = Group(
                min(g.series for g in partners), days.pop() if len(days) == 1 else None, files
            )
            groups = [*(group for group in groups if group not in (*partners, lone)), joined]
    return groups


def _series_and_day(file: InputFile) -> tuple[str, date | None]:
    name = _LATER_RECORDING.sub("", bare_name(file.name))
    parts = [*file.folders, name.removesuffix(".dbn")]
    day = next(filter(None, map(date_in_name, reversed(parts))), None)
    words = (re.findall(r"[^\W_]+", _ROLES.sub("", _DATE_AND_HOUR.sub("", part))) for part in parts)
    return "/".join(filter(None, map("_".join, words))), day
