"""How many cores this process may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def usable_cores(root: Path = Path("/")) -> int:
    """Those that it may run on, or its container's quota if that is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *_quotas(root)])


def _quotas(root: Path) -> Iterator[int]:
    """Of this process's control group and those above it, in Linux's version 2 or 1."""
    for controllers, group in _own_groups(root):
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        for folder in (group, *group.parents):
            place = root / "sys/fs/cgroup" / controllers / folder
            with suppress(OSError, ValueError):  # no such file, or "max" for no quota
                quota, period = " ".join((place / name).read_text() for name in files).split()
                if int(quota) > 0:
                    yield math.ceil(int(quota) / int(period))


def _own_groups(root: Path) -> Iterator[tuple[str, Path]]:
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                yield controllers, Path(group.lstrip("/"))
