"""When and where `swpa run` saves its state."""

import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import RunError
from ..linalg.ranks import on_root
from ..run.simulation import Simulation
from ..runfile.run import RunFile


def previous(path: str) -> Path:
    """The checkpoint before the latest, kept in case that one is damaged later."""
    return Path(f"{path}.previous")


class Signals:
    """SIGTERM, SIGUSR1 and Ctrl-C only leave a note, which the run reads between updates."""

    def __init__(self) -> None:
        self.received = 0

    def __enter__(self) -> "Signals":
        self._before = {
            kind: signal.signal(kind, self._note) for kind in (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
        }
        return self

    def _note(self, number: int, frame: Any) -> None:
        if number == self.received == signal.SIGINT:  # a second Ctrl-C does not wait
            os._exit(130)
        self.received = number

    def __exit__(self, *exception: object) -> None:
        for kind, handler in self._before.items():
            signal.signal(kind, handler or signal.SIG_DFL)


class Checkpoints:
    def __init__(
        self, world: Any, run: RunFile, path: str | None, every: float | None, trusted: bool
    ) -> None:
        """`trusted` says that a file at `path` is a good state of this very run."""
        self._world, self._run, self.path, self._every, self._trusted = world, run, path, every, trusted
        self._last = time.monotonic()

    @property
    def due(self) -> bool:
        return self._every is not None and time.monotonic() - self._last >= self._every

    def save(self, simulation: Simulation) -> None:
        path = self.path = self.path or on_root(self._world, self._free_name)
        on_root(self._world, lambda: self._keep_previous(path))
        simulation.save(path, overwrite=True, result=self._run.labelled(simulation.result()))
        self._trusted = True

    def save_or_warn(self, simulation: Simulation) -> None:
        """A full disk must not end a run that may still finish."""
        try:
            self.save(simulation)
        except RunError as error:
            if self._world.rank == 0:
                print(f"swpa: warning: no checkpoint was saved. {error}", file=sys.stderr)
        self._last = time.monotonic()

    def _keep_previous(self, path: str) -> None:
        with suppress(OSError):  # not every file system has links
            if self._trusted:
                previous(path).unlink(missing_ok=True)
                os.link(path, previous(path))

    def _free_name(self) -> str:
        names = (f"{self._run.path.stem}{f'-{k}' * bool(k)}.h5" for k in range(10**6))
        return next(name for name in names if not os.path.lexists(name))
