"""Lets the ranks that share a result save it once, without a message between them.

A script may save on all ranks or on one alone, and may have freed its communicator by then, so nothing here
is collective. The ranks meet at the file instead. Rank 0 writes at once. Any other rank watches the file, and
writes only if no one else turns out to do so. It never puts its result back over a later one: the file's
history (`save_history.py`) tells it whether its own result has already been there.
"""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError, warn
from . import save_history
from .files import PathLike, check_writable, is_stream, partial_files, write_bytes

_PATIENCE = 5.0  # seconds with no sign of another rank's file, after which a rank writes its own copy
_POLL = 0.02  # seconds between two looks at the file


class _Status(NamedTuple):
    """The properties of a file that change whenever it is written or replaced."""

    inode: int
    size: int
    modified: int  # nanoseconds


class _Done(NamedTuple):
    """The latest save to a file that a rank has made or found made."""

    time: int  # in the file's history
    status: _Status | None  # of the file, if it then still held that result


@dataclass(frozen=True)
class Place:
    """The position of this process, `rank`, among the `size` ranks that hold the same result.

    `since` is the clock's reading in nanoseconds when it was made. That must be before the last collective
    call of those ranks, so that every save of the result comes later. `done` has this rank's last save to
    each file.
    """

    rank: int = 0
    size: int = 1
    since: int = field(default_factory=time.time_ns, repr=False, compare=False)
    done: dict[Path, _Done] = field(default_factory=dict, repr=False, compare=False)

    def __reduce__(self) -> tuple[type["Place"], tuple[()]]:
        return Place, ()  # whoever unpickles a result holds it alone

    def save_bytes(self, path: PathLike, content: bytes, overwrite: bool = True) -> None:
        """`save` a file whose content is the same, byte for byte, on all ranks."""
        write = partial(write_bytes, path, content)
        self.save(path, overwrite, write, lambda: Path(path).read_bytes() == content, [content])

    def save(
        self,
        path: PathLike,
        overwrite: bool,
        write: Callable[[bool], None],
        is_stored: Callable[[], bool],
        content: list[Any],
    ) -> None:
        """Return once the result has been saved, by this rank or by another.

        `write(overwrite)` writes the file, and `is_stored()` tells whether `path` holds this result.
        `content` lists the arrays and texts that tell this result from others.
        """
        if self.size == 1 or is_stream(path):
            return write(overwrite) if self.rank == 0 else None
        target, digest = Path(path).resolve(), save_history.digest(content)
        # A file that this rank has not saved to may be another rank's copy of this very result.
        check_writable(path, overwrite or target not in self.done)
        last = self.done.get(target, _Done(self.since, None))

        def saved_by_another() -> bool:
            """Tell whether the file holds this result, or has held it since this rank's last save."""
            status, holds = _status(target), False
            # Rank 0 replaces an old file even if that has the same numbers, since the rest may differ.
            if self.rank or (not overwrite and self._is_new(status, last)):
                with suppress(InputError, OSError):
                    holds = is_stored()
            saves = save_history.saves_of(target)
            times = [save.time for save in saves if save.time > last.time and save.digest == digest]
            if times or holds:
                self.done[target] = _Done(min(times, default=last.time), status if holds else None)
            return bool(times or holds)

        if self._wait_for(target, saved_by_another, overwrite):
            return
        may_hold_later = self._is_new(_status(target), last) and not save_history.is_recorded(target)
        if self.rank and overwrite and may_hold_later:
            warn(
                f"Rank {self.rank} has not saved to {path}: another has written there since this result was "
                "computed, and that may be the later one. Save on rank 0, or under another name.",
                RuntimeWarning,
            )
            return
        earlier = save_history.saves_of(target)
        try:
            write(overwrite)
        except InputError:  # the file exists; another rank may just have finished it
            if not saved_by_another():
                raise
        else:
            self.done[target] = _Done(save_history.record(target, earlier, digest).time, _status(target))

    def _is_new(self, status: _Status | None, last: _Done) -> bool:
        """Tell whether a file was written after the result was computed, and after this rank last saw it."""
        return status is not None and status != last.status and status.modified > self.since

    def _wait_for(self, target: Path, is_saved: Callable[[], bool], overwrite: bool) -> bool:
        """Watch the file, and tell whether `is_saved()` comes true before all has been still for too long.

        Rank 0 waits only while it sees another rank writing. `is_saved` may read the whole file, so it is
        called only when the file or its history has changed.
        """
        seen_file = seen_writing = None
        deadline = time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            status = _status(target)
            partials = filter(None, map(_status, partial_files(target)))
            writing = [other for other in partials if other.modified > self.since]
            file = status, save_history.saves_of(target)
            if status and file != seen_file and is_saved():
                return True
            if (file, writing) != (seen_file, seen_writing):
                seen_file, seen_writing = file, writing
                deadline = time.monotonic() + _PATIENCE
            if (status and not overwrite) or (self.rank == 0 and not writing):
                break
            time.sleep(_POLL)
        return False


def _status(path: Path) -> _Status | None:
    """Return the status of a file, or None if there is no such file."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return _Status(status.st_ino, status.st_size, status.st_mtime_ns)
