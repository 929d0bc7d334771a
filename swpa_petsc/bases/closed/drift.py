"""Measures by how much the modes of a wire misplace the levels that are bound to it.

An error δg in the wire's surface Green function moves a level by δE = x† δg x, where x is what the
contact makes of the level's amplitudes on the device. The real part turns the level's phase and the
imaginary part drains it, so both act as |δE| × time. No knowledge of the device is needed to bound x.
The level is normalised, its part in the wire has the norm x† N x with N = −dg/dE, and its part on the
device has at least the norm |x|²/c², if c is the norm of the contact. So

    |δE| ≤ ‖ R δg R ‖,    R = (N + 1/c²)^(−1/2),

for any level, whether it is there from the start or is made later by a gate, a bias or a periodic drive.
The largest value in the wire's gaps is its *drift*. Within the bands a level leaves before its phase
goes wrong, and what counts is δg over the level's own width: `band_error`.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...leads.fermi import Fermi
from ...leads.wires import Chain, Wire
from ...numerics import chebyshev
from ...numerics.arrays import Array

Tables = Mapping[str, Array]  # those of `tables.py`

_BOUND = 30.0  # a level counts as bound if it turns this many radians against the nearest band in the run
# Nor are levels looked at that are closer to a band than this, in the wire's hoppings. Beside a wire without
# a closed form the modes cannot be improved there, since rounding hides the last 1e-10 of each band.
_CLOSEST, _CLOSEST_TO_CHAIN = 3e-4, 1e-6
_HEIGHT = 1e-4  # above the real axis, over the least distance from a band: so low that −Im g/height is N
_RATIO = 1.7  # between the distances from an edge at which δg is taken; it varies as a power of them
_IN_A_TURN = 24  # energies in each 2π/τ, over which the remap lets δg oscillate
_THERMAL = 8  # kT on each side of mu, within which both trains carry weight
_TURNS = 1.5  # beyond the outermost bands; δg repeats with 2π/τ, and is smaller each time


class Drift(NamedTuple):
    """Bounds on |δE|, and on its imaginary part alone."""

    total: float
    leak: float

    @classmethod
    def of(cls, errors: Array) -> "Drift":
        """From `Gaps.errors`."""
        parts = errors, (errors - _adjoint(errors)) / 2
        return cls(*(float(np.linalg.norm(part, 2, axis=(1, 2)).max()) for part in parts))

    def over(self, limit: "Drift") -> float:
        """The factor by which it exceeds the `limit`."""
        return max(self.total / limit.total, self.leak / limit.leak)


class Gaps:
    """The energies at which a wire can bind a level for the `duration` of a run, with its true g there.

    They are `z`, no nearer to a band than `closest`, and `reach` holds R for each.
    `contact` is the norm of the coupling between the region and all wires. The modes count energies
    from `centre`, and are remapped once a `period`.
    """

    def __init__(self, wire: Wire, contact: float, duration: float, centre: float, period: float) -> None:
        self.wire, self.duration, self._centre, self._period = wire, duration, centre, period
        closest = wire.scale * (_CLOSEST_TO_CHAIN if isinstance(wire, Chain) else _CLOSEST)
        self.closest = closest = max(closest, _BOUND / duration)
        height = _HEIGHT * closest
        self.z = _gap_energies(wire, closest, 2 * np.pi / period) + 1j * height
        self._green = wire.green(self.z)
        norms, vectors = np.linalg.eigh(1j * (self._green - _adjoint(self._green)) / (2 * height))
        self.reach = vectors / np.sqrt(np.maximum(norms, 0) + 1 / contact**2)[:, None, :]

    def errors(self, tables: Tables) -> Array:
        """R δg R at each energy, for the modes with these tables."""
        wrong = model_green(tables, self._period, self.z - self._centre) - self._green
        return _adjoint(self.reach) @ wrong @ self.reach


def band_error(
    chain: Chain, fermi: Fermi, tables: Tables, horizon: float, centre: float, period: float
) -> float:
    """The largest |δg/Im g| in the band of a chain: the error of a narrow level's energy over its width."""
    low, high = chain.thresholds
    closest = min(max(_BOUND / horizon, _CLOSEST * chain.scale), chain.scale)
    near = closest * _RATIO ** np.arange(math.ceil(math.log(2 * chain.scale / closest, _RATIO)))
    thermal = fermi.mu + fermi.kT * np.linspace(-_THERMAL, _THERMAL, 4 * _THERMAL + 1)
    around = np.add.outer([low, fermi.mu, high], np.r_[-near, near]).ravel()
    energies = np.unique(np.r_[np.linspace(low, high, 2 * _IN_A_TURN), thermal, around])
    z = energies[(energies >= low + closest) & (energies <= high - closest)] + 1j * closest / _BOUND
    green = chain.green(z)
    return float(np.abs((model_green(tables, period, z - centre) - green) / green.imag).max())


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(1, 2)


def _gap_energies(wire: Wire, closest: float, turn: float) -> Array:
    """Energies without open channels, from `closest` to each threshold outwards."""
    step, edges = turn / _IN_A_TURN, wire.thresholds
    near = closest * _RATIO ** np.arange(math.ceil(math.log(max(step / closest, 1), _RATIO)))
    distances = np.r_[near, max(step, closest) + step * np.arange(_TURNS * _IN_A_TURN)]
    ends, found = np.r_[-np.inf, edges, np.inf], []
    for low, high, channels in zip(ends, ends[1:], wire.bands.channels):
        inside = distances[distances <= (high - low) / 2]
        found += [] if channels else [low + inside, high - inside]
    energies = np.concatenate(found)
    return energies[np.isfinite(energies)]


def model_green(tables: Tables, period: float, z: Array) -> Array:
    """The modes' answer on the surface to a source exp(−izt) there, averaged over a period.

    With c(t) the contact and B the remap, the answer at t + nτ to a kick at t′ is −i c(t) Bⁿ c(t′)†.
    The term n = 0 needs t > t′, and the others are a geometric series.
    """
    from scipy.linalg import solve_triangular

    count = len(tables["contact"]) + chebyshev.nodes_needed(
        np.abs(z).max() * period, float(np.finfo(float).eps)
    )
    times, weights = chebyshev.nodes(count, 0, period), chebyshev.weights(count, 0, period)
    contact, waves = chebyshev.evaluate(tables["contact"], times, 0, period), np.exp(1j * np.outer(z, times))
    series = chebyshev.integral(chebyshev.fit(np.eye(count)), 0, period)
    # Of ∫dt ∫dt′ over t′ > t. The series below starts at n = 0, and counts these times too.
    later = weights[:, None] * (weights - chebyshev.evaluate(series, times, 0, period))
    kernel = np.tensordot(contact, contact.conj(), (2, 2)).swapaxes(1, 2) * later[:, :, None, None]
    green = -np.einsum("zt,ztab->zab", 1 / waves, np.tensordot(waves, kernel, 1))

    out_of, into = (
        np.tensordot(weights * waves, contact, 1),
        np.tensordot(weights / waves, _adjoint(contact), 1),
    )
    # B is lower triangular, since amplitudes only move down a train.
    matrix, diagonal, active = (
        np.asfortranarray(-tables["remap"]),
        tables["remap"].diagonal(),
        tables["active"],
    )
    back = active.conj().T
    for k, zeta in enumerate(np.exp(-1j * z * period)):
        np.fill_diagonal(matrix, zeta - diagonal)
        summed = solve_triangular(matrix, active @ into[k], lower=True, check_finite=False)
        green[k] += zeta * out_of[k] @ (back @ summed)
    return -1j * green / period
