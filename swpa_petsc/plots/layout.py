"""Where the sites, bonds and leads of a system lie on the page.

Each orbital has a point in the plane. Orbitals with the same point, such as two spins, form one *site*.
Lengths are in the unit of the system's positions. The `spacing` is the typical distance between neighbouring
sites, and the `span` the longer side of the device. The numbers in this file were chosen by eye.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..numerics.arrays import Array
from .graph_layout import guessed_positions

FEW_SITES = 150  # up to so many are drawn as dots joined by lines; more fill an area
_SPACING_SAMPLES = 2000  # sites that suffice to find the typical distance to a neighbour

# The direction of a lead.
_NO_DIRECTION = 0.05  # spacings; a shorter sum of directions has cancelled, and tells nothing
_STRAIGHT_CONTACT = 0.1  # the ratio of its variances across and along below which a contact is a line
_NEARLY_ALONG_AXIS = 0.98  # a cosine; a staggered edge tilts a lead by less, and that is undone
_CLEARANCE = 0.3  # spacings that the first cell of a lead must keep from sites and from other leads
_COMPASS = np.pi / 4 * np.array([4, 0, 2, 6, 3, 1, 5, 7])  # the angles to try else: left, right, up, down, …
_TIE_DECIMALS = 6  # directions whose room agrees so far are equally good, whatever the rounding

# The radius that the colour of a site fills.
_CHAIN_BONDS = 2.1  # bonds to a site, on average, below which the device is a chain
_CHAIN_RADIUS = 1 / 100  # of the span, so that a long chain can be seen
_LONGEST_RADIUS = 1 / 50  # of the span, in a guessed layout
_SQUARE_BONDS = (3.2, 4.1)  # bonds to a site in a square lattice, whose edges lower the average
_DENSE_AREA = 1.05  # spacings: the side of the area for each site, in a lattice as dense as a square one
_DENSE_RADIUS = 0.75  # spacings: just beyond the centre of a square
OPEN_RADIUS = 1.02  # spacings: just beyond the centre of a honeycomb's hexagon

# The raster.
_MOST_PIXELS = 1.2e6
_MOST_PIXELS_ALONG = 900  # the longer side; about as many as a page has
_WIDENED = 1.1  # spacings; a larger radius was widened to be seen, and must not be cut off at the edge
_RESOLVED = 3  # spacings; smaller pixels are made to divide the spacing
_ROUNDING = 1e-6  # of a pixel, by which a side may exceed a whole number of them


class LeadStub(NamedTuple):
    """Where a lead is drawn: the sites (n, 2) that it touches, and the unit vector away from the device."""

    touched: Array
    outward: Array


class Raster(NamedTuple):
    """A grid of pixels that covers the device."""

    centres: Array  # (rows, columns, 2)
    inside: Array  # (rows, columns): a mask of the pixels that lie on the device
    extent: tuple[float, float, float, float]  # left, right, bottom and top, as `imshow` takes them


def distinct(points: Array) -> tuple[Array, Array]:
    """Return the different ones among points (n, 2), sorted by x and then y, and each point's index there."""
    keys, which = np.unique(points[:, 0] + 1j * points[:, 1], return_inverse=True)
    return np.column_stack([keys.real, keys.imag]), which


def nearest(sites: Array, points: Array, within: float = np.inf) -> tuple[Array, Array]:
    """Return the distance from each point (…, 2) to the nearest of the sites (n, 2), and that site's index.

    They are infinity and n for a point that has no site `within` that distance.
    """
    return _search_tree(sites).query(points, distance_upper_bound=within)


def typical_spacing(sites: Array) -> float:
    """Return the median distance from one of the distinct sites (n, 2) to its nearest neighbour."""
    if len(sites) < 2:
        return 1.0
    sample = sites[:: len(sites) // _SPACING_SAMPLES + 1]
    distances, _ = _search_tree(sites).query(sample, 2)  # the nearest site is the sampled one itself
    return float(np.median(distances[:, 1]))


def _search_tree(sites: Array) -> cKDTree:
    """Return a tree for finding neighbours. An unbalanced one is much quicker to build on a lattice."""
    return cKDTree(sites, balanced_tree=False)


class Layout:
    """A system in the plane of the page.

    `positions` (size, 1 to 3) are those of the orbitals, or None if they are to be guessed. `pairs` (n, 2)
    are the orbitals that a hopping joins, and `contacts` those that each lead touches.

    The `points` (size, 2) of the orbitals are `sites[site_of]`, and `bonds` (m, 2) are pairs of sites. `low`
    and `high` are the corners of the box around them. `stubs` has each lead that touches the device.
    """

    def __init__(self, positions: Array | None, size: int, pairs: Array, contacts: Sequence[Array]) -> None:
        self._is_guessed = positions is None
        if positions is None:
            self.points, self.axis_names = guessed_positions(size, pairs, contacts), "xy"
        else:
            self.points, self.axis_names = _projected(positions)
        self.sites, self.site_of = distinct(self.points)
        ends = np.sort(self.site_of[pairs], axis=1)
        ends = ends[ends[:, 0] != ends[:, 1]]
        # As single numbers the pairs are sorted much faster than as rows.
        self.bonds = np.column_stack(np.divmod(np.unique(ends[:, 0] * size + ends[:, 1]), size))
        self.has_few_sites = len(self.sites) <= FEW_SITES
        self.spacing = typical_spacing(self.sites)
        self.low, self.high = self.sites.min(axis=0), self.sites.max(axis=0)
        self.span = max(float((self.high - self.low).max()), self.spacing)
        self.stubs: dict[int, LeadStub] = {}
        for lead, orbitals in enumerate(contacts):
            if len(orbitals):
                touched = np.unique(self.site_of[orbitals])
                self.stubs[lead] = LeadStub(self.sites[touched], self._outward(touched))

    def _outward(self, touched: Array) -> Array:
        """Return the direction in which to draw a lead, which has no coordinates, from the `touched` sites.

        It points away from the device if there is such a direction and it is free. Otherwise it is the point
        of the compass with the most room.
        """
        spacing, centre = self.spacing, self.sites[touched].mean(axis=0)
        earlier = [stub.touched.mean(axis=0) + spacing * stub.outward for stub in self.stubs.values()]
        obstacles = _search_tree(np.vstack([self.sites, *earlier]))
        away = self._away_from_device(touched)
        if np.linalg.norm(away) > _NO_DIRECTION * spacing:
            away = away / np.linalg.norm(away)
            if np.abs(away).max() > _NEARLY_ALONG_AXIS:
                away = np.round(away)
            if obstacles.query(centre + spacing * away)[0] > _CLEARANCE * spacing:
                return away
        directions = np.column_stack([np.cos(_COMPASS), np.sin(_COMPASS)])
        room = obstacles.query(centre + spacing * directions)[0] / spacing
        return directions[np.round(room, _TIE_DECIMALS).argmax()]

    def _away_from_device(self, touched: Array) -> Array:
        """Return a vector that leads away from the device at the `touched` sites, or nearly 0 if none does.

        It continues the bonds that end there, or else points away from the centre of the device. At a
        straight contact only its part at right angles to the contact is kept.
        """
        points = self.sites[touched]
        centre = points.mean(axis=0)
        both_ways = np.vstack([self.bonds, self.bonds[:, ::-1]])
        inner, outer = both_ways[np.isin(both_ways[:, 1], touched)].T
        steps = self.sites[outer] - self.sites[inner]
        away = self.spacing * (steps / np.linalg.norm(steps, axis=1, keepdims=True)).sum(axis=0)
        if np.linalg.norm(away) < _NO_DIRECTION * self.spacing:
            away = centre - (self.low + self.high) / 2
        (across, along), axes = np.linalg.eigh((points - centre).T @ (points - centre))
        normal = axes[:, 0]
        return normal * (normal @ away) if across < _STRAIGHT_CONTACT * along else away

    @cached_property
    def radius(self) -> float:
        """How far the colour of a site must spread, so that the lattice has no holes and a chain is seen."""
        bonds_per_site = 2 * len(self.bonds) / len(self.sites)
        if bonds_per_site < _CHAIN_BONDS:
            return max(self.spacing, _CHAIN_RADIUS * self.span)
        if self._is_guessed:  # and so unevenly stretched
            longest = np.linalg.norm(np.diff(self.sites[self.bonds], axis=1), axis=2).max()
            return max(self.spacing, min(float(longest), _LONGEST_RADIUS * self.span))
        area_per_site = np.prod(self.high - self.low + self.spacing) / len(self.sites)
        is_dense = np.sqrt(area_per_site) / self.spacing < _DENSE_AREA
        is_square = _SQUARE_BONDS[0] < bonds_per_site < _SQUARE_BONDS[1]
        return self.spacing * (_DENSE_RADIUS if is_dense or is_square else OPEN_RADIUS)

    @cached_property
    def raster(self) -> Raster:
        """The pixels of a filled map. They divide the spacing, so all cells of a square lattice are alike."""
        margin = self.radius if self.radius > _WIDENED * self.spacing else self.spacing / 2
        low, sides = self.low - margin, self.high - self.low + 2 * margin
        pixel = max(sides.max() / _MOST_PIXELS_ALONG, np.sqrt(sides.prod() / _MOST_PIXELS))
        if pixel < _RESOLVED * self.spacing:
            pixel = self.spacing / max(np.ceil(self.spacing / pixel), 1)
        counts = np.ceil(sides / pixel - _ROUNDING).astype(int)
        x, y = (low[k] + pixel * (np.arange(counts[k]) + 0.5) for k in (0, 1))
        centres = np.stack(np.meshgrid(x, y), axis=-1)
        distances, _ = nearest(self.sites, centres, max(self.radius, _DENSE_RADIUS * pixel))
        high = low + pixel * counts
        return Raster(centres, np.isfinite(distances), (low[0], high[0], low[1], high[1]))


def _projected(positions: Array) -> tuple[Array, str]:
    """Return the two coordinates that vary most, shape (orbitals, 2), and their names, such as "xz"."""
    positions = np.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))
    extents = np.ptp(positions, axis=0)
    shown = np.argsort(-extents, kind="stable")[:2]
    if extents[shown[1]]:  # else it is a chain, which lies level whatever its axis
        shown = np.sort(shown)
    return positions[:, shown], "".join("xyz"[k] for k in shown)
