"""The modes of a lattice as the orthonormal columns of a matrix Q, which grows as vectors are added.

Each mode lies within one part. The orbitals of small parts are modes themselves. A large part gets its modes
by block Gram–Schmidt, done twice to keep them orthogonal (Daniel, Gragg, Kaufman and Stewart, Math. Comp. 30,
772 (1976)). The *residual* of a vector is what the modes do not span of it. The caller scales its vectors so
that a residual of norm 1 is just allowed, and only larger ones become modes.
"""

from collections.abc import Sequence

import numpy as np

from ... import costs
from ...linalg.operators import adjoint, product
from ...linalg.ranks import Communicator, Ranks, agreed, on_root, summed
from ...numerics.arrays import Array, Sparse

_ROUNDING = 1e-13  # of the trace of a Gram matrix: a smaller eigenvalue is noise
_SURVIVING = 0.25  # of its squared norm, that a new mode must keep in the second pass; else it was noise


class _PartModes:
    """The columns of Q in one large part, in panels. Each rank holds those on the lattice orbitals `rows`."""

    def __init__(self, ranks: Ranks, orbitals: Array) -> None:
        self._ranks = ranks
        self.orbitals, self.rows = orbitals, orbitals[ranks.own(len(orbitals))]
        self.panels: list[Array] = []

    @property
    def count(self) -> int:
        """The number of modes."""
        return sum(panel.shape[1] for panel in self.panels)

    def extend(self, block: Array) -> Array:
        """Add modes until no mixture of the block's columns has a residual above 1.

        The block holds this rank's `rows`. Returns the Gram matrix of its residuals before the addition.
        """
        residuals, gram = self._residuals(block)
        fresh = self._orthonormal(residuals, gram, max(1.0, _ROUNDING * np.trace(gram).real))
        if fresh.shape[1]:  # normalising a small residual has magnified its rounding, so once more
            fresh = self._orthonormal(*self._residuals(fresh), _SURVIVING)
            if self.panels and self.panels[-1].shape[1] < costs.window.PANEL_COLUMNS:
                fresh = _side_by_side([self.panels.pop(), fresh])
            self.panels.append(fresh)
        return gram

    def _residuals(self, block: Array) -> tuple[Array, Array]:
        """Return R = (1 − Q Q†) · block, and its Gram matrix R† R."""
        residuals, bras = np.array(block, order="F"), adjoint(block)
        for panel in self.panels:
            residuals -= product(panel, adjoint(summed(self._ranks.rows, product(bras, panel))))
        return residuals, summed(self._ranks.rows, product(adjoint(residuals), residuals))

    def _orthonormal(self, block: Array, gram: Array, least: float) -> Array:
        """Return orthonormal columns for the mixtures of the block whose squared norm exceeds `least`."""
        squared_norms, mixtures = on_root(self._ranks.world, lambda: np.linalg.eigh(gram))
        kept = squared_norms > least
        return product(block, mixtures[:, kept] / np.sqrt(squared_norms[kept]))


class Subspace:
    """Q, whose columns are first the orbitals that are kept whole, and then the modes of each large part.

    `part_of` and the mask `is_reduced` run over the lattice's orbitals. All ranks call each method together.
    """

    def __init__(self, world: Communicator, part_of: Array, is_reduced: Array) -> None:
        self._ranks, self._size = Ranks(world, 1), len(part_of)
        self._whole, self._whole_parts = np.flatnonzero(~is_reduced), part_of[~is_reduced]
        self._parts = {
            int(part): _PartModes(self._ranks, np.flatnonzero(is_reduced & (part_of == part)))
            for part in np.unique(part_of[is_reduced])
        }

    @property
    def part_of(self) -> Array:
        """The part of each mode."""
        reduced = (np.full(modes.count, part) for part, modes in self._parts.items())
        return np.concatenate([self._whole_parts, *reduced])

    def extend(self, blocks: Sequence[Array]) -> Array:
        """Add modes until no block (lattice, columns) has a residual above 1 in any part.

        Returns for each block the norm of its largest residual before the addition.
        """
        edges, norms = np.cumsum([0] + [block.shape[1] for block in blocks]), np.zeros(len(blocks))
        for modes in self._parts.values():
            gram = modes.extend(_side_by_side([block[modes.rows] for block in blocks]))
            squares = [np.linalg.eigvalsh(gram[a:b, a:b]).max(initial=0) for a, b in zip(edges, edges[1:])]
            norms = np.maximum(norms, np.sqrt(squares))
        return np.asarray(agreed(self._ranks.world, norms))

    def coordinates(self, block: Array, orbitals: Array | None = None) -> Array:
        """Return Q† · block (modes, columns). The block's rows are these `orbitals`, or by default all."""
        row_of = self._positions(np.arange(self._size) if orbitals is None else orbitals)
        is_given = row_of[self._whole] >= 0
        on_whole = np.zeros((block.shape[1], len(self._whole)), complex)
        on_whole[:, is_given] = block[row_of[self._whole[is_given]]].T
        transposed = [on_whole]
        for modes in self._parts.values():
            is_given = row_of[modes.rows] >= 0
            bras = adjoint(block[row_of[modes.rows[is_given]]])
            for panel in modes.panels:
                overlaps = product(bras, panel if is_given.all() else panel[is_given])
                transposed.append(summed(self._ranks.rows, overlaps).conj())
        return np.hstack(transposed).T

    def projected(self, matrix: Sparse) -> Array:
        """Return Q† · matrix · Q, for a Hermitian matrix on the lattice."""
        matrix = matrix.tocsc()
        block, reached = _nonzero_rows(matrix[:, self._whole])
        columns = [self.coordinates(block.toarray(), reached)]
        for modes in self._parts.values():
            block, reached = _nonzero_rows(matrix[:, modes.orbitals])
            for panel in modes.panels:
                with_all_rows = self._ranks.gather(panel, len(modes.orbitals))
                columns.append(self.coordinates(block @ with_all_rows, reached))
        projected = np.hstack(columns)
        return (projected + projected.conj().T) / 2

    def amplitudes(self, orbitals: Array, vectors: Array) -> Array:
        """Return the rows `orbitals` of Q · vectors, for vectors (modes, columns)."""
        row_of = self._positions(orbitals)
        amplitudes = np.zeros((len(orbitals), vectors.shape[1]), complex, "F")
        first = len(self._whole)
        for modes in self._parts.values():
            if not modes.panels:
                continue
            wanted = np.flatnonzero(row_of[modes.rows] >= 0)
            for rows in np.array_split(wanted, len(wanted) // costs.window.BLOCK_ROWS + 1):
                block = _side_by_side([panel[rows] for panel in modes.panels])
                amplitudes[row_of[modes.rows[rows]]] = product(block, vectors[first : first + modes.count])
            first += modes.count
        summed(self._ranks.rows, amplitudes)
        wanted = np.flatnonzero(row_of[self._whole] >= 0)
        amplitudes[row_of[self._whole[wanted]]] = vectors[wanted]
        return amplitudes

    def _positions(self, orbitals: Array) -> Array:
        """Return the position of each of the lattice's orbitals among the given ones, or −1."""
        positions = np.full(self._size, -1)
        positions[orbitals] = np.arange(len(orbitals))
        return positions


def _side_by_side(blocks: Sequence[Array]) -> Array:
    """Return the columns of all blocks as one. Unlike `hstack`, this keeps the column order PETSc wraps."""
    return np.concatenate([block.T for block in blocks]).T


def _nonzero_rows(matrix: Sparse) -> tuple[Sparse, Array]:
    """Return the rows of a sparse matrix that have entries, and their numbers."""
    matrix = matrix.tocsr()
    rows = np.flatnonzero(np.diff(matrix.indptr))
    return matrix[rows], rows
