"""The states of a wire within a tiny distance of a singular energy, as a few levels.

On the real axis rounding swamps the surface density of states ρ_s near an end state, a flat band or a band
edge of high order, although much of its weight may lie there. Half a circle around the place stays clear of
it. With nodes ζ_k on that arc, and g the surface Green function, any analytic F has

    ∫ F(E) ρ_s(E) dE = Σ_k F(ζ_k) A_k + F(ζ_k*) A_k†,    A_k = g(ζ_k) dζ_k / 2πi.

The levels span the projection P of the surface orbitals on that range of energies, and have its first moment.
"""

from collections.abc import Iterable

import numpy as np

from ..numerics import panels as quadrature
from ..numerics.arrays import Array
from .wires import Wire

_ORDER = 16  # nodes in a panel of the arc
_RELATIVE, _ABSOLUTE = 1e-6, 1e-12  # the last Legendre terms of a resolved panel; its integral is far better
_NOISES = 100  # a safety factor on what the wire's noise does to those terms
_NEAR = 8  # radii within which 1/(z − ζ) is too sharp for the rule on the arc


class SingularRange:
    """The levels that stand for a wire's states from `start` to `end`, which is `centre` ± `radius`.

    `weight` is ∫ρ_s dE over the range, and directions with less than the weight `least` get no level.
    `levels` are the energies, `states` (size, levels) is ⟨surface|level⟩, and |level⟩ = P |surface⟩ `duals`.
    `blur` · t² estimates the error that the levels make in a time t, by standing for a range of energies.
    """

    def __init__(self, wire: Wire, start: float, end: float, least: float) -> None:
        self.wire = wire
        self.start, self.end = start, end
        self.centre = (start + end) / 2
        self.radius = (end - start) / 2
        try:
            panels, values = quadrature.refine(self._on_arc, np.array([[0, np.pi]]), _ORDER, self._resolved)
        except quadrature.TooRough:
            raise wire.failure(self.centre, "rounding swamps its Green function") from None
        angles, weights = quadrature.gauss(panels, _ORDER)
        self._offsets = self.radius * np.exp(1j * angles)  # ζ_k − centre
        self._steps = weights * self._offsets / (2 * np.pi)  # dζ_k / 2πi
        self._terms = (weights[:, None] * values).reshape(-1, wire.size, wire.size)  # A_k

        halves = np.tensordot(self._offsets ** np.arange(3)[:, None], self._terms, 1)
        self.weight, first, second = halves + halves.conj().swapaxes(1, 2)  # the moments about the centre
        shares, vectors = np.linalg.eigh(self.weight)
        frame = vectors[:, shares > least] / np.sqrt(shares[shares > least])
        shifts, rotation = np.linalg.eigh(frame.conj().T @ first @ frame)
        self.levels = self.centre + np.clip(shifts, -self.radius, self.radius)
        self.duals = frame @ rotation
        self.states = self.weight @ self.duals
        missed = second - (self.states * shifts**2) @ self.states.conj().T
        self.blur = float(np.abs(missed).max()) if len(shifts) else 0.0

    def _on_arc(self, angles: Array) -> Array:
        """Return g(ζ) dζ / 2πi for a unit of angle."""
        offsets = self.radius * np.exp(1j * angles)
        return self.wire.green(self.centre + offsets) * offsets[:, None, None] / (2 * np.pi)

    def _resolved(self, panels: Array, tail: Array, peak: Array) -> Array:
        """Return which panels of the arc need no halving; see `quadrature.refine`."""
        widths = np.diff(panels)[:, 0]
        noise = _NOISES * self.wire.noise / (self.radius * widths)
        return tail.max(axis=1) <= peak.max(axis=1) * (_RELATIVE + noise) + _ABSOLUTE / widths

    def green(self, z: Array) -> Array:
        """Return the range's part of g, (z, size, size), above the real axis or on it outside the range.

        Times `duals` it is ⟨surface| (z − H)⁻¹ |level⟩, which nearby is not states/(z − levels).
        """
        upper = 1 / ((z - self.centre)[:, None] - self._offsets)
        lower = 1 / ((z - self.centre)[:, None] - self._offsets.conj())
        adjoints = self._terms.conj().swapaxes(1, 2)
        found = np.tensordot(upper, self._terms, 1) + np.tensordot(lower, adjoints, 1)
        near = np.abs(z - self.centre) < _NEAR * self.radius
        if near.any():
            # The rule is good for g(ζ) − g(z). Correct what it makes of the constant g(z), on either arc.
            exact = np.log((z[near] - self.end) / (z[near] - self.start)) / (2j * np.pi)
            missed_above = (exact - upper[near] @ self._steps)[:, None, None]
            missed_below = (exact + lower[near] @ self._steps.conj())[:, None, None]
            green = self.wire.green(z[near])
            found[near] += green * missed_above - green.conj().swapaxes(1, 2) * missed_below
        return found


def merged(ranges: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    """Return rising ranges (start, end) that cover each given (centre, radius), with room between them."""
    joined: list[tuple[float, float]] = []
    last_radius = 0.0  # the largest within the last of the joined ranges
    for centre, radius in sorted(ranges, key=lambda pair: pair[0] - pair[1]):
        start, end = centre - radius, centre + radius
        if joined and start - joined[-1][1] < min(radius, last_radius):
            start, last_end = joined.pop()
            end, radius = max(end, last_end), max(radius, last_radius)
        joined.append((start, end))
        last_radius = radius
    return joined
