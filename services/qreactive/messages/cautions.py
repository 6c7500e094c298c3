"""What the commands print as notes and warnings, raised as Python's own warnings."""

import inspect
import warnings


class QReactiveWarning(UserWarning):
    """Something to know before you rely on a result."""


class LookAheadWarning(QReactiveWarning):
    """The starting model has seen this data, or later data, so results are too good."""


def warn(*texts: str, category: type[Warning] = QReactiveWarning) -> None:
    """At the line of the user's own program."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "qreactive":
        level, frame = level + 1, frame.f_back
    for text in texts:
        warnings.warn(text, category, stacklevel=level)


def warn_of_symbol(texts: list[str], looks_ahead: bool) -> None:
    """A look-ahead is the first of a symbol's warnings."""
    warn(*texts[:looks_ahead], category=LookAheadWarning)
    warn(*texts[looks_ahead:])
