"""Feeds an Observer from the topics."""

import logging
import threading
from collections.abc import Callable, Iterable
from contextlib import closing, suppress

from qreactive.bus.clients.interface import TRANSIENT, Fetching, Place, Record, errors
from qreactive.bus.cluster import Cluster
from qreactive.bus.event_records import can_join, joined
from qreactive.bus.json_records import decode_json
from qreactive.bus.pieces import Pieces
from qreactive.bus.sequence import Cursor, read_events
from qreactive.bus.signal_records import decode_signals
from qreactive.bus.topics import ALL_SIGNALS, EVENTS, MODELS, ORDER_UPDATES, SCOREBOARDS, Topic
from qreactive.messages.errors import InputError
from qreactive.messages.events import STALE, EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.observer import Observer
from qreactive.messages.orders import OrderUpdate
from qreactive.messages.signals import SEQ, STATUS, Scoreboard, SignalBatch

FOLLOWED = (MODELS, EVENTS, ALL_SIGNALS, SCOREBOARDS, ORDER_UPDATES)
_RECENT_RECORDS = {EVENTS: 256, ALL_SIGNALS: 256, ORDER_UPDATES: 256}
_DECODERS: dict[Topic, Callable[[bytes], SignalBatch | ModelRecord | Scoreboard | OrderUpdate]] = {
    ALL_SIGNALS: decode_signals,
    MODELS: lambda value: decode_json(value, ModelRecord),
    SCOREBOARDS: lambda value: decode_json(value, Scoreboard),
    ORDER_UPDATES: lambda value: decode_json(value, OrderUpdate),
}

log = logging.getLogger(__name__)


def follow(
    address: str, prefix: str, observer: Observer, stop: threading.Event, client: str | None = None
) -> None:
    """Until `stop` is set: every symbol's model and scoreboard, and the other streams from a
    little before their ends. It waits for topics that do not exist yet, and through an outage.

    Nothing is repeated, except that a signal comes once more, as `stale`, when its feed is quiet.
    """
    with Cluster(address, prefix, stop, client=client) as cluster:
        if not cluster.find_topics(*FOLLOWED):
            log.info("Waiting for a service to create the topics under %s.", prefix)
        while not cluster.find_topics(*FOLLOWED):
            if stop.wait(0.2):
                return
        with closing(Follower(cluster, observer, FOLLOWED, _RECENT_RECORDS)) as follower:
            try:
                while not stop.is_set():
                    follower.turn()
            except errors.KafkaError as error:
                raise cluster.refusal(error) from error


class Follower:
    """`recent` says how many records to read before a topic's end. By default, all."""

    def __init__(
        self,
        cluster: Cluster,
        observer: Observer,
        topics: Iterable[Topic],
        recent: dict[Topic, int] | None = None,
    ) -> None:
        self._observer = observer
        self._topics = {place: topic for topic in topics for place in cluster.places(topic)}
        self.positions = cluster.first_offsets(self._topics)
        for place, end in cluster.end_offsets(self._topics).items():
            wanted = (recent or {}).get(self._topics[place], end)
            self.positions[place] = max(self.positions[place], end - wanted)
        fetching = Fetching(skips_aged_out=True, least_bytes=256 << 10, wait_ms=50)
        self._consumer = cluster.consumer(fetching)
        self._consumer.read_from(self.positions)
        self._pieces = {place: Pieces() for place in self._topics}
        self._books: dict[str, Cursor] = {}
        self._marks: dict[tuple[Topic, str], int] = {}

    def turn(self) -> bool:
        """Returns whether anything came."""
        polled: dict[Place, list[Record]] = {}
        with suppress(*TRANSIENT):
            polled = self._consumer.poll(0.1)
        for place, topic in self._topics.items():
            if records := polled.get(place):
                if topic is EVENTS:
                    self._events(records)
                else:
                    for record in records:
                        if record.value is not None:  # a dropped symbol's scoreboard
                            self._other(topic, self._pieces[place], record.value)
                self.positions[place] = records[-1].offset + 1
        return bool(polled)

    def close(self) -> None:
        self._consumer.close()

    def _events(self, records: list[Record]) -> None:
        runs: dict[str, list[EventBatch]] = {}
        for record in records:
            try:
                batch, epoch = read_events(record)
            except InputError:  # the services send it to `rejected`
                continue
            if len(batch := self._books.setdefault(batch.symbol, Cursor()).unseen(batch, epoch)[0]):
                run = runs.setdefault(batch.symbol, [])
                if run and not can_join(run[-1], batch):
                    self._observer.on_events(joined(run))
                    run.clear()
                run.append(batch)
        for run in runs.values():
            self._observer.on_events(joined(run))

    def _other(self, topic: Topic, pieces: Pieces, value: bytes) -> None:
        try:
            if (whole := pieces.whole(value)) is None:
                return
            message = _DECODERS[topic](whole)
        except InputError as error:
            log.warning("Skipped a record of %s: %s", topic.name, error)
            return
        key = (topic, message.symbol)
        mark = self._marks.get(key, -1)
        if isinstance(message, OrderUpdate):
            self._observer.on_order(message)
        elif isinstance(message, ModelRecord):
            if message.version > mark:
                self._marks[key] = message.version
                if message.command:  # its predictor may be a new one
                    self._marks.pop((SCOREBOARDS, message.symbol), None)
                self._observer.on_model(message)
        elif isinstance(message, Scoreboard):
            if message.seq >= mark:
                self._marks[key] = message.seq
                self._observer.on_scoreboard(message)
        elif (last := int(message.keys[SEQ, -1])) > mark:
            self._marks[key] = last
            seen = int(message.keys[SEQ].searchsorted(mark, "right"))
            self._observer.on_signals(message.slice(seen))
        elif last == mark and message.keys[STATUS, -1] == STALE:
            self._observer.on_signals(message.slice(-1))
