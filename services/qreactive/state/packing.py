"""A service's state as bytes: named arrays and plain values, with a format version."""

import zlib
from typing import Any

import msgspec
import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from qreactive.messages.errors import InputError
from qreactive.messages.formats import require_format

FORMAT = 1
_ARRAY = 1


def pack(state: dict[str, Any]) -> bytes:
    return bytes([FORMAT]) + zlib.compress(msgspec.msgpack.encode(state, enc_hook=_encode), 1)


def unpack(data: bytes) -> dict[str, Any]:
    """The reverse of `pack`. Arrays come back writable, and tuples as lists."""
    if not data:
        raise InputError("the saved state is empty")
    require_format(data[0], "the saved state", FORMAT)
    try:
        return msgspec.msgpack.decode(zlib.decompress(data[1:]), type=dict, ext_hook=_decode)
    except (zlib.error, ValueError, TypeError) as error:
        raise InputError(f"the saved state is damaged: {error}") from None


def _encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    fields = (dtype_to_descr(value.dtype), value.shape, value.tobytes())
    return msgspec.msgpack.Ext(_ARRAY, msgspec.msgpack.encode(fields))


def _decode(code: int, data: memoryview) -> Any:
    descr, shape, raw = msgspec.msgpack.decode(data)
    return np.frombuffer(raw, descr_to_dtype(descr)).reshape(shape).copy()
