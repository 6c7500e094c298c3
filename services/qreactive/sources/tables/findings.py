"""What a symbol's earlier tables have shown, which holds for its later ones too."""

from dataclasses import asdict, dataclass, field

from qreactive.messages.updates import Feed
from qreactive.sources.tables.timing import Timing
from qreactive.sources.trade_sizes import TradeUnit
from qreactive.state.packing import pack, unpacked


@dataclass
class SymbolFindings:
    size_decimals: int | None = None
    unit: TradeUnit = field(default_factory=TradeUnit)
    timings: dict[Feed, Timing] = field(default_factory=dict)


class Findings:
    def __init__(self, saved: dict[str, bytes] | None = None) -> None:
        self._saved, self._symbols = saved or {}, dict[str, SymbolFindings]()

    def of(self, symbol: str) -> SymbolFindings:
        if symbol not in self._symbols:
            saved = self._saved.get(symbol)
            self._symbols[symbol] = _restored(saved) if saved else SymbolFindings()
        return self._symbols[symbol]

    def snapshot(self) -> dict[str, bytes]:
        return self._saved | {symbol: _packed(own) for symbol, own in self._symbols.items()}


def _packed(own: SymbolFindings) -> bytes:
    timings = [(asdict(feed), timing.snapshot()) for feed, timing in own.timings.items()]
    return pack({"decimals": own.size_decimals, "unit": own.unit.snapshot(), "timings": timings})


def _restored(data: bytes) -> SymbolFindings:
    with unpacked(data) as saved:
        own = SymbolFindings(saved["decimals"])
        own.unit.restore(saved["unit"])
        for fields, state in saved["timings"]:
            timing = own.timings[Feed(**fields)] = Timing(Feed(**fields))
            timing.restore(state)
    return own
