"""Lets the ranks that share a result save it once, without a message between them.

A script may save on all ranks or on one alone, and may have freed its communicator by then, so
nothing here is collective. The ranks meet at the file instead.
"""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import InputError
from .files import PathLike, check_writable, is_stream, partial_files

_PATIENCE = 5.0  # seconds with no sign of rank 0's file, after which another rank writes its own copy


@dataclass(frozen=True)
class Place:
    """This process among the ranks that hold the same result."""

    rank: int = 0
    size: int = 1
    since: float = field(default_factory=time.time, repr=False, compare=False)
    saved: set[Path] = field(default_factory=set, repr=False, compare=False)

    def save(
        self, path: PathLike, overwrite: bool, write: Callable[[bool], None], holds_it: Callable[[], bool]
    ) -> None:
        """Returns once the file is there. `holds_it` tells whether `path` holds what `write` writes."""
        if self.size == 1 or is_stream(path):
            return write(overwrite) if self.rank == 0 else None

        def is_there() -> bool:
            with suppress(InputError):
                return holds_it()
            return False

        target = Path(path).resolve()
        check_writable(path, overwrite or target not in self.saved)
        if self.rank == 0:
            copied = not overwrite and target.exists() and target.stat().st_mtime > self.since and is_there()
            if not copied:
                write(overwrite)
        elif not _wait_for(target, is_there, overwrite):
            try:
                write(overwrite)
            except InputError:
                if not is_there():
                    raise
        self.saved.add(target)


def _wait_for(target: Path, is_there: Callable[[], bool], overwrite: bool) -> bool:
    state, deadline = None, time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        now = _signature(target), [_signature(path) for path in partial_files(target)]
        if now != state:
            if now[0] and (state is None or now[0] != state[0]) and is_there():
                return True
            if now[0] and not overwrite:
                return False
            state, deadline = now, time.monotonic() + _PATIENCE
        time.sleep(0.02)
    return False


def _signature(path: Path) -> tuple[int, int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
