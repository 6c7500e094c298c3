"""Two made-up instruments, for trying things out without data."""

from qreactive.simulator.market import new_recorder
from qreactive.simulator.memory.chain import build_memory_chain
from qreactive.sources.simulated.demo_model import demo_model
from qreactive.sources.simulated.market import START_NS, SimulatedSource

WARM_UP_SECONDS = 5400.0  # enough for a model, a calibration and a scoreboard


def demo_source(seed: int = 0, duration: float | None = None) -> SimulatedSource:
    """SIM-STOCK and SIM-FUTURE, with memory. The same seed gives the same markets."""
    stock = build_memory_chain(demo_model())
    future = build_memory_chain(demo_model(pace=2.0, lot=5.0))
    recorders = [
        new_recorder("SIM-STOCK", stock, 2 * seed, START_NS, tick=10_000_000, origin=10_000),
        new_recorder("SIM-FUTURE", future, 2 * seed + 1, START_NS, tick=250_000_000, origin=20_000),
    ]
    return SimulatedSource(recorders, duration, turn=60.0)
