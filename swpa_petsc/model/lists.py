"""Checks of the lists that users pass. Each takes the `name` by which a message calls the list."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..numerics.arrays import Array
from ..numerics.memory import require_room_for


def as_list(items: Any, name: str) -> list[Any]:
    """Return a new list of the `items`, which may be any iterable but a text."""
    if type(items) is list:  # a map makes millions of short lists, so they skip the checks
        return items.copy()
    if isinstance(items, (str, bytes)) or not isinstance(items, Iterable):
        raise InputError(f"{name} must be a list, not {type(items).__name__}.")
    require_room_for(items, name)
    return list(items)


def as_vector(values: ArrayLike) -> Array | None:
    """Return real numbers, or a single one, as a one-dimensional array; None if they are anything else."""
    try:
        array = np.atleast_1d(np.asarray(values))
    except ValueError:  # nested lists of unequal lengths
        return None
    return array if array.dtype.kind in "iuf" and array.ndim == 1 else None


def real_array(values: ArrayLike, name: str) -> Array:
    """Return the `values` as a non-empty one-dimensional array of finite floats."""
    require_room_for(values, name)
    array = as_vector(values)
    if array is None or not array.size:
        raise InputError(f"{name} must be a non-empty list of real numbers.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} contain NaN or infinity, at position {np.argmin(np.isfinite(array))}.")
    return array.astype(float)


def increasing(values: ArrayLike, name: str) -> Array:
    """Return the `values` as `real_array` does, if each is greater than the one before."""
    array = real_array(values, name)
    rises = np.diff(array) > 0
    if not rises.all():
        k = rises.argmin()
        raise InputError(f"{name} must be increasing, but {array[k]:g} is followed by {array[k + 1]:g}.")
    return array
