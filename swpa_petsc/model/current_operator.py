"""The operator of the current into a lead, whose matrix elements between states give the noise.

With b the orbitals of the lead's first cell that the contact touches, the current of one spin is

    I = Σ_b |b⟩⟨φ_b| + |φ_b⟩⟨b|,   ⟨φ_b| = −i Σ_a H[b, a] ⟨a|,

where a runs over the device, and carries its charge if the system has one. So I has low rank, and a state
enters only through the few numbers ⟨b|ψ⟩ and ⟨φ_b|ψ⟩.
"""

import numpy as np
from scipy import sparse

from ..numerics.arrays import Array
from .meter import TermTable
from .observables import LeadCurrent
from .region import Region


class CurrentOperator:
    """The operator I of one `lead`. It needs ψ on the region's `orbitals`, and has `rank` orbitals b."""

    def __init__(self, region: Region, lead: int) -> None:
        terms = TermTable(region, [LeadCurrent(lead)])
        self.orbitals = np.union1d(terms.a, terms.b)
        self._surface, row = np.unique(terms.b, return_inverse=True)
        self._device, column = np.unique(terms.a, return_inverse=True)
        self.rank = len(self._surface)
        # The terms go into the flattened matrix ⟨φ_b|a⟩. They count both halves of I, and all spins.
        count = len(terms.a)
        share = np.full(count, 1 / (2 * region.system.spin))
        shape = self.rank * len(self._device), count
        place = sparse.csr_matrix((share, (row * len(self._device) + column, np.arange(count))), shape)
        self._static, self._driven = place @ terms.static, place @ terms.driven

    @property
    def driven(self) -> bool:
        """Whether the operator depends on time, as it does where a bias turns the contact."""
        return bool(self._driven.count_nonzero())

    def factors(self, psi: Array, orbitals: Array, coefficients: Array | None = None) -> tuple[Array, Array]:
        """Return ⟨b|ψ⟩ and ⟨φ_b|ψ⟩, each (times, rank, states), from ψ (times, `orbitals`, states).

        `orbitals` are rising positions in the region. `coefficients` (times, driven) are those of H; without
        them H is the static one.
        """
        matrix = self._static[None]
        if coefficients is not None:
            matrix = matrix + (self._driven @ coefficients.T).T
        matrix = matrix.reshape(len(matrix), self.rank, len(self._device))
        surface, device = (psi[:, np.searchsorted(orbitals, side)] for side in (self._surface, self._device))
        return surface, matrix @ device

    def between(self, left: Array, right: Array, orbitals: Array, coefficients: Array | None = None) -> Array:
        """Return ⟨left|I|right⟩ (times, left's states, right's states), for states as in `factors`."""
        left_b, left_phi = self.factors(left, orbitals, coefficients)
        right_b, right_phi = self.factors(right, orbitals, coefficients)
        bra, ket = np.concatenate([left_b, left_phi], axis=1), np.concatenate([right_phi, right_b], axis=1)
        return bra.conj().swapaxes(1, 2) @ ket
