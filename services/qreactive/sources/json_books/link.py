"""Standard input as a feed."""

import os
import sys
from functools import partial

from qreactive.messages.books import MAX_MESSAGE_BYTES
from qreactive.messages.errors import InputError
from qreactive.sources.live.frames import DATA
from qreactive.sources.live.lines import lines_by_chunk, utf8
from qreactive.sources.live.link import Link

CHUNK_BYTES = 1 << 18


class StandardInput(Link):
    def __init__(self) -> None:
        if sys.stdin is None:
            raise InputError("standard input is closed; pipe JSON books into it")
        super().__init__("standard input", ())

    def _connect(self) -> None:
        # Past the buffer of sys.stdin, whose lock a blocked thread would hold at the exit.
        chunks = iter(partial(os.read, sys.stdin.fileno(), CHUNK_BYTES), b"")
        for lines in lines_by_chunk(utf8(chunks), MAX_MESSAGE_BYTES):
            if self._closed.is_set():
                return
            self.inbox.put_all(
                DATA, [one.removesuffix(b"\n") for one in lines if not one.isspace()]
            )
