import pandas as pd
import pytest
from hypothesis import settings

from qreactive.bus.cluster import CLIENTS
from tests import broker as brokers
from tests.bus.rig import Rig
from tests.faults.fleet import Fleet
from tests.object_store import BUCKET, s3_server
from tests.support import run

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)  # before `-m` chooses
def pytest_collection_modifyitems(items):
    for item in items:
        if {"broker", "local_broker", "browser", "s3"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def local_broker(tmp_path_factory):
    with brokers.local(tmp_path_factory.mktemp("kafka")) as started:
        yield started


@pytest.fixture(scope="session")
def broker(request):
    """The address of a real Kafka broker. Give each test its own prefix."""
    if brokers.docker_answers():
        with brokers.container() as address:
            yield address
    else:
        yield request.getfixturevalue("local_broker").address


@pytest.fixture(scope="module")
def browser():
    from tests.browser import chromium

    with chromium() as launched:
        yield launched


@pytest.fixture
def rig(broker):
    with Rig(broker) as made:
        yield made


@pytest.fixture(params=CLIENTS)
def client(request, monkeypatch):
    """Each Kafka client in turn, for all that the test starts."""
    monkeypatch.setenv("QREACTIVE_KAFKA_CLIENT", request.param)
    return request.param


@pytest.fixture
def default_client(monkeypatch):
    """For a test of kafka-python's own ways, whichever client the environment names."""
    monkeypatch.setenv("QREACTIVE_KAFKA_CLIENT", "kafka-python")


@pytest.fixture
def fleet(rig, tmp_path):
    """Real processes, on the rig's topics."""
    with Fleet(
        rig.address, rig.prefix, tmp_path, checkpoint_seconds=0.3, session_seconds=2
    ) as made:
        yield made


@pytest.fixture(scope="session")
def s3(tmp_path_factory):
    """The server's bucket. This process and its children know where it is."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        with s3_server(tmp_path_factory.mktemp("s3")) as environment:
            for name, value in environment.items():
                patch.setenv(name, value)
            yield f"s3://{BUCKET}"


@pytest.fixture(scope="session")
def days(tmp_path_factory):
    """Three days of XYZ, made from the example, and a fourth of the contract NEW."""
    folder = tmp_path_factory.mktemp("days")
    assert run("example", folder / "example.csv").returncode == 0
    table = pd.read_csv(folder / "example.csv")
    for day in range(4):
        part = table[day * 12_000 : (day + 1) * 12_000]
        part = part.assign(
            ts_ns=part.ts_ns + day * 86_400 * 10**9, symbol="XYZ" if day < 3 else "NEW"
        )
        part.to_csv(folder / f"{day}.csv", index=False)
    return [folder / f"{day}.csv" for day in range(4)]
