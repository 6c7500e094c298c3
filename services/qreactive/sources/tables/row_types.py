"""Rows that are not data of their table's kind: orders among trades, or books of an auction."""

import re

import numpy as np

from qreactive.sources.levels import Mask
from qreactive.sources.tables.cells import Cells
from qreactive.sources.tables.headers import Header

_VISIBLE_EXECUTION = "4"  # LOBSTER's code
_TRADE = re.compile(r"trade|match|fill|exec|成交|^[tef]$")
_NO_TRADE = re.compile(
    r"quot|bbo|book|depth|snap|add|new|submi|insert|cancel|cxl|delet|remov|modif|amend|replac"
    r"|change|update|hidden|auction|cross|correct|halt|status|summary|bid|ask|offer|撤"
    r"|^(open|done|received|order|[acdmqr])$"
)
OFF_BOOK = re.compile(r"block|otc|off.?(book|exch|market)|dark|negotiat|^ef[prs]$|insurance|大宗")
_SURELY_NO_TRADE = re.compile(
    f"quot|bbo|add|cancel|delet|modif|auction|hidden|撤|{OFF_BOOK.pattern}"
)
_VOID = re.compile(f"cancel|correct|hidden|auction|cross|bust|summary|{OFF_BOOK.pattern}")
_NOT_CONTINUOUS = re.compile(
    r"auct|call|halt|break|clos|pre|post|susp|start|endtr|竞价$(?<!连续竞价)|休市|停牌|闭市"
)
_VAGUE_NAMES = ("status", "state")  # such a column may be about anything
_PLAINLY_CLOSED = re.compile(r"auction|halt|suspend|^closed?$|^pre.?open|休市|停牌|闭市")
_FLAG_NAME = re.compile(r"(halt|suspend)|istrading|open$")
FLAG_WORDS = {"true": True, "1": True, "1.0": True, "y": True, "yes": True, "t": True} | (
    dict.fromkeys(("false", "0", "0.0", "n", "no", "f", ""), False)
)
# Shanghai's and Shenzhen's codes, where T is continuous trading, and their vendors', where 3 is.
_NOT_CONTINUOUS_CODE = re.compile(r"[socbehavpmnu]\d{0,3}|[0-24-9]")


def is_lobster_messages(header: Header, cells: Cells) -> bool:
    """By a type that is one of LOBSTER's codes, beside an order's id or direction."""
    if "type" not in header or not ("order_id" in header or "direction" in header):
        return False
    codes = {label.removesuffix(".0") for label in cells.labels(header.columns["type"])[1]}
    return codes <= set("1234567") and (_VISIBLE_EXECUTION in codes or {"1", "3"} <= codes)


def sorts_trades_out(labels: list[str]) -> bool:
    """A type may as well be a trade's side, its order's type, or that of the message around it."""
    return any(
        _TRADE.search(word) or _SURELY_NO_TRADE.search(word) for word in map(str.lower, labels)
    )


def other_than_trades(cells: Cells, column: int, lobster: bool) -> Mask:
    codes, labels = cells.labels(column)
    words = [label.lower().removesuffix(".0") for label in labels]
    if lobster:
        return np.array([word != _VISIBLE_EXECUTION for word in words])[codes]
    # FIX's ExecType, which Shenzhen's trades carry, is 4 for a cancellation.
    fix = "exec" in cells.names[column].lower()
    return np.array([_is_no_trade(word) or (fix and word == "4") for word in words])[codes]


def _is_no_trade(word: str) -> bool:
    return bool(_VOID.search(word) or (_NO_TRADE.search(word) and not _TRADE.search(word)))


def outside_continuous_trading(cells: Cells, column: int) -> Mask:
    codes, labels = cells.labels(column)
    name, words = cells.names[column].lower().replace("_", ""), [*map(str.lower, labels)]
    if set(words) <= FLAG_WORDS.keys() and (flag := _FLAG_NAME.search(name)):
        return np.array([word != "" and FLAG_WORDS[word] == bool(flag[1]) for word in words])[codes]
    pattern, coded = (
        _PLAINLY_CLOSED if name in _VAGUE_NAMES else _NOT_CONTINUOUS,
        "phasecode" in name,
    )
    outside = [
        bool(pattern.search(word) or (coded and _NOT_CONTINUOUS_CODE.fullmatch(word)))
        for word in words
    ]
    return np.array(outside)[codes]
