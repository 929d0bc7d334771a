"""Measures by how much the modes of a wire misplace the levels that are bound to it.

An error δg in the wire's surface Green function moves a level by δE = x† δg x, where x is what the contact
makes of the level's amplitudes on the device. The real part turns the level's phase and the imaginary part
drains it, so both act as |δE| × time. No knowledge of the device is needed to bound x. The level is
normalised, its part in the wire has the norm x† N x with N = −dg/dE, and its part on the device has at least
the norm |x|²/c², if c is the norm of the contact. So

    |δE| ≤ ‖ R δg R ‖,    R = (N + 1/c²)^(−1/2),

for any level, whether it is there from the start or is made later by a gate, a bias or a periodic drive. The
largest value in the wire's gaps is its `LevelShift`. Within the bands a level leaves before its phase goes
wrong, and what counts is δg over the level's own width: `band_error`.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...leads.fermi import Fermi
from ...leads.wires import Chain, Wire
from ...numerics.arrays import Array
from .layout import TrainLayout
from .tables import WireTables, tabulated_green

_BOUND = 30.0  # a level counts as bound if it turns this many radians against the nearest band in the run
# Nor are levels looked at that are closer to a band than this, in the wire's hoppings. Beside a wire without
# a closed form the modes cannot be improved there, since rounding hides the last 1e-10 of each band.
_CLOSEST, _CLOSEST_TO_CHAIN = 3e-4, 1e-6
_HEIGHT = 1e-4  # above the real axis, over the least distance from a band: so low that −Im g/height is N
_RATIO = 1.7  # between the distances from an edge at which δg is taken; it varies as a power of them
_IN_A_TURN = 24  # energies in each 2π/τ, over which the remap lets δg oscillate
_TURNS = 1.5  # of 2π/τ beyond the outermost bands; δg repeats with that, and is smaller each time
_THERMAL = np.linspace(-8, 8, 33)  # energies from mu, in kT, at which both trains carry weight


class LevelShift(NamedTuple):
    """Bounds on |δE| of any bound level, and on its imaginary part alone."""

    total: float = 0.0
    imaginary: float = 0.0

    @classmethod
    def from_errors(cls, errors: Array) -> "LevelShift":
        """Return the bounds that follow from `GapEnergies.errors`."""
        parts = errors, (errors - _adjoint(errors)) / 2
        return cls(*(float(np.linalg.norm(part, 2, axis=(1, 2)).max()) for part in parts))

    @classmethod
    def worst(cls, shifts: Iterable["LevelShift"]) -> "LevelShift":
        """Return the largest of each bound, over several wires."""
        return cls(*np.max([cls(), *shifts], axis=0).tolist())

    def relative_to(self, limit: "LevelShift") -> float:
        """Return the larger of the two bounds, each in units of its `limit`."""
        return max(self.total / limit.total, self.imaginary / limit.imaginary)


class GapEnergies:
    """The energies at which a wire can bind a level for the `duration` of a run, with its true g there.

    They are `z`, no nearer to a band than `closest`. `amplitudes` holds R for each, (z, orbitals, orbitals).
    `contact_norm` is c, for the coupling between the region and all wires. The modes count energies from
    `centre`, and are remapped once a `period`.
    """

    def __init__(
        self, wire: Wire, contact_norm: float, duration: float, centre: float, period: float
    ) -> None:
        self.wire, self.duration = wire, duration
        self._centre, self._period = centre, period
        resolved = wire.scale * (_CLOSEST_TO_CHAIN if isinstance(wire, Chain) else _CLOSEST)
        self.closest = max(resolved, _BOUND / duration)
        height = _HEIGHT * self.closest
        self.z = self._real_energies() + 1j * height
        self._green = wire.green(self.z)
        norms, vectors = np.linalg.eigh(1j * (self._green - _adjoint(self._green)) / (2 * height))
        self.amplitudes = vectors / np.sqrt(np.maximum(norms, 0) + 1 / contact_norm**2)[:, None, :]

    def _real_energies(self) -> Array:
        """Return energies without open channels: at first in a geometric series from each edge, then even."""
        step = 2 * np.pi / self._period / _IN_A_TURN
        even = max(step, self.closest) + step * np.arange(_TURNS * _IN_A_TURN)
        distances = np.r_[_geometric_series(self.closest, step), even]
        ends, found = np.r_[-np.inf, self.wire.thresholds, np.inf], []
        for low, high, channels in zip(ends, ends[1:], self.wire.bands.channels):
            if not channels:
                inside = distances[distances <= (high - low) / 2]
                found += [low + inside, high - inside]
        energies = np.concatenate(found)
        return energies[np.isfinite(energies)]

    def errors(self, tables: WireTables) -> Array:
        """Return R† δg R at each energy, for the modes with these tables."""
        difference = tabulated_green(tables, self._period, self.z - self._centre) - self._green
        return _adjoint(self.amplitudes) @ difference @ self.amplitudes


def band_error(chain: Chain, fermi: Fermi, tables: WireTables, layout: TrainLayout) -> float:
    """Return the largest |δg/Im g| in the band of a chain.

    That is the error of a narrow level's energy or width, over its width. It is taken across the band, and
    more densely towards the edges and mu.
    """
    low, high = chain.thresholds
    closest = min(max(_BOUND / layout.horizon, _CLOSEST * chain.scale), chain.scale)
    distances = _geometric_series(closest, 2 * chain.scale)
    near_singular = np.add.outer([low, fermi.mu, high], np.r_[-distances, distances]).ravel()
    across = np.linspace(low, high, 2 * _IN_A_TURN)
    energies = np.unique(np.r_[across, fermi.mu + fermi.kT * _THERMAL, near_singular])
    z = energies[(energies >= low + closest) & (energies <= high - closest)] + 1j * closest / _BOUND
    green = chain.green(z)
    difference = tabulated_green(tables, layout.period, z - layout.centre) - green
    return float(np.abs(difference / green.imag).max())


def _geometric_series(first: float, limit: float) -> Array:
    """Return the distances from `first` on that stay below `limit`, each `_RATIO` times the one before."""
    return first * _RATIO ** np.arange(math.ceil(math.log(limit / first, _RATIO)))


def _adjoint(matrices: Array) -> Array:
    """Return the adjoint of each matrix in a stack."""
    return matrices.conj().swapaxes(1, 2)
