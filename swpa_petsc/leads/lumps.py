"""The states of a wire within a tiny distance of a singular energy, as a few levels.

On the real axis rounding swamps ρ_s near an end state, a flat band or a band edge of high order,
although much of its weight may lie there. Half a circle around the place stays clear of it:

    ∫ F(E) ρ_s(E) dE = Σ_k F(ζ_k) A_k + F(ζ_k*) A_k†,    A_k = g(ζ_k) dζ_k / 2πi.

The levels span the projection of the surface orbitals on that range of energies.
"""

from collections.abc import Iterable

import numpy as np

from ..numerics import panels as quadrature
from ..numerics.arrays import Array
from .wires import Wire

_ORDER = 16


class Lump:
    """`states` (size, levels) are ⟨surface|level⟩, and `weight` is ∫ρ_s dE from `start` to `end`.

    Directions with less than the weight `least` get no level. `blur` · t² estimates the error that
    the levels make in a time t, by standing for a range of energies.
    """

    def __init__(self, wire: Wire, start: float, end: float, least: float) -> None:
        self.wire, self.start, self.end = wire, start, end
        self.centre, self.radius = (start + end) / 2, (end - start) / 2
        try:
            panels, values = quadrature.refine(self._on_arc, np.array([[0, np.pi]]), _ORDER, self._resolved)
        except quadrature.TooRough:
            raise wire.failure(self.centre, "rounding swamps its Green function") from None
        angles, weights = quadrature.gauss(panels, _ORDER)
        self._offsets = self.radius * np.exp(1j * angles)
        self._steps = weights * self._offsets / (2 * np.pi)
        self._terms = (weights[:, None] * values).reshape(-1, wire.size, wire.size)

        halves = np.tensordot(self._offsets ** np.arange(3)[:, None], self._terms, 1)
        self.weight, first, second = halves + halves.conj().swapaxes(1, 2)
        shares, vectors = np.linalg.eigh(self.weight)
        frame = vectors[:, shares > least] / np.sqrt(shares[shares > least])
        shifts, rotation = np.linalg.eigh(frame.conj().T @ first @ frame)
        self.levels = self.centre + np.clip(shifts, -self.radius, self.radius)
        self.duals = frame @ rotation  # |level⟩ = P |surface⟩ · dual
        self.states = self.weight @ self.duals
        spread = second - (self.states * shifts**2) @ self.states.conj().T
        self.blur = float(np.abs(spread).max()) * bool(len(shifts))

    def _on_arc(self, angles: Array) -> Array:
        offsets = self.radius * np.exp(1j * angles)
        return self.wire.green(self.centre + offsets) * offsets[:, None, None] / (2 * np.pi)

    def _resolved(self, panels: Array, tail: Array, peak: Array) -> Array:
        widths = np.diff(panels)[:, 0]
        noise = 100 * self.wire.noise / (self.radius * widths)
        return tail.max(axis=1) <= peak.max(axis=1) * (1e-6 + noise) + 1e-12 / widths

    def green(self, z: Array) -> Array:
        """The lump's part of g, (z, size, size), above the real axis or on it outside the lump.

        Times `duals` it is ⟨surface| (z − H)⁻¹ |level⟩, which nearby is not states/(z − levels).
        """
        upper, lower = (
            1 / ((z - self.centre)[:, None] - arc) for arc in (self._offsets, self._offsets.conj())
        )
        adjoints = self._terms.conj().swapaxes(1, 2)
        found = np.tensordot(upper, self._terms, 1) + np.tensordot(lower, adjoints, 1)
        near = np.abs(z - self.centre) < 8 * self.radius
        if near.any():
            # The rule is good for g(ζ) − g(z); mend what it makes of the constant g(z).
            exact = np.log((z[near] - self.end) / (z[near] - self.start)) / (2j * np.pi)
            green = self.wire.green(z[near])
            found[near] += green * (exact - upper[near] @ self._steps)[:, None, None]
            found[near] -= (
                green.conj().swapaxes(1, 2) * (exact + lower[near] @ self._steps.conj())[:, None, None]
            )
        return found


def merged(ranges: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    """(start, end) of the lumps that cover each (centre, radius), with room between them."""
    lumps: list[tuple[float, float, float]] = []
    for centre, radius in sorted(ranges, key=lambda pair: pair[0] - pair[1]):
        start, end = centre - radius, centre + radius
        if lumps and start - lumps[-1][1] < min(radius, lumps[-1][2]):
            start, before, other = lumps.pop()
            end, radius = max(end, before), max(radius, other)
        lumps.append((start, end, radius))
    return [(start, end) for start, end, _ in lumps]
