"""Lets the ranks that share a result save it once, without a message between them.

A script may save on all ranks or on one alone, and may have freed its communicator by then, so
nothing here is collective. The ranks meet at the file instead: rank 0 writes at once, and another rank
writes only if no one else turns out to do so. It never puts its result back over a later one.
"""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError, warn
from . import save_history
from .files import PathLike, check_writable, is_stream, partial_files

_PATIENCE = 5.0  # seconds with no sign of another rank's file, after which a rank writes its own copy
_POLL = 0.02  # seconds between two looks at the file


class _Status(NamedTuple):
    """What changes whenever a file is written or replaced."""

    inode: int
    size: int
    modified: int  # nanoseconds


class _Done(NamedTuple):
    """A rank's last save to a file: its time in the history, and the file if that then held the result."""

    time: int
    status: _Status | None


@dataclass(frozen=True)
class Place:
    """This process among the ranks that hold the same result.

    It must be made before their last collective call, so that every save of the result comes after `since`.
    """

    rank: int = 0
    size: int = 1
    since: int = field(default_factory=time.time_ns, repr=False, compare=False)
    done: dict[Path, _Done] = field(default_factory=dict, repr=False, compare=False)

    def save(
        self,
        path: PathLike,
        overwrite: bool,
        write: Callable[[bool], None],
        holds_it: Callable[[], bool],
        content: list[Any],
    ) -> None:
        """Return once the result has been saved, by this rank or by another.

        `write(overwrite)` writes the file, and `holds_it` tells whether `path` holds just that. `content`
        lists the arrays and texts that tell this result from others.
        """
        if self.size == 1 or is_stream(path):
            return write(overwrite) if self.rank == 0 else None
        target, digest = Path(path).resolve(), save_history.digest(content)
        check_writable(path, overwrite or target not in self.done)
        last = self.done.get(target, _Done(self.since, None))

        def saved_by_another() -> bool:
            status, holds = _status(target), False
            # Rank 0 replaces an old file even if that has the same numbers, since the rest may differ.
            if self.rank or (not overwrite and self._is_news(status, last)):
                with suppress(InputError, OSError):
                    holds = holds_it()
            saves = save_history.saves_of(target)
            same = [save.time for save in saves if save.time > last.time and save.digest == digest]
            if same or holds:
                self.done[target] = _Done(min(same, default=last.time), status if holds else None)
            return bool(same or holds)

        if self._wait_for(target, saved_by_another, overwrite):
            return
        replaced_unseen = self._is_news(_status(target), last) and not save_history.is_recorded(target)
        if self.rank and overwrite and replaced_unseen:
            warn(
                f"Rank {self.rank} has not saved to {path}: another has written there since this result was "
                "computed, and that may be the later one. Save on rank 0, or under another name.",
                RuntimeWarning,
            )
            return
        earlier = save_history.saves_of(target)
        try:
            write(overwrite)
        except InputError:
            if not saved_by_another():
                raise
        else:
            self.done[target] = _Done(save_history.record(target, earlier, digest).time, _status(target))

    def _is_news(self, status: _Status | None, last: _Done) -> bool:
        """Whether the file was written after the result was computed, and after this rank last saw it."""
        return status is not None and status != last.status and status.modified > self.since

    def _wait_for(self, target: Path, saved: Callable[[], bool], overwrite: bool) -> bool:
        """Whether `saved` comes true. Rank 0 waits only while it sees another rank writing."""
        seen, deadline = None, time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            file = _status(target)
            partials = filter(None, map(_status, partial_files(target)))
            writing = [status for status in partials if status.modified > self.since]
            now = (file, save_history.saves_of(target)), writing
            if now != seen:
                if file and (seen is None or now[0] != seen[0]) and saved():
                    return True
                seen, deadline = now, time.monotonic() + _PATIENCE
            if (file and not overwrite) or not (self.rank or writing):
                break
            time.sleep(_POLL)
        return False


def _status(path: Path) -> _Status | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return _Status(status.st_ino, status.st_size, status.st_mtime_ns)
