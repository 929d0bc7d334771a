"""Orthonormal modes for the large parts of a lattice, which grow as vectors are offered."""

from collections.abc import Sequence

import numpy as np

from ...linalg.operators import adjoint, product
from ...linalg.ranks import Communicator, Ranks, agreed, on_root, summed
from ...numerics.arrays import Array, Sparse

_PANEL = 192  # columns of Q that are stored together


class _Modes:
    """Q of one part. Each rank holds a share of its rows, which are the lattice's orbitals `rows`."""

    def __init__(self, ranks: Ranks, orbitals: Array) -> None:
        self.ranks, self.orbitals, self.rows = ranks, orbitals, orbitals[ranks.own(len(orbitals))]
        self.panels: list[Array] = []

    @property
    def count(self) -> int:
        return sum(panel.shape[1] for panel in self.panels)

    def add(self, block: Array) -> Array:
        """Takes in what Q lacks of a block (this rank's rows, columns) above 1; returns its Gram matrix."""
        rest, gram = self._rest(block)
        fresh = self._normalised(rest, gram, max(1.0, 1e-13 * np.trace(gram).real))
        if fresh.shape[1]:  # weak directions have magnified the rounding, so once more
            fresh = self._normalised(*self._rest(fresh), 0.25)
            if self.panels and self.panels[-1].shape[1] < _PANEL:
                fresh = np.concatenate([self.panels.pop().T, fresh.T]).T
            self.panels.append(fresh)
        return gram

    def _rest(self, block: Array) -> tuple[Array, Array]:
        rest, rows = np.array(block, order="F"), adjoint(block)
        for panel in self.panels:
            rest -= product(panel, adjoint(summed(self.ranks.rows, product(rows, panel))))
        return rest, summed(self.ranks.rows, product(adjoint(rest), rest))

    def _normalised(self, block: Array, gram: Array, least: float) -> Array:
        sizes, mixtures = on_root(self.ranks.world, lambda: np.linalg.eigh(gram))
        return product(block, mixtures[:, sizes > least] / np.sqrt(sizes[sizes > least]))


class Subspace:
    """The orbitals that are `whole`, as they are, and then the modes of each reduced part."""

    def __init__(self, world: Communicator, part_of: Array, reduced: Array) -> None:
        """`part_of` and the mask `reduced` run over the lattice's orbitals."""
        self._ranks, self._size = Ranks(world, 1), len(part_of)
        self.whole, self._whole_parts = np.flatnonzero(~reduced), part_of[~reduced]
        self._modes = {
            int(part): _Modes(self._ranks, np.flatnonzero(reduced & (part_of == part)))
            for part in np.unique(part_of[reduced])
        }

    @property
    def part_of(self) -> Array:
        """For each mode."""
        return np.concatenate([self._whole_parts, *(np.full(m.count, p) for p, m in self._modes.items())])

    def add(self, blocks: Sequence[Array]) -> Array:
        """Grow until no block (lattice, columns) has a rest above 1. Returns the rest that each had."""
        edges, rests = np.cumsum([0] + [block.shape[1] for block in blocks]), np.zeros(len(blocks))
        for modes in self._modes.values():
            gram = modes.add(np.concatenate([block[modes.rows].T for block in blocks]).T)
            largest = [np.linalg.eigvalsh(gram[a:b, a:b]).max(initial=0) for a, b in zip(edges, edges[1:])]
            rests = np.maximum(rests, np.sqrt(largest))
        return np.asarray(agreed(self._ranks.world, rests))

    def coordinates(self, block: Array, orbitals: Array | None = None) -> Array:
        """Q† · block, (modes, columns), for a block that is zero off the lattice's `orbitals`."""
        place = np.full(self._size, -1)
        place[slice(None) if orbitals is None else orbitals] = np.arange(len(block))
        parts = [np.zeros((block.shape[1], len(self.whole)), complex)]
        parts[0][:, place[self.whole] >= 0] = block[place[self.whole][place[self.whole] >= 0]].T
        for modes in self._modes.values():
            inside = place[modes.rows] >= 0
            rows = adjoint(block[place[modes.rows[inside]]])
            for panel in modes.panels:
                overlaps = product(rows, panel if inside.all() else panel[inside])
                parts.append(summed(self._ranks.rows, overlaps).conj())
        return np.hstack(parts).T

    def projected(self, matrix: Sparse) -> Array:
        """Q† · matrix · Q."""
        matrix, columns = matrix.tocsc(), []

        def acting(orbitals: Array) -> tuple[Sparse, Array]:
            block = matrix[:, orbitals].tocsr()
            reached = np.flatnonzero(np.diff(block.indptr))
            return block[reached], reached

        block, reached = acting(self.whole)
        columns.append(self.coordinates(block.toarray(), reached))
        for modes in self._modes.values():
            block, reached = acting(modes.orbitals)
            for panel in modes.panels:
                whole = self._ranks.gather(panel, len(modes.orbitals))
                columns.append(self.coordinates(block @ whole, reached))
        joined = np.hstack(columns)
        return (joined + joined.conj().T) / 2

    def on(self, orbitals: Array, vectors: Array) -> Array:
        """(Q · vectors)[orbitals], for vectors (modes, columns)."""
        place = np.full(self._size, -1)
        place[orbitals] = np.arange(len(orbitals))
        values, first = np.zeros((len(orbitals), vectors.shape[1]), complex, "F"), len(self.whole)
        for modes in self._modes.values():
            inside = np.flatnonzero(place[modes.rows] >= 0)
            for rows in np.array_split(inside, len(inside) // 4096 + 1) if modes.panels else []:
                block = np.concatenate([panel[rows].T for panel in modes.panels]).T
                values[place[modes.rows[rows]]] = product(block, vectors[first : first + modes.count])
            first += modes.count
        summed(self._ranks.rows, values)
        inside = np.flatnonzero(place[self.whole] >= 0)
        values[place[self.whole[inside]]] = vectors[inside]
        return values
