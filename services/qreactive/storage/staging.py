"""Output appears whole or not at all."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from qreactive.messages.errors import OptionError


@contextmanager
def staged_folder(folder: Path) -> Iterator[Path]:
    """Yields a draft whose files then move into `folder`. An error leaves things as they were."""
    if folder.exists() and not folder.is_dir():
        raise OptionError(f"{folder} is a file, and the output needs a folder")
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    try:
        draft = Path(tempfile.mkdtemp(prefix=".draft-", dir=folder))
    except OSError as error:
        raise OptionError(f"cannot write in {folder}: {error.strerror}") from None
    try:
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
def staged_file(path: Path) -> Iterator[Path]:
    if path.is_dir():
        raise OptionError(f"{path} is a folder, and the output needs the name of a file")
    with staged_folder(path.parent) as draft:
        yield draft / path.name
