import pandas as pd
import pytest

from tests.support import run

DAY_NS = 86_400 * 10**9


@pytest.fixture(scope="session")
def days(tmp_path_factory):
    """Three days of XYZ, made from the example, and a fourth of the contract NEW."""
    folder = tmp_path_factory.mktemp("days")
    assert run("example", folder / "example.csv").returncode == 0
    table = pd.read_csv(folder / "example.csv")
    for day in range(4):
        part = table[day * 12_000 : (day + 1) * 12_000]
        part = part.assign(ts_ns=part.ts_ns + day * DAY_NS, symbol="XYZ" if day < 3 else "NEW")
        part.to_csv(folder / f"{day}.csv", index=False)
    return [folder / f"{day}.csv" for day in range(4)]
