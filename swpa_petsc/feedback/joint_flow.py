"""Amplitudes and classical variables in one TS vector, under one error control.

i dX/dt = v(t, c) X,   dz/dt = slope(t, z, ρ),   c = coefficients(t, z, ρ),   ρ = S X W X† S†.
"""

from functools import partial

import numpy as np

from .. import costs
from ..engine.schedule import Piece
from ..engine.span import Span
from ..engine.way import Parts
from ..errors import InputError, RunError
from ..linalg.coupled import CoupledStepper, Stalled, Trouble
from ..linalg.ranks import agreed, largest, on_root, total
from ..linalg.runtime import logged
from ..numerics import chebyshev
from ..numerics.arrays import Array
from .classical import Answer, Classical
from .columns import Columns
from .path import Broken, Path, Samples


class JointFlow:
    """The vector is this rank's part of X, column by column, and on rank 0 then z."""

    def __init__(self, parts: Parts, classical: Classical) -> None:
        self._parts, self._classical = parts, classical
        self._modes, self._flow, self._unit = parts.modes, parts.flow, parts.problem.system.energy_unit
        self._world = parts.problem.world
        self._stepper: CoupledStepper | None = None
        self._length = -1
        self._columns: Columns
        self._span: Span

    def solve(self, columns: Columns, span: Span, times: Array) -> Path:
        self._columns, self._span = columns, span
        classical = self._classical.vector() if self._world.rank == 0 else np.empty(0)
        vector = np.concatenate([columns.block.ravel("F"), classical])
        stepper, parts, done = self._sized(len(vector)), [], 0
        try:
            with logged("SWPAIntegrate"):
                for piece in span.pieces:
                    last = piece is span.pieces[-1]
                    upto = len(times) if last else int(np.searchsorted(times, piece.end, "right"))
                    vector, samples = self._cross(vector, piece, times[done:upto])
                    parts.append(samples)
                    done = upto
                _, classical, settings = self._look(vector, span.pieces[-1], span.end)
        except (InputError, RunError, Stalled, Trouble) as error:
            cause = error.error if isinstance(error, Trouble) else error
            if isinstance(cause, Stalled):
                cause = on_root(self._world, self._classical.stalled)
            raise Broken(cause, span.start + stepper.reached / self._unit) from None
        finally:
            self._flow.stepper.steps += stepper.steps
            stepper.steps = 0
        return Path(self._block(vector), classical, settings, Samples(*map(np.concatenate, zip(*parts))))

    def _sized(self, length: int) -> CoupledStepper:
        if self._stepper is None or total(self._world, length != self._length):
            problem, before = self._parts.problem, self._stepper
            fastest = max(self._flow.frequency(self._span.pieces[0]) / self._unit, 1)
            dt, first = problem.dt and problem.dt * self._unit, before.dt if before else 0.05 / fastest
            if before:
                before.close()
            self._stepper = CoupledStepper(
                self._world, length, self._parts.accuracy, problem.method, dt, first
            )
            self._length = length
        self._stepper.reached = 0.0
        return self._stepper

    def _block(self, vector: Array) -> Array:
        return vector[: self._columns.block.size].reshape(self._columns.block.shape, order="F")

    def _cross(self, vector: Array, piece: Piece, times: Array) -> tuple[Array, Samples]:
        """Many times cost no more steps than interpolation needs, if that proves good enough."""
        assert self._stepper
        self._stepper.share = self._flow.step_share(piece)
        if len(times) > costs.stepping.PSI_NODES and len(times) > 1.5 * len(
            nodes := self._flow.nodes(piece, 2)
        ):
            final, samples = self._stop_at(vector, piece, nodes)
            series = Samples(*map(chebyshev.fit, samples))
            tails = series.psi[-3:], series.vectors[-3:], series.settings[-3:] * self._energies()
            tail = max(np.abs(part).max(initial=0) for part in tails)
            if largest(self._world, tail) < 10 * self._flow.interpolation_error:
                return final, Samples(
                    *(chebyshev.evaluate(part, times, piece.start, piece.end) for part in series)
                )
        return self._stop_at(vector, piece, times)

    def _energies(self) -> Array:
        return self._classical.loop.strengths / self._unit

    def _stop_at(self, vector: Array, piece: Piece, times: Array) -> tuple[Array, Samples]:
        classical, origin, now = self._classical, self._span.start, piece.start
        samples = Samples(
            np.empty((len(times), self._flow.watched, self._columns.block.shape[1]), complex),
            np.empty((len(times), classical.size)),
            np.empty((len(times), classical.loop.size)),
        )
        assert self._stepper
        for k, stop in enumerate([*times.tolist(), piece.end]):
            # A function that jumps just at a stop is seen from within the step.
            nudge = min(1e-14 * max(stop, 1 / self._unit), (stop - now) / 2)
            slope = partial(self._slope, piece, now + nudge, stop - nudge)
            # TS counts from the span's start: at late times, rounding would pass for the error of a step.
            vector = self._stepper.solve(
                vector, slope, (now - origin) * self._unit, (stop - origin) * self._unit
            )
            now = stop
            if k < len(times):
                samples.psi[k], samples.vectors[k], samples.settings[k] = self._look(vector, piece, stop)
        return vector.copy(), samples

    def _answer(self, vector: Array, piece: Piece, elapsed: float, time: float) -> tuple[Array, Answer]:
        """ψ on the watched orbitals, and the classical side, `elapsed` after the span's start."""
        span, probe = self._span, self._classical.probe
        psi = self._flow.sample(self._block(vector), span.phases + elapsed)
        rho = self._columns.rho(self._modes.ranks, probe, psi[probe.rows])
        known = piece.series[0]
        if len(piece.series) > 1:
            known = chebyshev.evaluate(
                piece.series, elapsed, piece.start - span.start, piece.end - span.start
            )
        return psi, self._classical.answer(time, vector[self._columns.block.size :].real, rho, known)

    def _look(self, vector: Array, piece: Piece, time: float) -> tuple[Array, Array, Array]:
        psi, answer = self._answer(vector, piece, time - self._span.start, time)
        classical = vector[self._columns.block.size :].real.copy()
        return psi, agreed(self._world, classical), answer.settings

    def _slope(self, piece: Piece, earliest: float, latest: float, scaled: float, vector: Array) -> Array:
        span, elapsed = self._span, scaled / self._unit
        _, answer = self._answer(vector, piece, elapsed, min(max(span.start + elapsed, earliest), latest))
        generator = self._modes.generator(span.phases + elapsed, answer.coefficients)
        slope = generator.apply(self._block(vector)).ravel("F")
        return np.concatenate([slope, answer.slope / self._unit]) if len(vector) > len(slope) else slope
