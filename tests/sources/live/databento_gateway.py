"""A Databento gateway: the text handshake with its challenge, and then a stream of DBN."""

import hashlib
import socket
import threading
from contextlib import suppress

import databento_dbn as dbn

from tests.sources.live.support import T0, UNIT

KEY = "db-" + "madeup" * 4 + "Zq7Wx"
INSTRUMENTS = {"ESH7": 11, "NQH7": 12, "ES.c.0": 13}


def mapping(symbol, instrument):
    raw = dbn.SType.RAW_SYMBOL
    return dbn.SymbolMappingMsg(1, instrument, T0, raw, symbol, raw, "RAW", T0, 2 * T0)


def mbp(instrument, bid_size=5, action="A", side="B", price=100, size=1, flags=130, publisher=1):
    levels = [
        dbn.BidAskPair((100 - rank) * UNIT, (101 + rank) * UNIT, 5 if rank else bid_size, 6, 1, 1)
        for rank in range(10)
    ]
    event = price * UNIT, size, dbn.Action(action), dbn.Side(side)
    return dbn.MBP10Msg(publisher, instrument, T0, *event, 0, T0 + 9, flags=flags, levels=levels)


class Gateway:
    def __init__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self.sessions, self.asked, self.instruments = [], [], dict(INSTRUMENTS)
        self.sizes = {}  # of an instrument's first best bid
        threading.Thread(target=self._accept, daemon=True).start()

    def send(self, *records):
        self.sessions[-1].sendall(b"".join(map(bytes, records)))

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        for one in (self._listener, *self.sessions):
            one.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                self._greet(self._listener.accept()[0])

    def _greet(self, session):
        session.sendall(b"lsg_version=0.5.0\ncram=challenge\n")
        symbols = []
        with session.makefile() as lines:
            for line in lines:
                fields = dict(field.split("=", 1) for field in line.strip().split("|"))
                self.asked.append(fields)
                if "auth" in fields:
                    proof = hashlib.sha256(f"challenge|{KEY}".encode()).hexdigest()
                    if fields["auth"] != f"{proof}-{KEY[-5:]}":
                        # The worst case: a gateway that repeats the key which it refuses.
                        session.sendall(f"success=0|error=Unknown key {KEY}x\n".encode())
                        return session.close()
                    session.sendall(b"success=1|session_id=1\n")
                elif "symbols" in fields:
                    symbols += fields["symbols"].split(",")
                elif "start_session" in fields:
                    return self._start(session, symbols)
        return session.close()

    def _start(self, session, symbols):
        records = [dbn.Metadata("GLBX.MDP3", T0, None, dbn.SType.INSTRUMENT_ID, None)]
        for symbol in symbols:
            if number := self.instruments.get(symbol):
                records += [
                    mapping(symbol, number),
                    mbp(number, bid_size=self.sizes.get(number, 5)),
                ]
            else:
                code = dbn.ErrorCode.SYMBOL_RESOLUTION_FAILED
                records.append(dbn.ErrorMsg(T0, f"Failed to resolve {symbol}", code=code))
        self.sessions.append(session)
        self.send(*records)
