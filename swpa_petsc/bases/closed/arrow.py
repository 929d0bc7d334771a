"""The generator of the closed basis."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ...linalg.operators import SparseMap
from ...linalg.ranks import Ranks
from ...model.region import Region
from ...numerics.arrays import Array


class Arrow:
    """v is an arrow: the region less `centre`, the biases on the diagonal, and a border.

    `border` lists the (rows, columns) of its upper half, in pieces.
    """

    def __init__(
        self,
        ranks: Ranks,
        region: Region,
        centre: float,
        lead_of_active: Array,
        border: Sequence[tuple[Array, Array]] = (),
    ) -> None:
        self._factor, self._active = -1j / region.system.energy_unit, len(lead_of_active)
        driven = np.diff(region.terms.indptr) > 0
        static = region.static - centre * (region.rows == region.columns)
        biased = [k for k, lead in enumerate(region.system.leads) if lead.bias is not None]
        lifted = np.flatnonzero(np.isin(lead_of_active, biased))
        lifts = (np.ones(len(lifted)), (np.arange(len(lifted)), lead_of_active[lifted]))
        self._terms = sparse.vstack(
            [region.terms[driven], sparse.csr_matrix(lifts, (len(lifted), region.terms.shape[1]))], "csr"
        )
        self._base = np.r_[static[driven], np.zeros(len(lifted))]
        self._driven_rows = np.r_[region.rows[driven], lifted]
        rows, columns = ([piece[side] for piece in border] for side in (0, 1))
        varying = (
            np.concatenate([self._driven_rows, *rows, *columns]),
            np.concatenate([region.columns[driven], lifted, *columns, *rows]),
        )
        fixed = (self._factor * static[~driven], (region.rows[~driven], region.columns[~driven]))
        matrix = sparse.csr_matrix(fixed, (self._active, self._active))
        matrix.eliminate_zeros()
        self._map = SparseMap(ranks, matrix, varying)

    def generator(self, coefficients: Array, border: Array) -> SparseMap:
        """−i v/energy_unit, with these values on the border."""
        values = np.concatenate([self._base + self._terms @ coefficients, border, border.conj()])
        return self._map.update(self._factor * values)

    def touched(self, terms: Array) -> Array:
        mask = np.zeros(self._active, bool)
        mask[self._driven_rows[abs(self._terms[:, : len(terms)]) @ terms.astype(float) > 0]] = True
        return mask
