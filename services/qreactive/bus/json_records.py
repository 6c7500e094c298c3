"""The records that are JSON, and the one on `rejected`."""

from typing import TypeVar

import msgspec

from qreactive.messages.commands import Command, CommandResult
from qreactive.messages.errors import InputError
from qreactive.messages.formats import require_format

FORMAT = 1
MAX_PAYLOAD_BYTES = 1 << 16

Message = TypeVar("Message")


class Rejection(msgspec.Struct, frozen=True, kw_only=True):
    """Input that a service could not use. A frame of a live feed has no topic."""

    format: int = FORMAT
    service: str
    reason: str
    topic: str | None = None
    partition: int | None = None
    offset: int | None = None
    payload: bytes  # its first 64 KiB


class Versioned(msgspec.Struct):
    format: int = FORMAT


class _Numbered(msgspec.Struct):
    seq: int


_seq_of = msgspec.json.Decoder(_Numbered).decode


def announced_seq(signal: bytes | None) -> int:
    """Of a record of `signals`, or -1. After a restart, the last need not be the highest."""
    try:
        return _seq_of(signal or b"").seq
    except (ValueError, RecursionError):
        return -1


def decode_command(value: bytes) -> Command | CommandResult:
    return decode_json(value, Command | CommandResult)  # type: ignore[arg-type]


def decode_json(value: bytes | None, kind: type[Message]) -> Message:
    """Raises InputError for anything else, and for a newer format."""
    try:
        version = msgspec.json.decode(value or b"", type=Versioned).format
        require_format(version, "the record", FORMAT)
        return msgspec.json.decode(value or b"", type=kind)
    except (ValueError, RecursionError) as error:
        name = getattr(kind, "__name__", "command")
        raise InputError(f"it is not a valid {name} in JSON: {error}") from None
