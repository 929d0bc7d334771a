"""The signals that ask `swpa run` to save its state and stop."""

import os
import signal
from contextlib import suppress
from types import FrameType

from ..linalg.ranks import Communicator

_STOPPING = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)  # a batch system's two, and Ctrl-C
_STANDARD_ERROR = 2
_SHELL_OFFSET = 128


def exit_code(number: int) -> int:
    """Return the exit code by which a shell reports that the signal `number` has ended a process."""
    return _SHELL_OFFSET + number


class Signals:
    """Within this context, SIGTERM, SIGUSR1 and the first Ctrl-C only leave their number in `received`.

    The run reads that number between updates, when its state is whole. Until the run sets `running` there is
    nothing to save, so Ctrl-C interrupts at once. So does a second Ctrl-C.
    """

    def __init__(self, world: Communicator) -> None:
        self.received = 0
        self.running = False
        self._world = world

    def __enter__(self) -> "Signals":
        self._former_handlers = {kind: signal.signal(kind, self._handle) for kind in _STOPPING}
        return self

    def __exit__(self, *exception: object) -> None:
        for kind, handler in self._former_handlers.items():
            signal.signal(kind, handler or signal.SIG_DFL)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        """Note a signal, or interrupt the run if it is a Ctrl-C that cannot wait."""
        if number == signal.SIGINT:
            if self.received == number or not self.running:
                if self._world.size > 1:  # an exception would leave the others waiting for this rank
                    os._exit(exit_code(number))
                raise KeyboardInterrupt
            if self._world.rank == 0:
                # The signal may have come in the middle of a print, which must not be entered twice.
                message = b"\nswpa: saving after this update; a second Ctrl-C keeps only the outputs.\n"
                with suppress(OSError):
                    os.write(_STANDARD_ERROR, message)
        self.received = number
