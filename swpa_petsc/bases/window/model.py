"""The reduced model, which is all that a run needs once the window's modes are built.

In a few hundred orthonormal modes, with energies counted from mu,

    H(t) = hamiltonian + Σ_k c_k(t) · terms[k],    c(t) = the region's coefficients · directions.

The model gives only the *change* of ρ accurately. An observable is that change plus its exact value at rest.
"""

from typing import NamedTuple

from ...numerics.arrays import Array


class ReducedModel(NamedTuple):
    """The matrices of the model, and what is known of its errors. Every rank holds all of it."""

    hamiltonian: Array  # (modes, modes)
    terms: Array  # (k, modes, modes)
    directions: Array  # (the region's coefficients, k)
    charges: Array  # (turned leads, modes); see `contact_phases.py`
    overlap: Array  # S (watched orbitals, modes)
    offset: Array  # the exact ρ at rest on the meter's pairs, less the model's
    energies: Array  # the eigenvalues of `hamiltonian`
    sharp_weights: Array  # (the few watched orbitals with the sharpest levels, eigenstates): |ψ|²
    is_band_limited: bool  # whether all that is read holds only the frequencies of the window
    shifts: int  # the number of sparse factorisations that built it
    misfit: float  # the largest error at fresh energies, over the tolerated one
    filling_error: float  # of the exact ρ at rest, from states within rounding of mu
    drift: float  # of the densities on the watched orbitals, if nothing is driven
