"""The connection to Databento's gateway, through its official client."""

import asyncio
import logging
import math
import os
import re
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from typing import Any, SupportsBytes

from qreactive.messages.errors import FeedError, OptionError
from qreactive.sources.databento.decoder import CONTINUOUS, name_of
from qreactive.sources.live.frames import DATA, OPEN
from qreactive.sources.live.link import Dropped, Link

KEY_VARIABLE = "DATABENTO_API_KEY"
ROLL_PERIOD = 86400.0  # seconds: a continuous symbol names one contract for each UTC day
ROLL_DELAY = 60.0  # after midnight, in case that our clock is ahead of the gateway's
_HEARTBEAT = 5  # seconds: the shortest that the gateway offers
_ADDRESS = re.compile(r"(?a)((?:[\w-]{1,63}\.)*[\w-]{1,63})(?::([1-9]\d{0,4}))?")
# These log the gateway's words and a part of the key. The link reports each failure itself.
_CLIENT_LOGS = ("databento.live.protocol", "databento.live.gateway")


class DatabentoLink(Link):
    def __init__(self, symbols: Sequence[str], address: str | None) -> None:
        super().__init__("databento", [name_of(symbol) for symbol in symbols])
        datasets = {symbol.partition(":")[0] for symbol in symbols}
        if len(datasets) > 1:
            raise OptionError("one databento feed takes one dataset; run one for each")
        self._dataset = datasets.pop()
        for symbol in self.symbols:
            if symbol == "ALL_SYMBOLS" or symbol.endswith((".FUT", ".OPT")):
                raise OptionError(f"{symbol} stands for many instruments; name each one")
        self._gateway: dict[str, Any] = {}
        if address is not None:
            match = _ADDRESS.fullmatch(address)
            if not match or int(match[2] or 0) > 65535:
                raise OptionError("the address of a databento gateway looks like HOST:PORT")
            self._gateway = {"gateway": match[1], **({"port": int(match[2])} if match[2] else {})}
        if not find_spec("databento"):
            raise FeedError(
                "the databento feed needs its client: pip install 'qreactive[databento]'"
            )
        self._key = os.environ.get(KEY_VARIABLE, "").strip()
        if not self._key:
            raise FeedError(f"the databento feed needs a key: set {KEY_VARIABLE}")

    def _connect(self) -> None:
        """The client gets its own event loop, since a full inbox blocks that loop."""
        for name in _CLIENT_LOGS:
            logging.getLogger(name).disabled = True
        loop = asyncio.new_event_loop()
        loop.set_exception_handler(lambda *_: None)
        thread = threading.Thread(target=loop.run_forever, daemon=True)
        thread.start()
        try:
            self._stream(loop)
        finally:
            loop.call_soon_threadsafe(loop.call_later, 0.01, loop.stop)  # after the socket closes
            thread.join()
            loop.close()

    def _stream(self, loop: asyncio.AbstractEventLoop) -> None:
        import databento

        client = databento.Live(
            key=self._key,
            heartbeat_interval_s=_HEARTBEAT,
            slow_reader_behavior="warn",  # never skip records
            loop=loop,
            **self._gateway,
        )
        client.add_callback(self._receive)
        roll = self._next_roll()
        try:
            for stype, continuous in (("raw_symbol", False), ("continuous", True)):
                names = [s for s in self.symbols if bool(CONTINUOUS.fullmatch(s)) == continuous]
                if names:
                    client.subscribe(self._dataset, "mbp-10", names, stype)
            self._has_connected = True
            self.inbox.put(OPEN)
            client.start()
            while client.is_connected():
                self._wait()
                if time.time() >= roll:
                    raise Dropped("a new day has begun, and only a new subscription follows a roll")
            raise Dropped("the gateway closed the connection")
        except (databento.BentoError, ValueError) as error:
            reason = str(error).replace(self._key, "***")
            unreachable = reason.startswith(("Connection to ", "Authentication with "))
            if unreachable or isinstance(error, ValueError):
                raise Dropped(reason) from None
            raise self._refusal(f"{reason} (the key comes from {KEY_VARIABLE})") from None
        finally:
            with suppress(ValueError):
                client.terminate()

    def _next_roll(self) -> float:
        if not any(map(CONTINUOUS.fullmatch, self.symbols)):
            return math.inf
        return ((time.time() - ROLL_DELAY) // ROLL_PERIOD + 1) * ROLL_PERIOD + ROLL_DELAY

    def _receive(self, record: SupportsBytes) -> None:
        data = bytes(record)
        if hasattr(record, "err") or hasattr(record, "msg"):  # the gateway's own words
            key = os.fsencode(self._key)
            data = data.replace(key, b"*" * len(key))
        self.inbox.put(DATA, data)
