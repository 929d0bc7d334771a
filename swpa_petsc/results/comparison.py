"""Compares stored data with data that were computed anew, perhaps on a processor that rounds otherwise."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..model.matrices import described_matrix
from ..numerics.arrays import Array, Sparse

ROUNDING = 1e-12  # the relative difference that a chain of some thousand operations can make
_MATRIX = {"shape", "rows", "columns", "values"}  # the keys of `describe_matrix`


def first_difference(
    old: Any,
    new: Any,
    rounding: float = ROUNDING,
    scale: Callable[[str], float | None] = lambda where: None,
    where: str = "",
) -> str | None:
    """Return the path at which nested dicts and lists first differ, such as "system.leads[0].hop", or None.

    Their arrays and single values are compared by `are_close`, with the scale `scale(path)`. `where` is the
    path of `old` and `new` themselves.
    """
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() == new.keys():
        if old.keys() == _MATRIX and list(old["shape"]) == list(new["shape"]):
            old, new = _aligned(described_matrix(old), described_matrix(new))
            return first_difference(old, new, rounding, scale, where)
        parts = [(old[key], new[key], f"{where}.{key}".lstrip(".")) for key in old]
    elif isinstance(old, (list, tuple)) and isinstance(new, (list, tuple)) and len(old) == len(new):
        parts = [(a, b, f"{where}[{k}]") for k, (a, b) in enumerate(zip(old, new))]
    elif any(isinstance(value, (dict, list, tuple)) for value in (old, new)):
        return where or "its kind"
    else:
        return None if are_close(np.asarray(old), np.asarray(new), rounding, scale(where)) else where
    found = (first_difference(a, b, rounding, scale, path) for a, b, path in parts)
    return next(filter(None, found), None)


def are_close(old: Array, new: Array, rounding: float, scale: Array | float | None = None) -> bool:
    """Tell whether two arrays are the same but for rounding.

    A number may differ by `rounding` times its own size or `scale`, whichever is larger. The default scale is
    the largest number of the arrays. Whole numbers, texts, infinities and NaNs must be equal.
    """
    kinds = {old.dtype.kind, new.dtype.kind}
    if old.shape != new.shape or not kinds <= set("iufc") or kinds <= set("iu"):
        return np.array_equal(old, new)
    finite = np.isfinite(old) & np.isfinite(new)
    if not np.array_equal(old[~finite], new[~finite], equal_nan=True):
        return False
    old, new = np.where(finite, old, 0), np.where(finite, new, 0)
    sizes = np.maximum(np.abs(old), np.abs(new))
    floor = sizes.max(initial=0) if scale is None else scale
    return bool((np.abs(old - new) <= rounding * np.maximum(sizes, floor)).all())


def _aligned(old: Sparse, new: Sparse) -> list[Array]:
    """Return the values of two matrices wherever either has an entry: rounding can turn a zero into 1e-17."""
    places = (abs(old) + abs(new)).nonzero()
    return [np.asarray(matrix[places]).ravel() if len(places[0]) else np.zeros(0) for matrix in (old, new)]
