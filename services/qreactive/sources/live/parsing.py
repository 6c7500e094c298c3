"""Reads one message's JSON, and turns its decimals and times into exact integers."""

from decimal import Context, Decimal
from typing import TypeVar

import msgspec

from qreactive.messages.errors import InputError
from qreactive.messages.formats import require_format
from qreactive.messages.updates import PRICE_DECIMALS

T = TypeVar("T")

LARGEST = 2**60  # so that the sum of a side's sizes still fits 64 bits
EARLIEST_NS, LATEST_NS = 10**17, 2**62  # 1973 to 2116: a time in another unit falls outside
_EXACT = Context(prec=60)  # the thread's own context is the user's to change
_NOISE, _RELATIVE_NOISE = Decimal("1e-3"), Decimal("1e-15")


def parse(decoder: "msgspec.json.Decoder[T]", data: bytes | msgspec.Raw) -> T:
    try:
        return decoder.decode(data)
    except (ValueError, ArithmeticError, msgspec.DecodeError, RecursionError) as error:
        raise InputError(str(error)[:200]) from None


class _Versioned(msgspec.Struct):
    format: int = 1


_VERSION = msgspec.json.Decoder(_Versioned)


def parse_versioned(decoder: "msgspec.json.Decoder[T]", data: bytes, what: str, format: int) -> T:
    """A newer format explains an unknown field better than the field's name does."""
    require_format(parse(_VERSION, data).format, what, format)
    return parse(decoder, data)


def scaled(value: Decimal, decimals: int, what: str) -> int:
    """`value` in units of 10 ** -decimals. Only the noise of a binary float is rounded away."""
    if not value.is_finite() or (value and value.adjusted() > 30):
        raise InputError(f"the {what} {value:.6g} is out of range")
    exact = value.scaleb(decimals, _EXACT)
    whole = round(exact)
    if whole != exact:
        noise = max(_NOISE, _EXACT.multiply(exact.copy_abs(), _RELATIVE_NOISE))
        if _EXACT.subtract(exact, whole).copy_abs() > noise:
            raise InputError(f"the {what} {value:.20g} has more than {decimals} decimals")
    return whole


def price_of(value: Decimal) -> int:
    price = scaled(value, PRICE_DECIMALS, "price")
    if not -LARGEST < price < LARGEST:
        raise InputError(f"the price {value:.6g} is out of range")
    return price


def size_of(value: Decimal, decimals: int) -> int:
    size = scaled(value, decimals, "size")
    if size < 0:
        raise InputError(f"the size {value:.6g} is negative")
    return size


def decimals_of(step: Decimal) -> int:
    """3 for a step of 0.00100."""
    units = str(scaled(step, 18, "step"))
    if not step > 0 or units == "0":
        raise InputError(f"the step {step:.6g} is not positive")
    return max(0, 18 - len(units) + len(units.rstrip("0")))


def checked_time(ts_ns: int) -> int:
    if not EARLIEST_NS <= ts_ns < LATEST_NS:
        raise InputError("the time is not in nanoseconds since 1970, between 1973 and 2116")
    return ts_ns
