import pytest
from hypothesis import settings

from tests import broker as brokers

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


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
