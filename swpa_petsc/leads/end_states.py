"""Finds the poles of a surface Green function: states bound to the end of the cut wire."""

import numpy as np

from ..numerics.arrays import Array
from .wires import Wire


def remaining_poles(wire: Wire, poles: Array, residues: Array) -> tuple[Array, Array]:
    """Rough levels and states (size, levels) of what Σ residues/(z − poles) leaves of g.

    Rayleigh–Ritz in the vectors (z − H)⁻¹|surface⟩ of that remainder, whose overlaps are divided
    differences of it. This finds states in gaps and inside the continuum alike.
    """
    low, high = wire.band_range
    width, centre = max(high - low, wire.scale), (low + high) / 2
    z = np.linspace(low, high, 25) + 0.05j * width
    rest = wire.green(z) - np.tensordot(1 / (z[:, None] - poles), residues, 1)
    z = z - centre

    def differences(values: Array) -> Array:
        adjoint = values.conj().swapaxes(1, 2)
        blocks = (adjoint[:, None] - values) / (z - z.conj()[:, None])[:, :, None, None]
        return blocks.swapaxes(1, 2).reshape(len(z) * wire.size, -1)

    norms, vectors = np.linalg.eigh(differences(rest))
    clear = norms > max(1e-8 * (20 / width) ** 2, -30 * norms.min())
    frame = vectors[:, clear] / np.sqrt(norms[clear])
    total = np.eye(wire.size) - residues.sum(axis=0)
    levels, rotation = np.linalg.eigh(frame.conj().T @ differences(z[:, None, None] * rest - total) @ frame)
    return levels + centre, np.hstack(list(rest)) @ frame @ rotation


def located(wire: Wire, energy: float, states: Array, height: float, finest: float) -> float:
    """The pole of tr states† g states near `energy`, by fits of c + w/(z − pole) from ever lower down."""
    while True:
        offsets = height * np.array([1j, 0.7 + 1.5j, -0.4 + 2j])
        first, second, third = np.einsum("ik,zij,jk->z", states.conj(), wire.green(energy + offsets), states)
        one = (first - second) * (offsets[1] - offsets[2])
        other = (second - third) * (offsets[0] - offsets[1])
        pole = (one * offsets[0] - other * offsets[2]) / (one - other) if one != other else np.inf
        if not abs(pole) < 100 * height:  # nothing is seen from this close
            return energy
        energy += pole.real
        if height < finest:
            return energy
        height /= 8
