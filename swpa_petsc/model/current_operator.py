"""The operator of the current into a lead, between any states."""

import numpy as np
from scipy import sparse

from ..numerics.arrays import Array
from .observables import LeadCurrent
from .region import Region


class CurrentOperator:
    """I = Σ_b |b⟩⟨φ_b| + |φ_b⟩⟨b| over the lead's first cell, with φ_b in the device, for one spin.

    `orbitals` are those of the region that it needs.
    """

    def __init__(self, region: Region, lead: int) -> None:
        terms = list(LeadCurrent(lead).terms(region.system))
        a, b = region.index(term.a for term in terms), region.index(term.b for term in terms)
        self.orbitals = np.union1d(a, b)
        self._surface, row = np.unique(b, return_inverse=True)
        self._device, column = np.unique(a, return_inverse=True)
        self.rank = len(self._surface)
        weights = np.array([term.weight for term in terms], complex) / (2 * region.system.spin)
        place = sparse.csr_matrix(
            (weights, (row * len(self._device) + column, np.arange(len(terms)))),
            (self.rank * len(self._device), len(terms)),
        )
        bare, entry = np.array([term.entry is None for term in terms], bool), region.entry(b, a)
        self._static = place @ np.where(bare, 1, region.static[entry])
        self._driven = place @ sparse.diags(1.0 * ~bare) @ region.terms[entry][:, : region.driven]

    @property
    def driven(self) -> bool:
        """Whether it depends on time, as it does where a bias turns the contact."""
        return bool(self._driven.count_nonzero())

    def factors(self, psi: Array, orbitals: Array, coefficients: Array | None = None) -> tuple[Array, Array]:
        """⟨b|ψ⟩ and ⟨φ_b|ψ⟩, each (times, rank, states), from ψ (times, `orbitals`, states).

        `coefficients` (times, driven) are those of H; without them it is undriven.
        """
        matrix = self._static[None]
        if coefficients is not None:
            matrix = matrix + (self._driven @ coefficients.T).T
        matrix = matrix.reshape(len(matrix), self.rank, len(self._device))
        surface, device = (psi[:, np.searchsorted(orbitals, side)] for side in (self._surface, self._device))
        return surface, matrix @ device

    def between(self, left: Array, right: Array, orbitals: Array, coefficients: Array | None = None) -> Array:
        """⟨left|I|right⟩ (times, left's states, right's states)."""
        bra = np.concatenate(self.factors(left, orbitals, coefficients), axis=1)
        ket = np.concatenate(self.factors(right, orbitals, coefficients)[::-1], axis=1)
        return bra.conj().swapaxes(1, 2) @ ket
