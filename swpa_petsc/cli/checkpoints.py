"""When and where `swpa run` saves its state."""

import os
import signal
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from types import FrameType

from ..errors import InputError, RunError
from ..linalg.ranks import Communicator, on_root
from ..results.result import Result
from ..run.simulation import Simulation
from ..runfile.run import RunFile
from .shared import note

_RETRY = 60.0  # seconds, at most, until a checkpoint that failed is tried again


def previous(path: str) -> Path:
    """The checkpoint before the latest, kept in case that one is damaged later."""
    return Path(f"{path}.previous")


class Signals:
    """SIGTERM, SIGUSR1 and the first Ctrl-C only leave a note, which the run reads between updates.

    Until `running` is set there is nothing to save, so Ctrl-C does not wait.
    """

    def __init__(self, world: Communicator) -> None:
        self.received, self.running, self._world = 0, False, world

    def __enter__(self) -> "Signals":
        self._before = {
            kind: signal.signal(kind, self._note) for kind in (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
        }
        return self

    def _note(self, number: int, frame: FrameType | None) -> None:
        if number == signal.SIGINT:
            if self.received == number or not self.running:
                if self._world.size > 1:  # the others may be waiting for this rank
                    os._exit(130)
                raise KeyboardInterrupt
            if self._world.rank == 0:
                with suppress(OSError):  # print must not be entered twice
                    os.write(
                        2, b"\nswpa: saving after this update; a second Ctrl-C keeps only the outputs.\n"
                    )
        self.received = number

    def __exit__(self, *exception: object) -> None:
        for kind, handler in self._before.items():
            signal.signal(kind, handler or signal.SIG_DFL)


class Checkpoints:
    """`digests` are those of the tables and pictures that this run wrote, which --resume may replace."""

    def __init__(self, world: Communicator, run: RunFile, path: str | None, every: float | None) -> None:
        self._world, self._run, self.path, self._every = world, run, path, every
        self.trusted = False  # a file at `path` is a good state of this very run
        self.digests: list[str] = []
        self._postpone(every)

    def _postpone(self, seconds: float | None) -> None:
        self._next = None if seconds is None else time.monotonic() + seconds

    @property
    def due(self) -> bool:
        return self._next is not None and time.monotonic() >= self._next

    def result(self, simulation: Simulation) -> Result:
        result = self._run.labelled(simulation.result())
        return replace(result, info={**result.info, "written": self.digests}) if self.digests else result

    def save(self, simulation: Simulation, with_state: bool = True) -> None:
        assert self.path
        path = self.path
        on_root(self._world, lambda: self._keep_previous(path))
        self._write(simulation, path, with_state)
        self.trusted = True

    def _write(self, simulation: Simulation, path: str, with_state: bool) -> None:
        result = self.result(simulation)
        if with_state:
            simulation.save(path, overwrite=True, result=result)
        else:
            on_root(self._world, lambda: result.save(path, overwrite=True))

    def save_or_warn(self, simulation: Simulation) -> None:
        """A full disk or a lost folder must not end a run that may still finish."""
        try:
            self.save(simulation)
            self._postpone(self._every)
        except (RunError, InputError) as error:
            note(f"warning: no checkpoint was saved; the run goes on and will try again. {error}")
            self._postpone(min(self._every or 0, _RETRY))

    def save_elsewhere(self, simulation: Simulation, with_state: bool) -> str | None:
        """Under a new name, wherever there is room; without the state if it fits nowhere."""
        for state in dict.fromkeys([with_state, False]):
            for path in on_root(self._world, self._free_names):
                with suppress(RunError, InputError):
                    self._write(simulation, path, state)
                    return path
        return None

    def keep_outputs(self, simulation: Simulation) -> str | None:
        """After a failure, when the state and the other ranks may be lost. No checkpoint is replaced."""
        result = self.result(simulation)
        if self._world.rank == 0 and len(result.times):
            unused = [self.path] if self.path and not os.path.lexists(self.path) else []
            for path in [*unused, *self._free_names()]:
                with suppress(RunError, InputError):
                    result.save(path)
                    return path
        return None

    def _keep_previous(self, path: str) -> None:
        with suppress(OSError):  # not every file system has links
            if self.trusted:
                previous(path).unlink(missing_ok=True)
                os.link(path, previous(path))

    def _free_names(self) -> list[str]:
        folders = [Path(), self._run.path.parent]
        with suppress(OSError):
            folders.append(Path(tempfile.gettempdir()))
        return [self._free_name(folder) for folder in dict.fromkeys(folders)]

    def _free_name(self, folder: Path) -> str:
        names = (str(folder / f"{self._run.path.stem}{f'-{k}' * bool(k)}.h5") for k in range(10**6))
        return next(name for name in names if not os.path.lexists(name))
