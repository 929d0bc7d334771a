"""The default flow: one of PETSc's own TS types, usually a Runge–Kutta rule, on the basis's generator.

Steps end on the times at which ψ is wanted. If those are many, the steps end on Chebyshev nodes instead, and
ψ is interpolated.
"""

import copy
from functools import partial

import numpy as np

from .. import costs
from ..bases.modes import Modes
from ..bases.problem import Problem
from ..linalg.operators import SparseMap
from ..linalg.ranks import agreed
from ..linalg.runtime import logged
from ..linalg.stepper import Stepper
from ..model.survey import Piece
from ..numerics import chebyshev
from ..numerics.arrays import Array
from .flow import Flow
from .span import Span

_SLACK = 5  # times the planned error of an interpolation, which is then a twentieth of tol
_WIDTH_STEP = 4  # blocks are padded to a multiple of this, so that fewer sizes of TS are set up


def _interpolation_error(series: Array) -> float:
    """Return the size of the next two terms of ψ's series (degree, orbitals, columns), if it keeps its decay.

    A row's norm over the columns is what enters ρ. A modulated drive makes the decay slow.
    """
    sizes = np.linalg.norm(series[-4:], axis=2).max(axis=1)
    last, before = sizes[-2:].max(), sizes[:2].max()
    return float(last * last / before if last < before else last)


class RungeKuttaFlow(Flow):
    """Moves columns with steps whose error in any amplitude is at most `accuracy`."""

    stepper: Stepper

    def __init__(self, modes: Modes, problem: Problem, accuracy: float) -> None:
        super().__init__(modes, problem)
        ranks, undriven = modes.ranks, np.zeros(problem.region.driven)
        fastest = modes.frequency(undriven) / self.unit
        dt = problem.dt and problem.dt * self.unit
        self.stepper = Stepper(
            ranks.rows, ranks.own_count(modes.active), accuracy, problem.method, dt, fastest
        )
        generator = modes.generator(np.zeros(len(modes.clocks)), undriven)
        self._generator_cost = generator.cost
        # Narrow parts stay in the cache, but each forms v anew, which is too dear if v is dense.
        self._in_parts = isinstance(generator, SparseMap)
        self._rows = np.empty(0, int)  # of X, that are sampled after ψ

    def cost(self, span: Span) -> float:
        radians, accuracy = self._radians_and_accuracy(span)
        return costs.stepping.runge_kutta(radians, self._generator_cost, self.modes.active, accuracy)

    def block_cost(self, span: Span, columns: int) -> float:
        radians, accuracy = self._radians_and_accuracy(span)
        return costs.stepping.integrate(radians, accuracy, self._generator_cost, self.modes.active, columns)

    def _radians_and_accuracy(self, span: Span) -> tuple[float, float]:
        """Return the angle by which the fastest phase turns in the span, and the accuracy of a step."""
        piece = span.pieces[0]
        return self.frequency(piece) * (span.end - span.start), self.stepper.accuracy * self.step_share(piece)

    def integrate(
        self, block: Array, span: Span, times: Array, peak: Array | None = None
    ) -> tuple[Array, Array]:
        """Return X at the span's end and ψ. `peak` collects the largest modulus of each entry of X."""
        columns = block.shape[1]
        final = np.empty_like(block, order="F")
        psi = np.empty((len(times), self.watched, columns), complex)
        most_rows = -(-self.modes.active // self.modes.ranks.rows.size)
        width = costs.stepping.columns_in_cache(most_rows, columns) if self._in_parts else max(columns, 1)
        width += -width % _WIDTH_STEP
        with logged("SWPAIntegrate"):
            for first in range(0, columns, width):
                part, used = slice(first, first + width), min(width, columns - first)
                state = np.zeros((len(block), width), complex, "F")
                state[:, :used] = block[:, part]
                samples = []
                for piece, inside in span.times_by_piece(times):
                    state, sampled = self._cross(
                        state, span, piece, inside, None if peak is None else peak[:, part]
                    )
                    samples.append(sampled[:, :, :used])
                np.concatenate(samples, out=psi[:, :, part])
                final[:, part] = state[:, :used]
        return final, psi

    def with_rows(self, rows: Array) -> "RungeKuttaFlow":
        """Return a flow with the same TS, which samples these rows of X as further watched orbitals."""
        other = copy.copy(self)
        other.watched, other._rows = self.watched + len(rows), rows
        return other

    def sample(self, block: Array, phases: Array) -> Array:
        ranks = self.modes.ranks
        psi = ranks.gather(self.modes.overlap(phases).apply(block), self.watched - len(self._rows))
        if not len(self._rows):
            return psi
        return np.vstack([psi, ranks.gather(block, self.modes.active)[self._rows]])

    def _cross(
        self, state: Array, span: Span, piece: Piece, times: Array, peak: Array | None
    ) -> tuple[Array, Array]:
        """Return X at the piece's end, and ψ at `times`. Interpolation is tried where it saves steps."""
        self.stepper.share = self.step_share(piece)
        self.stepper.expect(self.frequency(piece) / self.unit)
        if costs.stepping.worth_interpolating(len(times), lambda: len(self.nodes(piece))):
            final, psi = self._stop_at(state.copy("F"), span, piece, self.nodes(piece), peak)
            series = chebyshev.fit(psi)
            if agreed(
                self.modes.ranks.rows, _interpolation_error(series) < _SLACK * self.interpolation_error
            ):
                return final, chebyshev.evaluate(series, times, piece.start, piece.end)
        return self._stop_at(state, span, piece, times, peak)

    def _stop_at(
        self, state: Array, span: Span, piece: Piece, times: Array, peak: Array | None
    ) -> tuple[Array, Array]:
        """Return X at the piece's end, and ψ at `times`, on each of which a step ends."""
        # TS counts from the span's start: at late times, rounding would pass for the error of a step.
        local = piece._replace(start=piece.start - span.start, end=piece.end - span.start)
        derivative = partial(self._derivative, span, local)
        psi = np.empty((len(times), self.watched, state.shape[1]), complex)
        now = local.start
        for k, stop in enumerate([*(times - span.start).tolist(), local.end]):
            state = self.stepper.advance(state, derivative, now * self.unit, stop * self.unit)
            now = stop
            if k < len(times):
                psi[k] = self.sample(state, span.phases + stop)
            if peak is not None:
                np.maximum(peak, np.abs(state[:, : peak.shape[1]]), out=peak)
        return state.copy("F"), psi

    def _derivative(self, span: Span, piece: Piece, scaled: float, block: Array) -> Array:
        """Return dX/dt at TS's time `scaled`, which counts from the span's start in 1/energy_unit."""
        time = scaled / self.unit
        return self.modes.generator(span.phases + time, piece.at(time)).apply(block)
