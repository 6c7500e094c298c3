"""What one symbol's backtest has done, whole or for a stretch of its data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qreactive.compiled.records import Vector, joined
from qreactive.execution.backtest.records import Fill, Parent
from qreactive.state.fields import by_name, from_names
from qreactive.state.packing import pack, unpacked


@dataclass(frozen=True)
class Worked:
    first_parent: int  # the number of the first of `parents`. Fills go by these numbers
    parents: Vector[Parent]
    fills: Vector[Fill]
    mid_times: NDArray[np.int64]  # at which the mid changed,
    twice_mids: NDArray[np.float64]  # and twice its price then. NaN after a session
    decimals: int  # a size of 1 is 10 ** -decimals lots
    is_scheduled: bool
    has_trades: bool
    conflated: bool
    zone: str

    def to_bytes(self) -> bytes:
        records = {"parents": by_name(Parent, self.parents), "fills": by_name(Fill, self.fills)}
        return pack(vars(self) | records)

    @staticmethod
    def from_bytes(data: bytes) -> "Worked":
        with unpacked(data) as saved:
            for name, record in (("parents", Parent), ("fills", Fill)):
                saved[name] = from_names(record, saved[name])
            return Worked(**saved)

    @staticmethod
    def joined(stretches: Sequence["Worked"]) -> "Worked":
        """A parent that was still open at the end of one stretch comes again in the next."""
        ends = [later.first_parent for later in stretches[1:]]
        settled = (
            s.parents[: end - s.first_parent] for s, end in zip(stretches, ends, strict=False)
        )
        return replace(
            stretches[-1],
            first_parent=0,
            parents=joined([*settled, stretches[-1].parents]),
            fills=joined([one.fills for one in stretches]),
            mid_times=np.concatenate([one.mid_times for one in stretches]),
            twice_mids=np.concatenate([one.twice_mids for one in stretches]),
        )


def wall_times(ts_ns: NDArray[np.int64], zone: str) -> NDArray[np.datetime64]:
    times = pd.DatetimeIndex(np.array(ts_ns, "datetime64[ns]"), tz="UTC")
    return times.tz_convert(zone).tz_localize(None).to_numpy()
