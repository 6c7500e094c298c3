"""What many tests need: the real data, and the command."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"


def missing(what):
    """Skip for want of something; in CI, where nothing may be missing, fail."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not on this machine")


def shared(pattern):
    """The one file in the shared folder that matches."""
    if not SHARED.is_dir():
        missing("the shared folder of real data")
    (path,) = SHARED.glob(pattern)
    return path


def market(symbol):
    """The message file of a real session."""
    return shared(f"data/market/{symbol}_*_message_5.csv.gz")


def scorer(name):
    """One of the shared folder's scorers, as a module. Nothing may be written beside it."""
    sys.dont_write_bytecode = True
    if (folder := str(shared(f"{name}.py").parent)) not in sys.path:
        sys.path.append(folder)
    return importlib.import_module(name)


def command(*arguments, python=sys.executable):
    return [python, "-m", "qreactive", *map(str, arguments)]


def run(*arguments, **options):
    return subprocess.run(
        command(*arguments), capture_output=True, text=True, timeout=300, **options
    )
