"""Binance's dumps of trades, which come without a header."""

import re

_NUMBER, _TIME, _TRUTH = r"[\d.eE+-]+", r"\d{13}(\d{3})?", "(true|false)"
_LAYOUTS = {
    "id price qty quote_qty time is_buyer_maker": rf"\d+(,{_NUMBER}){{3}}",
    "id price qty first_id last_id time is_buyer_maker": rf"\d+(,{_NUMBER}){{2}},\d+,\d+",
}


def dump_names(first_line: str) -> list[str] | None:
    """The columns of `trades` or `aggTrades`, if that is what the line is from."""
    line = re.sub(r"[;\t|]", ",", re.sub(r'[" \r]', "", first_line.lower())).rstrip(",")
    for names, start in _LAYOUTS.items():
        if match := re.fullmatch(rf"{start},{_TIME},{_TRUTH}(?P<spot>,{_TRUTH})?", line):
            return names.split() + ["is_best_match"] * bool(match["spot"])
    return None
