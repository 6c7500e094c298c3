import pytest

from tests.faults.fleet import Fleet
from tests.kafka.rig import Rig


@pytest.fixture
def rig(broker):
    with Rig(broker) as made:
        yield made


@pytest.fixture
def fleet(rig, tmp_path):
    """Real processes, on the rig's topics."""
    with Fleet(
        rig.address, rig.prefix, tmp_path, checkpoint_seconds=0.3, session_seconds=2
    ) as made:
        yield made
