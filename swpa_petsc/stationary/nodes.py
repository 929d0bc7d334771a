"""Panels of real energies, and the nodes of their Gauss quadrature.

Each panel measures its energies from an *anchor*, in a variable u that makes the integrand smooth. From a
threshold the distance is u², and from a pole it grows as sinh u. So the number of panels grows only with
the logarithm of a resonance's sharpness. A node keeps its offset from the anchor as a number of its own,
since the offset may be far below the spacing of floats near the anchor.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..leads.fermi import Fermi
from ..numerics import panels as quadrature
from ..numerics.arrays import Array
from .projection import Projection

# The first panels beside a pole. These values are empirical, and only save halvings.
_NEAR_PEAK = (1.5, 4.0, 9.0, 16.0)  # edges in u
_BEFORE_END = (1.4, 3.5)  # distances in u of further edges from the end, near which E grows exponentially
_NARROWEST = 0.7  # in u, of the panels that those edges make
_SLIVER = 1e-14  # relative to an energy: cuts that are closer are one, unless a pole makes it matter


class Nodes(NamedTuple):
    """The energies centres + residuals + offsets of a quadrature, with their weights."""

    energies: Array  # the nearest floats, at which to solve
    weights: Array
    centres: Array  # the energy of each node's anchor
    residuals: Array  # and its residual
    offsets: Array
    projections: Array  # for each node the `Projection` that corrects its solve, or None

    @classmethod
    def at(cls, energies: Array) -> "Nodes":
        """Return nodes at plain energies, each with the weight 1."""
        zeros = np.zeros(len(energies))
        return cls(energies, zeros + 1, energies, zeros, zeros, np.full(len(energies), None))

    @classmethod
    def joined(cls, parts: Sequence["Nodes"]) -> "Nodes":
        """Return the nodes of all `parts`, in their order."""
        return cls(*map(np.concatenate, zip(cls.at(np.empty(0)), *parts)))

    def part(self, which: slice | Array) -> "Nodes":
        """Return some of the nodes."""
        return Nodes(*(column[which] for column in self))

    def fillings(self, fermi: Fermi, sidebands: Array) -> Array:
        """Return f (nodes, sidebands) at the energies lifted by each of `sidebands`, with all digits."""
        steps = fermi.mu - sidebands
        above = (self.centres[:, None] - steps) + self.residuals[:, None] + self.offsets[:, None]
        return Fermi(0.0, fermi.kT)(above)


class Anchor(NamedTuple):
    """A threshold or pole at energy + residual. The distance from it is reach · sinh u, or else u^power."""

    energy: float
    residual: float = 0.0
    power: int = 1
    reach: float = 0.0
    projection: Projection | None = None

    def distance(self, u: Array) -> tuple[Array, Array]:
        """Return the distance at u, and its derivative."""
        if self.reach:
            return self.reach * np.sinh(u), self.reach * np.cosh(u)
        return u**self.power, self.power * u ** (self.power - 1)

    def coordinate(self, distance: Array) -> Array:
        """Return u at this distance."""
        return np.arcsinh(distance / self.reach) if self.reach else distance ** (1 / self.power)


class EnergyPanel(NamedTuple):
    """The range of u from `start` to `end`, above the anchor if `side` is +1 and below it if −1."""

    anchor: Anchor
    side: int
    start: float
    end: float

    def cut_at(self, u: float) -> list["EnergyPanel"]:
        """Return the two parts of the panel before and after u."""
        return [self._replace(end=u), self._replace(start=u)]

    def nodes(self, order: int) -> Nodes:
        """Return the nodes of Gauss's rule in u."""
        anchor = self.anchor
        u, weights = quadrature.gauss(np.array([[self.start, self.end]]), order)
        distances, slopes = anchor.distance(u)
        projection = anchor.projection
        if projection and distances[0] > projection.radius:
            projection = None
        centres, residuals = np.full(order, anchor.energy), np.full(order, anchor.residual)
        offsets = self.side * distances
        energies = centres + (residuals + offsets)
        return Nodes(energies, weights * slopes, centres, residuals, offsets, np.full(order, projection))


def lay_out(anchors: Sequence[Anchor], intervals: Array) -> Iterator[EnergyPanel]:
    """Yield panels that cover the rising `intervals` (n, 2), each with its nearest anchor.

    No panel crosses an end of an interval, an anchor, or the point halfway between two anchors.
    """
    anchors = sorted(anchors, key=lambda x: (x.energy, x.residual)) or [Anchor(float(intervals[0, 0]))]
    halfway = [((b.energy - a.energy) + (b.residual - a.residual)) / 2 for a, b in zip(anchors, anchors[1:])]
    for anchor, below, above in zip(anchors, [np.inf, *halfway], [*halfway, np.inf]):
        ends = (intervals.ravel() - anchor.energy) - anchor.residual
        for side, length in ((-1, below), (1, above)):
            cuts = np.unique(np.clip(np.append(side * ends, 0), 0, length))
            sliver = 0.0 if anchor.projection else _SLIVER * (abs(anchor.energy) + cuts[1:])
            cuts = cuts[np.append(True, np.diff(cuts) > sliver)]
            # A point lies in an interval if an odd number of ends lies below it.
            inside = np.searchsorted(ends, side * (cuts[:-1] + cuts[1:]) / 2) % 2 == 1
            for start, end in quadrature.between(anchor.coordinate(cuts))[inside].tolist():
                edges = _edges_beside_pole(anchor, start, end) if anchor.reach else [start, end]
                yield from (EnergyPanel(anchor, side, a, b) for a, b in zip(edges, edges[1:]))


def _edges_beside_pole(anchor: Anchor, start: float, end: float) -> list[float]:
    """Return the edges in u of the first panels from `start` to `end`. One is the rim of the projection."""
    edges = [start, end]
    if anchor.projection:
        rim = float(anchor.coordinate(np.array(anchor.projection.radius)))
        if start < rim < end:
            edges.append(rim)
    for u in (*(end - step for step in _BEFORE_END), *_NEAR_PEAK):
        if start < u < end and min(abs(u - edge) for edge in edges) > _NARROWEST:
            edges.append(u)
    return sorted(edges)
