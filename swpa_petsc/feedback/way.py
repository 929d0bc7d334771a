"""The way to advance under feedback. It moves the fewest columns that determine what is measured."""

import math
from collections.abc import Sequence

import numpy as np

from ..engine.electrons import Electrons, Sink
from ..engine.mover import Motion, Propagator
from ..engine.runge_kutta import RungeKuttaFlow
from ..engine.schedule import Piece
from ..engine.span import Span
from ..engine.way import Bid, Outlook, Parts, Way, cheapest
from ..engine.ways.integrate import Integrate
from ..engine.ways.propagator import Propagate, propagator_columns
from ..engine.ways.reuse import Period, ReusePeriod
from ..linalg.operators import DenseMap, adjoint, product
from ..linalg.ranks import agreed, collected
from ..numerics import chebyshev
from ..numerics.arrays import Array
from .classical import Classical
from .columns import Columns, of_electrons, of_propagator
from .joint_flow import JointFlow
from .low_rank import LowRank
from .path import Path


class SelfConsistent(Way):
    """Takes the columns that the cheapest of the usual ways would integrate, were the drive known."""

    name = "self-consistent"

    def __init__(self, parts: Parts, classical: Classical) -> None:
        super().__init__(parts)
        self._classical, self._solver = classical, JointFlow(parts, classical)
        self._low_rank: LowRank | None = None
        self._models: list[Way] = [Integrate(parts), Propagate(parts)]
        if isinstance(parts.flow, RungeKuttaFlow) and len(parts.modes.clocks) == 1:
            self._models.append(reuse := ReusePeriod(parts, parts.flow))
            self._low_rank = LowRank(parts, classical, reuse) if parts.flow.stepper.controlled else None
        self._model = self._models[0]
        self._trying = False  # whether the update is first tried without TS
        self.path: Path  # of the last update

    def next_stop(self, time: float) -> float:
        return math.inf

    def bid(self, outlook: Outlook) -> Bid:
        outlook = outlook._replace(span=with_feedback(outlook.span, self._classical))
        self._model, bid = cheapest(self._models, outlook)
        self._trying = bool(self._low_rank and self._low_rank.cost(outlook) < bid.cost + bid.investment)
        return Bid(bid.cost)

    def advance(
        self, electrons: Electrons, spans: Sequence[Span], times: Sequence[Array], sink: Sink
    ) -> None:
        modes, span = self.parts.modes, with_feedback(spans[0], self._classical)
        if (
            self._trying
            and self._low_rank
            and (path := self._low_rank.advance(electrons, span, times[0], sink))
        ):
            self.path = path
            return

        def solve(columns: Columns) -> tuple[Array, Array]:
            self.path = self._solver.solve(columns, span, times[0])
            return self.path.block, self.path.samples.psi

        def propagate(chosen: Array) -> tuple[Array, Array]:
            """The `chosen` columns of the propagator, and their ψ."""
            columns = of_propagator(modes, electrons, chosen, self._classical.probe)
            moved = solve(columns)
            matrix, psi = propagator_columns(modes, chosen, lambda block, part: moved)
            if columns.frame is None:
                return matrix, psi
            back = adjoint(columns.frame)
            return product(matrix, back), product(psi.reshape(-1, len(back)), back).reshape(psi.shape)

        motion: Motion | Propagator
        if isinstance(self._model, Integrate):
            motion = _by_panel(electrons, *solve(of_electrons(modes, electrons)))
        elif isinstance(reuse := self._model, ReusePeriod):
            period = reuse.period(span)
            chosen = np.union1d(reuse.changed_columns(period, span), self._read_columns(period))
            motion = reuse.replaced(period, span, times[0], chosen, *propagate(chosen))
        else:
            matrix, psi = propagate(np.arange(modes.active))
            motion = Propagator(
                DenseMap(modes.ranks, matrix, modes.active), psi[:, :, modes.ranks.own(modes.active)]
            )
        turned, leads = span.turned(), self._classical.loop.leads
        turned[leads] += self._classical.turned(self.path.vector) * self._classical.wiring.fed[leads]
        self.parts.mover.move(electrons, span, sink, motion, turned)

    def _read_columns(self, period: Period) -> Array:
        """Those that reach an orbital of the probe within the period."""
        ranks = self.parts.modes.ranks
        sizes = np.abs(period.series[:, self._classical.probe.rows]).sum(axis=0).max(axis=0, initial=0)
        reached = np.concatenate(collected(ranks.rows, sizes > self.parts.accuracy))
        return np.flatnonzero(agreed(ranks.world, reached))


def with_feedback(span: Span, classical: Classical) -> Span:
    """The span with the fed-back coefficients as varying, and its pieces cut at the loop's kinks."""
    fed, kinks = classical.wiring.fed, classical.kinks(span.start, span.end)
    pieces = [part for piece in span.pieces for part in _cut(piece, kinks)]
    return span._replace(pieces=pieces, steady=span.steady * ~fed, varying=span.varying | fed)


def _by_panel(electrons: Electrons, final: Array, psi: Array) -> Motion:
    edges = np.cumsum([len(panel.weights) for panel in electrons.moving], dtype=int)[:-1]
    moved = zip(np.split(final, edges, axis=1), np.split(psi, edges, axis=2))
    return lambda block: next(moved)


def _cut(piece: Piece, times: Array) -> list[Piece]:
    """The same coefficients, in pieces that end at those `times` that lie within."""
    edges = [piece.start, *times[(times > piece.start) & (times < piece.end)].tolist(), piece.end]
    if len(edges) == 2:
        return [piece]
    count = len(piece.series)
    return [
        Piece(a, b, chebyshev.fit(piece.at(chebyshev.nodes(count, a, b)))) for a, b in zip(edges, edges[1:])
    ]
