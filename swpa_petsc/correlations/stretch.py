"""ψ over a short interval of time, and the rules that integrate products of two ψ there."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..engine.flow import Flow
from ..engine.schedule import Piece
from ..engine.span import Span
from ..numerics import chebyshev
from ..numerics.arrays import Array
from ..numerics.panels import between, gauss

_MOST_NODES = 56  # in a stretch, whose two-time tables grow as the square of this
_FEW_OUTPUTS = 2  # in a stretch: for more, those tables cost less than a stop at each


class Stretch(NamedTuple):
    start: float
    end: float
    nodes: int  # that interpolate a product of two ψ
    piece: Piece  # which it is part of
    samples: Array  # ψ (the piece's nodes, orbitals, columns)

    def _psi(self, times: Array) -> Array:
        count = len(self.samples)
        series = chebyshev.polynomials(times, count, self.piece.start, self.piece.end)
        return chebyshev.combine(series @ _fitting(count), self.samples)

    def gauss(self) -> tuple[Array, Array, Array]:
        """Times, weights and ψ of a rule for the whole stretch."""
        times, weights = gauss(np.array([[self.start, self.end]]), self.nodes // 2 + 1)
        return times, weights, self._psi(times)

    def chebyshev(self) -> tuple[Array, Array]:
        """Times and ψ of the rule of `integrals`."""
        times = chebyshev.nodes(self.nodes, self.start, self.end)
        return times, self._psi(times)

    def integrals(self, ends: Array) -> Array:
        """Weights (ends, nodes) for the integrals from the start."""
        series = _integrating(self.nodes) * (self.end - self.start)
        return chebyshev.evaluate(series, ends, self.start, self.end)


@lru_cache(maxsize=32)
def _fitting(count: int) -> Array:
    return chebyshev.fit(np.eye(count))


@lru_cache(maxsize=64)
def _integrating(count: int) -> Array:
    return chebyshev.integral(_fitting(count), 0, 1)


def span_nodes(flow: Flow, spans: Sequence[Span]) -> Array:
    """The times from which ψ can be interpolated throughout the spans."""
    return np.concatenate([np.empty(0), *(flow.nodes(piece) for span in spans for piece in span.pieces)])


def stretches(flow: Flow, spans: Sequence[Span], psi: Array, outputs: ArrayLike = ()) -> Iterator[Stretch]:
    """The parts of each piece, given ψ at the `span_nodes`. Where `outputs` are few, parts end on them."""
    outputs = np.asarray(outputs, float)
    for piece in (piece for span in spans for piece in span.pieces):
        samples, psi = np.split(psi, [len(flow.nodes(piece))])
        parts = math.ceil((len(flow.nodes(piece, 2)) - len(piece.series) + 1) / _MOST_NODES)
        edges = np.linspace(piece.start, piece.end, parts + 1)
        inside = outputs[(outputs > piece.start) & (outputs < piece.end)]
        if len(inside) <= _FEW_OUTPUTS * parts:
            edges = np.union1d(edges, inside)
        for start, end in between(edges).tolist():
            nodes = len(flow.nodes(piece._replace(start=start, end=end), 2))
            yield Stretch(start, end, nodes, piece, samples)
