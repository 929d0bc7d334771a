"""How much memory a run may take: that of the machine, of this process's control group, and `ulimit`."""

import math
import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from .. import costs
from ..errors import InputError

_BYTES_PER_ITEM = 100  # of a list: a Python number, its copy in an array, and a few results for it
_SURELY_FITS = 10**6  # items; for fewer, the limits are not even read


def machine_memory(root: Path = Path("/")) -> float:
    """Bytes for all ranks on this machine. Slurm and containers set them by a control group."""
    limits = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))]
    for path in _limit_files(root):
        with suppress(OSError, ValueError):  # absent, or "max"
            limits.append(float(path.read_text()))
    return min(limits)


def _limit_files(root: Path) -> Iterator[Path]:
    """Of this process's group and all above it, since a job's limit binds its steps and tasks."""
    lines = ["0::/", "0:memory:/"]
    with suppress(OSError):
        lines += (root / "proc/self/cgroup").read_text().splitlines()
    for line in lines:
        _, controllers, group = line.split(":", 2)
        folder = Path(group.lstrip("/"))
        for above in (folder, *folder.parents):
            if not controllers:
                yield root / "sys/fs/cgroup" / above / "memory.max"
            elif "memory" in controllers.split(","):
                yield root / "sys/fs/cgroup/memory" / above / "memory.limit_in_bytes"


def _sizes() -> tuple[float, ...]:
    """The bytes of this process: all that is mapped, what is resident, and its data. Zeros off Linux."""
    with suppress(OSError):
        pages = Path("/proc/self/statm").read_text().split()
        return tuple(int(pages[k]) * os.sysconf("SC_PAGE_SIZE") for k in (0, 1, 5))
    return 0.0, 0.0, 0.0


def resident_memory() -> float:
    """Bytes that this process holds now. What it is about to allocate comes on top of them."""
    return _sizes()[1]


def process_memory() -> float:
    """Bytes that `ulimit -v` and `-d` leave this process, beyond what is reserved but never touched."""
    total, resident, data = _sizes()
    room = math.inf
    for kind, reserved in ((resource.RLIMIT_AS, total), (resource.RLIMIT_DATA, data)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            room = min(room, limit - max(reserved - resident, 0) - costs.machine.BLAS_BUFFER)
    return max(room, 0.0)


def rank_memory(ranks: int = 1) -> float:
    """Bytes for each of `ranks` ranks on this machine."""
    return min(machine_memory() / ranks, process_memory())


def require_memory(needed: float, what: str, ranks: int = 1) -> None:
    """`needed` bytes for each of `ranks` ranks on this machine."""
    if needed * ranks > machine_memory():
        raise InputError(
            f"{what} needs about {needed * ranks / 1e9:.3g} GB of memory on this machine, "
            f"which has {machine_memory() / 1e9:.3g} GB."
        )
    if needed > process_memory():
        raise InputError(
            f"{what} needs about {needed / 1e9:.3g} GB of memory in this process, "
            f"but ulimit leaves it {process_memory() / 1e9:.3g} GB."
        )


def require_room_for(items: object, name: str) -> None:
    """Refuse a list too long to work with, before it is read. A `range` can be of any length."""
    with suppress(TypeError):  # it has no length
        if (count := len(items)) > _SURELY_FITS:  # type: ignore[arg-type]
            require_memory(_BYTES_PER_ITEM * count, f"{name}: a list of {count:.3g}")
