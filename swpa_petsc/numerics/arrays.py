"""Type names and small helpers for arrays. Types do not give shapes, so docstrings do."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # a SciPy sparse matrix; SciPy ships no types
Tree: TypeAlias = dict[str, Any]  # what a file can hold: nested dicts and lists of arrays, numbers and text

_UNDERFLOW = 1e-60  # far below any tolerance, and a product of five such numbers is still a normal double


def unit_rows(indices: Array, size: int) -> Array:
    """Return the rows `indices` of the complex identity matrix of this `size`."""
    rows = np.zeros((len(indices), size), complex)
    rows[np.arange(len(indices)), indices] = 1
    return rows


def drop_underflow(amplitudes: Array) -> None:
    """Set tiny entries to zero, in place, since their products would be denormal numbers, which are slow."""
    amplitudes[np.abs(amplitudes) < _UNDERFLOW] = 0
