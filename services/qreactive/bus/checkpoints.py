"""The checkpoints of a consumer group: one partition's state with its input positions.

A checkpoint is appended to a topic, and counts once the group's committed offset points at it.
The broker takes a commit only from the group's present generation, so a process that has lost its
partition can append but cannot move the pointer.
"""

import logging
import uuid

import msgspec

from qreactive.bus.clients.interface import errors
from qreactive.bus.json_records import Message, Versioned
from qreactive.bus.logs import fields
from qreactive.bus.runtime import Runtime
from qreactive.bus.topics import CHECKPOINTS
from qreactive.messages.errors import BrokerError, InputError
from qreactive.messages.formats import require_format

FORMAT = 1
PIECE_BYTES = 512 << 10

log = logging.getLogger(__name__)


class UnusableCheckpoint(BrokerError):
    """It is sound, but this process cannot go on from it."""


class Checkpoint(msgspec.Struct, kw_only=True):
    format: int = FORMAT
    options: dict[str, str]  # those that give the state its meaning
    positions: dict[str, int]  # the next offset in each input topic
    state: bytes

    def require_options(self, options: dict[str, str], partition: int) -> None:
        for name, value in self.options.items():
            if options.get(name) != value:
                raise UnusableCheckpoint(
                    f"the checkpoint of partition {partition} was made with --{name} {value}, not "
                    f"{options.get(name)}; go back to that, or use another --prefix"
                )


def decode_checkpoint(
    data: bytes, kind: type[Message], where: str, newest: int = FORMAT
) -> Message:
    try:
        found = msgspec.msgpack.decode(data, type=Versioned).format
        require_format(found, f"the checkpoint in {where}", newest)
        return msgspec.msgpack.decode(data, type=kind)
    except InputError as error:
        raise BrokerError(str(error)) from None
    except ValueError as error:
        raise UnusableCheckpoint(f"the checkpoint in {where} is damaged ({error})") from None


class CheckpointStore:
    def __init__(self, runtime: Runtime, group: str) -> None:
        self._cluster, self._writer = runtime.cluster, runtime.writer
        self._topic = CHECKPOINTS[group]

    def append(self, partition: int, checkpoint: Checkpoint) -> int:
        """Returns the pointer to it, once the broker has it whole."""
        data, name = msgspec.msgpack.encode(checkpoint), uuid.uuid4().hex
        pieces = [data[start : start + PIECE_BYTES] for start in range(0, len(data), PIECE_BYTES)]
        key = f"{name}/{len(pieces)}".encode()
        receipts = [self._writer.send(self._topic, partition, key, piece) for piece in pieces]
        self._writer.wait(receipts)
        return self._writer.offset_of(receipts[0])

    def load(self, partition: int, pointer: int | None) -> Checkpoint | None:
        """Kafka forgets the offsets of a group that stays empty: then the newest whole one."""
        place = self._cluster.place(self._topic, partition)
        where = f"{place.topic} partition {partition}"
        first = self._cluster.first_offsets([place])[place]
        end = self._cluster.end_offsets([place])[place]
        if pointer is not None and not first <= pointer < end:
            raise UnusableCheckpoint(f"the checkpoint at offset {pointer} of {where} is gone")
        if first == end:
            return None
        pieces: dict[bytes, list[bytes]] = {}
        whole = None
        for record in self._cluster.read({place: (pointer or first, end)}):
            key = record.key or b""
            if pointer is not None and pieces and key not in pieces:
                continue  # from a process that had lost the partition
            pieces.setdefault(key, []).append(record.value or b"")
            if key.endswith(b"/%d" % len(pieces[key])):
                whole = b"".join(pieces.pop(key))
                if pointer is not None:
                    break
        if whole is None and pointer is None:
            return None
        return decode_checkpoint(whole or b"", Checkpoint, where)

    def trim(self, partition: int, pointer: int) -> None:
        """Deletes all before a committed checkpoint. If that fails, the next one will do it."""
        place = self._cluster.place(self._topic, partition)
        try:
            self._cluster.admin.delete_records({place: pointer})
        except errors.KafkaError as error:
            log.warning("could not delete old checkpoints", extra=fields(reason=str(error)[:200]))
