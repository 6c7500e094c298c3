"""Asks for the next records without describing every partition anew.

kafka-python builds and compares an entry for each partition before each fetch. With a predictor's
24 partitions, that takes longer than the predictions do.
"""

import time
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from kafka import TopicPartition
from kafka.consumer.fetcher import Fetcher, FetchRequestData

_REVIEW_SECONDS = 0.1  # so often kafka-python builds a request itself, and sees any new leader

Request = tuple[Any, dict[TopicPartition, int]]  # with the offsets that it asks for


class QuickFetcher(Fetcher):  # type: ignore[misc]
    _next_review = 0.0
    _last: Mapping[int, Request] = MappingProxyType({})

    def _create_fetch_requests(self) -> dict[int, Request]:
        """For each node that is not answering one already."""
        busy = self._nodes_with_pending_fetch_requests
        if (now := time.monotonic()) < self._next_review and self._only_offsets_moved():
            return {node: self._carry_on(node) for node in self._last if node not in busy}
        requests: dict[int, Request] = super()._create_fetch_requests()
        self._last = {node: last for node, last in self._last.items() if node in busy} | requests
        self._next_review = now + _REVIEW_SECONDS
        return requests

    def _only_offsets_moved(self) -> bool:
        sessions = [self._session_handlers[node] for node in self._last]
        asked = {place for session in sessions for place in session.session_partitions}
        return asked == set(self._fetchable_partitions()) and not any(
            session.next_metadata.is_full for session in sessions
        )

    def _carry_on(self, node: int) -> Request:
        session, assigned = self._session_handlers[node], self._subscriptions.assignment
        moved, offsets = {}, {}
        for place, entry in session.session_partitions.items():
            position = assigned[place].position
            offsets[place] = position.offset
            if entry.fetch_offset != position.offset:
                entry.fetch_offset = position.offset
                entry.last_fetched_epoch = position.leader_epoch
                moved[place] = entry
        changes, request = FetchRequestData(moved, None, session.next_metadata), self._last[node][0]
        request.session_id, request.session_epoch = changes.id, changes.epoch
        request.topics, request.forgotten_topics_data = changes.to_send, []
        return request, offsets
