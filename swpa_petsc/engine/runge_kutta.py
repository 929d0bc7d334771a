"""The default flow: one of PETSc's Runge–Kutta rules on the basis's generator."""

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
from ..numerics import chebyshev
from ..numerics.arrays import Array
from .flow import Flow
from .schedule import Piece
from .span import Span

_SLACK = 5  # times the planned error of an interpolation, which is then a twentieth of tol


def _beyond(series: Array) -> float:
    """The size of the next two terms of ψ's series (degree, orbitals, columns), if it keeps its decay.

    A row's norm over the columns is what enters ρ. A modulated drive makes the decay slow.
    """
    sizes = np.linalg.norm(series[-4:], axis=2).max(axis=1)
    last, before = sizes[-2:].max(), sizes[:2].max()
    return float(last * last / before if last < before else last)


class RungeKuttaFlow(Flow):
    stepper: Stepper

    def __init__(self, modes: Modes, problem: Problem, accuracy: float) -> None:
        super().__init__(modes, problem)
        region = problem.region
        fastest = max(modes.frequency(np.zeros(region.driven)), self.unit) / self.unit
        dt = problem.dt and problem.dt * self.unit
        self.stepper = Stepper(modes.ranks, modes.active, accuracy, problem.method, dt, 0.05 / fastest)
        generator = modes.generator(np.zeros(len(modes.clocks)), np.zeros(region.driven))
        self._rows = np.empty(0, int)
        self._generator_cost = generator.cost
        self._in_parts = isinstance(generator, SparseMap)  # forming a dense v costs as much as using it

    def cost(self, span: Span) -> float:
        radians, accuracy = self._demands(span)
        return costs.stepping.runge_kutta(radians, self._generator_cost, self.modes.active, accuracy)

    def block_cost(self, span: Span, columns: int) -> float:
        return costs.stepping.integrate(
            *self._demands(span), self._generator_cost, self.modes.active, columns
        )

    def _demands(self, span: Span) -> tuple[float, float]:
        """The angle by which the fastest phase turns in the span, and the accuracy of a step."""
        piece = span.pieces[0]
        return self.frequency(piece) * (span.end - span.start), self.stepper.accuracy * self.step_share(piece)

    def integrate(
        self, block: Array, span: Span, times: Array, peak: Array | None = None
    ) -> tuple[Array, Array]:
        """`peak` collects the largest modulus of each amplitude."""
        columns = block.shape[1]
        final = np.empty_like(block, order="F")
        psi = np.empty((len(times), self.watched, columns), complex)
        rows = -(-self.modes.active // self.modes.ranks.rows.size)
        width = costs.stepping.columns_in_cache(rows, columns) if self._in_parts else max(columns, 1)
        width += -width % 4  # fewer sizes of TS to set up
        with logged("SWPAIntegrate"):
            for k in range(0, columns, width):
                used = min(width, columns - k)
                state = np.zeros((len(block), width), complex, "F")
                state[:, :used] = block[:, k : k + used]
                highest = None if peak is None else peak[:, k : k + used]
                done = 0
                for piece in span.pieces:
                    last = piece is span.pieces[-1]
                    upto = len(times) if last else int(np.searchsorted(times, piece.end, "right"))
                    state, sampled = self._cross(state, span, piece, times[done:upto], highest)
                    psi[done:upto, :, k : k + used], done = sampled[:, :, :used], upto
                final[:, k : k + used] = state[:, :used]
        return final, psi

    def with_rows(self, rows: Array) -> "RungeKuttaFlow":
        """The same flow, which samples these rows of X after ψ."""
        other = copy.copy(self)
        other.watched, other._rows = self.watched + len(rows), rows
        return other

    def sample(self, block: Array, phases: Array) -> Array:
        ranks = self.modes.ranks
        psi = ranks.gather(self.modes.overlap(phases).apply(block), self.watched - len(self._rows))
        return (
            np.vstack([psi, ranks.gather(block, self.modes.active)[self._rows]]) if len(self._rows) else psi
        )

    def _cross(
        self, state: Array, span: Span, piece: Piece, times: Array, peak: Array | None
    ) -> tuple[Array, Array]:
        """Many times cost no more steps than interpolation needs, if that proves good enough."""
        self.stepper.share = self.step_share(piece)
        self.stepper.expect(self.frequency(piece) / self.unit)
        if len(times) > costs.stepping.PSI_NODES / 2 and len(times) > 1.5 * len(nodes := self.nodes(piece)):
            final, psi = self._stop_at(state.copy("F"), span, piece, nodes, peak)
            series = chebyshev.fit(psi)
            if agreed(self.modes.ranks.rows, _beyond(series) < _SLACK * self.interpolation_error):
                return final, chebyshev.evaluate(series, times, piece.start, piece.end)
        return self._stop_at(state, span, piece, times, peak)

    def _stop_at(
        self, state: Array, span: Span, piece: Piece, times: Array, peak: Array | None
    ) -> tuple[Array, Array]:
        # TS counts from the span's start: at late times, rounding would pass for the error of a step.
        local = piece._replace(start=piece.start - span.start, end=piece.end - span.start)
        derivative = partial(self._derivative, span, local)
        psi = np.empty((len(times), self.watched, state.shape[1]), complex)
        now = local.start
        for k, stop in enumerate([*(times - span.start).tolist(), local.end]):
            state, now = self.stepper.advance(state, derivative, now * self.unit, stop * self.unit), stop
            if k < len(times):
                psi[k] = self.sample(state, span.phases + stop)
            if peak is not None:
                np.maximum(peak, np.abs(state[:, : peak.shape[1]]), out=peak)
        return state.copy("F"), psi

    def _derivative(self, span: Span, piece: Piece, scaled: float, block: Array) -> Array:
        time = scaled / self.unit
        return self.modes.generator(span.phases + time, piece.at(time)).apply(block)
