import socket

import pytest

from qreactive.sources.binance import link as binance
from qreactive.sources.live import bans, link
from qreactive.sources.open_feed import open_feed
from tests.sources.live.support import Listener


@pytest.fixture(autouse=True)
def strays(monkeypatch):
    """Stops, and fails the test for, any look-up or connection that is not to 127.0.0.1."""
    found = []

    def guarded(function, host_of):
        def call(*arguments, **options):
            if (host := host_of(arguments)) != "127.0.0.1":
                found.append(host)
                raise PermissionError(f"a test tried to reach {host}")
            return function(*arguments, **options)

        return call

    monkeypatch.setattr(socket, "getaddrinfo", guarded(socket.getaddrinfo, lambda a: a[0]))
    monkeypatch.setattr(socket.socket, "connect", guarded(socket.socket.connect, lambda a: a[1][0]))
    monkeypatch.delenv("DATABENTO_API_KEY", raising=False)
    yield found
    assert not found


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(link, "FIRST_DELAY", 0.02)
    monkeypatch.setattr(bans, "FIRST_UNSTATED", 0.02)
    monkeypatch.setattr(binance, "REQUEST_INTERVAL", 0)


@pytest.fixture
def listen():
    """Opens a feed at a local venue, and closes both afterwards."""
    opened = []

    def listen(feed, symbols, venue, **options):
        opened.append(venue)
        opened.append(open_feed(feed, symbols, address=venue.address, **options))
        return Listener(opened[-1])

    yield listen
    for one in reversed(opened):
        one.close()
