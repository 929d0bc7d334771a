"""Checks of the matrices that users pass."""

from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..numerics.arrays import Sparse
from ..numerics.memory import require_memory

_FEW_ROWS = 10**6  # up to these, the limits of memory are not even read
_BYTES_PER_ROW = 100  # of a sparse matrix and the copies that its checks make
ZERO = 1e-12  # the relative size of a matrix element that counts as rounding
_NOISE = 1e-15  # hoppings that are all this far below the largest entry are the rounding of a diagonal matrix
_WALL = 1e3  # an on-site energy this far above all hoppings and many other sites is a wall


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
    if max(value.shape) > _FEW_ROWS:
        require_memory(_BYTES_PER_ROW * max(value.shape), f"{name}, of shape {value.shape},")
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
    own_size = np.abs(matrix.diagonal())[defect.row] * (defect.row == defect.col)
    excess = defect.data - ZERO * np.maximum(ordinary_size(matrix), own_size)
    if defect.nnz and excess.max() > 0:
        k = excess.argmax()
        i, j = defect.row[k], defect.col[k]
        raise InputError(f"{name} is not Hermitian: entry [{i}, {j}] is not the conjugate of [{j}, {i}].")
    return ((matrix + matrix.conj().T) / 2).tocsr()


def require_shape(matrix: Sparse, shape: tuple[int, int], name: str) -> None:
    if matrix.shape != shape:
        raise InputError(f"{name} has shape {matrix.shape}, but must have shape {shape}.")


def largest(matrix: Sparse) -> float:
    """The largest modulus of an entry."""
    return float(np.abs(matrix.data).max(initial=0))


def ordinary_size(matrix: Sparse) -> float:
    """The size against which an entry counts as rounding: the largest, unless that is a hard wall.

    Beside a wall of 1e12, every hopping and every gap would otherwise pass for rounding.
    """
    entries, top = matrix.tocoo(), largest(matrix)
    hopping = float(np.abs(entries.data[entries.row != entries.col]).max(initial=0))
    if hopping <= _NOISE * top:
        return top
    return min(top, _WALL * max(hopping, float(np.quantile(np.abs(matrix.diagonal()), 0.25))))


def describe_matrix(matrix: Sparse) -> dict[str, Any]:
    entries = matrix.tocoo()
    return {
        "shape": list(matrix.shape),
        "rows": entries.row.astype(np.int64),
        "columns": entries.col.astype(np.int64),
        "values": entries.data,
    }


def described_matrix(description: dict[str, Any]) -> Sparse:
    """The inverse of `describe_matrix`."""
    places = description["rows"], description["columns"]
    return sparse.csr_matrix((description["values"], places), tuple(description["shape"]), complex)
