import pytest

from tests.released.store import STORED


@pytest.fixture(params=STORED, ids=lambda folder: folder.name)
def release(request):
    """The folder of what one release wrote."""
    return request.param
