"""Complex matrices whose rows are spread over the ranks of a group, and their products with blocks.

A *block* is a Fortran-ordered complex NumPy array that holds this rank's rows of some columns. PETSc wraps
its memory without a copy. A sparse map is a distributed PETSc Mat. A dense one gathers the thin block that it
acts on, and multiplies locally.
"""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from .. import costs
from ..numerics.arrays import Array, Sparse
from . import scalars
from .ranks import Ranks
from .runtime import petsc


def product(left: Array, right: Array) -> Array:
    """Return left · right for two local arrays as a block, by PETSc's dense product."""
    shape = (len(left), right.shape[1])
    if not (left.size and right.size):
        return np.zeros(shape, complex, "F")
    rows = scalars.rows_per_row() * len(left)
    right = scalars.native_right_factor(right)
    memory = np.empty(rows * right.shape[1], petsc().ScalarType)
    a = local_dense(scalars.native(np.asarray(left, complex)), (rows, len(right)))
    b = local_dense(right.ravel("F"), right.shape)
    c = local_dense(memory, (rows, right.shape[1]))
    a.matMult(b, c)
    for mat in (c, b, a):
        mat.destroy()
    return scalars.product_block(memory, shape)


def local_dense(memory: Array, shape: tuple[int, ...]) -> Any:
    """Return a dense PETSc Mat on this rank alone that uses the given memory."""
    mat = petsc().Mat().createDense(shape, array=memory, comm=petsc().COMM_SELF)
    mat.assemble()
    return mat


def adjoint(block: Array) -> Array:
    """Return the conjugate transpose, as a block."""
    return np.conjugate(block.T, order="F")


class LinearMap(Protocol):
    """A matrix that can only be applied to blocks, by all ranks of a group together."""

    cost: float  # nanoseconds for each column, summed over ranks

    def apply(self, block: Array) -> Array:
        """Return this rank's rows of the product with a block, as a new block."""
        ...


class IdentityMap:
    """The identity, which is Q and Q† in a basis whose modes are all active."""

    cost = 0.0

    def apply(self, block: Array) -> Array:
        return np.array(block, complex, order="F")


class DenseMap:
    """A dense matrix of `rows` rows, of which this rank holds `own_rows`."""

    def __init__(self, ranks: Ranks, own_rows: Array, rows: int) -> None:
        self._ranks = ranks
        self.own_rows = np.asfortranarray(own_rows, complex)
        self.cost = costs.machine.dense(rows, own_rows.shape[1])

    def apply(self, block: Array) -> Array:
        return product(self.own_rows, self._ranks.gather(block, self.own_rows.shape[1]))


class SparseMap:
    """A sparse matrix. Its entries at `varying` (rows, columns) are set by `update`, not by `matrix`."""

    def __init__(self, ranks: Ranks, matrix: Sparse, varying: tuple[Array, Array] | None = None) -> None:
        self._ranks, self.shape = ranks, matrix.shape
        # `order` sorts the varying values as a CSR matrix does, so that `update` need not search for them.
        local, factor = ranks.own(self.shape[0]), scalars.rows_per_row()
        rows, columns = varying or (np.empty(0, int), np.empty(0, int))
        self.cost = costs.machine.sparse(matrix.nnz + len(rows), *self.shape)
        self._local = np.flatnonzero((rows >= local.start) & (rows < local.stop))
        moving = scalars.native_positions(rows[self._local] - local.start, columns[self._local])
        shape = (factor * ranks.own_count(self.shape[0]), factor * self.shape[1])
        order = sparse.csr_matrix((1.0 + np.arange(len(moving[0])), moving), shape)
        self._order, self._pattern = order.data.astype(int) - 1, self._indices(order)

        fixed = sparse.csr_matrix(matrix)[local].tocoo()
        values = scalars.native_values(fixed.data)
        where = [side[values != 0] for side in scalars.native_positions(fixed.row, fixed.col)]
        values = np.r_[values[values != 0], np.zeros(order.nnz)]
        whole = sparse.csr_matrix((values, (np.r_[where[0], moving[0]], np.r_[where[1], moving[1]])), shape)
        sizes = [(factor * ranks.own_count(count), factor * count) for count in self.shape]
        self.mat = petsc().Mat().createAIJ(sizes, csr=(*self._indices(whole), whole.data), comm=ranks.rows)
        self.mat.assemble()
        self._work: dict[int, tuple[Any, Any, Array]] = {}

    @staticmethod
    def _indices(matrix: Sparse) -> tuple[Array, Array]:
        """Return the row pointers and column indices of a CSR matrix in PETSc's integers."""
        return matrix.indptr.astype(petsc().IntType), matrix.indices.astype(petsc().IntType)

    def update(self, values: Array) -> "SparseMap":
        """Set the varying entries, which every rank gives in full, and return `self`."""
        self.mat.setValuesCSR(*self._pattern, scalars.native_values(values[self._local])[self._order])
        self.mat.assemble()
        return self

    def apply(self, block: Array) -> Array:
        width = block.shape[1]
        shape = (self._ranks.own_count(self.shape[0]), width)
        if not width:
            return np.zeros(shape, complex, "F")
        source, target, memory = self._work.pop(width, None) or self._workspace(width)
        memory[...] = block
        target = self.mat.matMult(source, target)
        self._work[width] = source, target, memory
        if not shape[0]:
            return np.zeros(shape, complex, "F")
        return scalars.as_block(target.getDenseArray(), shape).copy("F")

    def _workspace(self, width: int) -> tuple[Any, None, Array]:
        """Return a dense Mat for blocks of this width, None for its product, and its memory.

        PETSc sets up a product once for each pair of Mats, so two small workspaces or one large one are kept.
        """
        kept = 1 if self.shape[1] * width < costs.machine.SMALL_WORKSPACE else 0
        while len(self._work) > kept:
            source, target, _ = self._work.pop(next(iter(self._work)))
            target.destroy()
            source.destroy()
        memory = np.zeros((self._ranks.own_count(self.shape[1]), width), complex, "F")
        sizes = (self.mat.getSizes()[1], (None, width))
        source = petsc().Mat().createDense(sizes, array=scalars.native(memory), comm=self.mat.comm)
        source.assemble()
        return source, None, memory


class BandedMap:
    """A sparse matrix whose entries crowd into blocks, applied as one dense product for each."""

    def __init__(self, ranks: Ranks, matrix: Sparse, cost: float) -> None:
        self._ranks, self._columns, self.cost = ranks, matrix.shape[1], cost
        local = matrix[ranks.own(matrix.shape[0])]
        self._rows, self._parts = local.shape[0], []
        for rows, columns, diagonal in _bands(local):
            block = local[rows, columns]
            self._parts.append((rows, columns, block.diagonal() if diagonal else block.toarray("F")))

    def apply(self, block: Array) -> Array:
        block = self._ranks.gather(block, self._columns)
        result = np.empty((self._rows, block.shape[1]), complex, "F")
        for rows, columns, part in self._parts:
            result[rows] = part[:, None] * block[columns] if part.ndim == 1 else product(part, block[columns])
        return result


def _bands(matrix: Sparse) -> Iterator[tuple[slice, slice, bool]]:
    """Yield stretches of rows, the columns that hold their entries, and whether those form a diagonal."""
    for start in range(0, matrix.shape[0], costs.machine.BAND):
        stop = min(start + costs.machine.BAND, matrix.shape[0])
        pointers = matrix.indptr[start : stop + 1]
        used = matrix.indices[pointers[0] : pointers[-1]]
        diagonal = (np.diff(pointers) == 1).all() and (np.diff(used) == 1).all()
        yield slice(start, stop), slice(used.min(), used.max() + 1) if len(used) else slice(0, 0), diagonal


def whole_matrix(ranks: Ranks, operator: LinearMap, shape: tuple[int, int]) -> Array:
    """Return a map as a dense matrix of this shape, with all its rows on every rank of the group."""
    if isinstance(operator, DenseMap):
        return ranks.gather(operator.own_rows, shape[0])
    identity = np.asfortranarray(np.eye(shape[1], dtype=complex)[ranks.own(shape[1])])
    return ranks.gather(operator.apply(identity), shape[0])


def linear_map(ranks: Ranks, matrix: Sparse) -> LinearMap:
    """Return a matrix as a sparse, banded or dense map, whichever multiplies fastest."""
    matrix, (rows, columns) = sparse.csr_matrix(matrix, dtype=complex), matrix.shape
    thin, dense = costs.machine.sparse(matrix.nnz, rows, columns), costs.machine.dense(rows, columns)
    banded = sum(
        costs.machine.band(r.stop - r.start, 0 if diagonal else c.stop - c.start)
        for r, c, diagonal in _bands(matrix)
    )
    if banded + costs.machine.PASS * columns * (ranks.rows.size - 1) < min(thin, dense):
        return BandedMap(ranks, matrix, banded)
    if thin < dense:
        return SparseMap(ranks, matrix)
    return DenseMap(ranks, matrix[ranks.own(rows)].toarray(), rows)
