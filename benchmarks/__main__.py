"""`make bench`: every speed target beside its baseline. Name some benchmarks to run only those."""

import compileall
import sys
from importlib import import_module

from qreactive.compiled.cache import PACKAGE

NAMES = (
    "simulator",
    "replay",
    "latency",
    "broker",
    "archive",
    "tracked_orders",
    "studies",
    "research",
    "startup",
    "libraries",
)

if __name__ == "__main__":
    compileall.compile_dir(PACKAGE, quiet=1)  # as an install does; a checkout may have no bytecode
    print("| What | Measured | Target | Met |\n|---|---|---|---|")
    for name in sys.argv[1:] or NAMES:
        if name not in NAMES:
            sys.exit(f"the benchmarks are {', '.join(NAMES)}")
        for line in import_module(f"benchmarks.{name}").run():
            met = "yes" if line.met else "**no**"
            print(f"| {line.what} | {line.measured} | {line.target} | {met} |", flush=True)
