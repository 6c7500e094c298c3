"""A member of a consumer group: it runs one task for each partition that it owns."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from kafka import AsyncConsumerRebalanceListener, OffsetAndMetadata, TopicPartition, errors
from kafka.coordinator.assignors.range import RangePartitionAssignor

from qreactive.bus.checkpoints import Checkpoint, CheckpointStore, UnusableCheckpoint
from qreactive.bus.cluster import TRANSIENT, Record
from qreactive.bus.event_loops import inline_client
from qreactive.bus.logs import fields
from qreactive.bus.runtime import Runtime
from qreactive.bus.topics import Topic
from qreactive.messages.errors import BrokerError

TICK_SECONDS = 0.1
_COMMIT_MS = 5000
_SNAPSHOT_SHARE = 0.05  # of the time, at most: with many symbols, checkpoints get rarer
_START_OVER = "give --start-over to drop its state and read the oldest input that is left"

log = logging.getLogger(__name__)


class Task(ABC):
    """The work on one partition. It is built from a snapshot, or from None."""

    outlives_rebalance = True
    waiting: Collection[Topic] = ()  # it holds records of these that it cannot apply yet
    unread: Collection[Topic] = ()  # it has not been given all that these held at its start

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
    consumer_options: dict[str, Any] = field(default_factory=dict)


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


class Worker(AsyncConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, runtime: Runtime, role: Role) -> None:
        self._runtime, self._role, self._cluster = runtime, role, runtime.cluster
        self._store = CheckpointStore(runtime, role.group)
        self._options = role.options | {"partitions": str(self._cluster.partitions)}
        self._topics = {self._cluster.name(topic): topic for topic in role.inputs}
        self._owned: dict[int, _Share] = {}
        self._revoked: dict[int, _Share] = {}
        self._assigned: set[int] | None = None
        self._next_save = 0.0
        session_ms = int(runtime.policy.session_seconds * 1000)
        self._consumer = self._cluster.consumer(
            group_id=self._cluster.group(role.group),
            kafka_client=inline_client,
            # Ranges give one member the same partitions of every input topic.
            partition_assignment_strategy=(RangePartitionAssignor,),
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(1000, session_ms // 5),
            **role.consumer_options,
        )

    def run(self) -> None:
        """Until `runtime.stop` is set. Then it checkpoints, and leaves the group."""
        self._consumer.subscribe(list(self._topics), listener=self)
        next_tick = 0.0
        try:
            self._cluster.persist(self._consumer.topics)  # or its first assignment would be empty
            while not self._runtime.stop.is_set():
                self._turn()
                if (now := time.monotonic()) >= next_tick:
                    next_tick, self._runtime.last_turn = now + TICK_SECONDS, now
                    self._tick(now)
            for share in self._save_all():
                self._commit(share)
        finally:
            self._owned = {}
            with suppress(errors.KafkaError):
                self._consumer.close(autocommit=False, timeout_ms=2000)

    def has_reached(self, ends: dict[TopicPartition, int]) -> bool:
        """Whether all before these offsets is applied. Safe to ask from another thread."""
        shares = [(self._owned.get(place.partition), place, end) for place, end in ends.items()]
        return all(
            share and share.positions[self._topics[place.topic]] >= end and not share.paused
            for share, place, end in shares
        )

    def _turn(self) -> None:
        try:
            polled = self._consumer.poll(timeout_ms=TICK_SECONDS * 1000)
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
            for topic in self._role.inputs:
                change = self._consumer.pause if topic in waiting else self._consumer.resume
                change(self._cluster.place(topic, share.partition))
            share.paused = waiting

    def _end(self, share: _Share, topic: Topic) -> int:
        heard = self._consumer.highwater(self._cluster.place(topic, share.partition))
        share.ends[topic] = max(share.ends[topic], heard or 0)
        return share.ends[topic]

    def _pass_markers(self, share: _Share) -> None:
        """A transaction's markers and aborted records have offsets, but are never handed to us."""
        for topic, position in share.positions.items():
            if topic not in share.paused and self._end(share, topic) > position:
                place = self._cluster.place(topic, share.partition)
                if (reached := self._consumer.position(place, timeout_ms=0) or 0) > position:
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

    def _offsets(self, share: _Share) -> dict[TopicPartition, OffsetAndMetadata]:
        assert share.saving
        pointer = str(share.saving.pointer.result())
        return {
            self._cluster.place(topic, share.partition): OffsetAndMetadata(offset, pointer, -1)
            for topic, offset in share.saving.positions.items()
        }

    def _commit(self, share: _Share) -> None:
        try:
            self._consumer.commit(self._offsets(share), timeout_ms=_COMMIT_MS)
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

    # kafka-python calls these three from its loop, within `poll`.

    async def on_partitions_revoked(self, revoked: set[TopicPartition]) -> None:
        # When new metadata has started the rebalance and it outlasts one poll, kafka-python 3.0
        # forgets to finish it, and reads nothing more. This makes it remember.
        self._consumer._coordinator.request_rejoin()
        for share in self._save_all():
            try:
                # Without a known coordinator, this awaits only the search for one and gives its id.
                unsure = await self._consumer.commit_async(self._offsets(share), lambda *_: None)
                self._settle(share, None if unsure is None else errors.CommitFailedError())
            except errors.KafkaError as error:
                self._settle(share, error)
        await self.on_partitions_lost(revoked)

    async def on_partitions_lost(self, lost: set[TopicPartition]) -> None:
        self._runtime.ready, self._assigned = False, None
        for share in self._owned.values():
            share.saving = None
        self._revoked, self._owned = self._revoked | self._owned, {}

    async def on_partitions_assigned(self, assigned: set[TopicPartition]) -> None:
        self._consumer.pause(*assigned)
        for place in assigned:
            self._consumer.seek(place, 0)  # or the consumer would look for a position of its own
        self._assigned = {place.partition for place in assigned}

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
        for partition in sorted(partitions):
            share = kept.get(partition) or self._load(partition, pointers.get(partition))
            for topic, offset in share.positions.items():
                self._consumer.seek(self._cluster.place(topic, partition), offset)
            share.paused = self._role.inputs
            self._regulate(share)
            self._owned[partition] = share
        metrics.rebalances.inc()
        metrics.partitions.set(len(partitions))
        self._runtime.ready = True
        log.info("took partitions", extra=fields(partitions=sorted(partitions)))

    def _load(self, partition: int, pointer: int | None) -> _Share:
        places = [self._cluster.place(topic, partition) for topic in self._role.inputs]
        first, ends = self._cluster.first_offsets(places), self._cluster.end_offsets(places)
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
        last = self._by_topic(ends)
        return _Share(partition, task, positions, last, pointer, positions, now, {**last})

    def _by_topic(self, offsets: dict[TopicPartition, int]) -> dict[Topic, int]:
        return {self._topics[place.topic]: offset for place, offset in offsets.items()}


def _aged_out(place: TopicPartition, position: int) -> str:
    return (
        f"offset {position} of {place.topic} partition {place.partition} is next to be read, but "
        "it has aged out of the topic or was deleted"
    )
