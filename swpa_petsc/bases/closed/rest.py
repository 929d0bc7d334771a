"""A run's check of itself: an unperturbed initial state must stay at rest."""

from typing import NamedTuple

import numpy as np

from ...linalg.operators import product
from ...linalg.ranks import Ranks, agreed
from ...model.system import System
from ...numerics.arrays import Array, Sparse
from ...stationary.sea import rounded_up

# In units of the hopping; docs/accuracy.md says how they were found.
_GROWTH = 10  # an error over the rate at which it first appears
_USUAL = 4  # the rate, over tol, that the truncated tails of a sound run stay below


class Probes(NamedTuple):
    """Where the basis holds the Hamiltonian exactly."""

    sites: Array  # the orbitals of the region whose rows of H are complete
    rows: Sparse  # those rows, (sites, modes)
    vectors: Array  # (modes, probes)
    images: Array  # H · vectors


def is_driven(system: System) -> bool:
    return bool(system.drives) or any(lead.bias is not None for lead in system.leads)


def generic_vector(size: int) -> Array:
    return np.exp(2j * np.pi * np.random.default_rng(0).random((size, 1)))


def unrest(ranks: Ranks, rho: Array, probes: Probes, unit: float) -> float:
    """The largest ⟨site| [H, ρ] |vector⟩/unit, or excess of a filling. `rho` holds this rank's rows."""
    size = rho.shape[1]
    both = ranks.gather(product(rho, np.hstack([probes.vectors, probes.images])), size)
    before, after = np.hsplit(both, 2)
    rates = np.abs(probes.rows @ before - after[probes.sites]) / unit
    fillings = ranks.gather(rho[:, ranks.own(size)].diagonal()[:, None], size)[probes.sites, 0].real
    worst = np.max(np.r_[0, rates.ravel(), np.abs(fillings - 0.5) - 0.5])
    return float(agreed(ranks.world, worst))


def initial_doubts(
    uncertain: float, moving: float, tol: float, spin: float, admitted: float = 0, magnification: float = 1
) -> list[str]:
    """From the doubt about the fillings of states at singular energies, and from `unrest`.

    Another warning has already `admitted` an error of that size. An error of ρ shows in the results with
    the `magnification`.
    """
    doubts, shown = [], spin * magnification
    if spin * uncertain > tol:
        doubts.append(
            "States within rounding of mu or of a flat band make the initial fillings uncertain "
            f"by {rounded_up(shown * uncertain)}."
        )
    if not (moving <= _USUAL * tol or spin * _GROWTH * moving <= admitted):
        doubts.append(
            f"The initial state is not at rest, so errors may reach {rounded_up(shown * _GROWTH * moving)}."
        )
    return doubts
