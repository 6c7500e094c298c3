"""What a run's files hold: each symbol's pieces in order, and what could not be read."""

from collections.abc import Callable, Collection
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial

from qreactive.messages.errors import InputError
from qreactive.messages.updates import SECOND
from qreactive.pipeline.by_day.cutting import ReadOptions, Receipt, cut_series
from qreactive.pipeline.by_day.folder import Folder
from qreactive.pipeline.by_day.pieces import Piece
from qreactive.pipeline.by_day.workers import finished
from qreactive.sources.files.reading import second_book, time_span
from qreactive.sources.series import Group, in_series, with_partners

Read = list[tuple[Group, Receipt]]


@dataclass
class Inventory:
    pieces: dict[str, list[Piece]] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    dropped_tick: set[str] = field(default_factory=set)  # symbols
    files: set[str] = field(default_factory=set)  # of the folder's work, which it rests on


def take_inventory(
    workers: Executor,
    folder: Folder,
    groups: list[Group],
    options: ReadOptions,
    stored: Collection[str],
    progress: Callable[[float], None],
) -> Inventory:
    """`stored` are the folder's files."""
    cut = partial(_cut_all, workers, folder, options, progress)
    read, inventory = cut(groups, False), Inventory()
    if alone := [group for group, receipt in read if receipt.outcome == "trades alone"]:
        inventory.files.update(*(receipt.files() for _, receipt in read))
        read = cut(with_partners(groups, alone), False)
    fresh = {name for _, receipt in read if receipt.is_new for name in receipt.files()}
    fresh |= inventory.files
    if lacking := {g.series for g, r in read if any(n not in stored for n in r.files() - fresh)}:
        again = cut([group for group, _ in read if group.series in lacking], True)
        read = [(group, receipt) for group, receipt in read if group.series not in lacking] + again
    inventory.files.update(*(receipt.files() for _, receipt in read))
    _sort_out(inventory, _of_symbol(read, options.symbol))
    if not inventory.pieces:
        causes = [*inventory.failed.values(), *(receipt.cause for _, receipt in read)]
        raise InputError(causes[0] if causes else "there are no files to read")
    return inventory


def _cut_all(
    workers: Executor,
    folder: Folder,
    options: ReadOptions,
    progress: Callable[[float], None],
    groups: list[Group],
    afresh: bool,
) -> Read:
    series = sorted(in_series(groups), key=lambda own: -sum(f.size for g in own for f in g.files))
    tasks = {n: partial(cut_series, folder, own, options, afresh) for n, own in enumerate(series)}
    read: Read = []
    for number, found in finished(workers, tasks):
        if isinstance(found, str):
            found = [Receipt(outcome="failed", cause=found)] * len(series[number])
        read += zip(series[number], found, strict=True)
        progress(len(read) / len(groups))
    return read


def _of_symbol(read: Read, symbol: str | None) -> Read:
    """If some files bear its name, it picks those. Otherwise it names the data."""
    if not any(symbol in receipt.named for _, receipt in read if symbol):
        return read
    return [(g, r) for g, r in read if not r.named or {symbol, None} & {*r.named}]


def _sort_out(inventory: Inventory, read: Read) -> None:
    first_venues, spans = dict[str, str](), dict[str, list[tuple[Group, list[Piece]]]]()
    notes, causes = list[str](), dict[str, list[str]]()
    for group, receipt in sorted(read, key=_start):
        notes += receipt.notes
        if receipt.outcome == "trades alone":
            notes.append(f"Passed over {receipt.cause}.")
        elif receipt.outcome == "failed":
            for name in _symbols_at_stake(group, receipt, read):
                causes.setdefault(name, []).append(receipt.cause)
        own: dict[str, list[Piece]] = {}
        for piece in receipt.pieces:
            name, venue = piece.symbol, receipt.venues[piece.symbol]
            if (first := first_venues.setdefault(name, venue)) and venue not in ("", first):
                notes.append(second_book(name, venue))
                name = f"{name}@{venue}"
            own.setdefault(name, []).append(piece)
        for name, pieces in own.items():
            spans.setdefault(name, []).append((group, pieces))
            inventory.dropped_tick |= {name} if receipt.dropped_tick else set()
    for name, (first_cause, *others) in causes.items():
        more = f" ({len(others):,} more of its files have failed too)" if others else ""
        inventory.failed[name] = first_cause + more
    for name, own_spans in sorted(spans.items()):
        _put_in_order(inventory, name, own_spans)
    inventory.notes = [*dict.fromkeys(notes)]


def _symbols_at_stake(group: Group, receipt: Receipt, read: Read) -> list[str]:
    """A file that failed before it showed any stands for the one of its series, or for itself."""
    if own := [*receipt.venues] or [*filter(None, receipt.named)]:
        return own
    usual = {name for other, found in read if other.series == group.series for name in found.venues}
    return [*usual] if len(usual) == 1 else [str(group)]


def _start(one: tuple[Group, Receipt]) -> tuple[int, str]:
    return min((piece.first_ns for piece in one[1].pieces), default=0), str(one[0])


def _put_in_order(
    inventory: Inventory, symbol: str, spans: list[tuple[Group, list[Piece]]]
) -> None:
    """Of two groups that overlap in time, the later is left out."""
    before, start_ns, end_ns = None, -1, -1
    for group, pieces in sorted(spans, key=lambda span: span[1][0].first_ns):
        first_ns, last_ns = pieces[0].first_ns, pieces[-1].last_ns
        if first_ns <= start_ns or first_ns < end_ns - SECOND:
            cause = (
                f"{group}: it overlaps {before} in time: this runs from "
                f"{time_span(first_ns, last_ns)}, and that from {time_span(start_ns, end_ns)}. The "
                "same events would count twice; leave one of them out"
            )
            inventory.failed.setdefault(symbol, cause)
            continue
        inventory.pieces.setdefault(symbol, []).extend(pieces)
        before, start_ns, end_ns = group, first_ns, last_ns
