"""Refusing, before any work is done, what cannot fit in memory."""

import os
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def capacity() -> float:
    """The bytes of memory on this machine, or in this container if that is less."""
    limits = [float("inf")]
    if "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in map(Path, _CONTAINER_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)


def require_room(numbers: float, what: str, remedy: str) -> None:
    """Raise `MemoryError` if so many 8-byte numbers would take most of the memory there is."""
    if 8 * numbers > 0.7 * capacity():
        raise MemoryError(
            f"{what} needs {8 * numbers / 1e9:,.1f} GB, and this machine has {capacity() / 1e9:,.1f} GB. "
            f"{remedy}"
        )
