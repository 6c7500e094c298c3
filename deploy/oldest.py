"""Prints pip constraints that hold each dependency at its lower bound in pyproject.toml."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# Each must match the version of a dependency, so pip chooses it.
FOLLOWERS = {"llvmlite"}


def constraints() -> list[str]:
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    bounds = dict(re.findall(r"^([\w-]+).*?>=([\d.]+)", "\n".join(wanted), re.M))
    others = [
        line
        for line in (ROOT / "constraints.txt").read_text().splitlines()
        if line.partition("==")[0].replace("_", "-") not in bounds.keys() | FOLLOWERS
    ]
    return [*(f"{name}=={version}" for name, version in bounds.items()), *others]


if __name__ == "__main__":
    print(*constraints(), sep="\n")
