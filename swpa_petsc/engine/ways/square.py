"""Crosses a long gap between outputs in a few products, while H is constant or periodic.

A *cycle* is the fewest whole periods after which both H and the remaps repeat; it is one period if H is
constant. The map of a cycle (`period_map.py`) is found once, by carrying the identity through the cycle. Its
n-th power then crosses n cycles in one update, which is called a *wait*. ψ is not sampled during a wait, so
whatever accumulates meanwhile must be a `Tally`.
"""

from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ... import costs
from ...linalg.factorise import add_outer, compressed_share
from ...linalg.operators import DenseMap
from ...linalg.runtime import logged
from ...model.survey import Piece
from ...numerics import chebyshev
from ...numerics.arrays import Array
from ..electrons import Electrons, Sink, compression_tol
from ..span import Span
from ..way import Bid, Outlook, Parts, Way, cheapest
from .carry import carry, own_identity
from .passed_charges import PassedCharges
from .period_map import PeriodMap, Tally, compose, power

# The relative mismatch up to which a drive's period fits that of the remaps. Only rounding is allowed, since
# the drive's phase would slip by the mismatch in every cycle.
_COMMENSURATE = 1e-14


class _KnownCycle(NamedTuple):
    """The map of the cycle that begins with the span `first`."""

    first: Span
    period_map: PeriodMap


class Square(Way):
    """Applies a power of a cycle's map. The ways `by_span` carry the identity through the cycle.

    A companion may append to `tallies` before the first update. After a wait it finds its coefficients in
    `latest`, the map that was applied.
    """

    name = "square"

    def __init__(self, parts: Parts, by_span: Sequence[Way]) -> None:
        super().__init__(parts)
        self._by_span = by_span
        self._ranks, self._size = parts.modes.ranks, parts.modes.size
        self._period = parts.modes.clocks[0].period
        self._passed = PassedCharges(parts)
        self.tallies: list[Tally] = [self._passed] if self._passed.count else []
        self._cycle: _KnownCycle | None = None
        self.latest: PeriodMap | None = None  # is kept, since the gaps between outputs tend to repeat

    def _periods_in_cycle(self, span: Span) -> int:
        """Return the length of a cycle from `span` on, or 0 if H does not repeat together with the remaps."""
        if not span.varying.any():
            return 1
        ratio = self.parts.schedule.cycle(span.start, span.varying) / self._period
        if not ratio:
            return 0
        multiple = max(ratio, 1 / ratio)  # either period may be a multiple of the other
        return max(round(ratio), 1) if abs(multiple / round(multiple) - 1) < _COMMENSURATE else 0

    def _known_cycle(self, span: Span) -> _KnownCycle | None:
        """Return the stored cycle if `span` has the same Hamiltonian, at whatever phase of its drive."""
        cycle = self._cycle
        if cycle is None or (cycle.first.varying != span.varying).any():
            return None
        return cycle if self.parts.schedule.same(cycle.first.steady, span.steady) else None

    def bid(self, outlook: Outlook) -> Bid | None:
        """Offer a wait over the whole cycles that fit before the next output."""
        span, counted = outlook.span, self._passed.count
        gap = min(outlook.unobserved, span.repeats)
        length = self._periods_in_cycle(span) if gap > costs.ways.LONGEST_LEAP else 0
        if not length or gap < costs.ways.FEWEST_CYCLES * length:
            return None
        cycles = gap // length - 1  # one fewer, so that the power also fits the next gap of the same duration
        applying = costs.ways.apply_period_map(self._size, outlook.columns, counted)
        squaring = costs.ways.power_of_period_map(self._size, counted, cycles)
        cycle = self._known_cycle(span)
        if not cycle:
            samples = costs.stepping.RHO_NODES if counted else 0
            _, carrying = cheapest(self._by_span, Outlook(span, self._size, samples))
            cost = (applying + squaring + length * carrying.cost) / gap
            return Bid(cost, carrying.investment, cycles * length, at_once=True)
        bids = [Bid((applying + squaring) / gap, periods=cycles * length, at_once=True)]
        if self.latest and self.latest.periods <= gap:
            bids.append(Bid(applying / self.latest.periods, periods=self.latest.periods, at_once=True))
        best = min(bids)
        # The known map holds only from one phase of the drive. Until then, take single periods at its price.
        periods_since = round((span.start - cycle.first.start) / self._period)
        return best if periods_since % cycle.period_map.periods == 0 else Bid(best.cost)

    def advance(
        self, electrons: Electrons, spans: Sequence[Span], times: Sequence[Array], sink: Sink
    ) -> None:
        """Wait over the span, or take one period towards the phase at which the known cycle starts."""
        [span] = spans
        if span.pieces:
            way, _ = cheapest(self._by_span, Outlook(span, electrons.count, len(times[0])))
            way.advance(electrons, spans, times, sink)
            return
        if not (cycle := self._known_cycle(span)):
            self._cycle = self.latest = None  # frees them before the next are built
            self._cycle = cycle = _KnownCycle(span, self._cycle_map(span))
        with logged("SWPASquare"):
            if not self.latest or self.latest.periods != span.periods:
                self.latest = None
                self.latest = power(self._ranks, cycle.period_map, span.periods // cycle.period_map.periods)
            self._apply(self.latest, electrons, sink)

    def _apply(self, period_map: PeriodMap, electrons: Electrons, sink: Sink) -> None:
        """Move all columns by M, and add the electrons that make up F."""
        if self._passed.count:
            sink.add_passed(self._passed.gains(period_map, electrons))
        motion = DenseMap(self._ranks, period_map.motion, self._size)
        for panel in electrons.moving:
            panel.amplitudes = motion.apply(panel.amplitudes)
        tol = compression_tol(self.parts.problem, period_map.periods * self._period)
        electrons.extend(*compressed_share(self._ranks, period_map.entered.copy("F"), tol))

    def _cycle_map(self, first: Span) -> PeriodMap:
        """Return the map of the cycle that starts with `first`, composed of maps of a few periods each."""
        spans = [self._later_period(first, k) for k in range(self._periods_in_cycle(first))]
        orbitals = np.unique([orbital for tally in self.tallies for orbital in tally.orbitals]).astype(int)
        samples = len(self._quadrature(spans[0])[0]) * len(orbitals)
        affordable = costs.ways.periods_carried_at_once(self._size, samples)
        step = int(min([affordable, *(tally.most_periods for tally in self.tallies)]))
        maps = (self._measured_map(spans[k : k + step], orbitals) for k in range(0, len(spans), step))
        return reduce(partial(compose, self._ranks), maps)

    def _later_period(self, first: Span, later: int) -> Span:
        """Return the span of the single period that starts `later` periods after `first` does."""
        start, end = first.start + later * self._period, first.start + (later + 1) * self._period
        if first.varying.any():
            pieces = self.parts.schedule.ahead(start, end, first.steady, first.varying)
        else:
            pieces = [Piece(start, end, first.steady[None])]
        return first._replace(start=start, end=end, pieces=pieces, periods=1)

    def _quadrature(self, span: Span) -> tuple[Array, Array]:
        """Return the nodes and weights that integrate ρ over a span; none if there is no tally."""
        if not self.tallies:
            return np.empty(0), np.empty(0)
        nodes = [self.parts.flow.nodes(piece, 2) for piece in span.pieces]
        weights = [chebyshev.weights(len(x), piece.start, piece.end) for x, piece in zip(nodes, span.pieces)]
        return np.concatenate(nodes), np.concatenate(weights)

    def _measured_map(self, spans: Sequence[Span], orbitals: Array) -> PeriodMap:
        """Return the map of the spans, by carrying the identity. The tallies need ψ on the `orbitals`."""
        ranks, size = self._ranks, self._size
        times, weights = zip(*map(self._quadrature, spans))
        moved, tables = carry(ranks, self._by_span, own_identity(ranks, size), spans, times, orbitals)
        motion, newcomers = moved[:, :size].copy("F"), moved[:, size:]
        entered = np.zeros_like(motion)
        add_outer(entered, newcomers, ranks.gather(newcomers, size))
        rule, psi = (np.concatenate(times), np.concatenate(weights)), np.concatenate(tables)
        counts = {
            tally: tally.measure(*rule, psi[:, np.searchsorted(orbitals, tally.orbitals)], motion)
            for tally in self.tallies
        }
        return PeriodMap(len(spans), motion, entered, counts)
