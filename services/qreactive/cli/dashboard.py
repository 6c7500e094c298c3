"""`dashboard` and `demo`, and the dashboard of any run in one process."""

import logging
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import TYPE_CHECKING, Annotated

from qreactive.cli.options import option, settings_group, with_groups
from qreactive.cli.progress import DISPLAY
from qreactive.cli.running import Host, Kafka, KafkaClient, LogFormat, LogLevel, NoToken, Prefix
from qreactive.cli.stopping import signals_handled_by, stop_handler
from qreactive.messages.errors import OptionError
from qreactive.messages.settings import Settings

if TYPE_CHECKING:
    from qreactive.dashboard.board import Board

PORT = 9700

Port = Annotated[int, option("port", "The dashboard's port; 0 for any that is free.")]
NoBrowser = Annotated[bool, option("no-browser", "Do not open the dashboard in a browser.")]

log = logging.getLogger(__name__)


@with_groups(settings=settings_group("cancellations"))
def dashboard(
    *,
    kafka: Kafka = None,
    kafka_client: KafkaClient = None,
    prefix: Prefix = "qreactive",
    host: Host = "127.0.0.1",
    port: Port = PORT,
    no_token: NoToken = False,
    allow_host: Annotated[
        list[str] | None, option("allow-host", "Without a token, answer to this host name too.")
    ] = None,
    stale_after: Annotated[
        float, option("stale-after", "A symbol without a signal for these seconds is stale.")
    ] = 10.0,
    max_symbols: Annotated[int, option("max-symbols", "The most that are shown.")] = 1000,
    log_format: LogFormat = "text",
    log_level: LogLevel = "info",
    settings: Settings,
) -> None:
    """Serve the page and the HTTP API, from the topics. The API is described at /docs.

    Example: qreactive dashboard --kafka 127.0.0.1:9092 --port 9700
    """
    if kafka is None:
        raise OptionError(
            "give the broker as --kafka HOST:PORT; `qreactive demo` shows the dashboard without one"
        )
    from qreactive.bus.exposure import Exposure
    from qreactive.bus.logs import configure_logs, fields, logged_exit
    from qreactive.compiled import ahead

    configure_logs("dashboard", log_format, log_level)
    with logged_exit(log_format):
        exposure, stop = Exposure.checked(host, no_token), threading.Event()
        ahead.compile_all()
        with signals_handled_by(stop_handler(stop)):
            from qreactive.dashboard.board import Board
            from qreactive.dashboard.server import served
            from qreactive.pipeline.kafka.follow import follow

            board = Board(stale_after=stale_after, max_symbols=max_symbols, backlog=True)
            with served(board, exposure, port, settings.cancellations, allow_host or ()) as address:
                bound = int(address.rpartition(":")[2])
                log.info(
                    "serving the dashboard at %s", address, extra=fields(host=host, port=bound)
                )
                follow(kafka, prefix, board, stop, kafka_client)


class _StoppedError(Exception):
    pass


def demo(
    *,
    port: Port = PORT,
    no_browser: NoBrowser = False,
    duration: Annotated[
        float | None, option("duration", "Stop after these seconds. By default, at Ctrl-C.")
    ] = None,
) -> None:
    """Run a simulated market through the whole pipeline, and show it here and in the browser.

    It needs no broker, no data and no network.

    Example: qreactive demo --port 9700
    """
    if duration is not None and not 0 < duration < 1e9:
        raise OptionError(f"duration must be a positive number of seconds, not {duration}")
    from qreactive.compiled import ahead

    ahead.compile_first()
    DISPLAY.draws_bars = False  # the terminal has its own view
    settings, stop = Settings(), threading.Event()
    with (
        signals_handled_by(stop_handler(stop)),
        serving(settings, port, not no_browser, "the demo has ended") as (board, address),
    ):
        from qreactive.pipeline.local import run_local
        from qreactive.sources.pacing import paced
        from qreactive.sources.simulated.demo import WARM_UP_SECONDS, demo_source

        def end_if_stopped(_: float | None) -> None:
            if stop.is_set():
                raise _StoppedError

        market = demo_source(duration=duration and WARM_UP_SECONDS + duration)
        source = paced(market, 1.0, head_start=WARM_UP_SECONDS)
        with closing(source), _shown(board, address, stop), suppress(_StoppedError):
            run_local(source, settings, [board], progress=end_if_stopped)


@contextmanager
def serving(
    settings: Settings, port: int, open_browser: bool, ending: str | None = None
) -> Iterator[tuple["Board", str]]:
    """Serves a dashboard on loopback, and prints its address. The board is the observer to feed."""
    from qreactive.bus.exposure import Exposure
    from qreactive.dashboard.board import Board
    from qreactive.dashboard.server import served

    board = Board(ending=ending)
    with served(board, Exposure.checked(), port, settings.cancellations) as address:
        print(f"The dashboard is at {address}", file=sys.stderr, flush=True)
        if open_browser and _has_desktop():
            import webbrowser

            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        yield board, address


def _has_desktop() -> bool:
    """Without one, `webbrowser` would start a text browser on top of our own output."""
    chosen = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    return chosen or sys.platform in ("darwin", "win32")


@contextmanager
def _shown(board: "Board", address: str, stop: threading.Event) -> Iterator[None]:
    """If the view ends first, as when its reader has gone, that stops the run."""
    from concurrent.futures import ThreadPoolExecutor

    from rich.console import Console

    from qreactive.dashboard.terminal import show

    ended = threading.Event()

    def show_until_stopped() -> None:
        show(board, address, stop, Console())
        if not (board.signals or ended.is_set()):
            os._exit(0)  # it is still compiling, which cannot be interrupted; nothing is lost

    with ThreadPoolExecutor(1, "qreactive-terminal") as thread:
        showing = thread.submit(show_until_stopped)
        showing.add_done_callback(lambda _: stop.set())
        try:
            yield
        finally:
            ended.set()
            stop.set()
        showing.result()
