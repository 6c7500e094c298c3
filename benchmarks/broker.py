"""The lines that need a broker, on a local one of their own."""

import tempfile
from pathlib import Path

from benchmarks import kafka
from benchmarks.measuring import Line
from deploy.kafka.broker import LocalBroker


def run():
    with tempfile.TemporaryDirectory() as folder:
        broker = LocalBroker(Path(folder))
        try:
            yield from _lines(broker.start().address)
        finally:
            broker.kill()


def _lines(address):
    for rate in (1500, 50):
        found = kafka.latency(address, rate)
        yield Line(
            f"Update to signal over the broker, {rate:,} a second",
            "median {median_ratio:.2f} times a librdkafka relay's "
            "({median_ms:.1f} against {relay_median_ms:.1f} ms), "
            "lowest {lowest_ms:.1f} against {relay_lowest_ms:.1f} ms, "
            "p99 {p99_ms:.1f} against {relay_p99_ms:.1f} ms".format(**found),
            "1.5 times at the median",
            found["median_ratio"] <= 1.5,
        )
    rate = kafka.replay(address)["updates_per_second"]
    yield Line("Replay through the broker", f"{rate:,.0f} updates/s", "200,000", rate >= 200_000)
    for frame_ms in (50, 200):
        found = kafka.many_symbols(address, frame_seconds=frame_ms / 1000)
        yield Line(
            f"200 symbols in one predictor, from cold, each sending every {frame_ms} ms",
            "{updates_per_second:,.0f} updates/s, a median delay of {last_quarter_median_ms:.0f} "
            "ms and {symbols_ok} symbols `ok` at the end, {predictor_peak_mb:.0f} MB".format(
                **found
            ),
            "keeps up with 20,000, in 2 GB",
            found["last_quarter_median_ms"] < 1000
            and found["symbols_ok"] == 200
            and found["predictor_peak_mb"] < 2000,
        )
