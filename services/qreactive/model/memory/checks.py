"""Refuses a model with memory that the kernels could not run. They check no index."""

from collections.abc import Iterable, Mapping, Sequence

from qreactive.messages.errors import InputError
from qreactive.messages.models import MemoryModel
from qreactive.messages.updates import DEPTH
from qreactive.model.memory.classes import GAP_CLASSES, OCTAVES, OUTCOMES, WAIT_EDGES
from qreactive.model.memory.factors import FACTORS, ORDERED
from qreactive.model.memory.fit import CHOICES, SIZED_KINDS, law_name
from qreactive.model.memory.state import REGIMES
from qreactive.model.memory.top import CANCEL_ALL, IMPROVE

_LARGEST_WEIGHT, _LARGEST_COUNT, _MOST_UNITS, _MOST_TICKS = 1e9, 1e30, 2.0**56, 2.0**40
_LONGEST_WAIT, _LARGEST_BURST = 1e7, 1e5


def check_memory(model: MemoryModel) -> None:
    _require(0 < model.lot < _LARGEST_COUNT, "lot")
    _require(0 < model.clock_step <= _LONGEST_WAIT, "clock_step")
    _require(0 < model.largest_queue <= _MOST_UNITS * model.lot, "largest_queue")
    _require(2 <= model.widest_spread <= _MOST_TICKS, "widest_spread")
    _require(0 < model.largest_burst <= _LARGEST_BURST, "largest_burst")
    _require(0 <= model.reversion <= 1, "reversion")
    _require(0 <= model.volatility <= _MOST_TICKS, "volatility")
    _require(0 <= model.traded <= _LARGEST_COUNT, "traded")
    for name, rows in model.factors.items():
        _require(name in FACTORS, f"factor {name!r:.40}")
        if rows or name in ORDERED:
            _check_classes(name, rows, len(FACTORS[name]))
            _check_odds(name, rows.values(), OUTCOMES, _LARGEST_WEIGHT)
    _check_classes("regimes", model.regimes, REGIMES)
    for ends in model.regimes.values():
        _require(ends.keys() <= model.regimes.keys(), "regimes")
        _check_odds("regimes", [[*ends.values()]], len(ends))
    _require(len(model.deep_kinds) == 6, "deep_kinds")
    for odds in model.deep_kinds:
        _check_classes("deep_kinds", odds, OCTAVES)
        _check_odds("deep_kinds", odds.values(), CANCEL_ALL + 1)
    _check_odds("further_ranks", [model.further_ranks], DEPTH - 2)
    _check_all_laws(model)


def _check_all_laws(model: MemoryModel) -> None:
    _require(len(model.waits) == OUTCOMES, "waits")
    _check_laws("waits", model.waits, _LONGEST_WAIT)
    # A wait far shorter than its bin would let a burst go on for ever.
    starts = zip(model.waits[2:], WAIT_EDGES, strict=True)
    _require(all(min(law) >= start / 2 for law, start in starts), "waits")
    most_lots = _MOST_UNITS * model.lot
    for name in (law_name(*key) for key in SIZED_KINDS):
        _check_classes(f"sizes of {name}", model.sizes.get(name, {}), OCTAVES)
        _check_laws(f"sizes of {name}", model.sizes[name].values(), most_lots)
    for name in (law_name(IMPROVE, deep) for deep in (0, 1)):
        _check_classes(f"steps of {name}", model.steps.get(name, {}), GAP_CLASSES)
        _check_laws(f"steps of {name}", model.steps[name].values(), _MOST_TICKS)
    _check_laws("revealed_sizes", [model.revealed_sizes], most_lots)
    _check_laws("revealed_gaps", [model.revealed_gaps], _MOST_TICKS)


def _check_classes(name: str, by_class: Mapping[int, object], classes: int) -> None:
    _require(len(by_class) > 0 and 0 <= min(by_class) <= max(by_class) < classes, name)


def _check_odds(
    name: str, rows: Iterable[Sequence[float]], width: int, most: float = _LARGEST_COUNT
) -> None:
    for row in rows:
        _require(len(row) == width and 0 < sum(row) <= most and min(row) >= 0, name)


def _check_laws(name: str, laws: Iterable[Sequence[float]], most: float) -> None:
    for law in laws:
        _require(0 < len(law) <= CHOICES and sum(law) <= most * CHOICES and min(law) >= 0, name)


def _require(holds: bool, name: str) -> None:
    if not holds:
        raise InputError(f"the model's memory is damaged: its {name} is missing or out of range")
