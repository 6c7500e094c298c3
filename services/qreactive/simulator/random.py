"""SplitMix64 (Steele, Lea and Flood, 2014): one word of state, and it passes BigCrush."""

import numpy as np

from qreactive.compiled.kernels import inlined
from qreactive.simulator.path import Path

GAMMA = np.uint64(0x9E3779B97F4A7C15)


@inlined
def mix(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inlined
def seed_path(path: Path, seed: int, number: int) -> None:
    """A path's stream depends on its number alone, so threads may share the paths in any way."""
    path["random"] = mix(mix(np.uint64(seed) + GAMMA) + np.uint64(number) * GAMMA)
    path["candidates"] = mix(~path["random"])


@inlined
def uniform(path: Path) -> float:
    path["random"] += GAMMA
    return uniform_of(mix(path["random"]))


@inlined
def uniform_of(word: np.uint64) -> float:
    return float(np.int64(word >> np.uint64(11))) * 2.0**-53
