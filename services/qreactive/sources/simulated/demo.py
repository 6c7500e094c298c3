"""Two made-up instruments, for trying things out without data."""

import numpy as np

from qreactive.messages.models import IntensityTable
from qreactive.simulator.chain import build_chain
from qreactive.simulator.recording import Recorder
from qreactive.sources.simulated.market import START_NS, SimulatedSource

WARM_UP_SECONDS = 5400.0  # enough for a model, a calibration and a scoreboard


def demo_table(pace: float = 1.0, lot: float = 100.0) -> IntensityTable:
    """Model IIb with the shapes that the paper finds: takers go for a queue that is outweighed."""
    queue = np.arange(41.0)

    def rates(limit: float, refill: float, cancel: float, market: float) -> list[list[float]]:
        arriving = np.where(queue > 0, limit, refill)
        cancelled = cancel * queue / (queue + 4) * (1 + queue / 60)
        taken = market * (queue > 0) * (0.3 + 1 / (1 + queue / 3))
        return [*map(list, (pace * np.stack([arriving, cancelled, taken], axis=1)).tolist())]

    opposite = ((2.0, 0.3), (1.6, 0.35), (1.5, 0.45), (1.35, 0.6))  # empty, small, usual, large
    first = [rates(limit, 1.5, 1.7, market) for limit, market in opposite]
    second = [rates(1.0, 3.0, 1.2, 0.3), rates(1.0, 3.0, 1.2, 0.0)]
    deeper = [[rates(0.6, 3.0, 0.68, 0.0)] for _ in range(3)]
    return IntensityTable(
        aes=[lot] * 5, rates=[first, second, *deeper], small=4 * lot, usual=9 * lot, follow_rate=0.7
    )


def demo_source(seed: int = 0, duration: float | None = None) -> SimulatedSource:
    """SIM-STOCK and SIM-FUTURE under Model III. The same seed gives the same markets."""
    stock = build_chain(demo_table(), theta=0.7, theta_reinit=0.6)
    future = build_chain(demo_table(pace=2.0, lot=5.0), theta=0.8, theta_reinit=0.4)
    recorders = [
        Recorder("SIM-STOCK", stock, 2 * seed, START_NS, tick=10_000_000, origin=10_000),
        Recorder("SIM-FUTURE", future, 2 * seed + 1, START_NS, tick=250_000_000, origin=20_000),
    ]
    return SimulatedSource(recorders, duration, turn=60.0)
