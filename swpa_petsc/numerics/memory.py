"""How much memory a run may take, so that what cannot fit is refused before the system kills it.

Three limits apply. The ranks on a machine share its physical memory, and the limit of their control group
(which Slurm and containers set). `ulimit` binds each process by itself. All sizes are in bytes.
"""

import math
import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from .. import costs
from ..errors import InputError

_BYTES_PER_ITEM = 100  # of a list: a Python number, its copy in an array, and a few results for it
_SURELY_FITS = 10**6  # items; for fewer, the limits are not even read
_GB = 1e9


def machine_memory(root: Path = Path("/")) -> float:
    """Return the bytes that all ranks on this machine share. `root` is that of the file system."""
    limits = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))]
    for path in _limit_files(root):
        with suppress(OSError, ValueError):  # absent, or "max"
            limits.append(float(path.read_text()))
    return min(limits)


def _limit_files(root: Path) -> Iterator[Path]:
    """Yield the files that may hold a limit of this process's control group, or of any group above it.

    The groups above count since a job's limit binds its steps and tasks.
    """
    lines = ["0::/", "0:memory:/"]  # the top group, in version 2 and version 1 of Linux's control groups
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


class _ProcessSize(NamedTuple):
    """The bytes that this process has mapped in all, holds in memory, and has mapped for data."""

    mapped: float
    resident: float
    data: float


def _process_size() -> _ProcessSize:
    """Return the present size of this process, or zeros where there is no Linux to tell it."""
    with suppress(OSError):
        mapped, resident, _, _, _, data, *_ = Path("/proc/self/statm").read_text().split()
        return _ProcessSize(*(int(pages) * os.sysconf("SC_PAGE_SIZE") for pages in (mapped, resident, data)))
    return _ProcessSize(0.0, 0.0, 0.0)


def resident_memory() -> float:
    """Return the bytes that this process holds now. What it is about to allocate comes on top of them."""
    return _process_size().resident


def process_memory() -> float:
    """Return the bytes that `ulimit -v` and `ulimit -d` let this process hold; infinity without a limit.

    These limits also count address space that is reserved but never touched, so that is subtracted.
    """
    size, room = _process_size(), math.inf
    for kind, reserved in ((resource.RLIMIT_AS, size.mapped), (resource.RLIMIT_DATA, size.data)):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            room = min(room, limit - max(reserved - size.resident, 0) - costs.machine.BLAS_BUFFER)
    return max(room, 0.0)


def rank_memory(ranks: int = 1) -> float:
    """Return the bytes that each of `ranks` ranks on this machine may hold."""
    return min(machine_memory() / ranks, process_memory())


def require_memory(needed: float, what: str, ranks: int = 1) -> None:
    """Refuse the task named by `what` unless each of `ranks` ranks here can have `needed` bytes."""
    if needed * ranks > machine_memory():
        raise InputError(
            f"{what} needs about {needed * ranks / _GB:.3g} GB of memory on this machine, "
            f"which has {machine_memory() / _GB:.3g} GB."
        )
    if needed > process_memory():
        raise InputError(
            f"{what} needs about {needed / _GB:.3g} GB of memory in this process, "
            f"but ulimit leaves it {process_memory() / _GB:.3g} GB."
        )


def require_room_for(items: object, name: str) -> None:
    """Refuse a list too long to work with, before it is read. A `range` can be of any length."""
    with suppress(TypeError):  # it has no length
        if (count := len(items)) > _SURELY_FITS:  # type: ignore[arg-type]
            require_memory(_BYTES_PER_ITEM * count, f"{name}: a list of {count:.3g}")
