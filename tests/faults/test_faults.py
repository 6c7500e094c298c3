import pytest

from tests.faults import scenario

FAULTS = [
    ("scale", "predict"),
    ("kill", "ingest"),
    ("scale", "estimate"),
    ("kill", "predict"),
    ("restart_broker", "kill"),
    ("kill", "estimate"),
    ("scale", "predict"),
    ("scale", "estimate"),
]


def test_faults_change_no_model_and_no_signal(local_broker, tmp_path):
    symbols, setup = ["ESH4", "SH601825"], ("services", "kafka-python")
    counts = scenario.run(local_broker, tmp_path, symbols, FAULTS, 1, 300, *setup)
    assert counts["all-signals"] == 41_825 + 10_964


@pytest.mark.long
def test_nor_do_they_under_run_with_librdkafka(local_broker, tmp_path):
    faults = [("kill", "ingest"), ("scale", "predict"), ("freeze", "estimate")]
    counts = scenario.run(local_broker, tmp_path, ["SH601825"], faults, 1, 120, "run", "librdkafka")
    assert counts["all-signals"] == 10_964
