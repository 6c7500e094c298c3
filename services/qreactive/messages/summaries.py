"""A replay's summary.json."""

import msgspec

from qreactive.messages.signals import TargetScore

FORMAT = 1


class SymbolSummary(msgspec.Struct, frozen=True, kw_only=True):
    tally: dict[str, int]  # as `Normaliser.tally` gives it
    scoreboard: list[TargetScore]
    warnings: list[str]  # each reads on from the symbol


class Summary(msgspec.Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    symbols: dict[str, SymbolSummary]
    notes: list[str]
