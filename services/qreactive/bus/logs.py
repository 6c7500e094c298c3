"""Structured logs on standard error: one line for each entry, as text or as JSON."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from qreactive.messages.errors import QReactiveError
from qreactive.messages.settings import require_choice

LOG_FORMATS = ("text", "json")
LOG_LEVELS = ("debug", "info", "warning", "error")

log = logging.getLogger(__name__)


def fields(**values: object) -> dict[str, object]:
    """For a log call's `extra`."""
    return {"fields": values}


def configure_logs(service: str, form: str = "text", level: str = "info") -> None:
    require_choice("log-format", form, LOG_FORMATS)
    require_choice("log-level", level, LOG_LEVELS)
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(service, form == "json"))
    logging.basicConfig(handlers=[handler], force=True)
    logging.getLogger("qreactive").setLevel(level.upper())
    # kafka-python logs every retry as an error. We log an outage once, in our own words.
    logging.getLogger("kafka").setLevel(logging.INFO if level == "debug" else logging.CRITICAL)


@contextmanager
def logged_exit(form: str) -> Iterator[None]:
    """A JSON log gets a user's mistake as an entry too, in place of the usual line of text."""
    try:
        yield
    except QReactiveError as error:
        if form != "json":
            raise
        log.error(str(error))
        raise SystemExit(2) from None
    log.info("stopped")


@contextmanager
def quiet(*names: str) -> Iterator[None]:
    """For a command that reports its outcome itself."""
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


class _Formatter(logging.Formatter):
    def __init__(self, service: str, as_json: bool) -> None:
        super().__init__()
        self._service, self._as_json = service, as_json

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "service": self._service,
            "message": record.getMessage(),
        }
        details = dict(getattr(record, "fields", {}))
        if record.exc_info:
            details["traceback"] = self.formatException(record.exc_info)
        if self._as_json:
            return json.dumps(entry | details, default=str)
        pairs = (f"{name}={json.dumps(value, default=str)}" for name, value in details.items())
        return " ".join([*entry.values(), *pairs]).replace("\n", "\\n").replace("\r", "\\r")
