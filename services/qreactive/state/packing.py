"""A service's state as bytes: named values and plain arrays, with a format version."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import msgspec
import numpy as np
import zstandard
from numpy.lib.format import descr_to_dtype

from qreactive.messages.errors import InputError
from qreactive.messages.formats import require_format
from qreactive.state import format_1, format_3, format_4, format_5

FORMAT = 6
_LAST_WITH_ZLIB = 2
_ARRAY = 1


def pack(state: dict[str, Any]) -> bytes:
    """Records go in through `by_name`, never as they lie in memory."""
    compressor = zstandard.ZstdCompressor(level=1, write_checksum=True)
    return bytes([FORMAT]) + compressor.compress(msgspec.msgpack.encode(state, enc_hook=_encode))


@contextmanager
def unpacked(data: bytes, what: str = "the saved state") -> Iterator[dict[str, Any]]:
    """The reverse of `pack`, from any format. Arrays come back writable, and tuples as lists.

    Whatever the block finds missing or misshapen becomes an InputError that calls `what` damaged.
    """
    if not data:
        raise InputError(f"{what} is empty")
    require_format(data[0], what, FORMAT)
    try:
        state = msgspec.msgpack.decode(_decompressed(data), type=dict, ext_hook=_decode)
        state = format_1.upgraded(state) if data[0] == 1 else state
        state = format_3.upgraded(state) if data[0] <= 3 else state
        state = format_4.upgraded(state) if data[0] <= 4 else state
        yield format_5.upgraded(state) if data[0] <= 5 else state
    except (
        zlib.error,
        zstandard.ZstdError,
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
    ) as error:
        raise InputError(f"{what} is damaged: {error}") from None


def _decompressed(data: bytes) -> bytes:
    if data[0] <= _LAST_WITH_ZLIB:
        return zlib.decompress(data[1:])
    # As a stream, since a damaged header may claim any size.
    stream = zstandard.ZstdDecompressor().decompressobj()
    plain = stream.decompress(data[1:])
    if not stream.eof:
        raise ValueError("it is cut short")
    return plain


def _encode(value: np.ndarray | np.generic) -> object:
    if value.dtype.names:
        raise TypeError("records are stored by name: pass them through by_name")
    if isinstance(value, np.generic):
        return value.item()
    parts = (value.dtype.str, value.shape, value.tobytes())
    return msgspec.msgpack.Ext(_ARRAY, msgspec.msgpack.encode(parts))


def _decode(code: int, data: memoryview) -> object:
    descr, shape, raw = msgspec.msgpack.decode(data)
    return np.frombuffer(raw, descr_to_dtype(descr)).reshape(shape).copy()
