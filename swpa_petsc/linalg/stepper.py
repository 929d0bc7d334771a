"""PETSc's own TS types on a block of amplitudes, with the step control tied to one accuracy.

The default is Verner's Runge–Kutta pair of order 8, "8vr". The options may choose any other type; an
implicit one solves its linear systems with the same product, as a matrix-free Jacobian.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import RunError
from ..numerics.arrays import Array
from . import options, scalars
from .midpoint import ModifiedMidpoint
from .ranks import Communicator, total
from .runtime import mpi, petsc

Derivative = Callable[[float, Array], Array]  # (t, X) → dX/dt

_CONTROLLED = ("8vr", "7vr", "6vr", "5dp", "5bs", "5f")  # the rules whose error is held within `tol`
METHODS = (*_CONTROLLED, "4", "3bs", "midpoint", "magnus")
_STRICTER = {"6vr": 3, "5dp": 10, "5bs": 10, "5f": 30}  # lower orders take more steps, whose errors add up
_PLANNED_FREQUENCY = 2.0  # in energy units: a chain's band edge, for which the accuracy of a step is planned
_FINEST = 2e-15  # the rounding in TS's estimate of a step's error
_TRIAL_RADIANS = 8.0  # a trial step in which the fastest phase turns so far grows by about e⁸ at most
_FIRST_RADIANS = 0.05  # of the fastest phase in the first step; short enough for a rule of low order
_FIRST_RADIANS_8VR = 0.5  # the same for the default rule, whose first steps would else only feel their way
_MOST_REJECTIONS = 100  # in a row; far more than a jump of H causes, so TS gives up only on a true failure
_TELLING_SHARE = 0.2  # an interval shorter than this share of a step says nothing of the next step's length
_SAME_TIME = 1e-15  # times that differ by less, relative to their size, differ by rounding
_SAME_LENGTH = 1e-9  # an interval that is this much longer than some steps does not get one step more


def step_share(frequency: float) -> float:
    """Return the share of the planned accuracy that a step may spend, if phases turn at this frequency.

    The frequency is in energy units. A bound level collects the error of every step, and the steps grow in
    number with its frequency. A rule of order p meets an accuracy ε with ε^(−1/p) steps, so the sum is held
    by the power p/(p − 1), which is at most 5/4.
    """
    return float(max(frequency / _PLANNED_FREQUENCY, 1.0) ** (-5 / 4))


class Stepper:
    """Integrates dX/dt = derivative(t, X), with t in 1/energy_unit.

    Each rank of `comm` holds `own_rows` rows of the blocks X. `accuracy` bounds the error of any amplitude
    in one step, and `dt` asks for steps of fixed length instead. `fastest` is the highest frequency that is
    expected, in energy units. The steps spend only `share` of the accuracy, which may change between calls.
    """

    def __init__(
        self,
        comm: Communicator,
        own_rows: int,
        accuracy: float,
        method: str,
        dt: float | None,
        fastest: float,
    ) -> None:
        given = petsc().Options()
        self._comm = mpi().Intracomm(comm)  # petsc4py takes no subclass
        self._own_rows, self._rows = own_rows, total(comm, own_rows)
        self._method = options.DEFAULT_METHOD if method == "magnus" else method  # the options overrule it
        self.accuracy = accuracy / _STRICTER.get(given.getString("ts_rk_type", method), 1)
        self._fixed = dt is not None
        self._solvers: dict[int, tuple[Any, Array]] = {}
        self.steps, self.share = 0, 1.0

        ts, _ = self._solver(1)
        rule = ts.getRKType() if ts.getType() == "rk" else None
        self.name: str = f"rk {rule}" if rule else ts.getType().replace("python", "midpoint")
        self._fixed |= given.getString("ts_adapt_type", "") == "none" or rule not in (*_CONTROLLED, "3bs")
        self.controlled = rule in _CONTROLLED and not (self._fixed or options.loosens_error_control())
        self._atol: float = ts.getTolerances()[1]  # PETSc's options may have changed it
        radians = _FIRST_RADIANS_8VR if self.controlled and rule == "8vr" else _FIRST_RADIANS
        self.dt: float = given.getReal(
            "ts_dt", given.getReal("ts_time_step", dt or radians / max(fastest, 1))
        )

    def _solver(self, width: int) -> tuple[Any, Array]:
        """Return the TS for blocks of so many columns, and its vector as a block. The last two are kept."""
        if width not in self._solvers:
            if len(self._solvers) > 1:
                self._solvers.pop(next(iter(self._solvers)))[0].destroy()
            block = np.zeros((self._own_rows, width), complex, "F")
            self._solvers[width] = self._new_solver(block), block
        return self._solvers[width]

    def _new_solver(self, block: Array) -> Any:
        """Return a TS whose vector is the memory of `block`."""
        library, memory = petsc(), scalars.native(block)
        sizes = (len(memory), scalars.rows_per_row() * self._rows * block.shape[1])
        ts = library.TS().create(self._comm)
        ts.setSolution(library.Vec().createWithArray(memory, sizes, comm=self._comm))
        equation = _Equation(block.shape)
        ts.setAttr("equation", equation)
        ts.setRHSFunction(equation.function)
        if self._method == "midpoint":
            ts.setType("python")
            ts.setPythonContext(ModifiedMidpoint())
        else:
            ts.setType("rk")
            ts.setRKType(self._method)
        ts.setTolerances(rtol=0, atol=self.accuracy)
        ts.setExactFinalTime(library.TS.ExactFinalTime.MATCHSTEP)
        ts.setMaxSteps(options.MOST_STEPS)
        ts.setMaxStepRejections(_MOST_REJECTIONS)
        ts.setErrorIfStepFails(False)
        settings = {"ts_adapt_wnormtype": "infinity"} | ({"ts_adapt_type": "none"} if self._fixed else {})
        if not options.is_explicit():
            shell = library.Mat().createPython((sizes, sizes), _Jacobian(equation), comm=self._comm)
            shell.setUp()
            ts.setRHSJacobian(equation.jacobian, shell)
            settings |= {"pc_type": "none", "ksp_rtol": "1e-12", "snes_type": "ksponly"}
        try:
            with options.defaults(settings):
                ts.setFromOptions()
        except library.Error as error:
            raise options.blamed(error) from None
        return ts

    def expect(self, frequency: float) -> None:
        """Shorten the next step for phases that turn at up to `frequency`, as after a large jump.

        A trial step that is far too long blows up, and PETSc takes a rejected step back by subtracting it.
        The rounding of that would stay in the amplitudes.
        """
        if not self._fixed and self.dt * frequency > _TRIAL_RADIANS:
            self.dt = _TRIAL_RADIANS / frequency

    def advance(self, block: Array, derivative: Derivative, start: float, end: float) -> Array:
        """Return the block at `end`, as a view that the next call overwrites."""
        if end - start <= _SAME_TIME * max(1, abs(end)):
            return block
        ts, state = self._solver(block.shape[1])
        if block is not state:
            state[...] = block
        ts.getSolution().stateIncrease()
        equation = ts.getAttr("equation")
        # PETSc gives a meaning of their own to the end times −1, −2 and −3.
        shift = min(start, 0.0)
        equation.derivative = (lambda time, block: derivative(time + shift, block)) if shift else derivative
        ts.setTime(start - shift)
        ts.setMaxTime(end - shift)
        ts.setStepNumber(0)
        if self.controlled:
            ts.setTolerances(atol=max(self._atol * self.share, min(self._atol, _FINEST)))
        ts.setTimeStep((end - start) / math.ceil((end - start) / self.dt * (1 - _SAME_LENGTH)))
        try:
            ts.solve(ts.getSolution())
        except petsc().Error as error:
            raise options.blamed(error) from None
        finally:
            equation.derivative = None  # it would keep the whole run alive as long as PETSc keeps the TS
        if ts.getConvergedReason() != petsc().TS.ConvergedReason.CONVERGED_TIME:
            raise RunError(f"PETSc's TS stopped before the end of a span (reason {ts.getConvergedReason()}).")
        self.steps += ts.getStepNumber()
        if not self._fixed and end - start > _TELLING_SHARE * self.dt:
            self.dt = ts.getTimeStep()
        return state


class _Equation:
    """The callbacks through which one TS sees dX/dt, for blocks of the given shape."""

    def __init__(self, shape: Any) -> None:
        self.shape = shape
        self.derivative: Derivative
        self.time = 0.0  # at which TS last asked for the Jacobian

    def function(self, ts: Any, time: float, state: Any, slope: Any) -> None:
        """Write the derivative of the vector `state` into the vector `slope`."""
        value = self.derivative(time, scalars.as_block(state.array_r, self.shape))
        slope.array_w[...] = scalars.native(value)

    def jacobian(self, ts: Any, time: float, state: Any, shell: Any, preconditioner: Any) -> None:
        """Note the time, and reset the shell matrix that stands for the Jacobian there."""
        self.time = time
        shell.zeroEntries()


class _Jacobian:
    """The shell matrix scale · J + shift, with the methods that PETSc calls.

    The equation is linear, so the product with its Jacobian J is the derivative itself.
    """

    def __init__(self, equation: _Equation) -> None:
        self._equation = equation
        self.zeroEntries(None)

    def zeroEntries(self, mat: Any) -> None:
        """Go back to J itself."""
        self._scale, self._shift = 1.0, 0.0

    def scale(self, mat: Any, factor: float) -> None:
        """Multiply the matrix by a number."""
        self._scale, self._shift = self._scale * factor, self._shift * factor

    def shift(self, mat: Any, amount: float) -> None:
        """Add a multiple of the identity."""
        self._shift += amount

    def mult(self, mat: Any, vector: Any, result: Any) -> None:
        """Write the product with `vector` into `result`."""
        self._equation.function(None, self._equation.time, vector, result)
        result.axpby(self._shift, self._scale, vector)
