"""The board in a terminal: a live picture, or a line a second where output is not a terminal."""

import threading
from typing import Any

from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from qreactive.dashboard.board import Board
from qreactive.dashboard.views import view

_BAR = 16
_STYLES = {"ok": "green", "warming_up": "yellow", "closed": "dim"}

View = dict[str, Any]


def show(board: Board, address: str, stop: threading.Event, console: Console) -> None:
    """Until `stop` is set."""
    if console.is_terminal and not console.is_dumb_terminal:
        with Live(console=console, auto_refresh=False, redirect_stdout=False) as live:
            while not stop.wait(0.25):
                live.update(picture(board, address, console.height), refresh=True)
        return
    while not stop.wait(1):
        for symbol in board.symbols():
            print(line(view(board, symbol)), file=console.file, flush=True)


def line(seen: View) -> str:
    signal, parts = seen["signal"] or {}, [_printable(seen["symbol"]), seen["status"]]
    if signal.get("bid") is not None and signal["ask"] is not None:
        parts += [
            f"{side} {signal[f'{side}_size']:.10g} @ {_price(seen, signal[side])}"
            for side in ("bid", "ask")
        ]
    names = ("p_up", "p_fill_bid", "p_fill_ask")
    parts += [f"{name} {signal[name]:.3f}" for name in names if signal.get(name) is not None]
    return "  ".join(parts)


def picture(board: Board, address: str, height: int) -> RenderableType:
    """As many symbols in full as there is room for, and a line for each of the others."""
    views = [view(board, symbol) for symbol in board.symbols()]
    whole = max((height - 2 - len(views)) // 11, 1)
    return Group(
        *map(_panel, views[:whole]),
        *(Text(line(seen), no_wrap=True) for seen in views[whole:]),
        *([] if views else [Text("Starting...", "yellow")]),
        Text.assemble("Dashboard: ", (address, "bold cyan"), ("   Ctrl-C stops", "dim")),
    )


def _panel(seen: View) -> Panel:
    style = _STYLES.get(seen["status"], "red")
    status = seen["status"].replace("_", " ") + (f": {seen['reason']}" if seen["reason"] else "")
    body = Table.grid(padding=(0, 4))
    body.add_row(_ladder(seen), _chances(seen))
    title = Text.assemble((_printable(seen["symbol"]), "bold"), "  ", (status, style))
    return Panel(body, box.ROUNDED, title=title, title_align="left", border_style=style)


def _ladder(seen: View) -> Table:
    table, book = Table.grid(padding=(0, 1)), seen["book"] or {"bid": [], "ask": []}
    table.add_column(justify="right")
    table.add_column(justify="right", min_width=6)
    table.add_column(width=_BAR)
    largest = max((size for _, size in book["bid"] + book["ask"]), default=1)
    for levels, colour in ((book["ask"][::-1], "red"), (book["bid"], "green")):
        for price, size in levels:
            bar = "■" * max(round(_BAR * size / largest), 1)
            table.add_row(_price(seen, price), f"{size:,.10g}", bar, style=colour)
    return table


def _chances(seen: View) -> Table:
    signal, table = seen["signal"] or {}, Table.grid(padding=(0, 2))
    table.add_column()
    table.add_column(justify="right", min_width=5)
    table.add_column(justify="right", min_width=5)
    table.add_column(justify="right")

    def percent(name: str) -> str:
        if (chance := signal.get(name)) is None:
            return "-"
        return "<1%" if chance < 0.01 else ">99%" if chance > 0.99 else f"{chance:.0%}"

    def ticks(name: str, form: str) -> str:
        known = signal.get(name) is not None and seen["book"] and seen["book"]["tick"]
        return format(signal[name] / seen["book"]["tick"], form) if known else "-"

    table.add_row("Next move is up", percent("p_up"), style="bold")
    table.add_row()
    table.add_row("Fill of a new order", "bid", "ask", "mid, in ticks", style="dim")
    table.add_row("before the other side", percent("p_fill_bid"), percent("p_fill_ask"))
    for horizon in seen["horizons"]:
        chances = (percent(f"p_fill_{side}_{horizon}s") for side in ("bid", "ask"))
        move, size = (
            ticks(f"expected_move_{horizon}s", "+.2f"),
            ticks(f"volatility_{horizon}s", ".2f"),
        )
        table.add_row(f"within {horizon} s", *chances, f"{move} ±{size}")
    table.add_row()
    for score in seen["scores"][:2]:
        error = "too few" if score.skill_error is None else f"±{score.skill_error:.1%}"
        table.add_row(f"Skill: {score.target}", f"{score.skill:+.1%}", error, style="dim")
    return table


def _price(seen: View, price: float) -> str:
    return f"{price:.{seen['book']['decimals']}f}" if seen["book"] else str(price)


def _printable(symbol: str) -> str:
    return symbol if symbol.isprintable() else ascii(symbol)
