"""Levels for what the tails of a train leave of its coupling h, next to an energy where ρ_s diverges.

The tails stop where a finer detail could not show within the horizon. But if the surface density of states is
ρ_s ∝ |E|^(1/N − 1), the energies within d that they leave unresolved still hold the weight d^(1/N). That
remainder, r = h − Σ_j Φ_j ⟨Φ_j|h⟩, is orthogonal to the train and all but stationary. So it is one more
level, filled as the train is. Even a tiny remainder is worth a level, since its weight would be missing from
the energy of every bound state.
"""

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array
from .tail_poles import TrainCoupling
from .train import Train

_WIDTH = 2e-3  # in Eτ, of the window that assigns the remainder to one energy; empirical
_WIDTHS_APART = 30  # the least distance to the next hole, in widths, so that two windows hardly overlap
_ABOVE_NOISE = 3  # a safety factor: a weight must exceed its own error so many times


class Remainders(NamedTuple):
    """The levels that hold the remainder of one train."""

    angles: Array  # Eτ of each level
    panels: Array  # of the quadrature, in Eτ
    functions: Array  # (the panels' nodes, surface orbitals, levels), normalised as the train's Φ_j


def find_remainders(train: Train, coupling: TrainCoupling, least: float) -> Remainders:
    """Return a level at each hole of h, for each direction in which r has more weight than `least`."""
    remainder, holes = _remainder(train, coupling), coupling.holes
    angles, functions = [], []
    for hole in holes:
        width = min(_WIDTH, np.abs(holes[holes != hole] - hole).min(initial=np.inf) / _WIDTHS_APART)
        local = remainder / (1 + ((coupling.angles - hole) / width) ** 2)[:, None, None] ** 2
        # ⟨h|r⟩ = ⟨r|r⟩ should be Hermitian, so its other part shows the error.
        gram = np.tensordot(coupling.weights, coupling.amplitude @ local, 1)
        weights, vectors = np.linalg.eigh((gram + gram.conj().T) / 2)
        kept = weights > max(least, _ABOVE_NOISE * np.abs(gram - gram.conj().T).max())
        functions.append(local @ (vectors[:, kept] / np.sqrt(weights[kept])))
        angles += [hole] * kept.sum()
    return Remainders(np.array(angles), coupling.panels, np.dstack(functions))


def _remainder(train: Train, coupling: TrainCoupling) -> Array:
    """Return r on the nodes of the quadrature, in the shape of h."""
    nodes, orbitals, _ = coupling.amplitude.shape
    remainder = coupling.amplitude.transpose(1, 0, 2).reshape(orbitals * nodes, orbitals).copy()
    weighted = remainder * np.tile(coupling.weights, orbitals)[:, None]
    identity = np.broadcast_to(np.eye(orbitals), coupling.amplitude.shape)
    for modes, functions in train.functions(identity, np.exp(-1j * coupling.angles)):
        flat = functions.reshape(len(modes), -1)
        remainder -= flat.T @ (flat @ weighted.conj()).conj()
    return remainder.reshape(orbitals, nodes, orbitals).transpose(1, 0, 2)
