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
    counts = scenario.run(local_broker, tmp_path, ["ESH4", "SH601825"], FAULTS, seed=1, seconds=300)
    assert counts["all-signals"] == 41_825 + 10_964
