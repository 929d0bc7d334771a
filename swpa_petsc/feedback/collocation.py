"""The classical equations over one step of the Radau rule (`linalg/radau.py`), and their solution.

At the nodes t_i, with a_ij the weights of the integral from the step's start up to t_i,

    z_i = z₀ + Σ_j a_ij slope(t_j, z_j, m_j),    s_i = settings(t_i, z_i, m_i).

`classical.py` defines z, the settings s and the readings m. Here a linear model, m = base + response · s,
stands in for the electrons. The *unknowns* are an array with one row for each node, which holds z and then s.
They are found by the simplified Newton method, which keeps a Jacobian for as long as it serves.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ..linalg.radau import NODES, radau_rule
from ..model.survey import Piece
from ..numerics import chebyshev
from ..numerics.arrays import Array
from .classical import Classical

_FINE_NODES = (
    96  # through which the coefficients of H are fitted, since a contact's phase may wind many times
)
_MOST_WINDING = 64.0  # radians of a fed-back phase that those nodes resolve, beside the ones of a given bias
_TAIL_TERMS = 4  # the last terms of a series, whose size stands for what it misses; one alone may vanish
_DROPPED_SHARE = 0.1  # of the resolution of a coefficient: smaller terms at the end of its series are dropped
_WITHIN = 1e-14  # relative shift of the last node, so that a function that jumps there is seen from within
_NEWTON_STEPS = 16  # at the slowest contraction that is tolerated, they gain eight digits
_SLOW_CONTRACTION = 0.3  # the ratio of two Newton steps above which the Jacobian is taken anew
_BEST_CONTRACTION = 0.01  # a safety factor: no smaller ratio is counted on for the steps that are left out
_NUDGE = 1e-7  # of an argument's scale in a difference quotient; about the root of the rounding error

JacobianLU = tuple[Array, Array]


class ReadingModel(NamedTuple):
    """The readings at the nodes, as a linear function of the settings at the nodes."""

    base: Array  # (nodes, readings)
    response: Array  # ∂m/∂s, as (nodes, readings, nodes, settings)

    def readings(self, settings: Array) -> Array:
        """Return the readings (nodes, readings) for the settings (nodes, settings)."""
        return self.base + np.tensordot(self.response, settings, 2)


class StepSeries(NamedTuple):
    """The classical side over one step, as Chebyshev series from `piece.start` to `piece.end`."""

    piece: Piece  # the coefficients of all terms of H
    vectors: Array  # z
    settings: Array


def sample_steps(steps: Sequence[StepSeries], times: Array) -> tuple[Array, Array]:
    """Return z and the settings at rising times within consecutive steps."""
    joints = np.searchsorted(times, [step.piece.end for step in steps[:-1]], "right")
    vectors, settings = [], []
    for step, inside in zip(steps, np.split(times, joints)):
        vectors.append(chebyshev.evaluate(step.vectors, inside, step.piece.start, step.piece.end))
        settings.append(chebyshev.evaluate(step.settings, inside, step.piece.start, step.piece.end))
    return np.concatenate(vectors), np.concatenate(settings)


@cache
def _fine_polynomials() -> Array:
    """Return the matrix that takes a series of z to its values at the fine nodes."""
    return chebyshev.polynomials(chebyshev.nodes(_FINE_NODES, -1, 1), NODES + 1, -1, 1)


class Collocation:
    """The equations from `start` to `end`. `initial` holds z and then the settings at the start.

    `known` has the coefficients of H without the feedback, and `resolution` the least change of each that
    matters. `times` are the nodes. Only rank 0 may call `solve`.
    """

    def __init__(
        self, classical: Classical, known: Piece, start: float, end: float, initial: Array, resolution: Array
    ) -> None:
        self._classical, self._resolution = classical, resolution
        self.known = known
        self.start, self.end = start, end
        self.times = np.minimum(start + (end - start) * radau_rule().nodes, end * (1 - _WITHIN))
        self.initial_vector, self.initial_settings = self.split(initial)
        self.held = np.tile(initial, (NODES, 1))  # the unknowns if nothing changed
        self.jacobian: JacobianLU | None = None  # may be handed on to a like step
        self._known_values = known.at(chebyshev.nodes(_FINE_NODES, start, end))
        self._integral = (end - start) * radau_rule().integral
        self._scales = classical.error_scales(self.initial_vector)
        self._units = classical.error_scales(np.zeros(classical.size))  # of the Jacobian, for good pivots
        self._contraction = 1.0  # the last ratio of two Newton steps

    def split(self, unknowns: Array) -> tuple[Array, Array]:
        """Return z and the settings, which follow one another along the last axis."""
        return unknowns[..., : self._classical.size], unknowns[..., self._classical.size :]

    def solve(self, model: ReadingModel, unknowns: Array, accuracy: float) -> tuple[Array, float] | None:
        """Improve a guess of the unknowns. Return them with their estimated error, or None if that fails."""
        if not unknowns.size:
            return unknowns, 0.0
        before = 0.0
        for _ in range(_NEWTON_STEPS):
            change = self._newton_step(model, unknowns)
            unknowns = unknowns + change
            size = np.abs(change / self._scales).max()
            if before:
                self._contraction = float(np.clip(size / before, _BEST_CONTRACTION, 1))
            if (error := size * self._contraction) < accuracy:  # about the size of the next step
                return unknowns, error
            if before and self._contraction > _SLOW_CONTRACTION:
                self.jacobian = None
            before = size
        return None

    def _newton_step(self, model: ReadingModel, unknowns: Array) -> Array:
        """Return the change of the unknowns that would solve the equations, were they linear."""
        from scipy.linalg import lu_solve

        vectors, settings = self.split(unknowns)
        readings = model.readings(settings)
        values = self._classical.evaluate_at(self.times, vectors, readings)
        self.jacobian = self.jacobian or self._factorised_jacobian(model, vectors, readings, values)
        slopes, wanted_settings = self.split(values)
        residual = np.hstack([self.initial_vector + self._integral @ slopes, wanted_settings]) - unknowns
        scaled = lu_solve(self.jacobian, (residual / self._units).ravel(), check_finite=False)
        return np.asarray(scaled.reshape(unknowns.shape) * self._units)

    def _factorised_jacobian(
        self, model: ReadingModel, vectors: Array, readings: Array, values: Array
    ) -> JacobianLU:
        """Return the LU factors of 1 − ∂(right-hand sides)/∂(unknowns). `values` are the functions'."""
        from scipy.linalg import lu_factor

        count, width = self._classical.size, values.shape[1]
        by_vector, by_reading = self.split(self._derivatives(vectors, readings, values))
        matrix = np.zeros((NODES, width, NODES, width))
        matrix[np.arange(NODES), :, np.arange(NODES), :count] = by_vector
        matrix[..., count:] = np.einsum("iar,irjs->iajs", by_reading, model.response, optimize=True)
        matrix[:, :count] = np.tensordot(self._integral, matrix[:, :count], 1)
        matrix *= self._units / self._units[:, None, None]
        factors: JacobianLU = lu_factor(np.eye(NODES * width) - matrix.reshape(NODES * width, -1))
        return factors

    def _derivatives(self, vectors: Array, readings: Array, values: Array) -> Array:
        """Return ∂(slope, settings)/∂(z, m) at each node, by differences. All nodes are nudged at once."""
        classical, arguments = self._classical, np.hstack([vectors, readings])
        scales = np.r_[np.ones(classical.size), classical.probe.scales]
        nudges = _NUDGE * np.maximum(scales, np.abs(arguments).max(axis=0))
        derivatives = np.zeros((*values.shape, len(nudges)))
        for k, nudge in enumerate(nudges):
            nudged = arguments.copy()
            nudged[:, k] += nudge
            derivatives[:, :, k] = (classical.evaluate_at(self.times, *self.split(nudged)) - values) / nudge
        return derivatives

    def misfits(self, unknowns: Array) -> tuple[float, float]:
        """Return what the polynomials of z and of the settings miss at most, relative to their scales."""
        tails = np.abs(radau_rule().series[-_TAIL_TERMS:] @ unknowns).max(axis=0) / self._scales
        of_vector, of_settings = (float(part.max(initial=0)) for part in self.split(tails))
        if self._classical.wiring.contacts.any():
            winding = np.abs(self._biases(unknowns)).max(initial=0) * (self.end - self.start)
            if winding > _MOST_WINDING:
                return np.inf, of_settings
        return of_vector, of_settings

    def _biases(self, unknowns: Array) -> Array:
        """Return the fed-back biases (nodes, leads), which come first among the settings."""
        return self.split(unknowns)[1][:, : len(self._classical.phases)]

    def series(self, unknowns: Array) -> StepSeries:
        """Return the polynomials through the unknowns, and the coefficients of H that they give."""
        classical, rule = self._classical, radau_rule()
        vectors, settings = self.split(unknowns)
        change = vectors - self.initial_vector
        # The phases follow the biases exactly, so that the electrons' answer depends on the settings alone.
        classical.turned(change)[...] = self._integral @ self._biases(unknowns)
        vector_series, setting_series = rule.change_series @ change, rule.series @ settings
        vector_series[0] += self.initial_vector

        fine = _fine_polynomials()
        values = classical.coefficients(
            self._known_values, fine @ vector_series, fine[:, :-1] @ setting_series
        )
        series = chebyshev.fit(values)
        matters = (np.abs(series) > _DROPPED_SHARE * self._resolution).any(axis=1)
        degree = np.flatnonzero(matters).max(initial=0)
        return StepSeries(Piece(self.start, self.end, series[: degree + 1]), vector_series, setting_series)
