"""Gives coordinates to the orbitals of a system that has none, so that distances follow the hoppings.

The distance between two orbitals should be the fewest hops that lead from one to the other. Classical
multidimensional scaling finds such points from the two leading eigenvectors of the centred squared distances.
For a large graph the distances to a few pivot orbitals suffice (pivot MDS), so no square array is needed. A
small graph is then improved by stress majorisation.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..numerics.arrays import Array

_SMALL_GRAPH = 200  # orbitals up to which all distances are used, at a cost of their square
_PIVOTS = 40  # for a larger graph; an empirical number
_SWEEPS = 60  # of the majorisation; an empirical number
_TINY = 1e-9  # a floor under divisors, which vanish for a chain or for points that coincide
_NULL_SPACE = 1e-10  # the relative eigenvalue below which the Laplacian is not inverted; it has one zero
_JITTER = 0.05  # in hops: the random shift that parts points which coincide, since no sweep would
# The decimals to which points are rounded before they are compared,
_COINCIDENT_DECIMALS = 3  # in hops, to see whether any need parting
_COLLAPSED_DECIMALS = 6  # in the size of the whole, to see whether the layout has collapsed
_FINAL_DECIMALS = 9  # and in bonds, so that the result is free of rounding noise


def guessed_positions(size: int, pairs: Array, contacts: Sequence[Array]) -> Array:
    """Return points (size, 2) for the orbitals, with bonds of mean length 1 and lead 0 on the left.

    `pairs` (bonds, 2) are the orbitals that a hopping joins, and `contacts` those that each lead touches.
    """
    if size <= 2:
        return np.column_stack([np.arange(size), np.zeros(size)])
    hops = _hop_distances(size, pairs)
    points = _scaled(hops)
    if size <= _SMALL_GRAPH:
        points = _majorised(points / np.ptp(points[:, 0]) * hops.max(), hops)
    elif _distinct_count(points / np.ptp(points), _COLLAPSED_DECIMALS) < 2 * _PIVOTS:
        # The pivots cannot tell the other orbitals apart, as when all are joined to all. Take a circle.
        angles = 2 * np.pi * np.arange(size) / size
        points = np.column_stack([np.cos(angles), np.sin(angles)])
    if len(contacts) and len(contacts[0]) and points[contacts[0], 0].mean() > points[:, 0].mean():
        points = -points
    lengths = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    return np.round(points / (lengths.mean() if lengths.any() else 1), _FINAL_DECIMALS)


def _hop_distances(size: int, pairs: Array) -> Array:
    """Return the fewest hops (pivots, orbitals) from each pivot; in a small graph every orbital is one.

    Orbitals that no path joins are put one hop further apart than any others.
    """
    graph = sparse.csr_matrix((np.ones(len(pairs)), pairs.T), (size, size))
    graph = graph + graph.T
    if size <= _SMALL_GRAPH:
        hops = csgraph.shortest_path(graph, unweighted=True)
    else:
        hops = np.empty((_PIVOTS, size))
        nearest = np.full(size, np.inf)
        for row in hops:  # each pivot is as far as can be from those before
            row[:] = csgraph.dijkstra(graph, indices=nearest.argmax(), unweighted=True)
            nearest = np.minimum(nearest, row)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    return hops


def _scaled(hops: Array) -> Array:
    """Return the points (orbitals, 2) of multidimensional scaling on these distances (pivots, orbitals)."""
    centred = hops**2 - (hops**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(centred @ centred.T)
    values, vectors = values[::-1][:2], vectors[:, ::-1][:, :2]  # the two largest
    return centred.T @ vectors / np.maximum(values, _TINY * values[0]) ** (1 / 4)


def _majorised(points: Array, hops: Array) -> Array:
    """Move the points so as to lower the stress Σ (distance − hops)² / hops² over all pairs.

    Scaling alone puts orbitals with the same neighbours on top of each other, and this parts them.
    """
    weights = 1 / np.where(hops > 0, hops, np.inf) ** 2
    laplacian = np.diag(weights.sum(axis=1)) - weights
    inverse = np.linalg.pinv(laplacian, _NULL_SPACE, hermitian=True)
    if _distinct_count(points, _COINCIDENT_DECIMALS) < len(points):
        points = points + _JITTER * np.random.default_rng(0).normal(size=points.shape)
    for _ in range(_SWEEPS):
        distances = np.linalg.norm(points[:, None] - points, axis=2)
        pull = weights * hops / np.maximum(distances, _TINY)
        points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return points


def _distinct_count(points: Array, decimals: int) -> int:
    """Return how many of the points (n, 2) differ when they are rounded."""
    return len(np.unique(np.round(points, decimals) @ [1, 1j]))
