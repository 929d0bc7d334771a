"""PETSc's explicit TS types on a nonlinear system: amplitudes and classical variables in one vector.

The right-hand side calls a user's functions, and these may fail only because a trial step was too long, as
when it takes the root of a variable that has overshot below 0. So the vector is saved after every good step,
and after such a failure TS sets out from there again with a shorter one.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError, RunError
from ..numerics.arrays import Array
from . import options
from .ranks import Communicator, agreed, total
from .runtime import petsc
from .stepper import Stepper

Slope = Callable[[float, Array], Array]  # (t, y) → dy/dt

_SHORTEST = 1e-9  # in 1/energy_unit: a failure that steps this short do not avoid is real
_RETREAT = 4  # the factor by which a step is shortened after a failure
_LARGEST_GROWTH = 1e3  # of the norm within a trial step; PETSc would undo a larger one only up to rounding
_RELATIVE_SHARE = 1e-2  # of the accuracy: the relative error that is allowed in an entry far above 1
_FINEST = 1e-15  # the least relative error that rounding allows
# So many steps in a row, with a mean length below this in 1/energy_unit, show that a run would never end.
_CHATTER_STEPS = 300
_CHATTER_LENGTH = 1e-5


class Stalled(Exception):
    """The steps have become too short to go on."""


class CoupledStepper(Stepper):
    """Integrates dy/dt = slope(t, y), of which each rank of `world` holds `length` complex entries.

    `may_be_overshoot` tells whether a shorter step might avoid an error of the slope; rank 0's word counts.
    The other arguments are those of `Stepper`. `reached` is the time after the last good step.
    """

    def __init__(
        self,
        world: Communicator,
        length: int,
        accuracy: float,
        method: str,
        dt: float | None,
        fastest: float,
        may_be_overshoot: Callable[[Exception], bool],
    ) -> None:
        if not options.is_explicit():
            kind = petsc().Options().getString("ts_type")
            raise InputError(f"Feedback and mean fields need an explicit method, not -ts_type {kind}.")
        super().__init__(world, length, accuracy, method, dt, fastest)
        self._world, self._may_be_overshoot = world, may_be_overshoot
        self._ts, self._vector = self._solver(1)
        if not petsc().Options().hasName("ts_rtol"):
            self._ts.setTolerances(rtol=max(_RELATIVE_SHARE * self.accuracy, _FINEST))
        self.length = length
        self.reached = 0.0
        self._saved = np.empty_like(self._vector)  # y at that time
        self._largest_norm = math.inf  # that y may have within the next step
        self._failure: Exception | None = None
        self._may_retry = False  # whether a shorter step might avoid that failure
        self._recent_steps, self._recent_length = 0, 0.0  # since the last look for chatter

    def solve(self, vector: Array, slope: Slope, start: float, end: float) -> Array:
        """Return y at `end`, as a view that the next call overwrites.

        The slope must raise its errors on all ranks. One that no shorter step avoids is raised from here.
        """
        self._save(vector[:, None], start)
        self._ts.setPostStep(self._after_step)
        try:
            while True:
                self._failure = None
                try:
                    final = self.advance(self._saved, partial(self._guarded, slope), self.reached, end)
                except RunError:  # TS has rejected too many steps
                    if self._failure is None:
                        self._failure, self._may_retry = Stalled(), True
                if self._failure is None:
                    return final[:, 0]
                shorter = min(self.dt, end - self.reached) / _RETREAT
                if self._fixed or not self._may_retry or shorter < _SHORTEST:
                    raise self._failure
                self.dt = shorter
        finally:
            self._ts.setPostStep(None)

    def close(self) -> None:
        """Free the TS."""
        self._ts.destroy()

    def _guarded(self, slope: Slope, time: float, block: Array) -> Array:
        """Return the slope, or 0 once it has failed. An exception would leave PETSc's vectors locked."""
        if self._failure is None and not self._fixed and not self._norm(block) <= self._largest_norm:
            self._failure, self._may_retry = Stalled(), True
        if self._failure is None:
            try:
                return slope(time, block[:, 0])[:, None]
            except (InputError, RunError) as error:
                self._failure, self._may_retry = error, agreed(self._world, self._may_be_overshoot(error))
        return np.zeros_like(block)

    def _norm(self, block: Array) -> float:
        """Return the Euclidean norm of the whole vector."""
        return math.sqrt(total(self._world, np.vdot(block, block).real))

    def _save(self, block: Array, time: float) -> None:
        """Keep y as the state to which a failed step goes back."""
        self._saved[...] = block
        self.reached = time
        self._largest_norm = _LARGEST_GROWTH * max(self._norm(block), 1)

    def _after_step(self, ts: Any) -> None:
        """Save a good step and look for chatter, or stop TS after a failure."""
        if self._failure is None:
            self._recent_steps += 1
            self._recent_length += ts.getTime() - self.reached
            self._save(self._vector, ts.getTime())
        if self._recent_steps == _CHATTER_STEPS:
            if self._recent_length < _CHATTER_STEPS * _CHATTER_LENGTH and not self._fixed:
                self._failure, self._may_retry = Stalled(), False
            self._recent_steps, self._recent_length = 0, 0.0
        if self._failure is not None:
            ts.setConvergedReason(petsc().TS.ConvergedReason.CONVERGED_USER)
