"""Type names and small constructors for arrays. Docstrings give shapes."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # a SciPy sparse matrix; SciPy ships no types
Tree: TypeAlias = dict[str, Any]  # what a file can hold: nested dicts and lists of arrays, numbers and text


def unit_rows(indices: Array, size: int) -> Array:
    """The given rows of the complex identity matrix."""
    rows = np.zeros((len(indices), size), complex)
    rows[np.arange(len(indices)), indices] = 1
    return rows


def drop_underflow(amplitudes: Array) -> None:
    """Zero the entries so small that their products would be denormal numbers, which are slow."""
    amplitudes[np.abs(amplitudes) < 1e-60] = 0
