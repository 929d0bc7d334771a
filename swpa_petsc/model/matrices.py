"""Checks of the matrices that users pass."""

from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..numerics.arrays import Sparse


def as_matrix(value: Any, name: str) -> Sparse:
    """A private, finite, complex CSR copy of a dense or sparse matrix, or of a number."""
    if not sparse.issparse(value):
        try:
            value = np.asarray(value)
        except ValueError:
            raise InputError(f"{name} has no rectangular shape: its rows differ in length.") from None
        if value.dtype.kind not in "biufc":
            raise InputError(f"{name} must be a matrix of numbers.")
    if value.ndim < 2:
        value = value.reshape(1, -1)
    if value.ndim != 2 or 0 in value.shape:
        raise InputError(f"{name} must be a matrix, but has shape {value.shape}.")
    matrix = sparse.csr_matrix(value, dtype=complex, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    entries = matrix.tocoo()
    for k in np.flatnonzero(~np.isfinite(entries.data))[:1]:
        raise InputError(f"{name} contains NaN or infinity, at [{entries.row[k]}, {entries.col[k]}].")
    return matrix


def as_hermitian(value: Any, name: str, size: int | None = None) -> Sparse:
    matrix = as_matrix(value, name)
    if size is not None:
        require_shape(matrix, (size, size), name)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} must be square, but has shape {matrix.shape}.")
    defect = abs(matrix - matrix.conj().T).tocoo()
    if defect.nnz and defect.data.max() > 1e-12 * largest(matrix):
        k = defect.data.argmax()
        i, j = defect.row[k], defect.col[k]
        raise InputError(f"{name} is not Hermitian: entry [{i}, {j}] is not the conjugate of [{j}, {i}].")
    return ((matrix + matrix.conj().T) / 2).tocsr()


def require_shape(matrix: Sparse, shape: tuple[int, int], name: str) -> None:
    if matrix.shape != shape:
        raise InputError(f"{name} has shape {matrix.shape}, but must have shape {shape}.")


def largest(matrix: Sparse) -> float:
    """The largest modulus of an entry."""
    return float(np.abs(matrix.data).max(initial=0))


def describe_matrix(matrix: Sparse) -> dict[str, Any]:
    entries = matrix.tocoo()
    return {
        "shape": list(matrix.shape),
        "rows": entries.row.astype(np.int64),
        "columns": entries.col.astype(np.int64),
        "values": entries.data,
    }
