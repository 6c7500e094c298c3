"""`qreactive replay`, files to files, beside pyarrow only parsing the same two files."""

import gzip
import os
import shutil
import statistics
import tempfile
from pathlib import Path

import pyarrow.csv

from benchmarks.measuring import Line, seconds, seconds_and_peak
from tests.support import command, market

HOURS = 96  # of ESH4, each squeezed into a quarter of an hour: 4 million rows in one day


def write_day(folder):
    source = market("ESH4")
    messages = [line.partition(b",") for line in gzip.decompress(source.read_bytes()).splitlines()]
    books = gzip.decompress(Path(str(source).replace("message", "orderbook")).read_bytes())
    pair = [folder / f"ES_2024-02-01_0_86400000_{part}_5.csv" for part in ("message", "orderbook")]
    with pair[0].open("wb") as message_file, pair[1].open("wb") as book_file:
        for hour in range(HOURS):
            message_file.writelines(
                b"%.9f,%s\n" % (900 * hour + (float(when) - 82800) / 4, rest)
                for when, _, rest in messages
            )
            book_file.write(books)
    return pair


def parse(pair):
    for path in pair:
        options = pyarrow.csv.ReadOptions(autogenerate_column_names=True)
        pyarrow.csv.read_csv(path, read_options=options)


def replay(data, out, job="replay"):
    """Seconds from start to exit, and the peak memory in MB."""
    shutil.rmtree(out, ignore_errors=True)
    os.sync()
    return seconds_and_peak(command(job, data, "--out", out))


def run():
    with tempfile.TemporaryDirectory() as name:
        data, out = Path(name, "data"), Path(name, "out")
        data.mkdir()
        pair = write_day(data)
        rounds = [(seconds(lambda: parse(pair)), *replay(data, out)) for _ in range(6)]
        base, took, peak = (statistics.median(column) for column in zip(*rounds[1:], strict=True))
        yield Line(
            "Replay, 4 million LOBSTER rows",
            f"{took / base:.1f} times pyarrow's time: {took:.1f} s against {base:.2f} s",
            "at most 6 times",
            took <= 6 * base,
        )
        for name, files in (("those rows", data), ("MSFT", market("MSFT"))):
            pairs = [
                [replay(files, out, job)[0] for job in ("replay", "backtest")] for _ in range(3)
            ]
            replayed, tested = map(statistics.median, zip(*pairs, strict=True))
            yield Line(
                f"A backtest of four tactics on {name}",
                f"{tested / replayed:.1f} times a replay's time: {tested:.1f} against "
                f"{replayed:.1f} s",
                "at most 2 times",
                tested <= 2 * replayed,
            )
        for day in range(2, 11):
            for path in pair:
                path.with_name(path.name.replace("02-01", f"02-{day:02}")).hardlink_to(path)
        long_took, long_peak = replay(data, out)
        yield Line(
            "Ten times the rows",
            f"{long_took / took:.1f} times the time, {long_peak / peak:.2f} times the memory: "
            f"{long_peak:.0f} MB",
            "at most 11 and 1.2 times, under 1 GB",
            long_took <= 11 * took and long_peak <= min(1.2 * peak, 1000),
        )
