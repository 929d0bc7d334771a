"""Panels of real energies, the nodes of their quadrature, and solves at those nodes.

Each panel measures its energies from an *anchor*, in a variable u that makes the integrand smooth. From a
threshold the distance is u², and from a pole it grows as sinh u. So the number of panels grows only with
the logarithm of a resonance's sharpness.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..leads.fermi import Fermi
from ..numerics import panels as quadrature
from ..numerics.arrays import Array, Sparse
from .open_system import ROUNDING, OpenSystem, Solver, adjoint
from .projection import Projection

_NEAR_PEAK = (1.5, 4.0, 9.0, 16.0)  # edges in u of the first panels beside a pole
_BEFORE_END = (1.4, 3.5)  # and their distances in u from a later edge, near which E grows exponentially
_NARROWEST = 0.7  # in u, of the panels that those two make
_SLIVER = 1e-14  # relative to an energy: cuts that are closer are one, unless a pole makes it matter


class Nodes(NamedTuple):
    """The quadrature's energies centres + residuals + offsets, with their weights.

    `energies` are the floats at which to solve, and `projections` holds a `Projection` or None for each.
    """

    energies: Array
    weights: Array
    centres: Array
    residuals: Array
    offsets: Array
    projections: Array

    @classmethod
    def at(cls, energies: Array) -> "Nodes":
        """Plain energies, each with the weight 1."""
        zeros = np.zeros(len(energies))
        return cls(energies, zeros + 1, energies, zeros, zeros, np.full(len(energies), None))

    @classmethod
    def joined(cls, parts: Sequence["Nodes"]) -> "Nodes":
        return cls(*map(np.concatenate, zip(cls.at(np.empty(0)), *parts)))

    def part(self, which: slice | Array) -> "Nodes":
        return Nodes(*(column[which] for column in self))

    def fillings(self, fermi: Fermi, sidebands: Array | None = None) -> Array:
        """f (nodes), or (nodes, sidebands) at the energies lifted by each of `sidebands`."""
        steps = fermi.mu - (np.zeros(1) if sidebands is None else sidebands)
        above = (self.centres[:, None] - steps) + self.residuals[:, None] + self.offsets[:, None]
        return Fermi(0.0, fermi.kT)(above[:, 0] if sidebands is None else above)


class Anchor(NamedTuple):
    """The distance from energy + residual is u^power, or reach · sinh u if there is a reach."""

    energy: float
    residual: float = 0.0
    power: int = 1
    reach: float = 0.0
    projection: Projection | None = None

    def distance(self, u: Array) -> tuple[Array, Array]:
        """The distance and its derivative."""
        if self.reach:
            return self.reach * np.sinh(u), self.reach * np.cosh(u)
        return u**self.power, self.power * u ** (self.power - 1)

    def coordinate(self, distance: Array) -> Array:
        return np.arcsinh(distance / self.reach) if self.reach else distance ** (1 / self.power)


class Panel(NamedTuple):
    """u from `start` to `end`, above the anchor if `side` is +1 and below it if −1."""

    anchor: Anchor
    side: int
    start: float
    end: float

    def halves(self) -> list["Panel"]:
        middle = (self.start + self.end) / 2
        return [self._replace(end=middle), self._replace(start=middle)]

    def distances(self) -> Array:
        """Those of its two ends from the anchor."""
        return self.anchor.distance(np.array([self.start, self.end]))[0]

    def nodes(self, order: int) -> Nodes:
        anchor, ones = self.anchor, np.ones(order)
        u, weights = quadrature.gauss(np.array([[self.start, self.end]]), order)
        distances, slopes = anchor.distance(u)
        offsets, projection = self.side * distances, anchor.projection
        if projection and distances[0] > projection.radius:
            projection = None
        centres, residuals = anchor.energy * ones, anchor.residual * ones
        energies = centres + (residuals + offsets)
        return Nodes(energies, weights * slopes, centres, residuals, offsets, np.full(order, projection))


def lay_out(anchors: Sequence[Anchor], intervals: Array) -> Iterator[Panel]:
    """Panels of the nearest anchors that cover the rising `intervals` (n, 2), and cross no end of one."""
    anchors = sorted(anchors, key=lambda anchor: anchor[:2]) or [Anchor(float(intervals[0, 0]))]
    halfway = [((b.energy - a.energy) + (b.residual - a.residual)) / 2 for a, b in zip(anchors, anchors[1:])]
    for anchor, below, above in zip(anchors, [np.inf, *halfway], [*halfway, np.inf]):
        ends = (intervals.ravel() - anchor.energy) - anchor.residual
        for side, length in ((-1, below), (1, above)):
            cuts = np.unique(np.clip(np.append(side * ends, 0), 0, length))
            sliver = 0.0 if anchor.projection else _SLIVER * (abs(anchor.energy) + cuts[1:])
            cuts = cuts[np.append(True, np.diff(cuts) > sliver)]
            inside = np.searchsorted(ends, side * (cuts[:-1] + cuts[1:]) / 2) % 2 == 1
            for start, end in quadrature.between(anchor.coordinate(cuts))[inside].tolist():
                edges = _edges_beside_pole(anchor, start, end) if anchor.reach else [start, end]
                yield from (Panel(anchor, side, a, b) for a, b in zip(edges, edges[1:]))


def _edges_beside_pole(anchor: Anchor, start: float, end: float) -> list[float]:
    edges = [start, end]
    if (
        anchor.projection
        and start < (rim := float(anchor.coordinate(np.array(anchor.projection.radius)))) < end
    ):
        edges.append(rim)
    for u in (*(end - step for step in _BEFORE_END), *_NEAR_PEAK):
        if start < u < end and min(abs(u - edge) for edge in edges) > _NARROWEST:
            edges.append(u)
    return sorted(edges)


class Probed(NamedTuple):
    """G between two generic vectors, (nodes, 4), and the relative error that rounding leaves at each node.

    A pole shows there with its full weight, however narrow it is and whether or not a lead feeds it.
    """

    green: Array
    noise: Array

    @classmethod
    def joined(cls, parts: Sequence["Probed"]) -> "Probed":
        return cls(*map(np.concatenate, zip(*parts)))


NodeSolver = Callable[[Array], tuple[Array, Probed]]  # block → A⁻¹ · block, and the probes


def solvers_at(
    system: OpenSystem, nodes: Nodes, values: Array, sources: Array | Sparse
) -> Iterator[tuple[slice, NodeSolver]]:
    """Groups of the nodes, each with a function that gives A⁻¹ · block and the probes there.

    `values` are the matrices at the nodes' energies, and `sources` all their open channels: an array (nodes,
    extent, channels), or a sparse matrix if there is one node. A block has the shape of a group's sources.
    """
    changes = np.flatnonzero(nodes.projections[1:] != nodes.projections[:-1]) + 1
    for first, last in zip([0, *changes], [*changes, len(values)]):
        for group, solve in system.solvers_on_axis(values[first:last]):
            chosen = range(first, last)[group]
            group = slice(chosen.start, chosen.stop)
            own = sources[group] if isinstance(sources, np.ndarray) else sources
            yield group, _probing(system, nodes.part(group), solve, own)


def _probing(system: OpenSystem, nodes: Nodes, plain: Solver, sources: Array | Sparse) -> NodeSolver:
    projection, probes = nodes.projections[0], system.probes
    corrected, gained = projection.corrected(plain, nodes.offsets, sources) if projection else (None, False)

    def solve(block: Array) -> tuple[Array, Probed]:
        block = np.concatenate([block, np.broadcast_to(probes, (len(block), *probes.shape))], axis=2)
        solved = corrected(block) if corrected else plain(block, False)
        green = (adjoint(probes) @ solved[:, :, -2:]).reshape(-1, 4)
        shift = system.level_noise(nodes.energies, solved[:, :, -2:]) + 4 * ROUNDING * system.unit
        noise = (shift + system.lead_noise) * np.abs(green).max(axis=1)
        if projection:
            noise = np.where(gained, 0, noise) + projection.jitter(nodes.offsets)
        return solved[:, :, :-2], Probed(green, noise)

    return solve
