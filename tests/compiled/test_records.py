import zlib
from contextlib import suppress
from typing import Annotated, TypedDict

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mypy import api as mypy

from qreactive.compiled.records import (
    SCRATCH,
    Axis,
    Float32,
    Matrix,
    Start,
    Vector,
    dtype_of,
    new,
)
from qreactive.messages.errors import InputError
from qreactive.state.fields import by_name, from_names
from qreactive.state.packing import pack, unpacked
from tests.support import ROOT


class Order(TypedDict):
    price: Annotated[int, Start(-1)]
    size: Float32


class Book(TypedDict):
    seq: np.uint64
    orders: Annotated[Vector[Order], 3]
    queues: Annotated[Matrix[float], 2, 5, Start(0.5)]
    room: Annotated[Vector[int], 4, SCRATCH]


def reloaded(before, rows, after):
    with unpacked(pack({"rows": by_name(before, rows)})) as saved:
        return from_names(after, saved["rows"])


def test_a_declaration_gives_its_dtype_and_its_starting_values():
    orders = ("orders", [("price", "i8"), ("size", "f4")], 3)
    assert dtype_of(Book) == [("seq", "u8"), orders, ("queues", "f8", (2, 5)), ("room", "i8", 4)]
    (book,) = new(Book)
    assert book["orders"].tolist() == [(-1, 0)] * 3
    assert (book["seq"], book["queues"].min(), book["queues"].max()) == (0, 0.5, 0.5)


def test_an_array_without_its_lengths_is_refused():
    with pytest.raises(TypeError, match=r"Short\.queues needs 2 lengths, not 1"):
        dtype_of(TypedDict("Short", {"queues": Annotated[Matrix[int], 2]}))


@pytest.mark.slow
def test_mypy_sees_inside_a_kernel(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # away from the project's own list of files
    monkeypatch.setenv("MYPYPATH", str(ROOT / "services"))
    code = """
from qreactive.compiled.records import Vector
from qreactive.messages.events import Event, State
def wrong(states: Vector[State], events: Vector[Event]) -> None:
    states[0]["tik"] = 1
    states[0]["tick"] = states[0]["px"][0, 0] / 2
    wrong(events, events)
"""
    report = mypy.run(["-c", code, "--follow-imports=silent"])[0]
    errors = [line.split(":")[1] for line in report.splitlines() if ": error:" in line]
    assert errors == ["5", "6", "7"], report


def test_fields_may_be_added_dropped_moved_and_widened():
    class LaterOrder(TypedDict):
        age: Annotated[int, Start(7)]
        size: float
        price: int

    class LaterBook(TypedDict):
        spread: Annotated[float, Start(1)]
        orders: Annotated[Vector[LaterOrder], 3]
        room: Annotated[Vector[int], 4]
        seq: np.uint64

    books = new(Book, 2)
    books["seq"], books["orders"]["size"], books["room"] = (2**63, 5), (1, 2, 3), 9
    later = reloaded(Book, books, LaterBook)
    assert later["seq"].tolist() == [2**63, 5] and later["spread"].tolist() == [1, 1]
    assert later[1]["orders"].tolist() == [(7, 1, -1), (7, 2, -1), (7, 3, -1)]
    assert not later["room"].any()


LABELS = st.lists(st.sampled_from("abcdef"), min_size=1, unique=True)


@given(LABELS, LABELS)
def test_each_weight_follows_its_label(before, after):
    def declared(labels):
        axis = Axis("feature", tuple(labels))
        return TypedDict("Layer", {"pairs": Annotated[Matrix[float], axis, axis, Start(-1)]})

    def pairs(labels):
        return [
            [ord(a) * 1000 + ord(b) if {a, b} <= {*before} else -1 for b in labels] for a in labels
        ]

    layers = new(kind := declared(before))
    layers["pairs"] = pairs(before)
    assert reloaded(kind, layers, declared(after))[0]["pairs"].tolist() == pairs(after)


@pytest.mark.parametrize(
    "field, cause",
    [
        (Annotated[Matrix[float], 2, 6], r"shape \(1, 2, 5\)"),
        (Annotated[Matrix[int], 2, 5], "cast"),
    ],
)
def test_a_field_that_would_be_misread_is_refused(field, cause):
    with pytest.raises(InputError, match=f"damaged.*{cause}"):
        reloaded(Book, new(Book), TypedDict("Other", {"queues": field}))


def test_a_record_cannot_be_stored_as_it_lies_in_memory():
    with pytest.raises(TypeError, match="by name"):
        pack({"books": new(Book)})


def test_state_packed_with_zlib_opens():
    with unpacked(bytes([2]) + zlib.compress(msgspec.msgpack.encode({"seq": 7}))) as saved:
        assert saved == {"seq": 7}


def test_state_that_is_cut_or_has_one_changed_byte_is_refused_or_unchanged():
    whole = pack({"sizes": np.arange(50) ** 2})
    for at in range(1, len(whole)):
        with pytest.raises(InputError, match="damaged"), unpacked(whole[:at]):
            pass
        changed = whole[:at] + bytes([whole[at] ^ 255]) + whole[at + 1 :]
        with suppress(InputError), unpacked(changed) as saved:
            assert saved["sizes"].tolist() == [n * n for n in range(50)]
