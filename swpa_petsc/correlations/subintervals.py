"""Cuts an update into short subintervals, with rules that integrate products of two ψ over each.

The engine gives ψ at the Chebyshev nodes of each piece of time on which H is smooth. A product of two ψ has
twice the frequencies, and so needs more nodes, at which ψ is interpolated. A variance at an output within a
subinterval needs a table over all pairs of those nodes, which is why subintervals are kept short.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..costs.correlations import FEW_OUTPUTS, MOST_NODES
from ..engine.flow import Flow
from ..engine.span import Span
from ..model.survey import Piece
from ..numerics import chebyshev
from ..numerics.arrays import Array
from ..numerics.panels import between, gauss

_KEPT_RULES = 64  # more than the numbers of nodes that a run usually meets; each rule is small


class Subinterval(NamedTuple):
    """A part of a `piece`, on which so many `nodes` interpolate a product of two ψ."""

    start: float
    end: float
    nodes: int
    piece: Piece
    series: Array  # of ψ over the whole piece (Chebyshev degrees, orbitals, columns)

    def psi(self, times: Array) -> Array:
        """Return ψ (times, orbitals, columns)."""
        return chebyshev.evaluate(self.series, times, self.piece.start, self.piece.end)

    def whole_rule(self) -> tuple[Array, Array, Array]:
        """Return times, weights and ψ for the integral over the subinterval. Gauss needs half the nodes."""
        times, weights = gauss(np.array([[self.start, self.end]]), self.nodes // 2 + 1)
        return times, weights, self.psi(times)

    def partial_rule(self, ends: Array) -> tuple[Array, Array, Array]:
        """Return times, weights (ends, times) and ψ for the integrals from the start to each of `ends`."""
        times = chebyshev.nodes(self.nodes, self.start, self.end)
        weights = chebyshev.evaluate(_unit_integrals(self.nodes), ends, self.start, self.end)
        return times, (self.end - self.start) * weights, self.psi(times)


@lru_cache(maxsize=_KEPT_RULES)
def _unit_integrals(count: int) -> Array:
    """Return the series (degrees, nodes) of ∫₀ᵗ of the Lagrange polynomials of Chebyshev nodes on [0, 1]."""
    return chebyshev.integral(chebyshev.fit(np.eye(count)), 0, 1)


def psi_nodes(flow: Flow, spans: Sequence[Span]) -> Array:
    """Return the times from which ψ can be interpolated throughout the spans."""
    return np.concatenate([np.empty(0), *(flow.nodes(piece) for span in spans for piece in span.pieces)])


def subintervals(flow: Flow, spans: Sequence[Span], psi: Array, outputs: Array) -> Iterator[Subinterval]:
    """Yield the subintervals of the spans, given ψ at the `psi_nodes`. A few `outputs` become ends."""
    for piece in (piece for span in spans for piece in span.pieces):
        samples, psi = np.split(psi, [len(flow.nodes(piece))])
        series = chebyshev.fit(samples)
        drive_degree = len(piece.series) - 1  # its nodes are needed on a subinterval of any length
        parts = math.ceil((len(flow.nodes(piece, 2)) - drive_degree) / MOST_NODES)
        edges = np.linspace(piece.start, piece.end, parts + 1)
        inside = outputs[(outputs > piece.start) & (outputs < piece.end)]
        if len(inside) <= FEW_OUTPUTS * parts:
            edges = np.union1d(edges, inside)
        for start, end in between(edges).tolist():
            nodes = len(flow.nodes(piece._replace(start=start, end=end), 2))
            yield Subinterval(start, end, nodes, piece, series)
