"""The TS type for the classical variables of a feedback: collocation at Radau's nodes, of very high order.

On a step the solution is the polynomial that satisfies the equations at 32 nodes, of which the last is the
step's end. This is the Radau IIA rule (E. Hairer and G. Wanner, Solving Ordinary Differential Equations II,
Springer, 1996). It is L-stable, so a variable may relax far faster than a step.

This file has the rule's matrices and the control of the steps. The equations of one step involve the
electrons, so the caller solves those.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..numerics import chebyshev
from ..numerics.arrays import Array
from . import options
from .coupled import Stalled
from .ranks import Communicator, agreed
from .runtime import mpi, petsc

NODES = 32  # enough for the readings over one period of the closed basis
_OVERREACH = 1.2  # a step may be so much longer than planned if it then ends on a stop, and leaves no sliver
_TELLING_SHARE = 0.7  # a step that a stop cuts to less than this share of the planned one lets none grow
_SAME_LENGTH = 1e-9  # relative differences of length below this are rounding


class RadauRule(NamedTuple):
    """The rule on [0, 1]. Each matrix acts on values at the `nodes`."""

    nodes: Array
    series: Array  # gives their Chebyshev series
    change_series: Array  # the same for the polynomial of one more degree that is 0 at the start
    integral: Array  # gives their integral from 0, at the nodes


@cache
def radau_rule() -> RadauRule:
    """Return the rule. Its inner nodes are the roots of a Jacobi polynomial."""
    from scipy.special import roots_jacobi

    points = np.r_[roots_jacobi(NODES - 1, 1, 0)[0], 1.0]
    series = np.linalg.inv(chebvander(points, NODES - 1))
    integral_series = chebyshev.integral(series, 0, 1)
    integral = chebvander(points, NODES) @ integral_series
    return RadauRule((points + 1) / 2, series, integral_series @ np.linalg.inv(integral), integral)


class AcceptedStep(NamedTuple):
    """What TS needs to know of a step whose equations have been solved."""

    values: Array  # of the unknowns at its end
    growth: float  # the factor by which the next step may be longer


# (start, end, the values at the start) → the step, or None to reject it. All ranks must give the same.
StepSolver = Callable[[float, float, Array], AcceptedStep | None]


class RadauCollocation:
    """The TS type, with the call that runs it on all ranks of `world` together.

    A rejected step is halved, and an easy one lets the next grow. Lengths are in the run's own time and lie
    between `shortest` and `longest`. `length` is that of the next step, and `time` the end of the last. TS
    itself counts in 1/`unit`, from the start of each call.
    """

    def __init__(self, world: Communicator, unit: float, shortest: float, longest: float) -> None:
        self._world, self._unit = world, unit
        self._limit = options.positive("ts_adapt_dt_max", math.inf) / unit
        self._shortest, self._longest = shortest, min(longest, self._limit)
        self._monitored = petsc().Options().hasName("ts_adapt_monitor")
        self.is_usable = self._limit >= shortest  # whether the options allow any step
        self.length = self._longest
        self.time = self._start = 0.0
        self._stops: Sequence[float] = ()
        self._solver: StepSolver | None = None
        self._failure: BaseException | None = None  # waits here, since PETSc would wrap it in its own error

    def advance(self, values: Array, start: float, stops: Sequence[float], solver: StepSolver) -> None:
        """Go from the real `values` at `start` to the last of the rising `stops`; a step ends on each.

        Raises `Stalled` if even the shortest step is rejected.
        """
        library, comm = petsc(), mpi().Intracomm(self._world)
        self.time = self._start = start
        self._stops, self._solver, self._failure = stops, solver, None
        vector = library.Vec().createMPI((len(values) if comm.rank == 0 else 0, len(values)), comm=comm)
        ts = library.TS().createPython(self, comm=comm)
        try:
            _write(vector, values)
            ts.setSolution(vector)
            ts.setMaxTime((stops[-1] - start) * self._unit)
            ts.setMaxSteps(options.MOST_STEPS)
            ts.setExactFinalTime(library.TS.ExactFinalTime.STEPOVER)  # the steps end there by themselves
            # PETSc knows this type as "python", and must not adapt the steps a second time.
            with options.replaced({"ts_type": "python", "ts_adapt_type": "none"}):
                ts.setFromOptions()
            ts.setTimeStep(self.length * self._unit)
            ts.solve(vector)
        except library.Error as error:
            raise options.blamed(error) from None
        finally:
            ts.destroy()
            vector.destroy()
            self._solver = None  # it would keep the whole run alive
        if self._failure:
            raise self._failure

    def step(self, ts: Any) -> None:
        """Take the next step. PETSc calls this."""
        try:
            self._take_step(ts)
        except BaseException as error:
            self._failure = error
        if self._failure or self.time == self._stops[-1]:
            ts.setTime(ts.getMaxTime())
        else:  # rounding must not end the course before a last, tiny step
            ts.setTime(min((self.time - self._start) * self._unit, math.nextafter(ts.getMaxTime(), 0)))
        ts.setTimeStep(self.length * self._unit)

    def _take_step(self, ts: Any) -> None:
        """Try ever shorter steps until one is accepted, and write its values into TS's vector."""
        assert self._solver
        vector = ts.getSolution()
        values = agreed(self._world, vector.array_r.real.copy())
        while True:
            end = self._next_end()
            accepted = self._solver(self.time, end, values)
            self._report(ts, end, "accepted" if accepted else "rejected")
            if accepted:
                break
            self.length = (end - self.time) / 2
            if self.length < self._shortest:
                self.length = self._longest
                raise Stalled
        if end - self.time > _TELLING_SHARE * self.length:
            self.length = min(self.length * accepted.growth, self._longest)
        _write(vector, accepted.values)
        self.time = end

    def _next_end(self) -> float:
        """Return the end of a step of the planned length, or the next stop if that is within reach."""
        stop = next(stop for stop in self._stops if stop > self.time)
        reach = min(_OVERREACH * self.length, self._limit * (1 + _SAME_LENGTH))
        return stop if stop - self.time <= reach else self.time + self.length

    def _report(self, ts: Any, end: float, verdict: str) -> None:
        """Print the line of -ts_adapt_monitor."""
        if self._monitored:
            line = (
                f"      TSAdapt radau-collocation step {ts.getStepNumber():3} {verdict} t={ts.getTime():<11g}"
            )
            petsc().Sys.Print(f"{line}+ {(end - self.time) * self._unit:10.3e}", comm=ts.comm)


def _write(vector: Any, values: Array) -> None:
    """Put real values into a PETSc vector whose entries all belong to rank 0."""
    vector.array_w[...] = values[: vector.getLocalSize()]
