"""A member of a consumer group: it runs one task for each partition that it owns."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from qreactive.bus.checkpoints import Checkpoint, CheckpointStore, UnusableCheckpoint
from qreactive.bus.clients.interface import (
    TRANSIENT,
    Commit,
    Committed,
    Fetching,
    Place,
    Record,
    errors,
)
from qreactive.bus.logs import fields
from qreactive.bus.runtime import Runtime
from qreactive.bus.topics import Topic
from qreactive.messages.errors import BrokerError

TICK_SECONDS = 0.1
_ENQUIRY_SECONDS = 0.5
_SNAPSHOT_SHARE = 0.05  # of the time, at most: with many symbols, checkpoints get rarer
_START_OVER = "give --start-over to drop its state and read the oldest input that is left"

log = logging.getLogger(__name__)


class Task(ABC):
    """The work on one partition. It is built from a snapshot, or from None."""

    outlives_rebalance = True
    waiting: Collection[Topic] = ()  # it holds records of these that it cannot apply yet
    unread: Collection[Topic] = ()  # it has not been given all that these held at its start
    rereads: Collection[Topic] = ()  # once built, it wants these from their oldest records

    @abstractmethod
    def take(self, records: dict[Topic, list[Record]], behind: bool) -> None:
        """`behind` says that the first input topic has more."""

    def tick(self, now: float, behind: bool) -> None:  # noqa: B027
        """Called several times a second."""

    @abstractmethod
    def snapshot(self) -> bytes:
        """Sends whatever it has held back, and returns the state. Never called while waiting."""

    @abstractmethod
    def close(self) -> None: ...


@dataclass(frozen=True)
class Role:
    group: str
    inputs: tuple[Topic, ...]
    new_task: Callable[[int, bytes | None], Task]
    options: dict[str, str] = field(default_factory=dict)
    fetching: Fetching = field(default_factory=Fetching)
    outputs: tuple[Topic, ...] = ()


class _Saving(NamedTuple):
    positions: dict[Topic, int]
    pointer: Future[int]


@dataclass
class _Share:
    partition: int
    task: Task
    positions: dict[Topic, int]
    ends: dict[Topic, int]  # of the input topics, as last heard
    pointer: int | None  # to the checkpoint that we loaded or last committed
    saved_positions: dict[Topic, int]
    saved_at: float
    first_ends: dict[Topic, int]  # of the topics that are still unread
    saving: _Saving | None = None
    paused: Collection[Topic] = ()


class Worker:
    def __init__(self, runtime: Runtime, role: Role) -> None:
        has = runtime.cluster.has
        role = replace(
            role, inputs=(*filter(has, role.inputs),), outputs=(*filter(has, role.outputs),)
        )
        self._runtime, self._role, self._cluster = runtime, role, runtime.cluster
        self._store = CheckpointStore(runtime, role.group)
        self._options = role.options | {"partitions": str(self._cluster.partitions)}
        self._topics = {self._cluster.name(topic): topic for topic in role.inputs}
        self._owned: dict[int, _Share] = {}
        self._revoked: dict[int, _Share] = {}
        self._assigned: set[int] | None = None
        self._next_save = self._next_enquiry = 0.0
        group, session = self._cluster.group(role.group), runtime.policy.session_seconds
        fetching = replace(role.fetching, group=group, session_seconds=session)
        self._consumer = self._cluster.consumer(fetching)

    def run(self, until: Callable[[], bool] | None = None) -> None:
        """By default until `runtime.stop` is set. Then it checkpoints, and leaves the group."""
        is_over, next_tick = until or self._runtime.stop.is_set, 0.0
        try:
            self._runtime.writer.prepare(*self._role.outputs)
            self._cluster.persist(partial(self._consumer.join, [*self._topics], self))
            while not is_over():
                self._turn()
                if (now := time.monotonic()) >= next_tick:
                    next_tick, self._runtime.last_turn = now + TICK_SECONDS, now
                    self._tick(now)
            for share in self._save_all():
                self._commit(share)
        finally:
            self._owned = {}
            self._consumer.close()

    def has_reached(self, ends: dict[Place, int]) -> bool:
        """Whether it has applied its share of these, and other members have committed theirs.

        Safe to ask from another thread.
        """
        owned, is_settled = dict(self._owned), self._runtime.ready
        shares = [(owned.get(place.partition), place, end) for place, end in ends.items()]
        return (
            (is_settled and self._runtime.ready)
            and all(
                share.positions[self._topics[place.topic]] >= end and not share.paused
                for share, place, end in shares
                if share
            )
            and self._others_have_reached({place: end for share, place, end in shares if not share})
        )

    def _others_have_reached(self, ends: dict[Place, int]) -> bool:
        """One that left with work to do would otherwise leave it to nobody."""
        if not ends or time.monotonic() < self._next_enquiry:
            return not ends
        first, done = self._cluster.first_offsets(ends), self._cluster.committed(self._role.group)
        reached = {p: done[p.partition].offset if p.partition in done else first[p] for p in ends}
        if all(reached[place] >= end for place, end in ends.items()):
            return True
        self._next_enquiry = time.monotonic() + _ENQUIRY_SECONDS
        return False

    def _turn(self) -> None:
        try:
            polled = self._consumer.poll(TICK_SECONDS)
        except errors.OffsetOutOfRangeError as error:
            raise BrokerError(f"{_aged_out(*error.args[0].popitem())}; {_START_OVER}") from None
        except TRANSIENT:
            return
        if self._assigned is not None:
            self._take_over(self._assigned)
        main = self._role.inputs[0]
        arrived: dict[int, dict[Topic, list[Record]]] = {}
        for place, records in polled.items():
            arrived.setdefault(place.partition, {})[self._topics[place.topic]] = records
        for partition, topics in arrived.items():
            share = self._owned[partition]
            reached = {topic: records[-1].offset + 1 for topic, records in topics.items()}
            positions = share.positions | reached
            self._note_unread(share, positions)
            share.task.take(topics, self._end(share, main) > positions[main])
            self._regulate(share)
            share.positions = positions

    @staticmethod
    def _note_unread(share: _Share, positions: dict[Topic, int]) -> None:
        if share.first_ends:
            share.first_ends = {t: end for t, end in share.first_ends.items() if positions[t] < end}
            share.task.unread = share.first_ends.keys()

    def _regulate(self, share: _Share) -> None:
        """A task that waits gets no more of that topic, so it holds one fetch at most."""
        if (waiting := {*share.task.waiting}) != share.paused:
            for topic in waiting ^ {*share.paused}:
                change = self._consumer.pause if topic in waiting else self._consumer.resume
                change(self._cluster.place(topic, share.partition))
            share.paused = waiting

    def _end(self, share: _Share, topic: Topic) -> int:
        heard = self._consumer.end(self._cluster.place(topic, share.partition))
        share.ends[topic] = max(share.ends[topic], heard or 0)
        return share.ends[topic]

    def _pass_markers(self, share: _Share) -> None:
        """A transaction's markers and aborted records have offsets, but are never handed to us."""
        for topic, position in share.positions.items():
            if topic not in share.paused and self._end(share, topic) > position:
                place = self._cluster.place(topic, share.partition)
                if (reached := self._consumer.position(place) or 0) > position:
                    share.positions = share.positions | {topic: reached}

    def _tick(self, now: float) -> None:
        self._runtime.writer.check()
        metrics, shares = self._runtime.metrics, list(self._owned.values())
        for share in shares:
            self._pass_markers(share)
            lags = {t: max(self._end(share, t) - at, 0) for t, at in share.positions.items()}
            for topic, lag in lags.items():
                metrics.consumer_lag(share.partition, topic.name).set(lag)
            self._note_unread(share, share.positions)
            share.task.tick(now, lags[self._role.inputs[0]] > 0)
            self._regulate(share)
            if share.saving and share.saving.pointer.done():
                self._commit(share)
        metrics.waiting.set(sum(self._role.inputs[0] in share.paused for share in shares))
        overdue = now - self._runtime.policy.checkpoint_seconds
        due = (share for share in shares if share.saved_at < overdue)
        # One at a time, so that snapshots never add up to a long pause.
        if now >= self._next_save:
            began = time.monotonic()
            if any(self._save(share) for share in sorted(due, key=lambda share: share.saved_at)):
                self._next_save = began + (time.monotonic() - began) / _SNAPSHOT_SHARE

    def _save(self, share: _Share) -> bool:
        if share.saving or share.task.waiting or share.positions == share.saved_positions:
            return False
        positions = {topic.name: offset for topic, offset in share.positions.items()}
        saved = Checkpoint(options=self._options, positions=positions, state=share.task.snapshot())
        pointer = self._runtime.once_acknowledged(
            lambda: self._store.append(share.partition, saved)
        )
        share.saving, share.saved_at = _Saving(share.positions, pointer), time.monotonic()
        return True

    def _save_all(self) -> list[_Share]:
        for share in self._owned.values():
            if share.saving and not share.task.waiting:
                share.saving, share.saved_positions = None, {}  # a newer one takes its place
            self._save(share)
        return [share for share in self._owned.values() if share.saving]

    def _offsets(self, share: _Share) -> dict[Place, Committed]:
        assert share.saving
        pointer = str(share.saving.pointer.result())
        return {
            self._cluster.place(topic, share.partition): Committed(offset, pointer, -1)
            for topic, offset in share.saving.positions.items()
        }

    def _commit(self, share: _Share) -> None:
        try:
            self._consumer.commit(self._offsets(share))
        except errors.KafkaError as error:
            self._settle(share, error)
        else:
            self._settle(share, None)

    def _settle(self, share: _Share, error: Exception | None) -> None:
        assert share.saving
        saving, share.saving = share.saving, None
        if error is None:
            pointer = share.pointer = saving.pointer.result()
            share.saved_positions = saving.positions
            self._runtime.metrics.checkpoints.inc()
            self._runtime.once_acknowledged(lambda: self._store.trim(share.partition, pointer))
        elif isinstance(error, errors.AuthorizationError):
            raise self._cluster.refusal(error)
        else:
            self._runtime.metrics.failed_checkpoints.inc()
            details = fields(partition=share.partition, reason=type(error).__name__)
            log.warning("the group did not take a checkpoint", extra=details)

    def last_commits(self) -> list[Commit]:
        shares = self._save_all()
        return [Commit(self._offsets(share), partial(self._settle, share)) for share in shares]

    def on_lost(self) -> None:
        self._runtime.ready, self._assigned = False, None
        for share in self._owned.values():
            share.saving = None
        self._revoked, self._owned = self._revoked | self._owned, {}

    def on_assigned(self, partitions: set[int]) -> None:
        self._assigned = partitions

    def _take_over(self, partitions: set[int]) -> None:
        if max(partitions, default=0) >= self._cluster.partitions:
            raise BrokerError(
                f"partitions were added under {self._cluster.prefix}, which would move symbols "
                "away from their state; use another --prefix with more --partitions"
            )
        committed = self._cluster.committed(self._role.group, self._role.inputs[0])
        pointers = {n: int(at.metadata) for n, at in committed.items() if at.metadata.isdecimal()}
        kept, metrics = {}, self._runtime.metrics
        for partition, share in self._revoked.items():
            untouched = partition in partitions and pointers.get(partition) == share.pointer
            if untouched and share.task.outlives_rebalance:
                kept[partition] = share
            else:
                share.task.close()
                metrics.consumer_lag.forget(partition)
        self._revoked, self._assigned = {}, None
        first, ends = self._bounds(partitions - kept.keys())
        self._owned = {
            n: kept.get(n) or self._load(n, pointers.get(n), first, ends)
            for n in sorted(partitions)
        }
        self._consumer.read_from(
            {
                self._cluster.place(topic, share.partition): offset
                for share in self._owned.values()
                for topic, offset in share.positions.items()
            }
        )
        for share in self._owned.values():
            share.paused = set()
            self._regulate(share)
        metrics.rebalances.inc()
        metrics.partitions.set(len(partitions))
        self._runtime.ready = True
        log.info("took partitions", extra=fields(partitions=sorted(partitions)))

    def _bounds(self, partitions: set[int]) -> tuple[dict[Place, int], dict[Place, int]]:
        places = [self._cluster.place(t, n) for t in self._role.inputs for n in partitions]
        return self._cluster.first_offsets(places), self._cluster.end_offsets(places)

    def _load(
        self, partition: int, pointer: int | None, first: dict[Place, int], ends: dict[Place, int]
    ) -> _Share:
        places = [self._cluster.place(topic, partition) for topic in self._role.inputs]
        first, ends = ({place: known[place] for place in places} for known in (first, ends))
        positions, state = self._by_topic(first), None
        try:
            if saved := self._store.load(partition, pointer):
                saved.require_options(self._options, partition)
                # An input that an earlier release did not read starts from now.
                reached = {
                    p: saved.positions.get(self._topics[p.topic].name, ends[p]) for p in places
                }
                for place, position in reached.items():
                    if not first[place] <= position <= ends[place]:
                        raise UnusableCheckpoint(_aged_out(place, position))
                positions, state = self._by_topic(reached), saved.state
        except UnusableCheckpoint as error:
            if not self._runtime.policy.start_over:
                raise BrokerError(f"{error}; {_START_OVER}") from None
            log.error("starting over", extra=fields(partition=partition, reason=str(error)))
        task, now = self._role.new_task(partition, state), time.monotonic()
        last, oldest = self._by_topic(ends), self._by_topic(first)
        positions |= {topic: oldest[topic] for topic in task.rereads}
        return _Share(partition, task, positions, last, pointer, positions, now, {**last})

    def _by_topic(self, offsets: dict[Place, int]) -> dict[Topic, int]:
        return {self._topics[place.topic]: offset for place, offset in offsets.items()}


def _aged_out(place: Place, position: int) -> str:
    return (
        f"offset {position} of {place.topic} partition {place.partition} is next to be read, but "
        "it has aged out of the topic or was deleted"
    )
