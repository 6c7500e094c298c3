"""One partition's share of the journal: what its predictor writes, and what a successor reads."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field

import msgspec
from msgspec.structs import replace

from qreactive.bus.json_records import announced_seq, decode_json
from qreactive.bus.pieces import Pieces
from qreactive.bus.runtime import Runtime
from qreactive.bus.topics import JOURNAL, JOURNAL_STATES, MODELS, SIGNALS
from qreactive.bus.writer import Receipt
from qreactive.messages.errors import InputError
from qreactive.messages.journal import Entry, ModelId, model_id
from qreactive.messages.models import ModelRecord
from qreactive.messages.release import __version__
from qreactive.messages.settings import Settings
from qreactive.predictor.model_versions import check_model


class Watermark:
    """An offset that no later record of ours can lie before."""

    def __init__(self, offset: int) -> None:
        self.offset = offset
        self.newest: Receipt | None = None
        self._awaited: Receipt | None = None  # in a busy stream, the newest is never acknowledged

    def advance(self) -> int:
        for receipt in (self._awaited, self.newest):
            if receipt and receipt.delivery.is_done and not receipt.delivery.error:
                self.offset = max(self.offset, receipt.delivery.offset + 1)
        if not self._awaited or self._awaited.delivery.is_done:
            self._awaited = self.newest
        return self.offset


@dataclass
class Trail:
    """What earlier owners did with a symbol after the checkpoint."""

    entries: dict[int, Entry] = field(default_factory=dict)  # by number
    reach: int = -1  # the last signal that they announced


class Journal:
    def __init__(self, runtime: Runtime, partition: int, settings: Settings) -> None:
        self._cluster, self._writer, self._partition = runtime.cluster, runtime.writer, partition
        self._topics = [topic for topic in (JOURNAL, SIGNALS) if self._cluster.has(topic)]
        self._places = [self._cluster.place(topic, partition) for topic in self._topics]
        self._ends = self._cluster.end_offsets(self._places)
        self.epoch = self._ends.get(self._cluster.place(JOURNAL, partition), 0)
        self.of_entries, self.of_signals = (
            Watermark(self.epoch),
            Watermark(self._ends[self._places[-1]]),
        )
        self._options, self._states = asdict(settings), deque[tuple[Entry, Callable[[], bytes]]]()

    def offsets(self) -> dict[str, int]:
        """For a checkpoint, before it takes any state."""
        return {JOURNAL.name: self.of_entries.advance(), SIGNALS.name: self.of_signals.advance()}

    def write(self, entry: Entry) -> None:
        """On the producer of the signals, and before those that depend on it."""
        if JOURNAL in self._topics:
            record = msgspec.json.encode(replace(entry, epoch=self.epoch))
            self.of_entries.newest = self._writer.publish(JOURNAL, entry.symbol, record)

    def write_state(self, entry: Entry, packed: Callable[[], bytes]) -> None:
        """It waits for `send_states`, since packing it would hold up a signal."""
        if JOURNAL in self._topics:
            self._states.append((entry, packed))

    def send_states(self, most: int | None = None) -> None:
        for _ in range(len(self._states))[:most]:
            entry, packed = self._states.popleft()
            about = {
                "epoch": self.epoch,
                "options": self._options,
                "release": __version__,
            }
            record = msgspec.json.encode(replace(entry, data=packed(), **about))
            self.of_entries.newest = self._writer.publish(JOURNAL_STATES, entry.symbol, record)

    def trails(self, offsets: dict[str, int]) -> dict[str, Trail]:
        """By symbol, from these offsets on."""
        first, found = self._cluster.first_offsets(self._places), defaultdict[str, Trail](Trail)
        spans = {
            place: (max(offsets.get(topic.name, 0), first[place]), self._ends[place])
            for topic, place in zip(self._topics, self._places, strict=True)
        }
        pieces = Pieces()
        for record in self._cluster.read(spans) if JOURNAL in self._topics else ():
            if record.topic != self._places[0].topic:
                trail = found[(record.key or b"").decode(errors="replace")]
                trail.reach = max(trail.reach, announced_seq(record.value))
                continue
            with suppress(InputError):
                whole = pieces.whole(record.value or b"")
                if whole and (entry := decode_json(whole, Entry)).kind != "state":
                    known = found[entry.symbol].entries
                    if known.setdefault(entry.number, entry).epoch < entry.epoch:
                        known[entry.number] = entry
        return found

    def named_models(
        self, trails: Iterable[Trail], offset: int, pieces: Pieces
    ) -> dict[tuple[str, ModelId], ModelRecord]:
        """Those of the entries that are in their topic, from this offset on."""
        entries = (entry for trail in trails for entry in trail.entries.values())
        named = {(e.symbol, e.model_id) for e in entries if e.model_id and not e.model}
        models = self._models_from(offset, pieces) if named else ()
        return {key: m for m in models if (key := (m.symbol, model_id(m))) in named}

    def _models_from(self, offset: int, pieces: Pieces) -> Iterator[ModelRecord]:
        cluster, place = self._cluster, self._cluster.place(MODELS, self._partition)
        first, end = cluster.first_offsets([place])[place], cluster.end_offsets([place])[place]
        for record in cluster.read({place: (max(offset, first), end)}):
            with suppress(InputError):
                if whole := pieces.whole(record.value or b""):
                    check_model(model := decode_json(whole, ModelRecord))
                    yield replace(model, counts=None, calibration=None)
