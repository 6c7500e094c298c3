"""The user's own numbers, such as an alpha, which travel beside the books that they came with."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Inputs(NamedTuple):
    names: tuple[str, ...]
    values: NDArray[np.float64]  # [row, input]; NaN where it is not known

    def of_rows(self, which: slice | NDArray[np.bool_]) -> "Inputs":
        return Inputs(self.names, self.values[which])

    def named(self, names: tuple[str, ...]) -> "Inputs":
        """Just these, in this order."""
        if names == self.names:
            return self
        values = np.full((len(self.values), len(names)), np.nan)
        for place, name in enumerate(names):
            if name in self.names:
                values[:, place] = self.values[:, self.names.index(name)]
        return Inputs(names, values)


def joined_inputs(parts: Sequence[Inputs | None], lengths: Sequence[int]) -> Inputs | None:
    """Of consecutive batches, which have so many rows."""
    if not any(parts):
        return None
    names = tuple(dict.fromkeys(name for part in parts if part for name in part.names))
    filled = (part or Inputs((), np.empty((n, 0))) for part, n in zip(parts, lengths, strict=True))
    return Inputs(names, np.concatenate([part.named(names).values for part in filled]))
