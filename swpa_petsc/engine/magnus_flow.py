"""The flow for stiff generators: long Filon–Magnus steps, with ψ read inside them.

It serves any basis. It is the default of one that brings a `LinearForm`, and for the others that form is
sampled on each piece of time. The steps are prepared by all ranks together, so every group must call
`integrate` or `through` equally often, if need be with no columns.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from .. import costs
from ..bases.linear_form import LinearForm
from ..bases.modes import Modes
from ..bases.problem import Problem
from ..linalg.magnus import MagnusStepper, StepSupply
from ..linalg.magnus_plan import Course, StepControl
from ..linalg.magnus_step import MagnusStep, MovingBlock
from ..linalg.operators import product
from ..linalg.ranks import total
from ..linalg.runtime import logged
from ..model.survey import Piece
from ..numerics.arrays import Array
from .electrons import Electrons, joined
from .flow import Flow
from .sampled_form import SampledForm
from .span import Span

_FILLING_SHARE = 1e-2  # of `tol`: the accuracy with which the fillings of levels are found


class Instant:
    """The moving columns at one time inside a step, from which ψ can be read in the cheaper of two ways.

    A few orbitals are moved backwards through the step. For many, the columns are moved forwards.
    `rotate` takes rows of the overlap into the eigenbasis of the step.
    """

    def __init__(
        self,
        moving: MovingBlock,
        time: float,
        overlap: Array,
        gauge: Array | None,
        rotate: Callable[[Array, Array, Array], Array],
    ) -> None:
        self._moving, self._time = moving, time
        self._overlap, self._gauge, self._rotate = overlap, gauge, rotate

    def psi(self, rows: Array) -> Array:
        """Return ψ (the watched orbitals `rows`, columns)."""
        step, (modes, columns) = self._moving.step, self._moving.initial.shape
        if len(rows) > (columns if step.terms else modes):
            return product(self._overlap[rows], self._amplitudes())
        if self._gauge is None:
            return self._moving.rows_at(self._time, self._rotate(self._overlap, rows, step.states))
        return self._moving.rows_at(self._time, product(self._overlap[rows] * self._gauge.T, step.states))

    def psi_in_parts(self, rows: Array, width: int) -> Iterator[tuple[slice, Array]]:
        """Yield slices of the columns with their ψ. On a large map they are at most `width` wide."""
        modes, columns = self._moving.initial.shape
        if len(rows) <= modes:
            yield slice(None), self.psi(rows)
            return
        amplitudes = self._amplitudes()
        overlap = self._overlap if len(rows) == len(self._overlap) else self._overlap[rows]
        for k in range(0, columns, width):
            yield slice(k, k + width), product(overlap, amplitudes[:, k : k + width])

    def _amplitudes(self) -> Array:
        """Return the columns in the gauge of the modes."""
        return _gauged(self._moving.at(self._time), self._gauge)


Reader = Callable[[int, Instant], None]  # takes the number of a wanted time, and the columns there


def _gauged(block: Array, gauge: Array | None, back: bool = False) -> Array:
    """Return a block taken from a form's gauge to that of the modes, or `back`."""
    return block if gauge is None else block * (gauge.conj() if back else gauge)


def _course(form: LinearForm, pieces: Sequence[Piece]) -> Course:
    """Return the form's coefficients over these pieces, in its own time."""
    edges = np.array([pieces[0].start, *(piece.end for piece in pieces)]) - form.time_zero
    return Course(float(edges[0]), float(edges[-1]), partial(form.coefficients, pieces), edges[1:-1])


class MagnusFlow(Flow):
    """Moves columns by the TS type of `linalg/magnus.py`."""

    stepper: MagnusStepper

    def __init__(self, modes: Modes, problem: Problem) -> None:
        super().__init__(modes, problem)
        self._tol = problem.tol if modes.linear_form else problem.level_tol
        self.stepper = MagnusStepper(
            problem.world, self.unit, self._tol, problem.dt and problem.dt * self.unit
        )
        self.last: tuple[MagnusStep, Array | None] | None = None  # the latest step, and the gauge at its end
        self._rotated: tuple[Array, Array, Array, Array] | None = None  # what `_rotate` last took and gave

    def cost(self, span: Span) -> float:
        return self.block_cost(span, self.modes.active) / self.modes.active

    def block_cost(self, span: Span, columns: int) -> float:
        """Return the cost of preparing the steps, beside which the columns hardly count."""
        steps = 1.0
        if not self.modes.linear_form:
            length, duration = (span.end - span.start) * self.unit, self.duration * self.unit
            steps = costs.stepping.sampled_steps(length, duration, self._tol)
        return steps * costs.stepping.long_step(self.modes.active)

    def integrate(self, block: Array, span: Span, times: Array) -> tuple[Array, Array]:
        ranks, orbitals = self.modes.ranks, np.arange(self.watched)
        own = ranks.to_columns(block, self.modes.active)
        psi = np.empty((len(times), self.watched, own.shape[1]), complex)

        def read(k: int, instant: Instant) -> None:
            psi[k] = instant.psi(orbitals)

        final = self.through(own, span, times, read)
        return ranks.to_rows(final), ranks.all_columns(psi)

    def through(self, block: Array, span: Span, times: Array, read: Reader) -> Array:
        """Return a block that has all its rows, at the span's end. `read` is called for each of `times`."""
        with logged("SWPAIntegrate"):
            if form := self.modes.linear_form:
                return self._cross(form, span.pieces, block, times, read, 0)
            done = 0
            for piece, inside in span.times_by_piece(times):
                phases = span.phases + (piece.start - span.start)
                form = SampledForm(self.modes, phases, piece, self.duration - self.modes.start, self._tol)
                block = self._cross(form, [piece], block, inside, read, done)
                done += len(inside)
            return block

    def _cross(
        self, form: LinearForm, pieces: Sequence[Piece], block: Array, times: Array, read: Reader, first: int
    ) -> Array:
        """Move a block through pieces that share one form. `first` is the number of the first of `times`."""
        course, times, done = _course(form, pieces), times - form.time_zero, 0
        final_gauge = form.gauge(pieces, course.end)

        def read_within(moving: MovingBlock) -> None:
            nonlocal done
            self.last, end = (moving.step, final_gauge), moving.step.end
            while done < len(times) and (times[done] <= end or end >= course.end):
                time = float(times[done])
                read(
                    first + done,
                    Instant(moving, time, form.overlap(time), form.gauge(pieces, time), self._rotate),
                )
                done += 1

        block = _gauged(block, form.gauge(pieces, course.start), back=True)
        return _gauged(self.stepper.advance(form, course, block, read_within), final_gauge)

    def _rotate(self, overlap: Array, rows: Array, states: Array) -> Array:
        """Return overlap[rows] · states. The last result is kept, since one eigenbasis serves many times."""
        known = self._rotated
        if not (known and known[0] is overlap and np.array_equal(known[1], rows) and known[2] is states):
            known = self._rotated = overlap, rows, states, product(overlap[rows], states)
        return known[3]


def level_fillings(flow: Flow, electrons: Electrons, span: Span, gap: float) -> tuple[Array, Array]:
    """Return the levels of v at the end of a span that the electrons have just crossed, and their fillings.

    This is the `LevelFillings` of `bases/modes.py`. Another flow than ours has no eigenbasis at hand, so
    one is prepared for the span's last moment.
    """
    modes, form, problem = flow.modes, flow.modes.linear_form, flow.modes.problem
    assert form
    if isinstance(flow, MagnusFlow) and flow.last:
        step, gauge = flow.last
    else:
        course = _course(form, span.pieces[-1:])
        course = course._replace(start=max(course.start, course.end - 1 / flow.unit))
        *_, step = StepSupply(problem.world, form, problem.tol).steps(course, StepControl(problem.tol))
        gauge = form.gauge(span.pieces, course.end)
    block, weights = joined(modes, electrons.panels)
    block = _gauged(modes.ranks.gather(block, modes.active), gauge, back=True)
    fillings = np.abs(step.undressed(block, gap, _FILLING_SHARE * problem.tol)) ** 2 @ weights
    return step.energies, total(modes.ranks.across, fillings)
