"""Models on disk: our JSON, and intensity tables as CSV."""

import codecs
import csv
import hashlib
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Protocol, TypeGuard
from urllib.parse import quote

import msgspec

from qreactive.messages.errors import InputError, OptionError
from qreactive.messages.formats import require_format
from qreactive.messages.models import FORMAT, IntensityTable, ModelRecord
from qreactive.messages.updates import DEPTH
from qreactive.model.intensities import MAX_ROWS, PAPER_THETA, check_table
from qreactive.model.memory.checks import check_memory
from qreactive.storage.staging import staged_file
from qreactive.storage.stores import Location, Store, is_uri, local_path

_COLUMNS = ("level", "queue", "limit", "cancel", "market", "aes")
_LONGEST_NAME = 200
_LARGEST_FILE = 64 << 20


class HasModels(Protocol):
    """As a replay's result has."""

    @property
    def models(self) -> dict[str, ModelRecord]: ...


def has_models(given: object) -> TypeGuard[HasModels]:
    """`isinstance` would miss those that are read only when first used."""
    return hasattr(given, "models")


AnyModel = ModelRecord | str | PathLike[str] | HasModels
Starts = AnyModel | Iterable[AnyModel] | Mapping[str, AnyModel]


class _Header(msgspec.Struct):
    format: int | None = None


class _Named(msgspec.Struct):
    symbol: str


class _Replayed(msgspec.Struct):
    symbols: dict[str, msgspec.Raw]


def file_name(symbol: str) -> str:
    return f"{safe_name(symbol)}.json"


def safe_name(symbol: str) -> str:
    """`BTC/USD` and `../x` stay one harmless name, and no two symbols share one."""
    name = quote(symbol, safe="")
    if len(name) > _LONGEST_NAME:
        name = f"{name[:_LONGEST_NAME]}~{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return "%2E" + name[1:] if name.startswith(".") else name


def save_model(model: AnyModel, path: str | PathLike[str]) -> None:
    with staged_file(Path(path)) as draft:
        draft.write_bytes(msgspec.json.encode(as_model(model)))


def load_model(path: str | PathLike[str], symbol: str | None = None) -> ModelRecord:
    """A model's JSON file, a replay's folder, or an intensity table, which means Model I.

    `symbol` picks one from a folder that has several.
    """
    if not (local := local_path(path)):
        store = Store(path)
        own = f"models/{file_name(symbol)}" if symbol else ""
        models = _stored_models(store, [own] if own and store.find(own) else None)
        return _only(models, symbol, str(store))
    path = local
    if path.is_dir() or symbol:
        models = load_models([path])
        return _only(models if symbol else _replayed(models, path), symbol, str(path))
    try:
        with path.open("rb") as file:
            return _parsed(file.read(_LARGEST_FILE + 1), str(path))
    except OSError as error:
        raise InputError(error.strerror or "cannot be read", path) from None


def _stored_models(store: Store, names: list[str] | None = None) -> dict[str, ModelRecord]:
    if names is None:
        folder = "" if store.find() else "models/" * bool(store.names("models"))
        listed = [""] if store.find() else store.names(folder.rstrip("/"))
        names = [folder + name for name in listed if not name or name.endswith(".json")]
    if not names:
        raise InputError("there is no model there", str(store))
    models = {}
    for name in names:
        with store.open(name) as file:
            model = _parsed(file.read(min(file.size(), _LARGEST_FILE + 1)), store.label(name))
        models[model.symbol] = model
    return models


def _parsed(data: bytes, path: str) -> ModelRecord:
    try:
        text, name = _text(data), Path(path).stem
        model = _from_json(text) if text.lstrip().startswith("{") else _from_csv(text, name)
        if model.table:
            check_table(model.table)
        if model.memory:
            check_memory(model.memory)
    except InputError as error:
        raise InputError(error.cause, path, error.line) from None
    return model


def load_models(paths: Iterable[str | PathLike[str]]) -> dict[str, ModelRecord]:
    """By symbol, from files, folders of them, or the folders of replays."""
    models: dict[str, ModelRecord] = {}
    for location in paths:
        if not (path := local_path(location)):
            models |= _stored_models(Store(location))
            continue
        folder = path / "models" if (path / "models").is_dir() else path
        found = sorted(folder.glob("*.json")) if folder.is_dir() else [path]
        if not found:
            raise InputError("there is no model in this folder", path)
        models |= {model.symbol: model for model in map(load_model, found)}
    return models


@contextmanager
def replacing_models(location: Location, summary: str) -> Iterator[dict[str, ModelRecord]]:
    """Yields a dict for a run's models. Afterwards, those of the run before it are gone."""
    store, models = Store(location), dict[str, ModelRecord]()
    earlier = store.names("models") if store.find(summary) else []
    yield models
    for name in sorted({*earlier} - {*map(file_name, models)}):
        with suppress(InputError, msgspec.DecodeError):
            symbol = msgspec.json.decode(store.read(f"models/{name}") or b"", type=_Named).symbol
            if name == file_name(symbol):
                store.delete(f"models/{name}")


def save_models(models: Mapping[str, ModelRecord], folder: Path) -> None:
    for symbol, model in models.items():
        save_model(model, folder / "models" / file_name(symbol))


def _replayed(models: dict[str, ModelRecord], folder: Path) -> dict[str, ModelRecord]:
    """Without those that a replay only carried on."""
    with suppress(OSError, msgspec.DecodeError):
        summary = msgspec.json.decode((folder / "summary.json").read_bytes(), type=_Replayed)
        return {name: model for name, model in models.items() if name in summary.symbols} or models
    return models


def as_model(given: AnyModel) -> ModelRecord:
    if isinstance(given, ModelRecord):
        return given
    if isinstance(given, str | PathLike):
        return load_model(given)
    if has_models(given) or isinstance(given, Mapping):
        models, summary = starting_models(given), getattr(given, "summary", None)
        replayed = {symbol: models[symbol] for symbol in summary.symbols} if summary else models
        return _only(replayed, None, "the result")
    raise OptionError(
        f"expected a model, its path or a replay's result, not a {type(given).__name__}"
    )


def starting_models(start: "Starts | None") -> dict[str, ModelRecord]:
    """By the symbol that each is for. A mapping, or "NEW=FILE", may give one to another symbol."""
    if has_models(start):
        start = start.models
    if isinstance(start, str | PathLike):
        new, is_renamed, file = str(start).partition("=")
        if not (is_renamed and new and file) or is_uri(start) or Path(start).exists():
            return load_models([start])
        start = {new: file}
    if isinstance(start, Mapping):
        return {
            new: msgspec.structs.replace(as_model(one), symbol=new) for new, one in start.items()
        }
    if isinstance(start, Iterable) and not isinstance(start, bytes):
        return {symbol: model for one in start for symbol, model in starting_models(one).items()}
    return {} if start is None else {(model := as_model(start)).symbol: model}


def _only(models: Mapping[str, ModelRecord], symbol: str | None, where: str) -> ModelRecord:
    if symbol in models or (symbol is None and len(models) == 1):
        return models[symbol] if symbol else next(iter(models.values()))
    cause = (
        f"has no model of {symbol!r}, only"
        if symbol
        else "has several models; choose a symbol from"
    )
    raise OptionError(f"{where} {cause} {', '.join(models):.200}")


def _text(data: bytes) -> str:
    if len(data) > _LARGEST_FILE:
        raise InputError(f"is over {_LARGEST_FILE >> 20} MB, so it is no model")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if wide else "utf-8-sig", errors="replace")


def _from_json(text: str) -> ModelRecord:
    try:
        found = msgspec.json.decode(text, type=_Header).format
        if found is None:
            raise InputError("this is no qreactive model: it has no format version")
        require_format(found, "the model", FORMAT)
        return msgspec.json.decode(text, type=ModelRecord)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"this is no qreactive model: {error}") from None


def _from_csv(text: str, name: str) -> ModelRecord:
    levels: dict[int, dict[int, list[float]]] = {}
    aes: dict[int, float] = {}
    for line, (level, queue, *rates, size) in _numbers(text):
        if level not in range(1, DEPTH + 1) or queue not in range(MAX_ROWS):
            cause = f"level must be 1 to {DEPTH}, and queue a whole number below {MAX_ROWS}"
            raise InputError(cause, line=line)
        if int(queue) in levels.setdefault(int(level), {}):
            raise InputError(f"level {level:g}, queue {queue:g} is given twice", line=line)
        if size == 0 or aes.setdefault(int(level), size) != size:
            raise InputError("aes must be positive, and the same all through a level", line=line)
        levels[int(level)][int(queue)] = rates
    for number in range(1, max(levels, default=1) + 1):
        rows = levels.get(number, {})
        if lacking := set(range(max(*rows, 1, 1) + 1)) - set(rows):
            raise InputError(f"level {number} has no row for queue {min(lacking)}")
    table = IntensityTable(
        aes=[aes[level] for level in sorted(levels)],
        rates=[[[rows[queue] for queue in sorted(rows)]] for _, rows in sorted(levels.items())],
        small=0.0,
        usual=0.0,
        follow_rate=PAPER_THETA,
    )
    return ModelRecord(
        symbol=name, version=0, seq=0, ts_ns=0, kind="I", tick=0, events=0, seconds=0, table=table
    )


def _numbers(text: str) -> Iterator[tuple[int, list[float]]]:
    """Each row's numbers in the order of `_COLUMNS`. A title above the header is passed over."""
    separator, places = "", list[int]()
    for number, line in enumerate(text.splitlines(), 1):
        if not places:
            separator = max(",;\t|", key=line.count)
            names = [cell.lower() for cell in _cells(line, separator, number)]
            places = [names.index(name) for name in _COLUMNS] if {*names} >= {*_COLUMNS} else []
            width = len([name for name in names if name])
        elif any(cells := _cells(line, separator, number)):
            if len(cells) <= max(places) or len([cell for cell in cells if cell]) > width:
                raise InputError(f"{len(cells)} fields, where the header has {width}", line=number)
            named = zip(_COLUMNS, places, strict=True)
            yield number, [_number(cells[at], name, separator, number) for name, at in named]
    if not places:
        raise InputError(f"is neither a model's JSON nor a table headed {','.join(_COLUMNS)}")


def _cells(line: str, separator: str, number: int) -> list[str]:
    try:
        row = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(str(error), line=number) from None
    return [cell.strip() for cell in row]


def _number(cell: str, name: str, separator: str, line: int) -> float:
    try:
        value = float(cell.replace(",", ".") if separator == ";" else cell)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise InputError(f"{name} must be a number, and not negative: {cell[:40]!r}", line=line)
    return value
