"""Says so when a flag has no effect. The environment and a file serve several commands, so they
may hold what one of them has no use for."""

import logging
from collections.abc import Iterator
from typing import Any

import typer

from qreactive.cli.options import ESTIMATE, INGEST, PREDICT
from qreactive.cli.running import ServiceOptions

log = logging.getLogger(__name__)

_READING = ("columns", "skip_bad_lines")
_SERVICE = (*ServiceOptions.__annotations__,)


def warn_of_idle_options(context: typer.Context) -> None:
    flags = {each.name: each.opts[0] for each in context.command.params}
    for names, reason in _idle(context.info_name or "", context.params):
        for name in names:
            source = context.get_parameter_source(name)
            if source and source.name == "COMMANDLINE":
                log.warning("warning: %s has no effect %s", flags.pop(name), reason)
                context.set_parameter_source(name, type(source).DEFAULT)


def _idle(command: str, given: dict[str, Any]) -> Iterator[tuple[tuple[str, ...], str]]:
    feed = given.get("feed")
    if given.get("as_live"):
        others = "kafka", "kafka_client", "speed", "port", "start", "strict"
        yield (*others, *_READING, *INGEST, *ESTIMATE, *PREDICT), "with --as-live"
    if command == "ingest" and given["kafka"]:
        yield ("start", "model", "levels"), "in `ingest` with --kafka; give it to `estimate`"
        yield (*PREDICT, "stale_after"), "in `ingest` with --kafka; give it to `predict`"
    elif command == "ingest":
        yield _SERVICE, "without --kafka"
    if command == "predict" and not given["quiet_hours"]:
        yield ("timezone",), "in `predict` without --quiet-hours"
    if feed:
        yield _READING, "on a feed"
    if feed not in (None, "books", "stdin") and command in ("ingest", "run"):
        yield ("inputs",), "on a feed that is not your own"
    if feed in (None, "books", "demo"):
        yield ("resync_after",), "except on a venue's feed and stdin"
    if "kafka" in given and not given["kafka"]:
        yield ("kafka_client",), "without --kafka"
    if "start" in given and not given["start"]:
        yield ("strict",), "without --start"
    if command == "topics" and not (given["create"] or given["check"]):
        yield ("kafka",), "without --create or --check"
    if command in ("list", "export"):
        yield ("wait",), "where nothing is changed"
