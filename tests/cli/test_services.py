"""The three commands, as an operator runs them."""

import base64
import json
import subprocess

import pytest
from typer.testing import CliRunner

from qreactive.bus.cluster import Cluster
from qreactive.bus.topics import ORDERS, REJECTED
from qreactive.cli.app import app
from qreactive.messages.errors import BrokerError, OptionError
from qreactive.messages.events import CLOSED, NO_BOOK, OK
from tests.bus.rig import HERE, NEIGHBOUR, book, session
from tests.faults.fleet import Fleet, get, samples, wait_until
from tests.support import command, market

TOKEN = {"Authorization": "Bearer sesame"}


def test_health_metrics_logs_and_a_clean_stop(rig, tmp_path):
    with Fleet(rig.address, rig.prefix, tmp_path, token="sesame", checkpoint_seconds=1000) as fleet:
        ingestor = fleet.start("ingest", market("ESH4"), "--speed", 10, "--symbol", 'ES"H4')
        services = [ingestor, fleet.start("estimate"), fleet.start("predict")]
        rig.ingest(session(NEIGHBOUR, stop=4000), job="day")

        def scraped(service):
            return {
                (sample.name, sample.labels.get("symbol")): sample.value
                for sample in samples(get(service.url("/metrics"), **TOKEN)[1])
            }

        wanted = {("qreactive_skill", NEIGHBOUR), ("qreactive_updates_total", 'ES"H4')}
        wait_until(lambda: wanted <= scraped(services[2]).keys(), "a scoreboard")
        ingest, estimate, predict = map(scraped, services)
        for service, metrics in zip(services, (ingest, estimate, predict), strict=True):
            assert [get(service.url(path))[0] for path in ("/healthz", "/readyz")] == [200, 200]
            assert get(service.url("/metrics"))[0] == 401
            assert get(service.url("/other"), **TOKEN)[0] == 404
            assert metrics["qreactive_updates_total", 'ES"H4'] > 0
            assert metrics["qreactive_venue_lag_seconds", 'ES"H4'] > 86_400 * 365
            assert metrics["qreactive_step_seconds_count", None] > 0
            assert metrics["qreactive_broker_up", None] == 1
        assert (
            ingest["qreactive_trades_total", 'ES"H4']
            > ingest["qreactive_unmatched_trades_total", 'ES"H4']
        )
        assert estimate["qreactive_models_total", NEIGHBOUR] > 3
        assert predict["qreactive_model_age_seconds", NEIGHBOUR] > 0

        assert not rig.cluster.committed("predict")
        for service in services:
            service.stop()
            assert len(service.entries()) == len(service.log.read_text().splitlines())
            assert service.entries()[-1]["message"] == "stopped"
            assert "sesame" not in service.log.read_text()
        assert rig.cluster.committed("estimate")
        assert rig.cluster.committed("predict")


def test_a_live_feed_rejects_a_bad_frame_and_ends_its_session_on_sigterm(rig):
    arguments = ("ingest", "--feed", "stdin", "--kafka", rig.address, "--prefix", rig.prefix)
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command(*arguments, "--metrics-port", 0), text=True, **pipes) as process:
        try:
            print(json.dumps(book(0)), json.dumps(book(1)), "junk", sep="\n", file=process.stdin)
            process.stdin.flush()
            (rejection,) = wait_until(lambda: rig.documents(REJECTED), "the bad frame")
        finally:
            process.terminate()
        assert process.wait(60) == 0
        assert process.stdout.read() == f"{HERE}: 3 updates, 1 gaps\n"
        assert " warning ingest rejected a record reason=" in process.stderr.read()
    assert base64.b64decode(rejection["payload"]).strip() == b"junk"
    assert rig.outputs().rows(HERE)["status"].tolist() == [OK, OK, NO_BOOK, CLOSED]


def test_topics_with_unequal_partitions_are_refused(rig):
    rig.cluster.admin.create_partitions({rig.cluster.name(ORDERS): 3})
    wait_until(lambda: rig.cluster.find_topics(ORDERS) and rig.cluster.partitions == 3, "Kafka")
    with Cluster(rig.address, rig.prefix) as cluster, pytest.raises(BrokerError, match="equal"):
        cluster.create_topics()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("estimate", "--kafka HOST:PORT"),
        ("ingest --feed demo", "--kafka HOST:PORT"),
        ("ingest", "either files or --feed"),
        ("ingest day.csv --feed demo", "either files or --feed"),
        ("ingest --feed nasdaq", "feed must be one of"),
        ("ingest --feed books --speed 2", "only for files and the demo"),
        ("ingest day.csv --speed 0", "above 0"),
        ("ingest day.csv --record out", "only for a live feed"),
        ("predict --kafka 127.0.0.1:1 --stale-after nan", "stale-after must be above 0"),
        ("predict --kafka 127.0.0.1:1 --partitions 0", "partitions must be"),
        ("predict --kafka 127.0.0.1:1 --metrics-port 70000", "metrics-port must be"),
        ("predict --kafka 127.0.0.1:1 --log-format xml", "log-format must be"),
    ],
)
def test_options_that_make_no_sense(arguments, cause):
    with pytest.raises(OptionError, match=cause):
        CliRunner().invoke(app, arguments.split(), catch_exceptions=False)
