"""PETSc's TS on a block of amplitudes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import RunError
from ..numerics.arrays import Array
from . import scalars
from .midpoint import ModifiedMidpoint
from .options import blamed, defaults, loosens_error_control
from .ranks import Ranks
from .runtime import petsc

Derivative = Callable[[float, Array], Array]
METHODS = ("8vr", "7vr", "6vr", "5dp", "5bs", "5f", "4", "3bs", "midpoint")
_ADAPTIVE = METHODS[:6]
_STRICTER = {"6vr": 3, "5dp": 10, "5bs": 10, "5f": 30}  # lower orders take more steps, whose errors add up
_PLANNED_FREQUENCY = 2.0  # in energy units: a chain's band edge, for which the accuracy of a step is planned
_FINEST = 2e-15  # the rounding in TS's estimate of a step's error
_TRIAL_RADIANS = 8.0  # a trial step in which the fastest phase turns so far grows by about e⁸ at most


def step_share(frequency: float) -> float:
    """The share of the planned accuracy that a step may spend, if phases turn at `frequency` (energy units).

    A bound level collects the error of every step, and the steps grow in number with its frequency. A rule
    of order p meets an accuracy ε with ε^(−1/p) steps, so the sum is held by the power p/(p − 1) ≤ 5/4.
    """
    return float(max(frequency / _PLANNED_FREQUENCY, 1.0) ** -1.25)


class Stepper:
    """Integrates dX/dt = derivative(t, X) for blocks X of `rows` rows, in units of 1/energy_unit.

    `accuracy` bounds the error of any amplitude in one step. `dt` asks for steps of fixed length.
    The steps spend only `share` of that accuracy, which may be changed between calls.
    """

    def __init__(
        self, ranks: Ranks, rows: int, accuracy: float, method: str, dt: float | None, default_dt: float
    ) -> None:
        self._ranks, self._rows, self._method = ranks, rows, method
        self.accuracy = accuracy / _STRICTER.get(petsc().Options().getString("ts_rk_type", method), 1)
        self._fixed = dt is not None
        self._derivative: Derivative
        self._solvers: dict[int, tuple[Any, Array]] = {}
        self.steps, self.share = 0, 1.0
        ts, _ = self._solver(1)
        options = petsc().Options()
        self.name = ts.getType() + (f" {ts.getRKType()}" if ts.getType() == "rk" else "")
        self.name = "midpoint" if method == "midpoint" and self.name == "python" else self.name
        self._fixed |= options.getString("ts_adapt_type", "") == "none"
        self._fixed |= self.name not in [f"rk {name}" for name in (*_ADAPTIVE, "3bs")]
        self.controlled = not (self._fixed or self.name == "rk 3bs" or loosens_error_control())
        self._atol: float = ts.getTolerances()[1]  # PETSc's options may have changed it
        if self.controlled and self.name == "rk 8vr":  # its first steps would otherwise only feel their way
            default_dt *= 10
        self.dt = options.getReal("ts_dt", options.getReal("ts_time_step", dt or default_dt))

    def _solver(self, width: int) -> tuple[Any, Array]:
        if width in self._solvers:
            return self._solvers[width]
        if len(self._solvers) > 1:
            self._solvers.pop(next(iter(self._solvers)))[0].destroy()
        library, comm = petsc(), self._ranks.rows
        state = np.zeros((self._ranks.own_count(self._rows), width), complex, "F")
        memory = scalars.native(state)
        sizes = (len(memory), scalars.rows_per_row() * self._rows * width)
        ts = library.TS().create(comm)
        ts.setSolution(library.Vec().createWithArray(memory, sizes, comm=comm))
        system = _LinearSystem(state.shape)
        ts.setAttr("system", system)
        ts.setRHSFunction(system.function)
        if self._method == "midpoint":
            ts.setType("python")
            ts.setPythonContext(ModifiedMidpoint())
        else:
            ts.setType("rk")
            ts.setRKType(self._method)
        ts.setTolerances(rtol=0, atol=self.accuracy)
        ts.setExactFinalTime(library.TS.ExactFinalTime.MATCHSTEP)
        ts.setMaxSteps(2**31 - 2)
        ts.setMaxStepRejections(100)
        ts.setErrorIfStepFails(False)
        settings = {"ts_adapt_wnormtype": "infinity"} | ({"ts_adapt_type": "none"} if self._fixed else {})
        if library.Options().getString("ts_type", "rk") not in ("rk", "euler", "ssp", "python"):
            # An implicit method: its linear solves use the same product, without a preconditioner.
            shell = library.Mat().createPython((sizes, sizes), _Jacobian(system), comm=comm)
            shell.setUp()
            ts.setRHSJacobian(system.jacobian, shell)
            settings |= {"pc_type": "none", "ksp_rtol": "1e-12", "snes_type": "ksponly"}
        try:
            with defaults(settings):
                ts.setFromOptions()
        except library.Error as error:
            raise blamed(error) from None
        self._solvers[width] = ts, state
        return ts, state

    def expect(self, frequency: float) -> None:
        """Shorten the next step for phases that turn at up to `frequency`, as after a large jump.

        A trial step that is far too long blows up, and PETSc takes a rejected step back by subtracting it.
        The rounding of that would stay in the amplitudes.
        """
        if not self._fixed and self.dt * frequency > _TRIAL_RADIANS:
            self.dt = _TRIAL_RADIANS / frequency

    def advance(self, block: Array, derivative: Derivative, start: float, end: float) -> Array:
        """The block at `end`, as a view that the next call overwrites."""
        if end - start <= 1e-15 * max(1, abs(end)):
            return block
        ts, state = self._solver(block.shape[1])
        if block is not state:
            state[...] = block
        ts.getSolution().stateIncrease()
        system = ts.getAttr("system")
        # PETSc gives a meaning of their own to the end times −1, −2 and −3.
        shift = min(start, 0.0)
        system.derivative = (lambda time, block: derivative(time + shift, block)) if shift else derivative
        ts.setTime(start - shift)
        ts.setMaxTime(end - shift)
        ts.setStepNumber(0)
        if self.controlled:
            ts.setTolerances(atol=max(self._atol * self.share, min(self._atol, _FINEST)))
        ts.setTimeStep((end - start) / math.ceil((end - start) / self.dt * (1 - 1e-9)))
        try:
            ts.solve(ts.getSolution())
        except petsc().Error as error:
            raise blamed(error) from None
        finally:
            system.derivative = None
        if ts.getConvergedReason() != petsc().TS.ConvergedReason.CONVERGED_TIME:
            raise RunError(f"PETSc's TS stopped before the end of a span (reason {ts.getConvergedReason()}).")
        self.steps += ts.getStepNumber()
        if not self._fixed and end - start > 0.2 * self.dt:
            self.dt = ts.getTimeStep()
        return state


class _LinearSystem:
    """The callbacks of one TS."""

    def __init__(self, shape: Any) -> None:
        self.shape = shape
        self.derivative: Derivative
        self.time = 0.0

    def function(self, ts: Any, time: float, state: Any, slope: Any) -> None:
        value = self.derivative(time, scalars.as_block(state.array_r, self.shape))
        slope.array_w[...] = scalars.native(value)

    def jacobian(self, ts: Any, time: float, state: Any, shell: Any, preconditioner: Any) -> None:
        self.time = time
        shell.zeroEntries()


class _Jacobian:
    """scale · J + shift, as TS asks for it."""

    def __init__(self, system: _LinearSystem) -> None:
        self._system = system
        self.zeroEntries(None)

    def zeroEntries(self, mat: Any) -> None:
        self._scale, self._shift = 1.0, 0.0

    def scale(self, mat: Any, factor: float) -> None:
        self._scale, self._shift = self._scale * factor, self._shift * factor

    def shift(self, mat: Any, amount: float) -> None:
        self._shift += amount

    def mult(self, mat: Any, vector: Any, result: Any) -> None:
        self._system.function(None, self._system.time, vector, result)
        result.axpby(self._shift, self._scale, vector)
