"""When and where `swpa run` saves its result and its state, also if the place that was asked for fails."""

import itertools
import os
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ..errors import InputError, RunError
from ..linalg.ranks import on_root
from ..results.result import Result
from ..run.simulation import Simulation
from .invocation import Invocation
from .messages import note

_RETRY = 60.0  # seconds, at most, until a checkpoint that failed is tried again


def previous(path: str) -> Path:
    """Return the name of the checkpoint before the latest, which is kept in case the latest is damaged."""
    return Path(f"{path}.previous")


class CheckpointedRun:
    """The `simulation` of a run file, which is saved to the file of --out or elsewhere.

    It starts at t = 0, or from the file `state`. `digests` are those of the tables and pictures that this run
    has written. They are stored with the result, so that --resume may replace these files.
    """

    def __init__(self, command: Invocation, state: str | None = None, digests: Sequence[str] = ()) -> None:
        self._world = command.world
        self._file = command.file
        self._out: str | None = command.options.out
        self._interval: float | None = command.options.checkpoint_every
        self._postpone(self._interval)
        self.digests = list(digests)
        # Only a good state of this very run is worth keeping as the previous checkpoint.
        self._out_is_sound = state is not None and state == self._out
        file = command.file
        self.simulation = Simulation(file.system, **file.settings, end=file.times[-1], resume=state)

    def _postpone(self, seconds: float | None) -> None:
        """Let the next checkpoint fall due after this many seconds, or never."""
        self._next = None if seconds is None else time.monotonic() + seconds

    @property
    def due(self) -> bool:
        """Whether it is time for a checkpoint, by this rank's clock."""
        return self._next is not None and time.monotonic() >= self._next

    def result(self) -> Result:
        """Return the outputs so far, as they are to be stored."""
        result = self._file.labelled(self.simulation.result())
        return replace(result, info={**result.info, "written": self.digests}) if self.digests else result

    def save(self, with_state: bool = True) -> None:
        """Save to the file of --out, and keep its former content as the previous checkpoint."""
        out = self._out
        assert out
        if self._out_is_sound:
            on_root(self._world, lambda: _keep_as_previous(out))
        self._write(out, with_state)
        self._out_is_sound = True

    def _write(self, path: str, with_state: bool) -> None:
        """Write the outputs so far, with or without the state from which a run can go on."""
        result = self.result()
        if with_state:
            self.simulation.save(path, overwrite=True, result=result)
        else:
            on_root(self._world, lambda: result.save(path, overwrite=True))

    def save_or_warn(self) -> None:
        """Save a checkpoint. A full disk or a lost folder must not end a run that may still finish."""
        try:
            self.save()
            self._postpone(self._interval)
        except (RunError, InputError) as error:
            note(f"warning: no checkpoint was saved; the run goes on and will try again. {error}")
            self._postpone(min(self._interval or 0, _RETRY))

    def save_anywhere(self) -> str:
        """Save the state of a run that is stopped, to the file of --out if possible. Returns where it is."""
        if self._out:
            try:
                self.save()
                return self._out
            except (RunError, InputError) as error:
                note(f"warning: {error}")
        if path := self.save_elsewhere(with_state=True):
            return path
        raise RunError("The run was stopped, and no folder had room for its state.")

    def save_elsewhere(self, with_state: bool) -> str | None:
        """Save under a new name wherever there is room, and without the state if that fits nowhere.

        Returns the name, or None if nothing could be written.
        """
        for keeping_state in (True, False) if with_state else (False,):
            for path in on_root(self._world, self._free_names):
                with suppress(RunError, InputError):
                    self._write(path, keeping_state)
                    return path
        return None

    def keep_outputs(self) -> str | None:
        """Save the outputs after a failure, when the state and the other ranks may be lost.

        Rank 0 does so alone, and replaces no checkpoint. It returns the name of the file.
        """
        result = self.result()
        if self._world.rank == 0 and len(result.times):
            unused = [self._out] if self._out and not os.path.lexists(self._out) else []
            for path in [*unused, *self._free_names()]:
                with suppress(RunError, InputError):
                    result.save(path)
                    return path
        return None

    def _free_names(self) -> list[str]:
        """Return an unused name in the working folder, in the run file's, and in that for temporary files."""
        folders = [Path(), self._file.path.parent]
        with suppress(OSError):
            folders.append(Path(tempfile.gettempdir()))
        return [_free_name(folder, self._file.path.stem) for folder in dict.fromkeys(folders)]


def _keep_as_previous(path: str) -> None:
    """Give a checkpoint a second name, under which it outlasts its replacement."""
    with suppress(OSError):  # not every file system has links
        previous(path).unlink(missing_ok=True)
        os.link(path, previous(path))


def _free_name(folder: Path, stem: str) -> str:
    """Return the first of STEM.h5, STEM-1.h5, STEM-2.h5, … that does not exist in a folder."""
    paths = (folder / (f"{stem}-{k}.h5" if k else f"{stem}.h5") for k in itertools.count())
    return str(next(path for path in paths if not os.path.lexists(path)))
