"""The caller's part of a run by day: it lists files, hands out tasks, and gathers small results."""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Generic, Protocol

import msgspec

from qreactive.messages.errors import InputError, OptionError
from qreactive.messages.models import ModelRecord
from qreactive.messages.settings import Settings
from qreactive.pipeline.by_day.chains import STATES, Chain, Result
from qreactive.pipeline.by_day.cutting import ReadOptions
from qreactive.pipeline.by_day.folder import WORK, Folder, claimed, key_of
from qreactive.pipeline.by_day.inventory import Inventory, take_inventory
from qreactive.pipeline.by_day.workers import finished, workers_of
from qreactive.pipeline.starts import StartCheck
from qreactive.sources.open_files import Paths
from qreactive.sources.series import groups_of
from qreactive.storage.model_files import file_name
from qreactive.storage.staging import RUN_BY_DAY
from qreactive.storage.stores import Location, Store

log = logging.getLogger(__name__)

_SHARE_OF_CUTTING = 0.2  # of the progress


@dataclass(frozen=True)
class Request:
    paths: Paths
    out: Location
    reading: ReadOptions
    start: Mapping[str, ModelRecord]
    strict: bool = False
    overwrite: bool | None = None
    cluster: object = None
    progress: Callable[[float | None], None] | None = None


class Command(Protocol[Result]):
    name: ClassVar[str]
    tables: ClassVar[tuple[str, ...]]  # all that it writes by day
    summaries: ClassVar[tuple[str, ...]]  # the files that stand for a whole run

    def chains(self, settings: Mapping[str, Settings], request: Request) -> list[Chain[Result]]:
        """One for each symbol."""


@dataclass(frozen=True)
class Finished(Generic[Result]):
    store: Store
    results: dict[str, Result]  # by symbol
    failed: dict[str, str]
    notes: list[str]


@contextmanager
def run_by_day(command: Command[Result], request: Request) -> Iterator[Finished[Result]]:
    """The block writes the command's summaries."""
    store, groups = Store(request.out), groups_of(request.paths)
    for file in (file for group in groups for file in group.files if request.cluster is not None):
        file.path = file.path.absolute()  # a worker has another working folder
    report = request.progress or (lambda share: None)
    for group in groups:
        for file in (f for f in group.files if store.path_of("") in f.path.absolute().parents):
            raise OptionError(f"{file} is an input and lies in {store}; keep the results apart")
    with workers_of(request.cluster) as workers, claimed(store, command.name) as folder:
        stored = {one.name for top in (WORK, *command.tables) for one in store.files(top)}
        inventory = take_inventory(
            workers,
            folder,
            groups,
            request.reading,
            stored,
            lambda s: report(s * _SHARE_OF_CUTTING),
        )
        chains = _laid_out(command, request, folder, inventory, stored)
        notes = _make_room(command, request, folder, chains, inventory, stored)
        rows = {s: sum(p.rows for d in c.missing() for p in d.pieces) for s, c in chains.items()}
        due, days = (
            sum(len(of(c)) for c in chains.values()) for of in (Chain.missing, lambda c: c.days)
        )
        log.info("To do: %s of %s symbol-days.", f"{due:,}", f"{days:,}")
        largest_first = sorted(chains, key=lambda symbol: -rows[symbol])
        results, failed, done, total = {}, dict(inventory.failed), 0, sum(rows.values()) + len(rows)
        for symbol, found in finished(
            workers, {s: partial(chains[s].run, folder) for s in largest_first}
        ):
            if isinstance(found, str):
                failed[symbol] = found
                store.delete(f"models/{file_name(symbol)}")
            else:
                results[symbol] = found
            done += rows[symbol] + 1
            report(_SHARE_OF_CUTTING + (1 - _SHARE_OF_CUTTING) * done / total)
        if not results:
            raise InputError(next(iter(failed.values())))
        folder.check()
        check = StartCheck(request.start)
        check.note_symbols(chains)
        for symbol, model in request.start.items():
            if symbol not in chains:
                store.write(f"models/{file_name(symbol)}", msgspec.json.encode(model))
        notes = [*inventory.notes, *notes, *check.notes()]
        yield Finished(store, dict(sorted(results.items())), dict(sorted(failed.items())), notes)
        if not inventory.failed:
            for name in stored - inventory.files - {RUN_BY_DAY}:
                if name.startswith(WORK) and "/key=" not in name:
                    store.delete(name)


def _laid_out(
    command: Command[Result],
    request: Request,
    folder: Folder,
    inventory: Inventory,
    stored: set[str],
) -> dict[str, Chain[Result]]:
    given, by_key = request.reading.settings, defaultdict[str, set[str]](set)
    for name in (name for name in stored if "/key=" in name):
        by_key[name.split("/")[-2]].add(name)
    settings = {
        s: replace(given, tick=None) if s in inventory.dropped_tick else given
        for s in inventory.pieces
    }
    chains = {chain.symbol: chain for chain in command.chains(settings, request)}
    for symbol, chain in chains.items():
        chain.stored = by_key[key_of(symbol)]
        chain.lay_out(folder, inventory.pieces[symbol])
    return chains


def _make_room(
    command: Command[Result],
    request: Request,
    folder: Folder,
    chains: Mapping[str, Chain[Result]],
    inventory: Inventory,
    stored: Collection[str],
) -> list[str]:
    """Removes the parts that this run outdates, so that no table ever has a row twice."""
    store, notes = folder.store, []
    wanted = {name for chain in chains.values() for day in chain.days for name in chain.parts(day)}
    places = {_place(name) for name in wanted}
    old = {
        _place(name)
        for name in stored
        if name.startswith(STATES) and name not in wanted and "/." not in name
    }
    lost, replaced = sorted(old - places), old & places
    if lost and not request.overwrite:
        about = f"{store} holds {len(lost):,} symbol-days that these files do not give"
        about += f", such as {lost[0]}"
        if not inventory.failed:
            raise OptionError(f"{about}. Name all the files, or pass --overwrite to remove those")
        notes.append(
            f"{about}. They are left as they were, as their files may be among the failed."
        )
    if replaced and request.overwrite is False:
        raise OptionError(f"{store} holds results from other data or options; name another folder")
    if replaced and not request.overwrite:
        log.warning(
            "warning: %s symbol-days in %s are from other data, options or code, and are replaced.",
            f"{len(replaced):,}",
            store,
        )
    gone = replaced | {*(lost if request.overwrite else ())}
    if gone or any(chain.missing() for chain in chains.values()):
        for name in command.summaries:
            store.delete(name)
    kept, chained = (
        {*lost} - gone,
        {f"{table}/" for chain in chains.values() for table in (*chain.tables, STATES)},
    )
    for name in (name for name in stored if "/key=" in name and name not in wanted):
        if _place(name) in gone or (name.startswith((*chained,)) and _place(name) not in kept):
            store.delete(name)
    for key in {place.split("/")[1] for place in gone} - {*map(key_of, chains)}:
        store.delete(f"models/{key.removeprefix('key=')}.json")
    return notes


def _place(name: str) -> str:
    """day=DATE/key=SYMBOL"""
    return "/".join(name.split("/")[-3:-1])
