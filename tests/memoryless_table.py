"""A made-up model without memory."""

import numpy as np

from qreactive.messages.models import IntensityTable


def made_up_table(pace=1.0, lot=100.0):
    """Model IIb with the shapes that the paper finds: takers go for a queue that is outweighed."""
    queue = np.arange(41.0)

    def rates(limit, refill, cancel, market):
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
