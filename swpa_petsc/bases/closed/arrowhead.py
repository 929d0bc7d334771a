"""The generator of the closed basis, as one sparse matrix whose changing entries are updated in place.

In the active space, the Hamiltonian less its `origin` has the shape of an arrowhead:

        ⎡ H_region(t) − origin    border(t) ⎤
    v = ⎣ border(t)†              biases(t) ⎦

The modes of a wire move with its own Hamiltonian, so only the bias of their lead is left on their diagonal.
The border couples them to the region, and repeats with the period of the trains.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ...linalg.operators import SparseMap
from ...linalg.ranks import Ranks
from ...model.region import Region
from ...numerics.arrays import Array


class Arrowhead:
    """The matrix v. `border` lists the (rows, columns) of the entries of its upper border, wire by wire."""

    def __init__(
        self,
        ranks: Ranks,
        region: Region,
        origin: float,
        lead_of_active: Array,
        border: Sequence[tuple[Array, Array]],
    ) -> None:
        self._factor = -1j / region.system.energy_unit
        self._size = len(lead_of_active)
        static = np.where(region.rows == region.columns, region.static - origin, region.static)
        driven = np.diff(region.terms.indptr) > 0

        # The drives set entries of the region, and the diagonal of the modes in biased leads. The bias of
        # lead k is coefficient number k.
        biased_leads = [k for k, lead in enumerate(region.system.leads) if lead.bias is not None]
        biased = np.flatnonzero(np.isin(lead_of_active, biased_leads))
        bias_terms = sparse.identity(region.terms.shape[1], format="csr")[lead_of_active[biased]]
        self._terms = sparse.vstack([region.terms[driven], bias_terms], "csr")
        self._undriven_values = np.r_[static[driven], np.zeros(len(biased))]
        self._driven_rows = np.r_[region.rows[driven], biased]

        border_rows, border_columns = [rows for rows, _ in border], [columns for _, columns in border]
        changing_rows = np.concatenate([self._driven_rows, *border_rows, *border_columns])
        changing_columns = np.concatenate([region.columns[driven], biased, *border_columns, *border_rows])
        fixed_entries = self._factor * static[~driven], (region.rows[~driven], region.columns[~driven])
        fixed = sparse.csr_matrix(fixed_entries, (self._size, self._size))
        fixed.eliminate_zeros()
        self._map = SparseMap(ranks, fixed, (changing_rows, changing_columns))

    def generator(self, coefficients: Array, border: Array) -> SparseMap:
        """Return −i v/energy_unit for these coefficients of H, and with these values on the upper border."""
        values = np.concatenate([self._undriven_values + self._terms @ coefficients, border, border.conj()])
        return self._map.update(self._factor * values)

    def touched(self, terms: Array) -> Array:
        """Return a mask of the rows of v that the given terms (a mask) change."""
        is_changed = abs(self._terms[:, : len(terms)]) @ terms.astype(float) > 0
        mask = np.zeros(self._size, bool)
        mask[self._driven_rows[is_changed]] = True
        return mask
