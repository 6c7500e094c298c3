"""Ctrl-C and SIGTERM end a command within two seconds, unless it has a handler of its own."""

import os
import signal
import socket
import sys
import threading
import time

_GRACE_SECONDS = 1.2


def stop_promptly() -> None:
    """The command unwinds if it can. But Python acts on no signal while a kernel is running."""
    numbers = signal.SIGINT, signal.SIGTERM
    for number in numbers:
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, _unwind)
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.set_wakeup_fd(told.detach(), warn_on_full_buffer=False)

    def watch() -> None:
        while True:
            number = heard.recv(1)[0]
            if number in numbers and signal.getsignal(number) is _unwind:
                time.sleep(_GRACE_SECONDS)
                os._exit(128 + number)  # a draft is removed by its own janitor

    threading.Thread(target=watch, name="qreactive-stop", daemon=True).start()


def _unwind(number: int, _: object) -> None:
    if number == signal.SIGINT:
        raise KeyboardInterrupt
    sys.exit(128 + number)
