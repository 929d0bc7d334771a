"""Levels for what the tails of a train leave of h, next to an energy where ρ_s diverges.

The tails stop where a finer detail could not show within the horizon. But if ρ_s ∝ |E|^(1/N − 1), the
energies that they leave unresolved still hold the weight d^(1/N). That remainder is orthogonal to
the train and all but stationary, so it is one more level, filled as the train is. Even a tiny
remainder is worth a level, since its weight would be missing from the energy of every bound state.
"""

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array
from ...numerics.panels import interpolate
from .tails import Contact
from .train import Train

_WIDTH = 2e-3  # in E τ, of the window that assigns the remainder to one energy


class Remainders(NamedTuple):
    angles: Array  # E τ of each level
    panels: Array  # in E τ
    functions: Array  # (the panels' nodes, surface orbitals, levels), normalised as the train's Φ_j

    def at(self, angles: Array, on_nodes: bool) -> Array:
        return self.functions if on_nodes else interpolate(self.panels, self.functions, angles)


def remainders(train: Train, contact: Contact, least: float) -> Remainders:
    """r = h − Σ_j Φ_j ⟨Φ_j|h⟩, around each hole of h, in the directions with more weight than `least`."""
    nodes, size, _ = contact.amplitude.shape
    target = contact.amplitude.transpose(1, 0, 2).reshape(size * nodes, size)
    weighted, rest = target * np.tile(contact.weights, size)[:, None], target.copy()
    identity = np.broadcast_to(np.eye(size), contact.amplitude.shape)
    for modes, values in train.functions(identity, np.exp(-1j * contact.angles)):
        flat = values.reshape(len(modes), -1)
        rest -= flat.T @ (flat @ weighted.conj()).conj()
    rest = rest.reshape(size, nodes, size).transpose(1, 0, 2)

    places, angles, functions = contact.holes[:, 0], [], [np.empty((nodes, size, 0), complex)]
    for place in places:
        width = min(_WIDTH, np.abs(places[places != place] - place).min(initial=np.inf) / 30)
        local = rest / (1 + ((contact.angles - place) / width) ** 2)[:, None, None] ** 2
        weight = np.tensordot(contact.weights, contact.amplitude @ local, 1)
        shares, vectors = np.linalg.eigh((weight + weight.conj().T) / 2)
        heavy = shares > max(least, 3 * np.abs(weight - weight.conj().T).max())
        functions.append(local @ (vectors[:, heavy] / np.sqrt(shares[heavy])))
        angles += [place] * heavy.sum()
    return Remainders(np.array(angles), contact.panels, np.dstack(functions))
