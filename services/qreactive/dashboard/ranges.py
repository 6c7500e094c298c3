"""A range for one answer's chance of a fill, from how such answers have fared."""

import math
from collections.abc import Iterable

from qreactive.messages.signals import TargetScore
from qreactive.model.intervals import Z95

# Shadow orders overlap. On real sessions 1 to 3 made one independent case, so this is wary.
CASES_THAT_AGREE = 4
_FEWEST_INDEPENDENT = 5


def fill_range(
    chance: float, target: str, scores: Iterable[TargetScore]
) -> tuple[float, float] | None:
    """It holds the chance itself, and the 95% interval of what followed answers like it."""
    bins = next((score.reliability for score in scores if score.target == target), [])
    own = next((b for b in bins if min(int(10 * b.predicted), 9) == min(int(10 * chance), 9)), None)
    if own is None or (cases := own.cases / CASES_THAT_AGREE) < _FEWEST_INDEPENDENT:
        return None
    # Wilson's interval, moved in log odds from the bin's mean answer to this one.
    pull = Z95**2 / cases
    middle = (own.observed + pull / 2) / (1 + pull)
    reach = math.sqrt(pull * own.observed * (1 - own.observed) + pull**2 / 4) / (1 + pull)
    shift = _odds(chance) / _odds(own.predicted)
    low, high = (1 - 1 / (1 + shift * _odds(end)) for end in (middle - reach, middle + reach))
    return min(low, chance), max(high, chance)


def _odds(chance: float) -> float:
    return (kept := min(max(chance, 1e-4), 1 - 1e-4)) / (1 - kept)
