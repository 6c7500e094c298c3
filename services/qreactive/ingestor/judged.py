"""Books that a normaliser has judged before, as an archive keeps them.

They keep their events, since the trades that those were matched from are gone.
"""

from dataclasses import dataclass

from qreactive.compiled.kernels import kernel
from qreactive.compiled.records import Vector, selected
from qreactive.ingestor.normaliser_kernel import NormaliserMemory, schedule_model
from qreactive.messages.events import CLOSED, GAP, MARKET, NOT_OPEN, EventBatch, State
from qreactive.messages.updates import Updates


@dataclass(frozen=True, slots=True)
class Judged(Updates):
    """A row stands for the book whose `seq` is its `source_row`, so the rows may be cut."""

    books: EventBatch
    first_seq: int  # from which on no book is missing


def renumbered(memories: Vector[NormaliserMemory], judged: Judged) -> EventBatch:
    """As the next books of this stream, with its own turns for the models."""
    memory, first = memories[0], judged.rows["source_row"].item(0)
    start = first - judged.books.states["seq"].item(0)
    part = judged.books.slice(start, start + len(judged.rows))
    states = selected(part.states)
    events = selected(part.events, part.events["seq"] >= judged.first_seq)
    shift = int(memory["book"]["seq"]) + 1 - first
    states["source_row"] = states["seq"]
    for numbers in (states["seq"], events["seq"], events["known_seq"]):
        numbers += shift
    if first == judged.first_seq:
        states["restart"][0], states["open_ns"][0] = 1, NOT_OPEN
    _schedule_models(memories, states)
    memory["sessions"] += (states["status"] == CLOSED).sum()
    memory["gaps"] += (events["kind"] == GAP).sum()
    memory["rings"]["trades"] += (events["kind"] == MARKET).sum()
    memory["book"], memory["comparable"] = states[-1], False
    memory["tick"]["size"] = states[-1]["tick"]
    return EventBatch(judged.symbol, judged.feed, states, events, part.inputs)


@kernel
def _schedule_models(memories: Vector[NormaliserMemory], states: Vector[State]) -> None:
    memory = memories[0]
    tick = memory["book"]["tick"]
    for state in states:
        if 0 < tick != state["tick"]:
            memory["regridded_seq"] = state["seq"]
        tick = state["tick"]
        schedule_model(memory, state)
