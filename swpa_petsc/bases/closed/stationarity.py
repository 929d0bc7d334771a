"""A run's check of itself: without a drive, the initial state must stay at rest.

So [H, ρ] must vanish. The modes hold H exactly only near the device, and the whole commutator would cost as
much as ρ itself. It is therefore taken between the orbitals of the region and a few probe vectors.
"""

from typing import NamedTuple

import numpy as np

from ...linalg.operators import product
from ...linalg.ranks import Ranks, agreed
from ...numerics.arrays import Array, Sparse


class CommutatorProbes(NamedTuple):
    """Orbitals and vectors on which the modes hold the Hamiltonian exactly."""

    sites: Array  # the orbitals of the region whose rows of H are complete
    rows: Sparse  # those rows, (sites, modes)
    vectors: Array  # (modes, probes)
    images: Array  # H · vectors


def random_phases(size: int) -> Array:
    """Return a column of random phases, the same in every run. No symmetry hides an error from it."""
    return np.exp(2j * np.pi * np.random.default_rng(0).random((size, 1)))


def stationarity_error(ranks: Ranks, rho: Array, probes: CommutatorProbes, unit: float) -> float:
    """Return the largest |⟨site| [H, ρ] |vector⟩|/unit, or a filling's distance from [0, 1] if larger.

    `rho` holds this rank's rows. All ranks must call this, and all get the same number.
    """
    size = rho.shape[1]
    products = ranks.gather(product(rho, np.hstack([probes.vectors, probes.images])), size)
    on_vectors, on_images = np.hsplit(products, 2)
    rates = np.abs(probes.rows @ on_vectors - on_images[probes.sites]) / unit
    fillings = ranks.gather(rho[:, ranks.own(size)].diagonal()[:, None], size)[probes.sites, 0].real
    worst = np.max(np.r_[0, rates.ravel(), np.abs(fillings - 0.5) - 0.5])
    return float(agreed(ranks.world, worst))
