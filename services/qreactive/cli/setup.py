"""`example`, `compile` and `schemas`: for a new install."""

from pathlib import Path
from typing import Annotated

import typer

from qreactive.messages.errors import OptionError


def example(
    out: Annotated[Path, typer.Argument(help="The file to write.")] = Path("market.csv"),
) -> None:
    """Write a made-up market to try things on: five levels a side, with the trades.

    Example: qreactive example market.csv
    """
    import lzma
    from importlib.resources import files

    from qreactive.storage.staging import staged_file

    table = lzma.decompress(files("qreactive").joinpath("example.csv.xz").read_bytes())
    if out.is_file() and out.read_bytes() != table:
        raise OptionError(f"{out} exists already; name another file")
    with staged_file(out) as draft:
        draft.write_bytes(table)
    print(f"Wrote {out}")


def compile_kernels() -> None:
    """Compile everything now, on all cores: for an image, or before a deployment starts.

    Example: NUMBA_CACHE_DIR=/cache qreactive compile
    """
    from qreactive.compiled import ahead, cache

    if not cache.is_kept():
        raise OptionError("the cache cannot be written; name a folder in NUMBA_CACHE_DIR")
    ahead.compile_all()
    ahead.check_all()
    print(f"Everything is compiled, in {cache.cache_root()}")


def schemas(
    name: Annotated[
        str | None, typer.Argument(help="A topic, or a name from the list.", show_default=False)
    ] = None,
) -> None:
    """List the schemas of the records, or print one as JSON.

    Example: qreactive schemas signals
    """
    package = Path(__file__).parent.parent
    # A wheel has them in the package, and a checkout at its top.
    folder = package / "schemas" if (package / "schemas").is_dir() else package / "../../schemas"
    names = sorted(file.name for file in folder.glob("*.json"))
    if name is None:
        print(*names, sep="\n")
        return
    found = [one for one in names if f"{one}.".startswith(f"{name}.")]
    if len(found) != 1:
        fault = "several schemas are" if found else "no schema is"
        raise OptionError(f"{fault} called {name!r}; choose from {', '.join(found or names)}")
    print((folder / found[0]).read_text(encoding="utf-8"), end="")
