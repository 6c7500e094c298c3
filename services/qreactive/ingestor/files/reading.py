"""What all the readers of one run share."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from qreactive.ingestor.files.streams import InputFile
from qreactive.messages.errors import InputError
from qreactive.messages.settings import Settings
from qreactive.messages.updates import Updates


@dataclass
class Reading:
    """The user's options, and what the user should hear about."""

    settings: Settings
    symbol: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    skip_bad_lines: bool = False
    chunk_rows: int = 65536
    notes: list[str] = field(default_factory=list)
    _skipped: dict[str, tuple[int, int, InputError]] = field(default_factory=dict)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def bad_lines(self, first: InputError, count: int = 1) -> None:
        """Stops the run, unless the user asked to skip bad lines: then a note counts them."""
        if not self.skip_bad_lines:
            raise InputError(
                f"{first.cause}; correct it, or pass --skip-bad-lines", first.path, first.line
            )
        key = str(first.path)
        if key not in self._skipped:
            self._skipped[key] = len(self.notes), 0, first
            self.notes.append("")
        place, before, first = self._skipped[key]
        self._skipped[key] = place, before + count, first
        self.notes[place] = f"Bad lines skipped: {before + count:,}. The first: {first}."


@dataclass(frozen=True)
class Part:
    """Files that are read together, such as a day's book and its trades."""

    files: list[InputFile]
    start_ns: int
    read: Callable[[], Iterator[Updates]]
