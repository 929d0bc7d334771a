"""PETSc's TS on a nonlinear system: amplitudes and classical variables in one vector."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError, RunError
from ..numerics.arrays import Array
from .ranks import Communicator
from .runtime import petsc
from .stepper import Stepper

_SHORTEST = 1e-9  # in 1/energy_unit: trouble that steps this short do not avoid is real
_OVERSHOOT = 1e3  # growth within a trial step; PETSc would undo such a step only up to rounding
_CRAWL = 300, 1e-5  # so many steps, of at most this mean length, mean that the run would never end


class Trouble(Exception):
    """Raised by a slope, on all ranks, with an error that may be due to a trial step that is too long."""

    def __init__(self, error: Exception) -> None:
        self.error = error


class Stalled(Exception):
    """The steps have become too short to go on."""


class CoupledStepper(Stepper):
    """Integrates dy/dt = slope(t, y), of which each rank of `world` holds `length` complex entries.

    One step may err by `accuracy` in an entry, or by a hundredth of that relative to a large one.
    """

    def __init__(
        self, world: Communicator, length: int, accuracy: float, method: str, dt: float | None, first: float
    ) -> None:
        if (kind := petsc().Options().getString("ts_type", "rk")) not in ("rk", "euler", "ssp", "python"):
            raise InputError(f"Feedback and mean fields need an explicit method, not -ts_type {kind}.")
        super().__init__(world, length, accuracy, method, dt, 0.05 / first)
        self._ts, self._vector = self._solver(1)
        if not petsc().Options().hasName("ts_rtol"):
            self._ts.setTolerances(rtol=max(self.accuracy / 100, 1e-15))
        self._accepted = np.empty_like(self._vector)
        self._trouble: Exception | None = None
        self._final = False  # whether shorter steps cannot avoid the trouble
        self.reached = self._bound = 0.0  # the time after the last good step, and a limit on the next one
        self._recent = (0, 0.0)  # the steps since the pace was last looked at, and their total length
        self._world = world

    def solve(self, vector: Array, slope: Callable[[float, Array], Array], start: float, end: float) -> Array:
        """y at `end`, as a view that the next call overwrites. A step that meets `Trouble` is shortened."""

        def guarded(time: float, block: Array) -> Array:
            # No exception crosses PETSc, which would leave its vectors locked.
            if self._trouble is None:
                try:
                    if not self._fixed and not self._norm(block) <= self._bound:
                        raise Trouble(Stalled())
                    return slope(time, block[:, 0])[:, None]
                except Trouble as trouble:
                    self._trouble = trouble.error
                except (InputError, RunError) as error:
                    self._trouble, self._final = error, True
            return np.zeros_like(block)

        self._accepted[:, 0], self.reached, self._final = vector, start, self._fixed
        self._bound = _OVERSHOOT * max(self._norm(self._accepted), 1)
        self._ts.setPostStep(self._after_step)
        try:
            while True:
                self._trouble = None
                try:
                    final = self.advance(self._accepted, guarded, self.reached, end)
                except RunError:
                    self._trouble = self._trouble or Stalled()
                if self._trouble is None:
                    return final[:, 0]
                self.dt = min(self.dt, end - self.reached) / 4
                if self._final or self.dt < _SHORTEST:
                    self.dt = max(self.dt, _SHORTEST)
                    raise self._trouble
        finally:
            self._ts.setPostStep(None)

    def close(self) -> None:
        self._ts.destroy()

    def _norm(self, block: Array) -> float:
        square = np.vdot(block, block).real
        return float(np.sqrt(self._world.allreduce(square) if self._world.size > 1 else square))

    def _after_step(self, ts: Any) -> None:
        if self._trouble is None:
            steps, length = self._recent[0] + 1, self._recent[1] + ts.getTime() - self.reached
            self._accepted[...], self.reached = self._vector, ts.getTime()
            self._bound = _OVERSHOOT * max(self._norm(self._accepted), 1)
            self._recent = (steps, length) if steps < _CRAWL[0] else (0, 0.0)
            if steps == _CRAWL[0] and length < steps * _CRAWL[1] and not self._fixed:
                self._trouble, self._final = Stalled(), True
        if self._trouble is not None:
            ts.setConvergedReason(petsc().TS.ConvergedReason.CONVERGED_USER)
