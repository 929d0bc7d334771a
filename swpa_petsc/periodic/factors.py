"""The LU factors of a bordered Floquet matrix."""

import numpy as np

from ..linalg.sparse_lu import SparseLU
from ..numerics.arrays import Array

_DENSE = 160  # up to this size, a call of the sparse solver costs more than dense arithmetic


class Factors:
    """Of a matrix of size `extent` with entries at (rows, columns), whose inverse has A⁻¹ as its corner."""

    def __init__(self, size: int, extent: int, rows: Array, columns: Array) -> None:
        self._size, self._extent = size, extent
        self._sparse = SparseLU(extent, rows, columns) if extent > _DENSE else None
        self._positions = columns.astype(np.int64) * extent + rows

    def factorise(self, values: Array) -> None:
        from scipy.linalg import lapack

        if self._sparse:
            self._sparse.factorise(values)
            return
        real, imaginary = (
            np.bincount(self._positions, x, self._extent**2) for x in (values.real, values.imag)
        )
        self._lu, self._pivots, _ = lapack.zgetrf((real + 1j * imaginary).reshape(self._extent, -1).T, True)

    def solve(self, block: Array, adjoint: bool = False) -> Array:
        """A⁻¹ · block, or (A†)⁻¹ · block, for a block (size, columns)."""
        from scipy.linalg import lapack

        if self._extent > self._size:
            block = np.vstack([block, np.zeros((self._extent - self._size, block.shape[1]))])
        if self._sparse:
            return self._sparse.solve(block, adjoint)[: self._size]
        return lapack.zgetrs(self._lu, self._pivots, block, 2 * adjoint)[0][: self._size]
