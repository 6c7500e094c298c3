"""Ctrl-C and SIGTERM end a command within two seconds, unless it has a handler of its own."""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

SIGNALS = signal.SIGINT, signal.SIGTERM
_GRACE_SECONDS = 1.2

Handler = Callable[[int, object], None]


def stop_promptly() -> None:
    """The command unwinds if it can. But Python acts on no signal while a kernel is running."""
    for number in SIGNALS:
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, _unwind)
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)

    def watch() -> None:
        while True:
            number = reader.recv(1)[0]
            if number in SIGNALS and signal.getsignal(number) is _unwind:
                time.sleep(_GRACE_SECONDS)
                os._exit(128 + number)  # storage.staging has a process that removes any draft

    threading.Thread(target=watch, name="qreactive-stop", daemon=True).start()


def stop_handler(stop: threading.Event) -> Handler:
    """A signal sets the event. A second one ends the process at once."""

    def on_signal(number: int, _: object) -> None:
        stop.set()
        signal.signal(number, signal.SIG_DFL)

    return on_signal


@contextmanager
def signals_handled_by(handler: Handler) -> Iterator[None]:
    before = {number: signal.signal(number, handler) for number in SIGNALS}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


def _unwind(number: int, _: object) -> None:
    if number == signal.SIGINT:
        raise KeyboardInterrupt
    sys.exit(128 + number)
