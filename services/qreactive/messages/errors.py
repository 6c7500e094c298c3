"""The errors that a user can cause. Each message names the cause and, where it can, the cure."""

from os import PathLike


def printable(text: str) -> str:
    """A file's own words may hold control characters, which a terminal would obey."""
    return "".join(one if one.isprintable() else ascii(one)[1:-1] for one in text)


class QReactiveError(Exception):
    """The base of all our errors. The commands print it and exit with code 2."""


class OptionError(QReactiveError, ValueError):
    """An option or a query that makes no sense."""


class InputError(QReactiveError):
    """Data that cannot be read, with the file and the line (from 1) where they are known."""

    def __init__(
        self, cause: str, path: str | PathLike[str] | None = None, line: int | None = None
    ) -> None:
        self.cause, self.path, self.line = cause, path, line
        place = [str(path)] if path is not None else []
        place += [f"line {line}"] if line is not None else []
        super().__init__(printable(f"{', '.join(place)}: {cause}" if place else cause))


class FeedError(QReactiveError):
    """A live feed refused us."""


class BrokerError(QReactiveError):
    """Kafka cannot be reached, or no longer holds what we need."""
