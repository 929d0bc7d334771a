"""Where the sites and the leads of a system lie on the page."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import cKDTree

from ..numerics.arrays import Array

_PIVOTS = 40  # sites whose distances to all others fix a layout that has no coordinates
_RELAXED = 200  # up to this many orbitals such a layout is also relaxed, at a cost of their square
_PIXELS = 1.2e6  # in the largest raster


class Stub(NamedTuple):
    """A lead: the points (n, 2) of the device that it touches, and the unit vector away from them."""

    touched: Array
    outward: Array


class Raster(NamedTuple):
    """`centres` (rows, columns, 2) of the pixels, those `inside` the device, and imshow's `extent`."""

    centres: Array
    inside: Array
    extent: tuple[float, float, float, float]


def distinct(points: Array) -> tuple[Array, Array]:
    """The different ones among points (n, 2), sorted by x and then y, and the index of each among them."""
    keys, which = np.unique(points[:, 0] + 1j * points[:, 1], return_inverse=True)
    return np.column_stack([keys.real, keys.imag]), which


def nearest_distance(places: Array) -> float:
    """The typical distance from one of the distinct `places` to the next."""
    if len(places) < 2:
        return 1.0
    sample = places[:: len(places) // 2000 + 1]
    return float(np.median(cKDTree(places, balanced_tree=False).query(sample, 2)[0][:, 1]))


class Layout:
    """`points` (orbitals, 2) lie at the distinct `places[place_of]`, and `bonds` (n, 2) join places.

    `pairs` (n, 2) are the orbitals that a hopping joins, and `contacts` those that each lead touches.
    """

    def __init__(self, positions: Array | None, size: int, pairs: Array, contacts: Sequence[Array]) -> None:
        self.axis_names, self._is_guessed = "xy", positions is None
        if positions is None:
            self.points = _from_graph(size, pairs, contacts)
        else:
            # Of three coordinates, the one that varies least is left out.
            positions = np.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))
            extents = np.ptp(positions, axis=0)
            shown = np.argsort(-extents, kind="stable")[:2]
            shown = np.sort(shown) if extents[shown[1]] else shown  # a chain lies level
            self.points, self.axis_names = positions[:, shown], "".join("xyz"[k] for k in shown)
        self.places, self.place_of = distinct(self.points)
        ends = np.sort(self.place_of[pairs], axis=1)
        ends = ends[ends[:, 0] != ends[:, 1]]
        self.bonds = np.column_stack(np.divmod(np.unique(ends[:, 0] * size + ends[:, 1]), size))
        self.spacing = nearest_distance(self.places)
        self.low, self.high = self.places.min(axis=0), self.places.max(axis=0)
        self.span = max(float((self.high - self.low).max()), self.spacing)
        self.stubs: dict[int, Stub] = {}
        for lead, orbitals in enumerate(contacts):
            if len(orbitals):
                touched = np.unique(self.place_of[orbitals])
                self.stubs[lead] = Stub(self.places[touched], self._outward(touched))

    def _outward(self, touched: Array) -> Array:
        """A lead has no coordinates. It leaves at right angles to its contact, away from the device."""
        points, spacing = self.places[touched], self.spacing
        centre = points.mean(axis=0)
        both_ways = np.vstack([self.bonds, self.bonds[:, ::-1]])
        inner, outer = both_ways[np.isin(both_ways[:, 1], touched)].T
        steps = self.places[outer] - self.places[inner]
        away = spacing * (steps / np.linalg.norm(steps, axis=1, keepdims=True)).sum(axis=0)
        if np.linalg.norm(away) < 0.05 * spacing:
            away = centre - (self.low + self.high) / 2
        widths, axes = np.linalg.eigh((points - centre).T @ (points - centre))
        if widths[0] < 0.1 * widths[1]:
            away = axes[:, 0] * (axes[:, 0] @ away)
        taken = [stub.touched.mean(axis=0) + spacing * stub.outward for stub in self.stubs.values()]
        obstacles = cKDTree(np.vstack([self.places, *taken]), balanced_tree=False)
        if np.linalg.norm(away) > 0.05 * spacing:
            away = away / np.linalg.norm(away)
            if np.abs(away).max() > 0.98:  # a staggered edge tilts it a little
                away = np.round(away)
            if obstacles.query(centre + spacing * away)[0] > 0.3 * spacing:
                return away
        angles = np.pi / 4 * np.array([4, 0, 2, 6, 3, 1, 5, 7])
        directions = np.column_stack([np.cos(angles), np.sin(angles)])
        room = obstacles.query(centre + spacing * directions)[0] / spacing
        return directions[np.round(room, 6).argmax()]

    @cached_property
    def reach(self) -> float:
        """How far the colour of a site must spread, so that the lattice has no holes and a chain is seen."""
        neighbours = 2 * len(self.bonds) / len(self.places)
        if neighbours < 2.1:
            return max(self.spacing, self.span / 100)
        if self._is_guessed:  # and so unevenly stretched
            longest = np.linalg.norm(np.diff(self.places[self.bonds], axis=1), axis=2).max()
            return max(self.spacing, min(float(longest), self.span / 50))
        side = np.sqrt(np.prod(self.high - self.low + self.spacing) / len(self.places)) / self.spacing
        return self.spacing * (0.75 if side < 1.05 or 3.2 < neighbours < 4.1 else 1.02)

    @cached_property
    def raster(self) -> Raster:
        """Pixels that divide the spacing, so that the cells of a square lattice come out alike."""
        margin = self.reach if self.reach > 1.1 * self.spacing else self.spacing / 2
        low, sides = self.low - margin, self.high - self.low + 2 * margin
        pixel = max(sides.max() / 900, np.sqrt(sides.prod() / _PIXELS))
        if pixel < 3 * self.spacing:
            pixel = self.spacing / max(np.ceil(self.spacing / pixel), 1)
        counts = np.ceil(sides / pixel - 1e-6).astype(int)
        x, y = (low[k] + pixel * (np.arange(counts[k]) + 0.5) for k in (0, 1))
        centres = np.stack(np.meshgrid(x, y), axis=-1)
        tree = cKDTree(self.places, balanced_tree=False)
        inside = np.isfinite(tree.query(centres, distance_upper_bound=max(self.reach, 0.75 * pixel))[0])
        high = low + pixel * counts
        return Raster(centres, inside, (low[0], high[0], low[1], high[1]))


def _from_graph(size: int, pairs: Array, contacts: Sequence[Array]) -> Array:
    """Points (orbitals, 2) whose distances follow the number of hops between them, lead 0 on the left.

    This is multidimensional scaling on the distances to a few pivots, so it needs no square array.
    """
    if size < 3:
        return np.column_stack([np.arange(size), np.zeros(size)])
    graph = sparse.csr_matrix((np.ones(len(pairs)), pairs.T), (size, size))
    graph = graph + graph.T
    if size <= _RELAXED:
        hops = csgraph.shortest_path(graph, unweighted=True)
    else:
        hops = np.empty((_PIVOTS, size))
        nearest = np.full(size, np.inf)
        for row in hops:  # each pivot is as far as can be from those before
            row[:] = csgraph.dijkstra(graph, indices=nearest.argmax(), unweighted=True)
            nearest = np.minimum(nearest, row)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    centred = hops**2 - (hops**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    weights, vectors = np.linalg.eigh(centred @ centred.T)
    points = centred.T @ vectors[:, :-3:-1] / np.maximum(weights[:-3:-1], 1e-9 * weights[-1]) ** 0.25
    if size <= _RELAXED:
        points = _relaxed(points / np.ptp(points[:, 0]) * hops.max(), hops)
    elif (
        len(distinct(np.round(points / np.ptp(points), 6))[0]) < 2 * _PIVOTS
    ):  # as when all are joined to all
        angles = 2 * np.pi * np.arange(size) / size
        points = np.column_stack([np.cos(angles), np.sin(angles)])
    for orbitals in contacts[:1]:
        if len(orbitals) and points[orbitals, 0].mean() > points[:, 0].mean():
            points = -points
    lengths = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    return np.round(points / (lengths.mean() if lengths.any() else 1), 9)


def _relaxed(points: Array, hops: Array) -> Array:
    """Lowers Σ (distance − hops)² / hops² by majorisation, which parts orbitals with like neighbours."""
    weights = 1 / np.where(hops > 0, hops, np.inf) ** 2
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, 1e-10, hermitian=True)
    if len(distinct(np.round(points, 3))[0]) < len(points):
        points = points + 0.05 * np.random.default_rng(0).normal(size=points.shape)
    for _ in range(60):
        pull = weights * hops / np.maximum(np.linalg.norm(points[:, None] - points, axis=2), 1e-9)
        points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return points
