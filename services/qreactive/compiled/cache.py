"""Where compiled kernels are kept, also when the install is read-only."""

import atexit
import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent.parent
_OWN_IMPORT = re.compile(r"^(?:from|import) qreactive\.([\w.]+) (.*)", re.MULTILINE)
_TEMPORARY = "qreactive-uncached-"


def folder_of(source: Path) -> Path:
    """numba checks only a kernel's own file for changes, so the folder names its imports too."""
    return cache_root() / _digest(source)


def is_kept() -> bool:
    """Whether a later run will find what this one compiles."""
    return not cache_root().name.startswith(_TEMPORARY)


@cache
def cache_root() -> Path:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache) / "qreactive"
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        root = Path(tempfile.mkdtemp(prefix=_TEMPORARY))
        atexit.register(shutil.rmtree, root, ignore_errors=True)
    return root


@cache
def _digest(source: Path) -> str:
    text = source.read_bytes()
    digests = "".join(_digest(path) for path in _imported(text))
    return hashlib.sha256(text + digests.encode()).hexdigest()[:16]


def _imported(text: bytes) -> Iterator[Path]:
    for module, names in _OWN_IMPORT.findall(text.decode()):
        place = PACKAGE.joinpath(*module.split("."))
        inside = (place / f"{name}.py" for name in re.findall(r"\w+", names))
        yield from filter(Path.exists, (place.with_suffix(".py"), *inside))
