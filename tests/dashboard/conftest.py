from urllib.parse import urlsplit

import httpx
import pytest

from qreactive.bus.exposure import Exposure
from qreactive.dashboard.board import Board
from qreactive.dashboard.server import served
from tests.browser import PATIENCE_MS, SCREENS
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


@pytest.fixture
def errors():
    """What the browser complained of. A test takes out what it expects."""
    return []


@pytest.fixture
def screen():
    return "laptop"


@pytest.fixture
def page(browser, errors, screen):
    hosts = set()
    with browser.new_page(**SCREENS[screen]) as page:
        page.set_default_timeout(PATIENCE_MS)
        page.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("dialog", lambda dialog: (errors.append(dialog.message), dialog.dismiss()))
        yield page
    assert hosts == {"127.0.0.1"}
    assert errors == []
