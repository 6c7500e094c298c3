"""Output appears whole or not at all."""

import logging
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path

from qreactive.compiled.locks import MARKER, try_lock
from qreactive.messages.errors import OptionError
from qreactive.storage.stores import Location, Store, local_path

log = logging.getLogger(__name__)

RUN_BY_DAY = "_work/run"  # in a folder of results by day: the run that writes there

_DRAFT = ".draft-"
_CLEANER = "import shutil, sys; sys.stdin.read(); shutil.rmtree(sys.argv[1], ignore_errors=True)"


@contextmanager
def output_folder(location: Location, summary: str, overwrite: bool | None) -> Iterator[Path]:
    """As `staged_folder`, for one run at a time. `summary` is the file that such a run leaves."""
    if (folder := local_path(location)) is None:
        _check_earlier(Store(location), summary, overwrite)
        with staged_folder(location, last=summary) as draft:
            yield draft
        return
    with _made(folder), ExitStack() as lock, _draft(folder) as draft:
        if not lock.enter_context(try_lock(folder)):
            raise OptionError(
                f"another run is writing to {folder}; wait for it, or name another folder"
            )
        for old in {*folder.glob(f"{_DRAFT}*")} - {draft}:  # as after a power cut
            if _is_abandoned(old):
                shutil.rmtree(old, ignore_errors=True)
        _check_earlier(Store(folder), summary, overwrite)
        yield draft


def _check_earlier(store: Store, summary: str, overwrite: bool | None) -> None:
    if store.find(RUN_BY_DAY):
        raise OptionError(f"{store} holds results by day; add --by-day, or name another folder")
    if store.find(summary) and not overwrite:
        if overwrite is False:
            raise OptionError(f"{store} holds the results of an earlier run; name another folder")
        log.warning(
            "warning: %s holds the results of an earlier run, which this one replaces when it "
            "ends. --overwrite says so in advance, and --no-overwrite refuses.",
            store,
        )


@contextmanager
def staged_folder(location: Location, *, takes_long: bool = True, last: str = "") -> Iterator[Path]:
    """Yields a draft whose files then move into the folder. An error leaves things as they were.

    To an object store they go one by one, and the file named `last` after all the others.
    """
    if folder := local_path(location):
        with _made(folder), _draft(folder, takes_long=takes_long) as draft:
            yield draft
        return
    store = Store(location)
    with tempfile.TemporaryDirectory(prefix="qreactive-") as temporary, _cleaner(Path(temporary)):
        yield (draft := Path(temporary))
        for file in sorted(filter(Path.is_file, draft.rglob("*")), key=lambda f: f.name == last):
            store.put(file.relative_to(draft).as_posix(), file)


@contextmanager
def staged_file(path: Path, *, takes_long: bool = False) -> Iterator[Path]:
    if path.is_dir():
        raise OptionError(f"{path} is a folder, and the output needs the name of a file")
    with staged_folder(path.parent, takes_long=takes_long) as draft:
        yield draft / path.name


@contextmanager
def _made(folder: Path) -> Iterator[None]:
    if folder.exists() and not folder.is_dir():
        raise OptionError(f"{folder} is a file, and the output needs a folder")
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield
    finally:
        for path in made:
            with suppress(OSError):
                path.rmdir()  # only if nothing came of it


@contextmanager
def _draft(folder: Path, *, takes_long: bool = True) -> Iterator[Path]:
    try:
        draft = Path(tempfile.mkdtemp(prefix=_DRAFT, dir=folder))
    except OSError as error:
        raise OptionError(f"cannot write in {folder}: {error.strerror}") from None
    try:
        with try_lock(draft):
            with _cleaner(draft) if takes_long else nullcontext():
                yield draft
            _move_files(draft, folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _is_abandoned(draft: Path) -> bool:
    """Lets go of the lock at once, since Windows cannot remove a file that is open."""
    with try_lock(draft) as is_free:
        return is_free


def _move_files(draft: Path, folder: Path) -> None:
    files = [file for file in draft.rglob("*") if file.is_file() and file != draft / MARKER]
    moves = {file: folder / file.relative_to(draft) for file in files}
    for target in moves.values():
        target.parent.mkdir(exist_ok=True)
        if target.is_dir():
            raise OptionError(f"{target} is a folder, and the output needs that name for a file")
    for file, target in moves.items():
        file.replace(target)


@contextmanager
def _cleaner(draft: Path) -> Iterator[None]:
    """A small process that removes the draft if this one is killed, and so closes its pipe."""
    command, nowhere = [sys.executable, "-I", "-S", "-c", _CLEANER, str(draft)], subprocess.DEVNULL
    try:
        cleaner = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=nowhere, stderr=nowhere, start_new_session=True
        )
    except OSError:
        cleaner = None
    try:
        yield
    finally:
        if cleaner:
            cleaner.kill()
            cleaner.communicate()
