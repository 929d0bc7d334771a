"""Checks of the matrices that users pass, and the form in which files record them.

Every matrix becomes a complex SciPy CSR matrix. Each check takes the `name` by which its message calls the
matrix. No threshold has a unit: an entry counts as rounding only relative to other entries.
"""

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
_SOFT_SHARE = 0.25  # of the sites: those with the smallest on-site energies, which are taken to be no walls


def as_matrix(value: Any, name: str) -> Sparse:
    """Return a finite, complex CSR copy of a dense or sparse matrix, of a row, or of a number."""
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
    finite = np.isfinite(entries.data)
    if not finite.all():
        k = finite.argmin()
        raise InputError(f"{name} contains NaN or infinity, at [{entries.row[k]}, {entries.col[k]}].")
    return matrix


def as_hermitian(value: Any, name: str, size: int | None = None) -> Sparse:
    """Return `as_matrix`, made exactly Hermitian if it is so within rounding. `size` may fix its rows."""
    matrix = as_matrix(value, name)
    if size is not None:
        require_shape(matrix, (size, size), name)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} must be square, but has shape {matrix.shape}.")
    defect = abs(matrix - matrix.conj().T).tocoo()
    # The imaginary part of an on-site energy is also measured against that energy, which may be a wall.
    own_size = np.abs(matrix.diagonal())[defect.row] * (defect.row == defect.col)
    excess = defect.data - ZERO * np.maximum(ordinary_size(matrix), own_size)
    if defect.nnz and excess.max() > 0:
        k = excess.argmax()
        i, j = defect.row[k], defect.col[k]
        raise InputError(f"{name} is not Hermitian: entry [{i}, {j}] is not the conjugate of [{j}, {i}].")
    return ((matrix + matrix.conj().T) / 2).tocsr()


def require_shape(matrix: Sparse, shape: tuple[int, int], name: str) -> None:
    """Refuse a matrix of any other `shape`."""
    if matrix.shape != shape:
        raise InputError(f"{name} has shape {matrix.shape}, but must have shape {shape}.")


def largest(matrix: Sparse) -> float:
    """Return the largest modulus of an entry, or 0 if there is none."""
    return float(np.abs(matrix.data).max(initial=0))


def ordinary_size(matrix: Sparse) -> float:
    """Return the size against which an entry counts as rounding: the largest, unless that is a hard wall.

    Beside a wall of 1e12, every hopping and every gap would otherwise pass for rounding.
    """
    entries, top = matrix.tocoo(), largest(matrix)
    hopping = float(np.abs(entries.data[entries.row != entries.col]).max(initial=0))
    if hopping <= _NOISE * top:
        return top
    onsite = float(np.quantile(np.abs(matrix.diagonal()), _SOFT_SHARE))
    return min(top, _WALL * max(hopping, onsite))


def describe_matrix(matrix: Sparse) -> dict[str, Any]:
    """Return the shape and the entries of a matrix as plain data for a file."""
    entries = matrix.tocoo()
    return {
        "shape": list(matrix.shape),
        "rows": entries.row.astype(np.int64),
        "columns": entries.col.astype(np.int64),
        "values": entries.data,
    }


def described_matrix(description: dict[str, Any]) -> Sparse:
    """Return the matrix from what `describe_matrix` made of it."""
    places = description["rows"], description["columns"]
    return sparse.csr_matrix((description["values"], places), tuple(description["shape"]), complex)
