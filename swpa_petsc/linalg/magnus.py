"""The TS type for stiff Hamiltonians, which takes the Filon–Magnus steps of `magnus_step.py`.

Its vector is spread over all ranks by columns: each rank holds all rows of some amplitudes. The costly part
of a step is the eigenbasis, which does not depend on the amplitudes. So the ranks prepare consecutive steps
side by side, and then all take each of them.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from .. import costs
from ..errors import InputError
from ..numerics.arrays import Array
from . import options, scalars
from .magnus_plan import Course, DrivenMatrix, Interval, StepControl, StepPlanner
from .magnus_step import MagnusStep, MovingBlock, eigenbasis
from .operators import adjoint, product
from .ranks import Communicator, on_root, shared_out
from .runtime import mpi, petsc

_TAYLOR_SHARE = 1e-3  # of `tol`: the accuracy of an exponential, whose errors add up over the steps
_FAINT_SHARE = 1e-2  # of `tol`: a term of the remainder that turns less over the whole run is dropped
_PETSC_SAFETY = 0.9  # the default of -ts_adapt_safety, which stands for the steps that `tol` allows
_PETSC_STEP = 0.1  # the default of -ts_dt


class StepSupply:
    """Prepares steps on all ranks in turn, and keeps the last one and those that a periodic drive repeats."""

    def __init__(self, world: Communicator, matrix: DrivenMatrix, tol: float) -> None:
        self.matrix, self.accuracy = matrix, _TAYLOR_SHARE * tol
        self._world, self._tol = world, tol
        self._last: tuple[Array, MagnusStep] | None = None  # with the coefficients of its H̄
        self._repeated: list[tuple[Interval, MagnusStep]] = []

    def steps(self, course: Course, control: StepControl) -> Iterator[MagnusStep]:
        """Yield the steps that cover the course. All ranks must take each of them together."""
        world, planner = self._world, StepPlanner(self.matrix, control)
        intervals = on_root(world, partial(planner.plan, course, self._last[0] if self._last else None))
        for k in range(0, len(intervals), world.size):
            batch = intervals[k : k + world.size]
            known = on_root(world, partial(self._find_repeated, planner, batch))
            tasks = [partial(self._prepare, new) for new, number in zip(batch, known) if number is None]
            prepared = iter(shared_out(world, tasks))
            for interval, number in zip(batch, known):
                if number is not None:
                    step = self._repeated[number][1].moved_to(interval.start, interval.end)
                elif (step := next(prepared)).crossing is not None:
                    self._repeated.append((interval, step))
                self._last = interval.frozen, step
                yield step

    def _find_repeated(self, planner: StepPlanner, intervals: Sequence[Interval]) -> list[int | None]:
        """Return for each interval the number of a kept step that can stand for it, or None."""
        return [
            next((k for k, (old, _) in enumerate(self._repeated) if planner.alike(old, new)), None)
            for new in intervals
        ]

    def _prepare(self, interval: Interval) -> MagnusStep:
        """Diagonalise H̄, unless the last step had the same, and bring the remainder into its eigenbasis."""
        matrix = self.matrix
        if self._last and np.array_equal(self._last[0], interval.frozen):
            energies, states = self._last[1].energies, self._last[1].states
        else:
            energies, states = eigenbasis(matrix.combination(interval.frozen) + matrix.constant)
        # Each term costs two products, so the drives that move together are joined into one.
        shapes, sizes, mixtures = np.linalg.svd(interval.series * matrix.strengths, full_matrices=False)
        used = sizes * matrix.duration > _FAINT_SHARE * self._tol
        rows = adjoint(states) if used.any() else states
        terms = [
            product(rows, product(matrix.combination(mixture / matrix.strengths), states))
            for mixture in mixtures[used]
        ]
        step = MagnusStep(
            interval.start, interval.end, energies, states, terms, shapes[:, used] * sizes[used]
        )
        entries_kept = (len(self._repeated) + 1) * (2 + len(terms)) * states.size
        if interval.start >= matrix.repeats_from and entries_kept < costs.stepping.REPEATED_STEPS:
            return step.with_crossing(self.accuracy)
        return step


class FilonMagnus:
    """The TS type, whose methods PETSc calls. TS counts in 1/`unit` from the start of the course.

    `block` is the memory of TS's vector, and `read` looks into every step before it is taken. An error
    waits in `failure`, since PETSc would wrap it in one of its own.
    """

    def __init__(
        self,
        supply: StepSupply,
        course: Course,
        unit: float,
        block: Array,
        read: Callable[[MovingBlock], None],
    ) -> None:
        self._supply, self._course, self._unit = supply, course, unit
        self._block, self._read = block, read
        self._steps: Iterator[MagnusStep] = iter(())
        self._monitored = False
        self.failure: BaseException | None = None

    def start(self, ts: Any, fixed: bool) -> None:
        """Take the step control from TS and from the options, once TS has read those."""
        given = petsc().Options()
        relative, absolute = ts.getTolerances()
        first = ts.getTimeStep() / self._unit
        control = StepControl(
            absolute + relative,  # no amplitude exceeds 1
            fixed=first if fixed else 0.0,
            first=first if options.has_first_step() else math.inf,
            longest=options.positive("ts_adapt_dt_max", math.inf) / self._unit,
            safety=options.positive("ts_adapt_safety", _PETSC_SAFETY) / _PETSC_SAFETY,
        )
        if given.hasName("ts_adapt_clip"):  # PETSc has checked that the two lie on either side of 1
            least, most = map(float, given.getString("ts_adapt_clip").split(","))
            control = control._replace(clip=(least, most))
        if not control.tol > 0:
            raise InputError("The PETSc options -ts_atol and -ts_rtol cannot both be 0.")
        self._steps = self._supply.steps(self._course, control)
        self._monitored = given.hasName("ts_adapt_monitor")

    def step(self, ts: Any) -> None:
        """Take the next step."""
        try:
            step = next(self._steps)
            moving = MovingBlock(step, step.to_eigenbasis(self._block), self._supply.accuracy)
            self._read(moving)
            self._block[...] = moving.at(step.end)
        except BaseException as error:
            self.failure = error
            ts.setTime(ts.getMaxTime())
            return
        length = (step.end - step.start) * self._unit
        if self._monitored:
            line = f"      TSAdapt filon-magnus step {ts.getStepNumber():3} accepted t={ts.getTime():<11g}"
            petsc().Sys.Print(f"{line}+ {length:10.3e} terms={len(step.terms)}", comm=ts.comm)
        ts.getSolution().stateIncrease()
        ts.setTimeStep(length)
        ts.setTime((step.end - self._course.start) * self._unit)


class MagnusStepper:
    """Integrates i dX/dt = H(t) X with that TS type, on all ranks of `world` together.

    `tol` is the error allowed in the results, and `unit` the energy unit. `dt` asks for steps of fixed
    length, in 1/`unit`.
    """

    name = "filon-magnus"

    def __init__(self, world: Communicator, unit: float, tol: float, dt: float | None) -> None:
        options.require_magnus_options()
        self._world, self._unit, self._dt = world, unit, dt
        self._fixed = dt is not None or petsc().Options().getString("ts_adapt_type", "") == "none"
        self._supply: StepSupply | None = None
        self.accuracy, self.steps = tol, 0
        self.controlled = not (self._fixed or options.loosens_error_control())

    def advance(
        self, matrix: DrivenMatrix, course: Course, block: Array, read: Callable[[MovingBlock], None]
    ) -> Array:
        """Return a block (all rows, this rank's columns) at the end of the course. `read` sees each step."""
        if not self._supply or self._supply.matrix is not matrix:
            self._supply = StepSupply(self._world, matrix, self.accuracy)
        library, comm = petsc(), mpi().Intracomm(self._world)
        block = np.array(block, complex, order="F")
        memory = scalars.native(block)
        vector = library.Vec().createWithArray(memory, (len(memory), library.DETERMINE), comm=comm)
        rule = FilonMagnus(self._supply, course, self._unit, block, read)
        ts = library.TS().createPython(rule, comm=comm)
        try:
            ts.setSolution(vector)
            ts.setMaxTime((course.end - course.start) * self._unit)
            ts.setTimeStep(self._dt or _PETSC_STEP)
            ts.setTolerances(rtol=0, atol=self.accuracy)
            ts.setMaxSteps(options.MOST_STEPS)
            ts.setExactFinalTime(library.TS.ExactFinalTime.STEPOVER)  # the steps end there by themselves
            # PETSc knows this type as "python", and must not adapt the steps a second time.
            with options.replaced({"ts_type": "python", "ts_adapt_type": "none"}):
                ts.setFromOptions()
            rule.start(ts, self._fixed)
            ts.solve(vector)
            self.steps += ts.getStepNumber()
        except library.Error as error:
            raise options.blamed(error) from None
        finally:
            ts.destroy()
            vector.destroy()
        if rule.failure:
            raise rule.failure
        return block
