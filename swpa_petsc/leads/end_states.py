"""Finds the poles of a surface Green function g: the states that are bound to the end of the cut wire.

`remaining_poles` sees all of them roughly from far above the real axis, and `located` closes in on one.
The numbers below are empirical.
"""

import numpy as np

from ..numerics.arrays import Array
from .wires import Wire

_SHIFTS = 25  # points along the bands from which the poles are looked at
_HEIGHT = 0.05  # of those points, in widths of the bands: about their spacing
_FAINTEST = 1e-8  # the weight of a pole below which it is not told from the error of the remainder
_NEGATIVE_NORMS = 30  # the most negative overlap shows that error too, within this safety factor
_FIT_POINTS = np.array([1j, 0.7 + 1.5j, -0.4 + 2j])  # any three points near the height 1
_FARTHEST = 100  # heights: a fitted pole that is further away is no real one
_DESCENT = 8  # between the heights of successive fits


def remaining_poles(wire: Wire, poles: Array, residues: Array) -> tuple[Array, Array]:
    """Return rough levels and states (size, levels) of what Σ residues/(z − poles) leaves of g.

    This is Rayleigh–Ritz in the vectors (z − H)⁻¹|surface⟩ of that remainder, whose overlaps are divided
    differences of it. It finds states in gaps and inside the continuum alike.
    """
    low, high = wire.band_range
    centre, height = (low + high) / 2, _HEIGHT * max(high - low, wire.scale)
    z = np.linspace(low, high, _SHIFTS) + 1j * height
    rest = wire.green(z) - np.tensordot(1 / (z[:, None] - poles), residues, 1)
    z = z - centre

    def differences(values: Array) -> Array:
        """Return the block matrix (values_k† − values_l)/(z_l − z_k*)."""
        adjoint = values.conj().swapaxes(1, 2)
        blocks = (adjoint[:, None] - values) / (z - z.conj()[:, None])[:, :, None, None]
        return blocks.swapaxes(1, 2).reshape(len(z) * wire.size, -1)

    norms, vectors = np.linalg.eigh(differences(rest))
    clear = norms > max(_FAINTEST / height**2, -_NEGATIVE_NORMS * norms.min())
    frame = vectors[:, clear] / np.sqrt(norms[clear])
    weight = np.eye(wire.size) - residues.sum(axis=0)
    hamiltonian = differences(z[:, None, None] * rest - weight)
    levels, rotation = np.linalg.eigh(frame.conj().T @ hamiltonian @ frame)
    return levels + centre, np.hstack(list(rest)) @ frame @ rotation


def located(wire: Wire, energy: float, states: Array, height: float, finest: float) -> float:
    """Return the pole of tr(states† g states) near `energy`, or the last estimate if none is seen.

    c + w/(z − pole) is fitted through three points, from `height` above the axis down to below `finest`.
    """
    while True:
        offsets = height * _FIT_POINTS
        first, second, third = np.einsum("ik,zij,jk->z", states.conj(), wire.green(energy + offsets), states)
        one = (first - second) * (offsets[1] - offsets[2])
        other = (second - third) * (offsets[0] - offsets[1])
        pole = (one * offsets[0] - other * offsets[2]) / (one - other) if one != other else np.inf
        if not abs(pole) < _FARTHEST * height:
            return energy
        energy += pole.real
        if height < finest:
            return energy
        height /= _DESCENT
