"""No batch can stop kafka-python: one that it cannot unpack comes out as an `Unreadable`.

kafka-python raises on such a batch without saying where it lies, and again after every restart.
"""

import gzip
import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import lz4.frame
import zstandard
from kafka import KafkaConsumer, TopicPartition
from kafka.consumer.fetcher import Fetcher
from kafka.record import MemoryRecords
from kafka.record.abc import ABCRecordBatch
from kafka.record.default_records import DefaultRecordBatch

from qreactive.bus.clients.interface import Unreadable

MAX_UNPACKED_BYTES = 64 << 20

# Snappy is absent because it cannot shrink anything more than about twenty times.
_OPENERS: dict[int, Callable[[io.BytesIO], Any]] = {
    DefaultRecordBatch.CODEC_GZIP: gzip.open,
    DefaultRecordBatch.CODEC_LZ4: lz4.frame.open,
    DefaultRecordBatch.CODEC_ZSTD: lambda packed: zstandard.ZstdDecompressor().stream_reader(
        packed, read_across_frames=True
    ),
}


def guard(consumer: KafkaConsumer) -> KafkaConsumer:
    consumer._fetcher.PartitionRecords = partial(_GuardedRecords, {})
    return consumer


class _GuardedRecords(Fetcher.PartitionRecords):  # type: ignore[misc]
    """One fetch of one partition. `failures` has the offset at which each last failed."""

    next_fetch_offset: int

    def __init__(
        self, failures: dict[TopicPartition, int], *given: object, **named: object
    ) -> None:
        self._failures = failures
        super().__init__(*given, **named)

    def _unpack_records(
        self, place: TopicPartition, records: MemoryRecords, *given: object
    ) -> Iterator[Any]:
        batches = _Batches(records)
        while True:
            try:
                yield from super()._unpack_records(place, batches, *given)
                return
            except Exception as error:  # each codec has errors of its own
                batch, first = batches.current, self.next_fetch_offset
                if not isinstance(batch, DefaultRecordBatch):
                    raise
                if self._failures.get(place) != first:  # it may have been damaged on its way
                    self._failures[place] = first
                    self.drain()
                    return
                self.next_fetch_offset = batch.next_offset
                lost = max(first, batch.base_offset), batch.last_offset
                yield Unreadable.of(place, *lost, batch.max_timestamp, error)


class _Batches:
    """Remembers which batch is being read, and refuses one that would fill the memory."""

    def __init__(self, records: MemoryRecords) -> None:
        self._records = records
        self.current: ABCRecordBatch | None = None

    def next_batch(self) -> ABCRecordBatch | None:
        self.current = None
        batch = self.current = self._records.next_batch()
        if isinstance(batch, DefaultRecordBatch) and batch.compression_type in _OPENERS:
            packed = io.BytesIO(batch._buffer[batch.HEADER_STRUCT.size :])
            with _OPENERS[batch.compression_type](packed) as unpacked:
                size = 0
                while block := unpacked.read(1 << 16):
                    if (size := size + len(block)) > MAX_UNPACKED_BYTES:
                        raise ValueError(f"it holds over {MAX_UNPACKED_BYTES >> 20} MiB")
        return batch
