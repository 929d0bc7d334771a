"""Integrates i dX/dt = v(t) X in the active space over one span, and samples ψ on the way."""

from functools import partial

import numpy as np

from ..bases.modes import Modes, Request
from ..linalg.operators import PASS_COST, SparseMap, product
from ..linalg.runtime import logged
from ..linalg.stepper import Stepper
from ..numerics import chebyshev
from ..numerics.arrays import Array
from .schedule import Piece
from .span import Span

_CACHED = 24_000  # amplitudes for which all of TS's stage vectors stay in the processor's cache


class Flow:
    def __init__(self, modes: Modes, request: Request, stepper: Stepper, hartree: float) -> None:
        self._modes, self._stepper, self._ranks = modes, stepper, modes.ranks
        self._unit = request.region.system.energy_unit
        self.watched = len(request.watched)
        self._accuracy = request.tol * 1e-2
        self._strengths = request.region.strengths()
        self._hartree = hartree * request.region.system.spin
        self._charged = np.searchsorted(request.watched, request.region.hartree)
        self.reference: Array | None = None  # ρ_ii at t = 0; the mean field acts once it is set
        self._frequencies: dict[bytes, float] = {}
        rest = np.zeros(len(self._strengths))
        generator = modes.generator(np.zeros(len(modes.clocks)), rest)
        self._stage_cost = generator.cost + 6 * PASS_COST * modes.active
        self._in_panels = isinstance(generator, SparseMap)  # forming a dense v costs as much as using it

    def frequency(self, piece: Piece) -> float:
        """A bound on the angular frequencies in ψ."""
        mean, strengths = piece.series[0], self._strengths[: piece.series.shape[1]]
        # Varying terms are rounded, so that the costly part of the bound is seldom new.
        grid = self._unit / 4 / np.maximum(strengths, 1e-100)
        base = np.where(piece.series[1:].any(axis=0), np.rint(mean / grid) * grid + 0, mean)
        key = base.tobytes()
        if key not in self._frequencies:
            self._frequencies = dict(list(self._frequencies.items())[-15:])
            self._frequencies[key] = self._modes.frequency(base)
        swing = (np.abs(mean - base) + np.abs(piece.series[1:]).sum(axis=0)) * strengths
        return self._frequencies[key] + float(np.sort(swing)[-4:].sum()) + abs(self._hartree)

    def nodes(self, piece: Piece, factor: int = 1) -> Array:
        """Times from which ψ can be interpolated; with `factor` 2, ρ."""
        phase = factor * self.frequency(piece) * (piece.end - piece.start)
        count = chebyshev.nodes_needed(phase, self._accuracy) + len(piece.series) - 1
        return chebyshev.nodes(count, piece.start, piece.end)

    def cost(self, span: Span) -> float:
        """Nanoseconds for each column, roughly."""
        return 13 * max(1.0, self.frequency(span.pieces[0]) * (span.end - span.start)) * self._stage_cost

    def sample(self, block: Array, phases: Array) -> Array:
        """ψ (watched orbitals, columns), on every rank of the group."""
        return self._ranks.gather(self._modes.overlap(phases).apply(block), self.watched)

    def occupation(self, block: Array, phases: Array, metric: Array) -> Array:
        """ρ_ii on the orbitals with a mean field, for ρ = block · metric · block†."""
        psi = self.sample(block, phases)[self._charged]
        return (product(psi, metric) * psi.conj()).real.sum(axis=1)

    def integrate(
        self, block: Array, span: Span, times: Array, metric: Array | None = None, peak: Array | None = None
    ) -> tuple[Array, Array]:
        """The block at the span's end, and ψ (times, watched orbitals, columns).

        `metric` turns the mean field on. `peak` collects the largest modulus of each amplitude.
        """
        columns = block.shape[1]
        final = np.empty_like(block, order="F")
        psi = np.empty((len(times), self.watched, columns), complex)
        rows = -(-self._modes.active // self._ranks.rows.size)
        parts = -(-columns // max(_CACHED // rows, 32)) if self._in_panels and metric is None else 1
        width = max(-(-columns // max(parts, 1)), 1)
        width += -width % 4 if metric is None else 0  # fewer sizes of TS to set up
        with logged("SWPAIntegrate"):
            for k in range(0, columns, width):
                used = min(width, columns - k)
                state = np.zeros((len(block), width), complex, "F")
                state[:, :used] = block[:, k : k + used]
                done = 0
                for piece in span.pieces:
                    upto = (
                        len(times) if piece is span.pieces[-1] else np.searchsorted(times, piece.end, "right")
                    )
                    highest = None if peak is None else peak[:, k : k + used]
                    state, seen = self._cross(state, span, piece, times[done:upto], metric, highest)
                    psi[done:upto, :, k : k + used], done = seen[:, :, :used], int(upto)
                final[:, k : k + used] = state[:, :used]
        return final, psi

    def _cross(
        self, state: Array, span: Span, piece: Piece, times: Array, metric: Array | None, peak: Array | None
    ) -> tuple[Array, Array]:
        """Many times cost no more steps than interpolation needs, if that proves good enough."""
        if len(times) > 12 and len(times) > 1.5 * len(nodes := self.nodes(piece)):
            final, seen = self._stop_at(state.copy("F"), span, piece, nodes, metric, peak)
            series = chebyshev.fit(seen)
            if self._ranks.rows.bcast(np.abs(series[-2:]).max() < 100 * self._accuracy):
                return final, chebyshev.evaluate(series, times, piece.start, piece.end)
        return self._stop_at(state, span, piece, times, metric, peak)

    def _stop_at(
        self, state: Array, span: Span, piece: Piece, times: Array, metric: Array | None, peak: Array | None
    ) -> tuple[Array, Array]:
        derivative = partial(self._derivative, span, piece, metric)
        seen = np.empty((len(times), self.watched, state.shape[1]), complex)
        now = piece.start
        for k, stop in enumerate([*times.tolist(), piece.end]):
            state, now = self._stepper.advance(state, derivative, now * self._unit, stop * self._unit), stop
            if k < len(times):
                seen[k] = self.sample(state, span.phases + (stop - span.start))
            if peak is not None:
                np.maximum(peak, np.abs(state[:, : peak.shape[1]]), out=peak)
        return state.copy("F"), seen

    def _derivative(
        self, span: Span, piece: Piece, metric: Array | None, scaled: float, block: Array
    ) -> Array:
        time = scaled / self._unit
        phases, coefficients = span.phases + (time - span.start), piece.at(time)
        if len(self._charged):
            potential = np.zeros(len(self._charged))
            if metric is not None and self.reference is not None:
                potential = self._hartree * (self.occupation(block, phases, metric) - self.reference)
            coefficients = np.concatenate([coefficients, potential])
        return self._modes.generator(phases, coefficients).apply(block)
