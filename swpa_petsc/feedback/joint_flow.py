"""Amplitudes and classical variables in one TS vector, under one error control.

    i dX/dt = v(t, c) X,    dz/dt = slope(t, z, ρ),    c = coefficients(t, z, ρ),    ρ = S X W X† S†.

`columns.py` defines X and W, and `classical.py` the vector z. TS's vector is this rank's part of X, column by
column, and on rank 0 then z. Like the engine's Runge–Kutta flow, it stops at the wanted times if they are
few, and interpolates between Chebyshev nodes if they are many.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from .. import costs
from ..engine.span import Span
from ..engine.way import Parts
from ..errors import InputError, RunError
from ..linalg.coupled import CoupledStepper, Stalled
from ..linalg.ranks import agreed, largest, total
from ..linalg.runtime import logged
from ..model.survey import Piece
from ..numerics import chebyshev
from ..numerics.arrays import Array
from .classical import Classical, ClassicalAnswer, may_be_overshoot
from .columns import WeightedColumns
from .solver import Trajectory, Unsolved

_TAIL_TERMS = 3  # the last terms of a series, whose size stands for what it misses; one alone may vanish
_SLACK = 10  # times the planned error of an interpolation, which is then a tenth of tol
_WITHIN = 1e-14  # relative shift of a time at a stop, so that a function that jumps there is seen from within


class _JointSamples(NamedTuple):
    """The solution at one time, or at several along a first axis."""

    psi: Array  # (watched orbitals, columns)
    vectors: Array  # z
    settings: Array


class JointFlow:
    """Integrates the joint vector over one span at a time, on all ranks together."""

    def __init__(self, parts: Parts, classical: Classical) -> None:
        self._parts, self._classical = parts, classical
        self._modes, self._flow = parts.modes, parts.flow
        self._world = parts.problem.world
        self._unit = parts.flow.unit
        self._stepper: CoupledStepper | None = None
        self._columns: WeightedColumns
        self._span: Span

    def solve(self, columns: WeightedColumns, span: Span, times: Array) -> tuple[Array, Array, Trajectory]:
        """Return X at the span's end, ψ (times, watched orbitals, columns), and the classical side."""
        self._columns, self._span = columns, span
        own_part = self._classical.vector() if self._world.rank == 0 else np.empty(0)
        vector = np.concatenate([columns.block.ravel("F"), own_part])
        stepper = self._stepper_for(len(vector))
        stepper.reached, stepper.steps = 0.0, 0
        by_piece = []
        try:
            with logged("SWPAIntegrate"):
                for piece, inside in span.times_by_piece(times):
                    stepper.share = self._flow.step_share(piece)
                    vector, samples = self._cross(vector, piece, inside)
                    by_piece.append(samples)
                final = self._sample(vector, span.pieces[-1], span.end)
        except (InputError, RunError, Stalled) as error:
            raise Unsolved(error, span.start + stepper.reached / self._unit) from None
        finally:
            self._flow.stepper.steps += stepper.steps
        psi, vectors, settings = map(np.concatenate, zip(*by_piece))
        return self._block(vector), psi, Trajectory(vectors, settings, final.vectors, final.settings)

    def _stepper_for(self, length: int) -> CoupledStepper:
        """Return a stepper for this rank's `length`. A new one goes on with the step of the one before."""
        before, problem = self._stepper, self._parts.problem
        if before and not total(self._world, length != before.length):
            return before
        dt = problem.dt and problem.dt * self._unit
        fastest = self._flow.frequency(self._span.pieces[0]) / self._unit
        self._stepper = CoupledStepper(
            self._world, length, self._parts.accuracy, problem.method, dt, fastest, may_be_overshoot
        )
        if before:
            self._stepper.dt = before.dt
            before.close()
        return self._stepper

    def _block(self, vector: Array) -> Array:
        """Return X, as a view of the joint vector."""
        return vector[: self._columns.block.size].reshape(self._columns.block.shape, order="F")

    def _classical_part(self, vector: Array) -> Array:
        """Return z, which is empty except on rank 0."""
        return vector[self._columns.block.size :].real

    def _cross(self, vector: Array, piece: Piece, times: Array) -> tuple[Array, _JointSamples]:
        """Return the vector at the piece's end, and samples at `times`, interpolated if that is safe."""
        density_nodes = partial(self._flow.nodes, piece, 2)  # z follows ρ, which is twice as fast as ψ
        if costs.stepping.worth_interpolating(len(times), lambda: len(density_nodes())):
            final, samples = self._stop_at(vector, piece, density_nodes())
            series = _JointSamples(*map(chebyshev.fit, samples))
            scaled = series._replace(settings=series.settings / self._classical.setting_sizes)
            tail = max(np.abs(part[-_TAIL_TERMS:]).max(initial=0) for part in scaled)
            if largest(self._world, tail) < _SLACK * self._flow.interpolation_error:
                values = (chebyshev.evaluate(part, times, piece.start, piece.end) for part in series)
                return final, _JointSamples(*values)
        return self._stop_at(vector, piece, times)

    def _stop_at(self, vector: Array, piece: Piece, times: Array) -> tuple[Array, _JointSamples]:
        """Return the vector at the piece's end, and samples at `times`, on each of which a step ends."""
        assert self._stepper
        samples = _JointSamples(
            np.empty((len(times), self._flow.watched, self._columns.block.shape[1]), complex),
            np.empty((len(times), self._classical.size)),
            np.empty((len(times), self._classical.loop.size)),
        )
        # TS counts from the span's start: at late times, rounding would pass for the error of a step.
        origin, now = self._span.start, piece.start
        for k, stop in enumerate([*times.tolist(), piece.end]):
            shift = min(_WITHIN * max(stop, 1 / self._unit), (stop - now) / 2)
            slope = partial(self._slope, piece, now + shift, stop - shift)
            vector = self._stepper.solve(
                vector, slope, (now - origin) * self._unit, (stop - origin) * self._unit
            )
            now = stop
            if k < len(times):
                samples.psi[k], samples.vectors[k], samples.settings[k] = self._sample(vector, piece, stop)
        return vector.copy(), samples

    def _answer(
        self, vector: Array, piece: Piece, elapsed: float, time: float
    ) -> tuple[Array, ClassicalAnswer]:
        """Return ψ and the classical side, `elapsed` after the span's start. The functions get `time`."""
        span, probe = self._span, self._classical.probe
        psi = self._flow.sample(self._block(vector), span.phases + elapsed)
        rho = self._columns.rho(self._modes.ranks, probe, psi[probe.rows])
        known = piece.series[0]
        if len(piece.series) > 1:
            known = chebyshev.evaluate(
                piece.series, elapsed, piece.start - span.start, piece.end - span.start
            )
        return psi, self._classical.answer(time, self._classical_part(vector), rho, known)

    def _sample(self, vector: Array, piece: Piece, time: float) -> _JointSamples:
        """Return the solution at a time that TS has reached."""
        psi, answer = self._answer(vector, piece, time - self._span.start, time)
        return _JointSamples(psi, agreed(self._world, self._classical_part(vector).copy()), answer.settings)

    def _slope(self, piece: Piece, earliest: float, latest: float, scaled: float, vector: Array) -> Array:
        """Return the derivative at TS's time `scaled`. The functions get times within the two limits."""
        span, elapsed = self._span, scaled / self._unit
        _, answer = self._answer(vector, piece, elapsed, min(max(span.start + elapsed, earliest), latest))
        generator = self._modes.generator(span.phases + elapsed, answer.coefficients)
        slope = generator.apply(self._block(vector)).ravel("F")
        return np.concatenate([slope, answer.slope / self._unit]) if self._world.rank == 0 else slope
