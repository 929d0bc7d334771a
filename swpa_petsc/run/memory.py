"""How much memory a run may take."""

import os
from pathlib import Path

from ..errors import InputError


def machine_memory() -> float:
    """Bytes that this machine, or this process's control group, has."""
    limits = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            limits.append(float(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def require_memory(needed: float, what: str) -> None:
    if needed > machine_memory():
        raise InputError(
            f"{what} needs about {needed / 1e9:.3g} GB of memory on this machine, "
            f"which has {machine_memory() / 1e9:.3g} GB."
        )
