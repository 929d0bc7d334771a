"""The classical equations over one stretch of time, as polynomials that satisfy them at Radau's nodes.

The rule is implicit, so a circuit may be far faster than the stretch.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..engine.schedule import Piece
from ..numerics import chebyshev
from ..numerics.arrays import Array
from .classical import Classical

NODES = 32
_FINE = 96  # nodes through which the coefficients are fitted, since a contact's phase may wind many times
_WINDING = 64.0  # radians of a fed-back phase that those resolve, beside the ones of a given bias
_NEWTON_STEPS = 12
_NUDGE = 1e-7  # of a variable or a reading, relative to its scale, in a difference quotient


class Rule(NamedTuple):
    """On [0, 1]. Each matrix acts on values at the `nodes`, of which the last is 1."""

    nodes: Array
    series: Array  # → their Chebyshev series
    change_series: Array  # → the same for a polynomial of one more degree that starts from 0
    integral: Array  # → their integral from 0, at the nodes
    fine: Array  # and from a series to its values at many Chebyshev nodes


@cache
def radau() -> Rule:
    from scipy.special import roots_jacobi

    points = np.r_[roots_jacobi(NODES - 1, 1, 0)[0], 1.0]
    series = np.linalg.inv(chebvander(points, NODES - 1))
    integral_series = chebyshev.integral(series, 0, 1)
    integral, fine = (
        chebvander(points, NODES) @ integral_series,
        chebvander(chebyshev.nodes(_FINE, -1, 1), NODES),
    )
    return Rule((points + 1) / 2, series, integral_series @ np.linalg.inv(integral), integral, fine)


class Stretch(NamedTuple):
    """The classical side from `piece.start` to `piece.end`, as Chebyshev series."""

    piece: Piece  # all coefficients
    vectors: Array
    settings: Array


def sampled(stretches: Sequence[Stretch], times: Array) -> tuple[Array, ...]:
    """The coefficients, z and the settings."""
    parts = np.split(times, np.searchsorted(times, [part.piece.end for part in stretches[:-1]], "right"))
    columns = [
        [chebyshev.evaluate(series, inside, *piece[:2]) for series in (piece.series, vectors, settings)]
        for (piece, vectors, settings), inside in zip(stretches, parts)
    ]
    return tuple(map(np.concatenate, zip(*columns)))


def extrapolated(points: list[Array], corrections: list[Array], scales: Array) -> Array:
    """Anderson's mixture of the corrected points: that whose corrections cancel best."""
    corrected = np.add(points, corrections)
    if len(points) == 1:
        return np.asarray(corrected[0])
    errors = (np.array(corrections) / scales).reshape(len(points), -1)
    mixture = np.linalg.lstsq((errors[-1] - errors[:-1]).T, errors[-1], rcond=1e-9)[0]
    return np.asarray(corrected[-1] - np.tensordot(mixture, corrected[-1] - corrected[:-1], 1))


class Collocation:
    """z = z₀ + ∫ slope(t, z, m) dt and s = settings(t, z, m), for the *unknowns* (nodes, z and then s).

    `known` has the coefficients that are not fed back. `response` is ∂m/∂s, as (nodes, readings, nodes,
    settings). Only rank 0 may call `step` and `solve`.
    """

    def __init__(
        self, classical: Classical, known: Piece, start: float, end: float, vector: Array, response: Array
    ) -> None:
        self._classical, self._vector, self.response = classical, vector, response
        self._start, self._end, self._count = start, end, len(vector)
        self._known = known.at(chebyshev.nodes(_FINE, start, end))
        # A function that jumps just at the end is seen from within.
        self.times = np.minimum(start + (end - start) * radau().nodes, end * (1 - 1e-14))
        self._integral = (end - start) * radau().integral
        self.sizes = classical.sizes(vector)
        self._units = classical.sizes(0 * vector)  # in which the Jacobian is taken, so that LU pivots well
        self.factors: tuple[Array, Array] | None = None  # of the Jacobian; old ones serve for long

    def readings(self, base: Array, unknowns: Array) -> Array:
        """m = base + response · s."""
        return base + np.tensordot(self.response, unknowns[:, self._count :], 2)

    def step(self, unknowns: Array, readings: Array) -> Array:
        """Newton's."""
        from scipy.linalg import lu_solve

        if not unknowns.size:
            return unknowns
        count = self._count
        values = self._classical.respond_at(self.times, unknowns[:, :count], readings)
        self.factors = self.factors or self._factorised(unknowns[:, :count], readings, values)
        residual = (
            np.hstack([self._vector + self._integral @ values[:, :count], values[:, count:]]) - unknowns
        )
        scaled = lu_solve(self.factors, (residual / self._units).ravel(), check_finite=False)
        return np.asarray(scaled.reshape(unknowns.shape) * self._units)

    def solve(self, base: Array, unknowns: Array, accuracy: float) -> Array | None:
        """With linear `readings`, from a guess. None if that fails."""
        before = np.inf
        for _ in range(_NEWTON_STEPS):
            step = self.step(unknowns, self.readings(base, unknowns))
            unknowns, size = unknowns + step, np.abs(step / self.sizes).max(initial=0)
            if size < accuracy:
                return unknowns
            if size > 0.1 * before:
                self.factors = None
            before = size
        return None

    def _factorised(self, vectors: Array, readings: Array, values: Array) -> tuple[Array, Array]:
        """Of 1 − ∂(right-hand sides)/∂(z, s)."""
        from scipy.linalg import lu_factor

        classical, count, width = self._classical, self._count, values.shape[1]
        arguments = np.hstack([vectors, readings])
        nudges = _NUDGE * np.maximum(
            np.r_[np.ones(count), classical.probe.scales], np.abs(arguments).max(axis=0)
        )
        local = np.zeros((NODES, width, len(nudges)))
        for k, nudge in enumerate(nudges):
            nudged = arguments + nudge * (np.arange(len(nudges)) == k)
            local[:, :, k] = (classical.respond_at(self.times, *np.hsplit(nudged, [count])) - values) / nudge
        slopes = np.zeros((NODES, width, NODES, width))
        slopes[np.arange(NODES), :, np.arange(NODES), :count] = local[:, :, :count]
        slopes[..., count:] = np.einsum("iar,irjs->iajs", local[:, :, count:], self.response, optimize=True)
        slopes[:, :count] = np.tensordot(self._integral, slopes[:, :count], 1)
        slopes *= self._units / self._units[:, None, None]
        factors: tuple[Array, Array] = lu_factor(np.eye(NODES * width) - slopes.reshape(NODES * width, -1))
        return factors

    def tails(self, unknowns: Array) -> Array:
        """What the polynomial of each unknown misses, relative to its size."""
        classical, tails = self._classical, np.abs(radau().series[-4:] @ unknowns).max(axis=0) / self.sizes
        if classical.wiring.contacts.any():
            turning = np.abs(unknowns[:, self._count :][:, : len(classical.phases)]).max(axis=0)
            classical.turned(tails)[turning * (self._end - self._start) > _WINDING] = np.inf
        return np.asarray(tails)

    def stretch(self, unknowns: Array, resolution: Array) -> Stretch:
        """Changes of a coefficient below its `resolution` are dropped."""
        classical, rule, (vectors, settings) = self._classical, radau(), np.hsplit(unknowns, [self._count])
        change = vectors - self._vector
        # The phases follow the biases exactly, so that the electrons' answer depends on the settings alone.
        classical.turned(change)[...] = self._integral @ settings[:, : len(classical.phases)]
        vectors, settings = rule.change_series @ change, rule.series @ settings
        vectors[0] += self._vector
        fine = rule.fine @ vectors, rule.fine[:, :-1] @ settings
        series = chebyshev.fit(classical.coefficients(self._known, *fine))
        degree = np.flatnonzero((np.abs(series) > resolution / 10).any(axis=1)).max(initial=0)
        return Stretch(Piece(self._start, self._end, series[: degree + 1]), vectors, settings)
