"""Chosen entries of the inverse of a sparse matrix A, without ever forming the inverse.

A few entries come from solves. For many, the graph of A is cut into slices that touch only their neighbours,
which makes A block tridiagonal. Two sweeps then give the inverse G on and between the slices. This is the
recursive Green function method of Lake, Klimeck, Bowen and Jovanovic, J. Appl. Phys. 81, 7845 (1997).
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..numerics.arrays import Array, unit_rows
from .sparse_lu import SingularMatrix, SparseLU

_THINNEST = 24  # orbitals in a slice; thinner ones cost more in Python than they save in arithmetic
_SOLVES = 64  # columns of the inverse that are held at once
_GROWTH = 3e4  # of a slice's inverse; the plain recursion loses the square of this in accuracy
_SWEEP_SOLVES = 4  # a sweep costs as much as this many solves for each orbital of the widest slice
Blocks = Callable[[int, int], Array]  # (s, step) → a view of the block [s, s + step], for step = −1, 0 or 1


class SelectedInverse:
    """Finds (A⁻¹)[wanted[0][k], wanted[1][k]] for many matrices, which are given as to `SparseLU`."""

    def __init__(self, size: int, rows: Array, columns: Array, wanted: tuple[Array, Array]) -> None:
        self._size, self._positions, self._wanted = size, (rows, columns), wanted
        self._factors = SparseLU(size, rows, columns)
        self._swept = np.zeros(len(wanted[0]), bool)
        if len(np.unique(wanted[1])) > _SOLVES:
            self._slice = _slices(size, rows, columns)
            self._widths = np.bincount(self._slice)
            if len(np.unique(wanted[1])) > _SWEEP_SOLVES * self._widths.max():
                self._swept = np.abs(self._slice[wanted[0]] - self._slice[wanted[1]]) <= 1
                self._lay_out()

    def entries(self, values: Array) -> Array:
        """Return the wanted entries for the matrix with these values. What no sweep reaches is solved for."""
        found = np.empty(len(self._swept), complex)
        if self._swept.any():
            try:
                found[self._swept] = self._sweep(values)[self._read]
            except np.linalg.LinAlgError:
                raise SingularMatrix("A sparse matrix is singular.") from None
        if not self._swept.all():
            rows, columns = (side[~self._swept] for side in self._wanted)
            needed, which = np.unique(columns, return_inverse=True)
            factors, solved = self._factors.factorise(values), np.empty(len(rows), complex)
            for k in range(0, len(needed), _SOLVES):
                block = factors.solve(unit_rows(needed[k : k + _SOLVES], self._size).T)
                inside = (which >= k) & (which < k + _SOLVES)
                solved[inside] = block[rows[inside], which[inside] - k]
            found[~self._swept] = solved
        return found

    def _lay_out(self) -> None:
        """Place the blocks [s, s − 1], [s, s] and [s, s + 1] of each slice s in one flat array."""
        widths = self._widths
        self._neighbours = np.column_stack([np.r_[0, widths[:-1]], widths, np.r_[widths[1:], 0]])
        self._starts = np.cumsum(np.r_[0, (widths[:, None] * self._neighbours).ravel()])
        place = np.empty(self._size, int)
        order = np.argsort(self._slice, kind="stable")
        place[order] = np.arange(self._size) - np.repeat(np.cumsum(widths) - widths, widths)

        def flat(rows: Array, columns: Array) -> Array:
            above, beside = self._slice[rows], self._slice[columns]
            # The block [s, s′] has the number 3s + (s′ − s) + 1.
            return self._starts[2 * above + beside + 1] + place[rows] * widths[beside] + place[columns]

        self._write = flat(*self._positions)
        self._read = flat(*(side[self._swept] for side in self._wanted))

    def _blocks(self, values: Array) -> tuple[Array, Blocks]:
        """Return A in that flat array, and the views of its blocks."""
        memory = np.zeros(self._starts[-1], complex)
        np.add.at(memory, self._write, values)

        def block(s: int, step: int) -> Array:
            start, end = self._starts[3 * s + step + 1 : 3 * s + step + 3]
            return memory[start:end].reshape(self._widths[s], -1)

        return memory, block

    def _sweep(self, values: Array) -> Array:
        """Return G in that flat array, by the plain recursion if it is stable, and else with pivots."""
        memory, block = self._blocks(values)
        if _recursion(block, len(self._widths), _GROWTH / np.abs(values).max()):
            return memory
        inverse, target = self._blocks(0 * values)
        _pivoted(self._blocks(values)[1], target, len(self._widths))
        return inverse


def _recursion(block: Blocks, count: int, largest: float) -> bool:
    """Replace the blocks of A by those of G, and return whether that has worked.

    The way out finds g_s = (A_ss − A_s,s−1 g_s−1 A_s−1,s)⁻¹, the Green function of the system that is cut
    after slice s. The way back adds the rest by Dyson's equation. It gives up if a g exceeds `largest`, as
    when a cut leaves a state at a nearly real energy.
    """
    for s in range(count):
        green = block(s, 0)
        try:
            green[...] = np.linalg.inv(green)
        except np.linalg.LinAlgError:
            return False
        if s < count - 1:
            if np.abs(green).max() > largest:
                return False
            onward, back = block(s, 1), block(s + 1, -1)
            onward[...] = green @ onward
            block(s + 1, 0)[...] -= back @ onward
            back[...] = back @ green
    for s in range(count - 2, -1, -1):
        onward, back, beyond = block(s, 1), block(s + 1, -1), block(s + 1, 0)
        onward[...] = -onward @ beyond
        block(s, 0)[...] -= onward @ back
        back[...] = -beyond @ back
    return True


def _pivoted(block: Blocks, inverse: Blocks, count: int) -> None:
    """Write the blocks of G into `inverse`, with row pivots across the slices: stable, but slower.

    The rows on either side of a slice are reduced to one relation between that slice and its neighbour. With
    the slice's own rows, the two relations give a small system for its columns of G.
    """
    from scipy.linalg import lu_factor, solve_triangular

    def relations(slices: range, step: int) -> dict[int, tuple[Array, Array]]:
        """Return for each slice s the P and Q with P x_s + Q x_s+step = 0, from all rows up to s."""
        found = {slices[0]: (block(slices[0], 0), block(slices[0], step))}
        for s in slices[1:]:
            (behind, here), onward = found[s - step], block(s, step)
            gone = len(behind)
            factors, swaps = lu_factor(np.vstack([behind, block(s, -step)]), check_finite=False)
            rest = np.block([[here, np.zeros((gone, onward.shape[1]))], [block(s, 0), onward]])
            order = list(range(len(rest)))
            for k, other in enumerate(swaps.tolist()):
                order[k], order[other] = order[other], order[k]
            upper = solve_triangular(factors[:gone], rest[order[:gone]], lower=True, unit_diagonal=True)
            left = rest[order[gone:]] - factors[gone:] @ upper
            found[s] = left[:, : len(left)], left[:, len(left) :]
        return found

    before, after = relations(range(count), 1), relations(range(count - 1, -1, -1), -1)
    for s in range(count):
        row = np.hstack([block(s, step) for step in (-1, 0, 1)])
        first, last = block(s, -1).shape[1], block(s, -1).shape[1] + len(row)
        system = np.zeros((row.shape[1],) * 2, complex)
        system[first:last] = row
        if s > 0:
            system[:first, :last] = np.hstack(before[s - 1])
        if s < count - 1:
            system[last:, first:] = np.hstack(after[s + 1][::-1])
        columns = np.split(np.linalg.solve(system, np.eye(len(system), len(row), -first)), [first, last])
        for step, part in zip((-1, 0, 1), columns):
            if len(part):
                inverse(s + step, -step)[...] = part


def _slices(size: int, rows: Array, columns: Array) -> Array:
    """Return the slice of each orbital: its distance from one end of its part of the graph, coarsened.

    An end is found as the orbital that lies farthest from an arbitrary one.
    """
    from scipy.sparse import csgraph

    graph = sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), (size, size))
    count, parts = csgraph.connected_components(graph, directed=False)
    distance = np.zeros(size)
    for _ in range(2):
        order = np.lexsort((distance, parts))
        ends = order[np.cumsum(np.bincount(parts)) - 1]
        distance = csgraph.dijkstra(graph, False, ends, unweighted=True, min_only=True)
    depths = np.zeros(count)
    np.maximum.at(depths, parts, distance + 1)
    level = (distance + (np.cumsum(depths) - depths)[parts]).astype(int)
    before = np.cumsum(np.r_[0, np.bincount(level)[:-1]])
    return np.unique(before // _THINNEST, return_inverse=True)[1][level]
