import time

import pytest

from deploy.kafka.broker import free_port
from qreactive.bus.cluster import Cluster
from qreactive.messages.errors import BrokerError, InputError, OptionError
from qreactive.messages.settings import Settings
from qreactive.pipeline.kafka.replay import run_on_kafka
from qreactive.pipeline.local import run_local
from qreactive.sources.open_files import open_files
from tests.bus.rig import HERE, SETTINGS, Collector, Listed, in_one_process, session
from tests.support import market

pytestmark = pytest.mark.slow


def leftovers(address):
    with Cluster(address, "any") as cluster:
        groups = [group["group_id"] for group in cluster.admin.list_groups()]
        return [name for name in (*cluster.admin.list_topics(), *groups) if "replay" in name]


def test_real_sessions_give_the_same_outputs_as_in_one_process(broker):
    files = [market("ESH4"), market("SH600961")]
    local, remote, shares = Collector(), Collector(), []
    expected = run_local(open_files(files, SETTINGS), SETTINGS, [local])
    source = open_files(files, SETTINGS, chunk_rows=5000)
    assert run_on_kafka(source, SETTINGS, [remote], broker, progress=shares.append) == expected
    remote.assert_equals(local)
    assert remote.scoreboards == local.scoreboards
    assert remote.columns("ESH4").shape[1] == 41_825
    assert shares[-1] > 0.99
    assert not leftovers(broker)


def test_one_update_a_record_from_a_saved_model_with_other_settings(broker):
    settings = Settings(model="IIb", levels=2, horizons=(0.5,), half_life=100)
    start = {HERE: in_one_process(session(HERE), settings=settings).models[HERE][-1]}
    local, remote = Collector(), Collector()
    run_local(Listed(session(HERE, stop=600)), settings, [local], start=start)
    run_on_kafka(Listed(session(HERE, stop=600, chunk=1)), settings, [remote], broker, start=start)
    remote.assert_equals(local)
    assert remote.models[HERE][0].table is not None


def test_bad_input_ends_the_replay_and_leaves_no_topic(broker):
    def fail():
        raise InputError("not a number", "day.csv", 7)

    with pytest.raises(InputError, match=r"day\.csv, line 7"):
        run_on_kafka(Listed(session(HERE), fail), SETTINGS, [], broker)
    assert not leftovers(broker)


def test_an_unreachable_broker_is_a_clear_error_within_seconds(capfd):
    address, began = f"127.0.0.1:{free_port()}", time.monotonic()
    with pytest.raises(BrokerError, match=f"cannot reach Kafka at {address} .*make kafka"):
        run_on_kafka(Listed(), SETTINGS, [], address)
    assert time.monotonic() - began < 15
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    "address", ["", "localhost", "127.0.0.1:0", "127.0.0.1:99999", "kafka://a:1"]
)
def test_a_malformed_address_is_never_tried(address):
    with pytest.raises(OptionError, match="HOST:PORT"):
        run_on_kafka(Listed(), SETTINGS, [], address)
