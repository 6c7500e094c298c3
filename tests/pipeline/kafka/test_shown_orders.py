"""Shown orders on a real broker: through `books` and `orders`, to signals and models."""

import time
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest

from qreactive.bus.topics import BOOKS, EVENTS, ORDERS
from qreactive.messages.orders import Order
from qreactive.messages.signals import BEST_SIZE
from qreactive.model.counts import Counts
from qreactive.pipeline.kafka.timeline import Timeline
from tests.bus.rig import HERE, book


def books_with_ours(rig, numbers, ours):
    for number in numbers:
        message = book(number)
        message["bids"][0][1] += ours
        rig.send(BOOKS, HERE, message)


def tell(rig, ingestor, **terms):
    rig.drain(ingestor, topic=BOOKS)
    time.sleep(0.01)  # records are stamped in milliseconds
    rig.send(ORDERS, HERE, msgspec.json.encode(Order(symbol=HERE, order_id="a", **terms)))
    time.sleep(0.01)


@pytest.mark.parametrize("services_run", ["all along", "afterwards"])
def test_it_is_left_out_of_the_signals_and_the_counts_across_a_restart(rig, services_run):
    def restarted(services):
        if services_run == "afterwards":
            return []
        rig.drain(ingestor, topic=BOOKS)
        rig.drain(*services)
        for service in services:
            service.stop()
        return [rig.estimator().ready(), rig.predictor().ready()]

    ingestor = rig.books()
    services = restarted([])
    books_with_ours(rig, range(20), 0)
    tell(rig, ingestor, side="buy", price=0.29, size=500, shown=True, horizon=3600)
    books_with_ours(rig, range(20, 40), 500)
    services = restarted(services)
    books_with_ours(rig, range(40, 60), 500)
    tell(rig, ingestor, action="withdraw")
    books_with_ours(rig, range(60, 300), 0)
    rig.drain(ingestor, topic=BOOKS)
    rig.drain(*(services or [rig.estimator(), rig.predictor()]))

    outputs = rig.outputs()
    assert outputs.rows(HERE)["sz"][30, 0, 0] > 500 * outputs.rows(HERE)["sz"][0, 0, 0]
    sizes = 1 + np.arange(300)
    sizes[20] = 20  # the ingestor doubts so large a queue for one book
    np.testing.assert_array_equal(outputs.columns(HERE, "values")[BEST_SIZE], sizes)
    added, cancelled, _ = Counts.from_bytes(outputs.models[HERE][-1].counts).totals["volume"][0, 0]
    assert 250 < added < 300 and cancelled == 0


def test_an_order_comes_between_the_books_that_were_sent_around_it():
    timeline = Timeline(SimpleNamespace(ours=lambda record: record.value))
    stamped = {ms: SimpleNamespace(timestamp=ms, offset=0, value=f"order {ms}") for ms in range(10)}

    def turn(behind=True):
        events, sent = timeline.events(()), timeline.next_sent(behind)
        return [event.timestamp for event in events], sent and sent.message

    timeline.add({EVENTS: [stamped[ms] for ms in (1, 3, 5)]})
    assert timeline.events(unread=[ORDERS]) == []  # after a restart, the orders may be read later
    timeline.add({ORDERS: [stamped[ms] for ms in (2, 7)]})
    timeline.add_command(stamped[4], "pin")
    timeline.add_command(stamped[0], "unpin")  # from a slow clock
    assert [turn() for _ in range(4)] == [
        ([1], "order 2"),
        ([3], "pin"),
        ([], "unpin"),
        ([5], None),
    ]
    assert (timeline.waiting, turn(behind=False)) == ((ORDERS,), ([], "order 7"))
