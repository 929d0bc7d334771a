"""Tall matrices whose stretches of rows have low rank, as have the tails of packets far from the device.

Such a matrix is kept as X ≈ diag(U_1, U_2, …) · core, where the few orthonormal columns of each U span one
stretch of rows. They are found from the product with random vectors, after Halko, Martinsson and Tropp, SIAM
Review 53, 217 (2011).
"""

import math
from collections.abc import Iterator

import numpy as np

from .. import costs
from ..numerics.arrays import Array
from .factorise import left_singular
from .operators import adjoint, product
from .ranks import Ranks, summed

_PAYING_SHARE = 3 / 4  # of the rank at which two factors cost as much as the stretch; no more is looked for
_SPARE_PROBES = 6  # beyond the rank found, so that the random probes miss no direction


def _stretches(matrix: Array, drop: float) -> Iterator[tuple[slice, Array | None]]:
    """Yield each stretch of rows with the U that spans it to `drop`, or None if that saves nothing."""
    rows, columns = matrix.shape
    height = costs.machine.STRETCH
    edges = np.linspace(0, rows, math.ceil(rows / height) + 1).astype(int).tolist()
    probes = int(height * columns // (height + columns) * _PAYING_SHARE)
    mixing = np.exp(2j * np.pi * np.random.default_rng(0).random((columns, probes))) / np.sqrt(max(probes, 1))
    for start, stop in zip(edges, edges[1:]):
        vectors, values = left_singular(product(matrix[start:stop], mixing))
        rank = int((values > drop).sum())
        yield (
            slice(start, stop),
            np.asfortranarray(vectors[:, :rank]) if rank < len(values) - _SPARE_PROBES else None,
        )


def truncate(matrix: Array, drop: float) -> None:
    """Cut each stretch to its low rank in place, so that any combination of the columns keeps that rank."""
    for rows, span in _stretches(matrix, drop):
        if span is not None:
            matrix[rows] = product(span, product(adjoint(span), matrix[rows]))


class TallMap:
    """The map X, from this rank's rows of it.

    X · diag(`weights`) is kept to within `drop`. With `drop=None`, X is kept as it is.
    """

    def __init__(
        self, ranks: Ranks, local_rows: Array, drop: float | None, weights: Array | float = 1.0
    ) -> None:
        self._ranks, self.shape = ranks, local_rows.shape
        self._parts: list[tuple[slice, slice, Array | None]] = []
        cores, count, work = [local_rows[:0]], 0, 0
        for rows, span in _stretches(local_rows * weights, drop) if drop else [(slice(None), None)]:
            core = local_rows[rows] if span is None else product(adjoint(span), local_rows[rows])
            cores.append(core)
            self._parts.append((rows, slice(count, count + len(core)), span))
            count += len(core)
            work += core.size + (0 if span is None else span.size)
        self._core = np.asfortranarray(np.vstack(cores) if drop else local_rows)
        self.cost = costs.machine.dense(ranks.world.allreduce(work) / ranks.groups, 1)

    def apply(self, block: Array) -> Array:
        """Return this rank's rows of X · block."""
        reduced = product(self._core, self._ranks.gather(block, self.shape[1]))
        if len(reduced) == self.shape[0]:
            return reduced
        result = np.empty((self.shape[0], block.shape[1]), complex, "F")
        for rows, inner, span in self._parts:
            result[rows] = reduced[inner] if span is None else product(span, reduced[inner])
        return result

    def adjoint(self) -> "WideMap":
        """Return the map X†."""
        parts = [(rows, inner, None if span is None else adjoint(span)) for rows, inner, span in self._parts]
        return WideMap(self._ranks, parts, adjoint(self._core), self.cost)


class WideMap:
    """The adjoint of a `TallMap`. Each rank multiplies by its own columns, and the products are summed."""

    def __init__(
        self, ranks: Ranks, parts: list[tuple[slice, slice, Array | None]], core: Array, cost: float
    ) -> None:
        self._ranks, self._parts, self._core, self.cost = ranks, parts, core, cost

    def apply(self, block: Array) -> Array:
        """Return this rank's rows of X† · block."""
        reduced = block
        if self._core.shape[1] != len(block):
            reduced = np.empty((self._core.shape[1], block.shape[1]), complex, "F")
            for rows, inner, span in self._parts:
                reduced[inner] = block[rows] if span is None else product(span, block[rows])
        whole = summed(self._ranks.rows, product(self._core, reduced))
        return np.asfortranarray(whole[self._ranks.own(len(whole))])
