"""The feeds by name: each is a link that fetches frames, and a decoder that reads them."""

import re
from collections.abc import Callable, Iterable

import msgspec

from qreactive.messages.books import MAX_SYMBOL_LENGTH
from qreactive.messages.errors import InputError, OptionError
from qreactive.messages.settings import require_choice
from qreactive.sources.binance.decoder import BinanceDecoder
from qreactive.sources.binance.link import BinanceLink
from qreactive.sources.databento.decoder import DatabentoDecoder, spelt_for_databento
from qreactive.sources.databento.link import DatabentoLink
from qreactive.sources.json_books.decoder import LinesDecoder
from qreactive.sources.json_books.link import StandardInput
from qreactive.sources.json_books.records import RecordsDecoder
from qreactive.sources.kraken.decoder import KrakenDecoder
from qreactive.sources.kraken.link import KrakenLink, depth_for, spelt_for_kraken
from qreactive.sources.limits import MAX_SYMBOLS
from qreactive.sources.live.decoder import Decoder
from qreactive.sources.live.frames import START
from qreactive.sources.live.link import Link
from qreactive.sources.live.parsing import parse_versioned
from qreactive.sources.live.recorder import frame_of
from qreactive.sources.simulated.decoder import SimulatedDecoder

FORMAT = 1
MAX_START_BYTES = 1 << 20  # of a recording's first line
MAX_EXCHANGE_SYMBOLS = 100  # on one connection, and within the venues' rate limits

# How each feed writes a symbol, and an example.
_SYMBOLS = {
    "kraken": (r"[^\s/]+/[^\s/]+", "BTC/USD"),
    "binance": (r"\w+", "BTCUSDT"),
    "binance-futures": (r"\w+", "BTCUSDT"),
    "databento": (r"(?a)\w+\.\w+:[ -{]+", "GLBX.MDP3:ESH7"),
    "stdin": (r".+", "ESH7"),
}
_SPELLINGS: dict[str, Callable[[str], str]] = {
    "kraken": spelt_for_kraken,
    "databento": spelt_for_databento,
    "stdin": str,
}


class Subscription(msgspec.Struct, frozen=True, kw_only=True):
    """All that a decoder must know of a run. It heads the run's recording."""

    format: int = FORMAT
    feed: str
    symbols: tuple[str, ...] = ()
    depth: int = 0  # of Kraken's book
    topic: str = ""  # of the books feed
    # In a run's later files: when the first and the last frame of the file before arrived.
    follows: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        require_choice("feed", self.feed, (*_SYMBOLS, "books", "demo"))


_SUBSCRIPTION = msgspec.json.Decoder(Subscription)


def subscription_in(data: bytes) -> Subscription:
    """Of a START frame."""
    return parse_versioned(_SUBSCRIPTION, data, "the recording", FORMAT)


def first_run_of(line: bytes) -> tuple[int, Subscription]:
    """When a recording starts, and of what. Raises InputError unless `line` is its first."""
    frame = frame_of(line)
    if frame.kind != START:
        raise InputError("the line does not start a recording")
    return frame.arrival_ns, subscription_in(frame.data)


def subscription_to(feed: str, symbols: Iterable[str] | str | None, tick: int) -> Subscription:
    require_choice("feed", feed, tuple(_SYMBOLS))
    pattern, example = _SYMBOLS[feed]
    exchange = feed not in ("databento", "stdin")
    written = symbols if isinstance(symbols, str) else ",".join(symbols or ())
    parts = filter(None, map(str.strip, written.split(",")))
    names = tuple(dict.fromkeys(map(_SPELLINGS.get(feed, str.upper), parts)))
    if not names and feed != "stdin":
        raise OptionError(f"the {feed} feed needs a symbol, such as --symbol {example}")
    limit = MAX_EXCHANGE_SYMBOLS if exchange else MAX_SYMBOLS
    if len(names) > limit:
        raise OptionError(f"one {feed} feed takes at most {limit:,} symbols; run several")
    for name in names:
        if len(name) > MAX_SYMBOL_LENGTH or not (
            name.isprintable() and re.fullmatch(pattern, name)
        ):
            raise OptionError(f"a {feed} symbol is written like {example}, not {name[:40]!r}")
    depth = depth_for(tick) if feed == "kraken" else 0
    return Subscription(feed=feed, symbols=names, depth=depth)


def decoder_for(subscription: Subscription, tick: int, live: bool) -> Decoder:
    symbols = subscription.symbols
    match subscription.feed:
        case "kraken":
            return KrakenDecoder(symbols, tick, live, max(subscription.depth, 1))
        case "databento":
            return DatabentoDecoder(symbols, tick, live)
        case "stdin":
            return LinesDecoder(symbols, tick, live)
        case "books":
            return RecordsDecoder(symbols, tick, live)
        case "demo":
            return SimulatedDecoder(symbols, tick, live)
    return BinanceDecoder(symbols, tick, live)


def link_for(subscription: Subscription, address: str | None) -> Link:
    symbols = subscription.symbols
    match subscription.feed:
        case "kraken":
            return KrakenLink(symbols, address, subscription.depth)
        case "databento":
            return DatabentoLink(symbols, address)
        case "stdin":
            if address is not None:
                raise OptionError("the stdin feed has no address")
            return StandardInput()
    return BinanceLink(subscription.feed, symbols, address)
