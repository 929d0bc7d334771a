"""Times the work of a run, and limits its BLAS threads meanwhile.

A user's code runs between the updates of a `Simulation`. It is neither timed nor held to the run's threads.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from ..linalg import runtime
from ..linalg.threads import blas_threads


class Stopwatch:
    """The wall time of a run so far in `seconds`, of which `setup_seconds` went into the set-up."""

    def __init__(self) -> None:
        self.seconds = self.setup_seconds = 0.0
        self.threads = 1  # that BLAS may use while the watch runs

    @contextmanager
    def working(self) -> Iterator[None]:
        """Count the block as work of the run."""
        began = time.perf_counter()
        try:
            with blas_threads(self.threads):
                yield
        finally:
            self.seconds += time.perf_counter() - began

    @contextmanager
    def setting_up(self) -> Iterator[None]:
        """Count the block as work of the run and as set-up, also in PETSc's log."""
        before = self.seconds
        with self.working(), runtime.logged("SWPASetUp"):
            yield
        self.setup_seconds += self.seconds - before
