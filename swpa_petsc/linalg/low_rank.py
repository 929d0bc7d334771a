"""Tall matrices whose stretches of rows have low rank, as have the tails of packets far from the device."""

from collections.abc import Iterator

import numpy as np

from .. import costs
from ..numerics.arrays import Array
from .factorise import left_singular
from .operators import adjoint, product
from .ranks import Ranks, summed


def _stretches(matrix: Array, drop: float) -> Iterator[tuple[slice, Array | None]]:
    """Rows, and orthonormal columns that span them to `drop`; None where that would save nothing."""
    rows, columns = matrix.shape
    edges = np.linspace(0, rows, -(-rows // costs.machine.STRETCH) + 1).astype(int).tolist()
    probes = costs.machine.STRETCH * columns // (costs.machine.STRETCH + columns) * 3 // 4
    mixing = np.exp(2j * np.pi * np.random.default_rng(0).random((columns, probes))) / np.sqrt(max(probes, 1))
    for start, stop in zip(edges, edges[1:]):
        vectors, values = left_singular(product(matrix[start:stop], mixing))
        rank = int((values > drop).sum())
        yield slice(start, stop), np.asfortranarray(vectors[:, :rank]) if rank < len(values) - 6 else None


def truncate(matrix: Array, drop: float) -> None:
    """In place, so that `TallMap` finds the low ranks in any combination of its columns."""
    for rows, span in _stretches(matrix, drop):
        if span is not None:
            matrix[rows] = product(span, product(adjoint(span), matrix[rows]))


class TallMap:
    """From this rank's rows of X ≈ diag(U_1, U_2, …) · core. `adjoint` is the map X†.

    X · diag(`weights`) is kept to `drop`; None keeps X as it is.
    """

    def __init__(
        self, ranks: Ranks, local_rows: Array, drop: float | None, weights: Array | float = 1.0
    ) -> None:
        self._ranks, self.shape = ranks, local_rows.shape
        self._parts: list[tuple[slice, slice, Array | None]] = []
        cores, count, work = [local_rows[:0]], 0, 0
        for rows, span in _stretches(local_rows * weights, drop) if drop else [(slice(None), None)]:
            cores.append(local_rows[rows] if span is None else product(adjoint(span), local_rows[rows]))
            self._parts.append((rows, slice(count, count + len(cores[-1])), span))
            count, work = count + len(cores[-1]), work + cores[-1].size + (0 if span is None else span.size)
        self._core = np.asfortranarray(np.vstack(cores) if drop else local_rows)
        self.cost = costs.machine.dense(ranks.world.allreduce(work) / ranks.groups, 1)

    def apply(self, block: Array) -> Array:
        reduced = product(self._core, self._ranks.gather(block, self.shape[1]))
        if len(reduced) == self.shape[0]:
            return reduced
        result = np.empty((self.shape[0], block.shape[1]), complex, "F")
        for rows, inner, span in self._parts:
            result[rows] = reduced[inner] if span is None else product(span, reduced[inner])
        return result

    def adjoint(self) -> "WideMap":
        parts = [(rows, inner, None if span is None else adjoint(span)) for rows, inner, span in self._parts]
        return WideMap(self._ranks, parts, adjoint(self._core), self.cost)


class WideMap:
    """The adjoint of a `TallMap`. The ranks' products are summed."""

    def __init__(
        self, ranks: Ranks, parts: list[tuple[slice, slice, Array | None]], core: Array, cost: float
    ) -> None:
        self._ranks, self._parts, self._core, self.cost = ranks, parts, core, cost

    def apply(self, block: Array) -> Array:
        reduced = block
        if self._core.shape[1] != len(block):
            reduced = np.empty((self._core.shape[1], block.shape[1]), complex, "F")
            for rows, inner, span in self._parts:
                reduced[inner] = block[rows] if span is None else product(span, block[rows])
        whole = summed(self._ranks.rows, product(self._core, reduced))
        return np.asfortranarray(whole[self._ranks.own(len(whole))])
