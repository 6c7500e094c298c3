"""The lines that need a broker, on a local one of their own."""

import os
import tempfile
from pathlib import Path
from unittest.mock import patch

from benchmarks import kafka
from benchmarks.measuring import Line
from deploy.kafka.broker import LocalBroker
from tests import broker as brokers

HIGHER_RATES = (30_000, 40_000)


def run():
    with tempfile.TemporaryDirectory() as folder:
        broker = LocalBroker(Path(folder))
        try:
            yield from _delays(broker.start().address)
            yield from _many_symbols(broker.address)
            rate = kafka.replay(broker.address)["updates_per_second"]
        finally:
            broker.kill()
    yield Line("Replay through the broker", f"{rate:,.0f} updates/s", "200,000", rate >= 200_000)
    with tempfile.TemporaryDirectory() as folder, brokers.local(Path(folder)) as secured:
        yield _over_tls(secured)


def _against(ours, relay):
    """The ratios of the median and the p99, and a text."""
    ratios = [ours[name] / relay[name] for name in ("median_ms", "p99_ms")]
    return ratios, (
        "median {0[median_ms]:.2f} ms, {2:.2f} times the relay's {1[median_ms]:.2f}; p99 "
        "{0[p99_ms]:.1f} ms, {3:.2f} times its {1[p99_ms]:.1f}; {0[new_models]} new models"
    ).format(ours, relay, *ratios)


def _delays(address):
    found = kafka.latency(address)
    ratios, text = _against(found["run, librdkafka"], found["relay, one hop"])
    yield Line("Book to signal: run, librdkafka", text, "2 times one hop, each", max(ratios) <= 2)
    for form in ("services, librdkafka", "run, kafka-python"):
        (median, _), text = _against(found[form], found["relay, two hops"])
        yield Line(f"Book to signal: {form}", text, "1.5 times two hops' median", median <= 1.5)
    text = _against(found["services, kafka-python"], found["relay, two hops"])[1]
    yield Line("Book to signal: services, kafka-python", text, "None", True)


def _over_tls(broker):
    files = {"CA": "broker.pem", "CERTIFICATE": "client.pem", "KEY": "client.key"}
    variables = {name: str(broker.folder / file) for name, file in files.items()}
    variables = {f"QREACTIVE_KAFKA_{k}": v for k, v in (variables | {"PROTOCOL": "SSL"}).items()}
    with patch.dict(os.environ, variables):
        relay, ours = kafka.latency(
            f"127.0.0.1:{broker.listeners['SSL']}", kafka.FORMS[:2]
        ).values()
    return Line("The same over TLS: run, librdkafka", _against(ours, relay)[1], "None", True)


def _many_symbols(address):
    found = kafka.many_symbols(address)
    yield Line(
        "200 symbols under run, from cold, at 20,000 updates a second",
        "median {median_ms:.0f} ms, {last_quarter_median_ms:.0f} in the last quarter, at worst "
        "{worst_ms:.0f}; {symbols_ok} symbols `ok` at the end, {mb:.0f} MB".format(**found),
        "50 ms, and never 2 s",
        found["median_ms"] <= 50 and found["worst_ms"] < 2000,
    )
    held = "none above 20,000"
    for rate in HIGHER_RATES:
        found = kafka.many_symbols(address, rate, seconds=60)
        if found["worst_ms"] >= 2000:
            break
        held = f"{rate:,} updates/s, with a median of {found['median_ms']:.0f} ms"
    yield Line("The highest rate that is never 2 s behind", held, "None", True)
