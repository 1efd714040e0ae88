"""How many cores the process may keep busy."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator


def _words(path: str) -> list[str]:
    with contextlib.suppress(OSError, ValueError), open(path, encoding="ascii") as stream:
        return stream.read().split()
    return []


def _groups(root: str, membership: str) -> Iterator[str]:
    """The folders of this process's control groups, and of those above them."""
    for line in ["0::/", "1:cpu:/", *_words(membership)]:
        _, controllers, path = [*line.split(":", 2), "", ""][:3]
        if controllers == "" or "cpu" in controllers.split(","):
            names = path.strip("/").split("/")
            for depth in range(len(names) + 1):
                yield os.path.join(root, controllers, *names[:depth])


@functools.cache
def cpu_quota(root: str = "/sys/fs/cgroup", membership: str = "/proc/self/cgroup") -> float:
    """The cores' worth of time that a container allows, under either version of cgroups."""
    least = math.inf
    for group in _groups(root, membership):
        pair = _words(f"{group}/cpu.max")
        pair = pair or _words(f"{group}/cpu.cfs_quota_us") + _words(f"{group}/cpu.cfs_period_us")
        if len(pair) == 2 and all(word.isdigit() and int(word) for word in pair):
            least = min(least, int(pair[0]) / int(pair[1]))
    return least


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, cpu_quota()))
