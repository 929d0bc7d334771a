"""All that differs between real and complex builds of PETSc.

Everything else computes with complex arrays. A real build sees the same memory as twice as many
rows, real and imaginary parts in turn, and each matrix entry a + ib as the block [[a, −b], [b, a]].
"""

from functools import cache

import numpy as np

from ..numerics.arrays import Array
from .runtime import petsc


@cache
def rows_per_row() -> int:
    """Return how many of PETSc's rows stand for one complex row: 2 in a real build, and else 1."""
    return 1 if np.dtype(petsc().ScalarType).kind == "c" else 2


def native(block: Array) -> Array:
    """Return the memory of a Fortran-ordered complex block, flat and in PETSc's scalars."""
    return block.ravel("F").view(petsc().ScalarType)


def as_block(memory: Array, shape: tuple[int, int]) -> Array:
    """Return such memory as a complex block of this shape."""
    return memory.ravel("F").view(complex).reshape(shape, order="F")


def native_positions(rows: Array, columns: Array) -> tuple[Array, Array]:
    """Return the places in PETSc's matrix of the entries at these rows and columns."""
    if rows_per_row() == 1:
        return rows, columns
    return (2 * rows + [[0], [0], [1], [1]]).ravel(), (2 * columns + [[0], [1], [0], [1]]).ravel()


def native_values(values: Array) -> Array:
    """Return the values of complex entries in PETSc's scalars, in the order of `native_positions`."""
    if rows_per_row() == 1:
        return np.asarray(values, complex)
    return np.concatenate([values.real, -values.imag, values.imag, values.real])


def native_matrix(matrix: Array) -> Array:
    """Return a Fortran-ordered copy of a dense matrix that acts on `native` blocks."""
    if rows_per_row() == 1:
        return np.array(matrix, complex, order="F")
    return np.asfortranarray(np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]]))


def native_right_factor(block: Array) -> Array:
    """Return the right factor of a dense product whose left factor is `native`.

    A real build multiplies by the real and the imaginary part side by side, and `product_block` adds the two.
    """
    if rows_per_row() == 1:
        return np.asfortranarray(block, complex)
    parts = np.empty((len(block), 2 * block.shape[1]), order="F")
    parts[:, : block.shape[1]], parts[:, block.shape[1] :] = block.real, block.imag
    return parts


def product_block(memory: Array, shape: tuple[int, int]) -> Array:
    """Return the complex block from the memory of such a product."""
    if rows_per_row() == 1:
        return as_block(memory, shape)
    with_real, with_imaginary = (as_block(half, shape) for half in np.split(memory, 2))
    with_imaginary *= 1j
    return with_real + with_imaginary
