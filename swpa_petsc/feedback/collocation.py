"""The classical equations over one long step, as polynomials that satisfy them at Radau's nodes.

The rule is implicit, so a circuit may be far faster than the step.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..numerics import chebyshev
from ..numerics.arrays import Array
from .classical import Classical

NODES = 32
_NEWTON_STEPS = 12
_NUDGE = 1e-7  # of a variable or a reading, relative to its scale, in a difference quotient


class Rule(NamedTuple):
    """On [0, 1]. Each matrix acts on values at the `nodes`, of which the last is 1."""

    nodes: Array
    series: Array  # → their Chebyshev series
    integral_series: Array  # → that of their integral from 0
    integral: Array  # → that integral at the nodes


@cache
def radau() -> Rule:
    from scipy.special import roots_jacobi

    points = np.r_[roots_jacobi(NODES - 1, 1, 0)[0], 1.0]
    series = np.linalg.inv(chebvander(points, NODES - 1))
    integral_series = chebyshev.integral(series, 0, 1)
    return Rule((points + 1) / 2, series, integral_series, chebvander(points, NODES) @ integral_series)


class Solution(NamedTuple):
    """At the nodes, along the first axis."""

    vectors: Array  # z
    settings: Array
    slopes: Array  # dz/dt
    readings: Array  # of the probe


class Collocation:
    """Solves z = z₀ + ∫ slope(t, z, m) dt and s = settings(t, z, m), where m = base + response · s.

    `response` is (nodes, readings, nodes, settings). `scales` are those of the readings.
    """

    def __init__(
        self, classical: Classical, start: float, end: float, vector: Array, response: Array, scales: Array
    ) -> None:
        self._classical, self._vector, self._response, self._scales = classical, vector, response, scales
        # A function that jumps just at the end is seen from within.
        self._times = np.minimum(start + (end - start) * radau().nodes, end * (1 - 1e-14)).tolist()
        self._integral = (end - start) * radau().integral
        self._factors: tuple[Array, Array] | None = None

    def responding(self, settings: Array) -> Array:
        return np.tensordot(self._response, settings, 2)

    def _values(self, vectors: Array, readings: Array) -> Array:
        """The slopes and then the settings, (nodes, both)."""
        answers = map(self._classical.respond, self._times, vectors, readings)
        return np.array([np.concatenate([slope, settings]) for settings, slope in answers])

    def solve(self, base: Array, vectors: Array, settings: Array, accuracy: float) -> Solution | None:
        """By Newton's method from a guess. None if that fails."""
        from scipy.linalg import lu_solve

        count, before = vectors.shape[1], np.inf
        unknowns, sizes = np.hstack([vectors, settings]), self._classical.sizes(self._vector)
        for _ in range(_NEWTON_STEPS):
            vectors, settings = unknowns[:, :count], unknowns[:, count:]
            readings = base + self.responding(settings)
            values = self._values(vectors, readings)
            self._factors = self._factors or self._factorised(vectors, readings, values)
            residual = (
                np.hstack([self._vector + self._integral @ values[:, :count], values[:, count:]]) - unknowns
            )
            step = lu_solve(self._factors, residual.ravel()).reshape(unknowns.shape)
            unknowns, size = unknowns + step, np.abs(step / sizes).max(initial=0)
            if size < accuracy:
                vectors, settings = unknowns[:, :count], unknowns[:, count:]
                slopes = np.linalg.solve(self._integral, vectors - self._vector)
                return Solution(vectors, settings, slopes, base + self.responding(settings))
            if size > 0.1 * before:
                self._factors = None
            before = size
        return None

    def _factorised(self, vectors: Array, readings: Array, values: Array) -> tuple[Array, Array]:
        """Of 1 − ∂(right-hand sides)/∂(z, s)."""
        from scipy.linalg import lu_factor

        count, width = vectors.shape[1], values.shape[1]
        arguments = np.hstack([vectors, readings])
        nudges = _NUDGE * np.maximum(np.r_[np.ones(count), self._scales], np.abs(arguments).max(axis=0))
        local = np.zeros((NODES, width, len(nudges)))
        for k, nudge in enumerate(nudges):
            nudged = arguments + nudge * (np.arange(len(nudges)) == k)
            local[:, :, k] = (self._values(nudged[:, :count], nudged[:, count:]) - values) / nudge
        slopes = np.zeros((NODES, width, NODES, width))
        slopes[np.arange(NODES), :, np.arange(NODES), :count] = local[:, :, :count]
        slopes[..., count:] = np.einsum("iar,irjs->iajs", local[:, :, count:], self._response, optimize=True)
        slopes[:, :count] = np.tensordot(self._integral, slopes[:, :count], 1)
        factors: tuple[Array, Array] = lu_factor(np.eye(NODES * width) - slopes.reshape(NODES * width, -1))
        return factors
