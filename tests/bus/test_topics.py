"""Topics that their owner creates, and records that fit the broker's default limit."""

import random
import uuid

import msgspec
import numpy as np
import pytest
from kafka.admin import ConfigResource
from typer.testing import CliRunner

from qreactive.bus import pieces
from qreactive.bus.cluster import Cluster
from qreactive.bus.pieces import Pieces, in_pieces
from qreactive.bus.topics import ALL_SIGNALS, CHECKPOINTS, EVENTS, MODELS, ORDERS, TOPICS
from qreactive.cli.app import app
from qreactive.estimator.estimator import Fitting
from qreactive.messages.errors import InputError
from tests.bus.rig import HERE, Rig, in_one_process, session
from tests.faults.fleet import wait_until


@pytest.fixture
def cluster(broker):
    with Cluster(broker, f"test-{uuid.uuid4().hex[:8]}", patience=60) as made:
        yield made
        made.delete_all()


def topics(cluster, *flags):
    arguments = ["topics", "--kafka", cluster.address, "--prefix", cluster.prefix, *flags]
    return CliRunner().invoke(app, [*arguments, "--partitions", "2"], catch_exceptions=False)


def create_as_printed(cluster):
    """With only what each needs, so the broker's own limit on a record holds."""
    lines = topics(cluster).stdout.splitlines()
    wanted = {
        name: {
            "num_partitions": int(partitions.split()[1]),
            "configs": dict(setting.split("=") for setting in needs.split()[1:]),
        }
        for name, partitions, needs in zip(lines[::4], lines[1::4], lines[2::4], strict=True)
    }
    cluster.admin.create_topics(wanted, wait_for_metadata=True)


def test_a_model_of_any_size_passes_topics_with_the_default_limit(cluster, monkeypatch):
    padding = random.Random(0).randbytes(2_500_000)

    def padded(fitting):
        return msgspec.structs.replace(fitting.work(), counts=padding)

    expected = in_one_process(session(HERE, stop=600))
    monkeypatch.setattr(Fitting, "__call__", padded)
    create_as_printed(cluster)
    assert topics(cluster, "--check").exit_code == 0
    with Rig(cluster.address, prefix=cluster.prefix) as rig:
        rig.ingest(session(HERE, stop=600), job="day")
        rig.drain(rig.estimator(), rig.predictor())
        outputs = rig.outputs()
        assert len(rig.records(MODELS)) == 4 * len(expected.models[HERE])
    assert [model.counts for model in outputs.models[HERE]] == [padding] * len(
        expected.models[HERE]
    )
    np.testing.assert_array_equal(outputs.columns(HERE, "values"), expected.columns(HERE, "values"))


def test_tables_are_cut_by_rows_and_a_restart_between_pieces_loses_no_model(rig, monkeypatch):
    monkeypatch.setattr(pieces, "MAX_VALUE_BYTES", 20_000)
    day = session(HERE, chunk=1500)
    expected = in_one_process(day)
    records = [
        record
        for model in expected.models[HERE]
        for record in in_pieces(HERE.encode(), msgspec.json.encode(model))
    ]
    assert records[-2][0] != HERE.encode()
    for part in (records[:-1], records[-1:]):
        for key, value in part:
            rig.send(MODELS, HERE, value, key)
        rig.drain(predictor := rig.predictor(), topic=MODELS)
        predictor.stop()
    rig.ingest(day, job="day")
    rig.drain(rig.predictor())
    rig.outputs().assert_equals(expected)
    for topic in (EVENTS, ALL_SIGNALS):
        values = [record.value for record in rig.records(topic)]
        assert max(map(len, values)) <= 20_000
        assert all(value.startswith(b"\xff" * 4) for value in values)  # each is Arrow by itself


def test_pieces_survive_compaction_and_a_second_writer(monkeypatch):
    monkeypatch.setattr(pieces, "MAX_VALUE_BYTES", 4)

    def read(records):
        reader = Pieces()
        return [whole for _, value in records if (whole := reader.whole(value))]

    old, new = in_pieces(b"k", b"an older, longer value"), in_pieces(b"k", b"the newest")
    log = old + new
    compacted = [record for at, record in enumerate(log) if record[0] not in dict(log[at + 1 :])]
    assert read(compacted) == [b"the newest"]
    assert read(new[:1] + old + new[1:]) == [b"an older, longer value", b"the newest"]
    assert read(record for pair in zip(new, new, strict=True) for record in pair) == [b"the newest"]
    with pytest.raises(InputError, match="digest"):
        read([*new[:-1], (b"k", new[-1][1] + b"!")])


def test_a_check_names_each_fault_and_its_cure(cluster):
    assert topics(cluster, "--check").stderr.count("does not exist") == len(TOPICS)
    assert topics(cluster, "--create").exit_code == 0
    harmful = {
        ORDERS: {"cleanup.policy": "compact"},
        MODELS: {"max.message.bytes": "500000"},
        CHECKPOINTS["predict"]: {"retention.ms": "1000000"},
    }
    cluster.admin.alter_configs(
        [ConfigResource("TOPIC", cluster.name(topic), bad) for topic, bad in harmful.items()]
    )
    cluster.admin.create_partitions({cluster.name(ALL_SIGNALS): 3})
    wait_until(lambda: topics(cluster, "--check").stderr.count("error:") == 4, "the changes", 30)
    checked = topics(cluster, "--check")
    assert checked.exit_code == 2
    for fault in (
        ".models has max.message.bytes=500000",
        ".all-signals has 3 partitions",
        ".orders has cleanup.policy=compact",
        ".checkpoints-predict has retention.ms=1000000, so records that are needed would be lost; set -1",  # noqa: E501
    ):
        assert cluster.prefix + fault in checked.stderr


def test_a_check_notices_a_broker_that_ignores_the_compaction_lag(cluster, monkeypatch):
    cluster.create_topics(2)
    found = cluster.settings_of(TOPICS)
    monkeypatch.setattr(Cluster, "settings_of", lambda _, asked: {t: found[t] for t in asked})
    found[MODELS]["min.compaction.lag.ms"] = "0"
    assert "the broker ignores it" in topics(cluster, "--check").stderr
    del found[MODELS]["min.compaction.lag.ms"]
    checked = topics(cluster, "--check")
    assert checked.exit_code == 2 and "which this broker ignores" in checked.stderr


def test_a_setting_that_the_cluster_refuses_is_left_out_and_named(cluster, monkeypatch, caplog):
    monkeypatch.setitem(MODELS.prefers, "segment.bytes", "1")
    cluster.create_topics(2)
    settings = cluster.settings_of([MODELS])[MODELS]
    assert settings["cleanup.policy"] == "compact"
    assert settings["min.compaction.lag.ms"] == MODELS.prefers["min.compaction.lag.ms"]
    assert f"refuses segment.bytes, so {cluster.prefix}.models" in caplog.text


def test_the_settings_are_within_what_managed_clusters_have_allowed():
    for topic in TOPICS:
        assert int(topic.prefers["max.message.bytes"]) <= 8 << 20
        assert int(topic.prefers.get("segment.bytes", 1 << 30)) >= 50 << 20
        assert not any(name.startswith("segment") for name in topic.needs)
