"""Output appears whole or not at all."""

import logging
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path

from qreactive.compiled.locks import try_lock
from qreactive.messages.errors import OptionError

log = logging.getLogger(__name__)

_DRAFT = ".draft-"
_CLEANER = "import shutil, sys; sys.stdin.read(); shutil.rmtree(sys.argv[1], ignore_errors=True)"


@contextmanager
def output_folder(folder: Path, summary: str, overwrite: bool | None) -> Iterator[Path]:
    """As `staged_folder`, for one run at a time. `summary` is the file that such a run leaves."""
    with ExitStack() as lock, staged_folder(folder) as draft:
        if not lock.enter_context(try_lock(folder)):
            raise OptionError(
                f"another run is writing to {folder}; wait for it, or name another folder"
            )
        for old in folder.glob(f"{_DRAFT}*"):  # as after a power cut
            with try_lock(old) as is_abandoned:
                if is_abandoned and old != draft:
                    shutil.rmtree(old, ignore_errors=True)
        if (folder / summary).exists() and not overwrite:
            if overwrite is False:
                raise OptionError(
                    f"{folder} holds the results of an earlier run; name another folder"
                )
            log.warning(
                "warning: %s holds the results of an earlier run, which this one replaces when it "
                "ends. --overwrite says so in advance, and --no-overwrite refuses.",
                folder,
            )
        yield draft


@contextmanager
def staged_folder(folder: Path, *, takes_long: bool = True) -> Iterator[Path]:
    """Yields a draft whose files then move into `folder`. An error leaves things as they were."""
    if folder.exists() and not folder.is_dir():
        raise OptionError(f"{folder} is a file, and the output needs a folder")
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    try:
        draft = Path(tempfile.mkdtemp(prefix=_DRAFT, dir=folder))
    except OSError as error:
        raise OptionError(f"cannot write in {folder}: {error.strerror}") from None
    try:
        with try_lock(draft), _cleaner(draft) if takes_long else nullcontext():
            yield draft
        moves = {
            file: folder / file.relative_to(draft) for file in draft.rglob("*") if file.is_file()
        }
        for target in moves.values():
            target.parent.mkdir(exist_ok=True)
            if target.is_dir():
                raise OptionError(
                    f"{target} is a folder, and the output needs that name for a file"
                )
        for file, target in moves.items():
            file.replace(target)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        for path in made:
            with suppress(OSError):
                path.rmdir()  # only if nothing came of it


@contextmanager
def staged_file(path: Path, *, takes_long: bool = False) -> Iterator[Path]:
    if path.is_dir():
        raise OptionError(f"{path} is a folder, and the output needs the name of a file")
    with staged_folder(path.parent, takes_long=takes_long) as draft:
        yield draft / path.name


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
