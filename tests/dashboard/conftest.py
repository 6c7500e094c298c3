import httpx
import pytest

from qreactive.bus.exposure import Exposure
from qreactive.dashboard.board import Board
from qreactive.dashboard.server import served
from tests.dashboard.market import Clock, play


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def board(clock):
    """Holds the warm simulated market."""
    return play(Board(clock=clock))


@pytest.fixture
def address(board):
    with served(board, Exposure(), 0) as address:
        yield address


@pytest.fixture
def api(address):
    with httpx.Client(base_url=address, trust_env=False, timeout=200) as client:
        yield client
