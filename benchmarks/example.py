"""Writes the market that `qreactive example` gives: python -m benchmarks.example"""

import lzma
import tempfile
from pathlib import Path

import qreactive
from qreactive.simulator.market import new_recorder
from qreactive.simulator.memory.chain import build_memory_chain
from qreactive.sources.simulated.demo_model import demo_model
from qreactive.sources.simulated.market import START_NS, SimulatedSource
from qreactive.storage.market_files import write_market

SECONDS = 3600

if __name__ == "__main__":
    recorder = new_recorder("XYZ", build_memory_chain(demo_model()), 0, START_NS, 10**7, 10_000)
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        write_market(SimulatedSource([recorder], SECONDS), Path(file.name))
        table = Path(file.name).read_bytes()
    Path(qreactive.__file__).with_name("example.csv.xz").write_bytes(lzma.compress(table, preset=9))
