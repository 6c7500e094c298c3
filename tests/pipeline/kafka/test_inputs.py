"""The user's inputs through Kafka, into an archive on S3, and out of it again."""

import numpy as np
import pytest

import qreactive
from qreactive.bus.topics import SIGNALS
from tests.bus.rig import HERE
from tests.pipeline.kafka.desk import Desk, books
from tests.predictor.test_inputs import BOTH, table


def test_a_replay_through_kafka_learns_the_same_from_them(broker):
    frame = table("ESH4")[:20_000]
    remote, local = (qreactive.replay(frame, settings=BOTH, kafka=k) for k in (broker, None))
    assert remote.signals.equals(local.signals)
    assert remote.to_frame().inputs_gain.max() == local.to_frame().inputs_gain.max() > 0


@pytest.mark.filterwarnings("ignore::qreactive.QReactiveWarning")
def test_live_books_carry_them_to_the_signals_and_the_archive(rig, fleet, s3):
    running = fleet.start("run", "--feed", "books", "--inputs", "alpha", "--features")
    running.await_ready()
    alphas, desk = [None if n % 5 == 0 else n / 7 for n in range(1500)], Desk(rig)
    messages = zip(books(HERE, 0, 1500), alphas, strict=True)
    desk.send(HERE, (book | {"inputs": {"alpha": alpha}} for book, alpha in messages))
    desk.answered(HERE)
    running.stop()
    announced = rig.documents(SIGNALS)
    assert [one["alpha"] for one in announced] == [alphas[one["seq"]] for one in announced]
    desk.archive(archive := f"{s3}/{rig.prefix}")
    again = qreactive.replay(archive, as_live=True)
    assert again.summary.symbols[HERE].as_live.same_signals == 1500
    plain = qreactive.replay(archive, settings=qreactive.Settings(inputs="alpha"))
    for result in (again, plain):
        np.testing.assert_array_equal(result.signals.alpha, np.array(alphas, float))
