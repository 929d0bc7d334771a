"""Band structure of a periodic lead."""

import numpy as np

from ..numerics.arrays import Array

_MOMENTA = 1024


def _bloch(cell: Array, hop: Array, momenta: Array) -> tuple[Array, Array]:
    """H(k) for ψ_j ∝ exp(ikj), and dH/dk."""
    forward = hop * np.exp(-1j * momenta)[:, None, None]
    backward = forward.conj().swapaxes(1, 2)
    return cell + forward + backward, 1j * (backward - forward)


def band_energies(cell: Array, hop: Array, momenta: Array) -> Array:
    """Shape (momenta, bands), sorted along the second axis."""
    return np.linalg.eigvalsh(_bloch(cell, hop, momenta)[0])


def _bands(cell: Array, hop: Array, momenta: Array) -> tuple[Array, Array]:
    hamiltonian, slope = _bloch(cell, hop, momenta)
    energies, states = np.linalg.eigh(hamiltonian)
    return energies, (states.conj() * (slope @ states)).sum(axis=1).real


def open_intervals(cell: Array, hop: Array) -> tuple[Array, Array, Array]:
    """Thresholds, the intervals between them with open channels, and the number in each.

    Thresholds are the extrema of the sorted bands, so they include crossings and flat bands.
    """
    scale = np.abs(hop).max()
    spacing = 2 * np.pi / _MOMENTA
    momenta = spacing * (np.arange(_MOMENTA) + 0.382)  # off the points of high symmetry
    energies, velocities = _bands(cell, hop, momenta)
    flat = np.ptp(energies, axis=0) < 1e-11 * scale
    moving = np.abs(velocities) > 1e-12 * scale
    stalled = energies[~moving]

    rising = velocities > 0
    where, band = np.nonzero((rising != np.roll(rising, -1, axis=0)) & (moving | np.roll(moving, -1, axis=0)))
    low, each = momenta[where], np.arange(len(band))
    for halving in range(1, 46):
        middle = low + spacing / 2**halving
        extrema, slopes = (table[each, band] for table in _bands(cell, hop, middle))
        low = np.where((slopes > 0) == rising[where, band], middle, low)

    found = np.sort(np.concatenate([extrema, stalled]))
    groups = np.split(found, np.flatnonzero(np.diff(found) > 1e-10 * scale) + 1)
    thresholds = np.array([np.median(group) for group in groups])
    middles = (thresholds[1:] + thresholds[:-1]) / 2
    crossings = np.zeros(len(middles), int)
    for n in np.flatnonzero(~flat):
        order = np.argsort(np.concatenate([momenta, low[band == n]]), kind="stable")
        above = np.concatenate([energies[:, n], extrema[band == n]])[order, None] > middles
        crossings += (above != np.roll(above, 1, axis=0)).sum(axis=0)
    intervals = np.column_stack([thresholds[:-1], thresholds[1:]])
    return thresholds, intervals[crossings > 0], crossings[crossings > 0] // 2
