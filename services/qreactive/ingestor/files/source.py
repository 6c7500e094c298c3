"""Opens any set of files as one source of updates."""

from collections.abc import Generator, Iterable, Iterator, Mapping
from os import PathLike

import numpy as np

from qreactive.ingestor.files.lobster import as_lobster, lobster_parts
from qreactive.ingestor.files.reading import Part, Reading
from qreactive.ingestor.files.streams import find_files
from qreactive.messages.errors import InputError
from qreactive.messages.settings import Settings
from qreactive.messages.updates import NO_ROW, NO_SIDE, SESSION_END, UPDATE, Source, Updates


def open_files(
    paths: Iterable[str | PathLike[str]],
    settings: Settings,
    *,
    symbol: str | None = None,
    columns: Mapping[str, str] | None = None,
    skip_bad_lines: bool = False,
    chunk_rows: int = 65536,
) -> Source:
    reading = Reading(settings, symbol, columns or {}, skip_bad_lines, chunk_rows)
    found = []
    for file in find_files(paths):
        head = file.head()
        if not (one := as_lobster(file, head)):
            raise InputError("unknown format" if head.strip() else "the file is empty", str(file))
        found.append(one)
    return _Parts(lobster_parts(found, reading), reading)


class _Parts:
    def __init__(self, parts: list[Part], reading: Reading) -> None:
        self.notes, self._parts = reading.notes, sorted(parts, key=lambda part: part.start_ns)
        self._updates = self._read()

    def __iter__(self) -> Iterator[Updates]:
        return self._updates

    def progress(self) -> float:
        files = [file for part in self._parts for file in part.files]
        return sum(file.size * file.done for file in files) / sum(file.size for file in files)

    def close(self) -> None:
        self._updates.close()

    def _read(self) -> Generator[Updates, None, None]:
        for part in self._parts:
            for updates in part.read():
                yield updates
            end = np.zeros(1, UPDATE)
            end["ts_ns"], end["kind"] = updates.rows["ts_ns"][-1], SESSION_END
            end["source_row"], end["trade_side"] = NO_ROW, NO_SIDE
            yield Updates(updates.symbol, updates.feed, end)
