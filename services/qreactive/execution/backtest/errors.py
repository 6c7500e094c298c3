"""Standard errors for orders that overlap in time, and so are not independent."""

import math

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.records import Floats
from qreactive.execution.estimates import Estimate

_MOST_BLOCKS, _FEWEST_BLOCKS = 30, 4
BLOCKS_FOR_A_VERDICT = 10  # costs have heavy tails, which fewer would not show
_DEADLINES_IN_A_BLOCK = 3  # at least, so that few of its orders reach into the next


class Blocks:
    """Consecutive orders are put in blocks, and only the blocks count as independent."""

    def __init__(self, starts: NDArray[np.int64], ends: NDArray[np.int64], sizes: Floats) -> None:
        stretch, stretches, end = np.empty(len(starts), np.int64), 0, -1
        for order, (start, its_end) in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)):
            if start >= end:
                stretches, end = stretches + 1, its_end
            stretch[order] = stretches - 1
        self.count = min(max(stretches // _DEADLINES_IN_A_BLOCK, 1), _MOST_BLOCKS)
        self._block, self._sizes = stretch * self.count // max(stretches, 1), sizes

    def mean(self, values: Floats, weights: Floats | None = None) -> Estimate:
        """By default each order counts by its size. With too few blocks the error is NaN."""
        weights = self._sizes if weights is None else weights
        if not (total := weights.sum()):
            return Estimate(math.nan, math.nan)
        mean = float(values @ weights / total)
        if self.count < _FEWEST_BLOCKS:
            return Estimate(mean, math.nan)
        residuals = np.bincount(self._block, (values - mean) * weights) / total
        return Estimate(mean, math.sqrt(residuals @ residuals * self.count / (self.count - 1)))

    def is_beyond_noise(self, gap: Estimate, tries: int = 1) -> bool:
        """By Student's t, at 95% for all the tries together, after Bonferroni."""
        from scipy.special import stdtrit

        if self.count < BLOCKS_FOR_A_VERDICT:
            return False
        return bool(abs(gap.mean) > stdtrit(self.count - 1, 1 - 0.025 / tries) * gap.error)
