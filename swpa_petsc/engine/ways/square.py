"""Waits for any time in a few products, while H is constant or periodic and nobody looks.

A cycle of H maps ρ to M ρ M† + F, and adds tr(C ρ) + c to each charge that is counted. Two such maps
compose to one of the same form, so n cycles take about log n compositions.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import costs
from ...linalg.factorise import add_outer, compressed_share
from ...linalg.operators import DenseMap, adjoint, product
from ...linalg.ranks import summed, together
from ...linalg.runtime import logged
from ...numerics import chebyshev
from ...numerics.arrays import Array, drop_underflow
from ..electrons import Electrons, Samples, Sink, compression_tol, identity_blocks
from ..schedule import Piece
from ..span import Span
from ..way import Bid, Outlook, Parts, Way, cheapest


class _Map(NamedTuple):
    """Each matrix is this rank's rows of modes × modes."""

    periods: int
    motion: Array  # M
    entered: Array  # F
    charges: list[Array]  # C, for each cumulative observable
    constants: Array  # c


class Square(Way):
    name = "square"

    def __init__(self, parts: Parts, by_span: Sequence[Way]) -> None:
        super().__init__(parts)
        self._by_span, self._ranks, self._size = by_span, parts.modes.ranks, parts.modes.size
        self._period = parts.modes.clocks[0].period
        self._counted = int(parts.problem.meter.cumulative.sum())
        self._origin: Span | None = None  # the first span of the cycle
        self.cycle_spans: list[Span] = []  # a new list whenever the cycle is probed anew
        self._cycle: _Map | None = None
        self._latest: _Map | None = None  # the last power, since gaps between outputs tend to repeat

    def _periods_in_cycle(self, span: Span) -> int:
        """0 if H does not repeat together with the remaps."""
        if not span.varying.any():
            return 1
        ratio = self.parts.schedule.cycle(span.start, span.varying) / self._period
        whole = max(ratio, 1 / ratio) if ratio else 0.5
        return max(round(ratio), 1) if abs(whole / max(round(whole), 1) - 1) < 1e-14 else 0

    def _knows(self, span: Span) -> bool:
        origin = self._origin
        if origin is None or (origin.varying != span.varying).any():
            return False
        return self.parts.schedule.same(origin.steady, span.steady)

    def _in_step(self, span: Span) -> bool:
        assert self._origin and self._cycle
        return round((span.start - self._origin.start) / self._period) % self._cycle.periods == 0

    def bid(self, outlook: Outlook) -> Bid | None:
        span, gap = outlook.span, min(outlook.unobserved, outlook.span.repeats)
        length = self._periods_in_cycle(span) if gap > costs.ways.LONGEST_LEAP else 0
        if not length or gap < 3 * length:
            return None
        applying = costs.ways.apply_period_map(self._size, outlook.columns, self._counted)
        composing = costs.ways.compose_period_maps(self._size, self._counted)
        cycles = gap // length - 1  # one fewer, so that it also fits the next gap of the same time
        making = (cycles.bit_length() + cycles.bit_count() - 2) * composing
        if not self._knows(span):
            probing = cheapest(
                self._by_span, Outlook(span, self._size, costs.stepping.RHO_NODES * bool(self._counted))
            )[1]
            return Bid(
                (applying + making + length * probing.cost) / gap, probing.investment, cycles * length, True
            )
        bids = [Bid((applying + making) / gap, 0, cycles * length, True)]
        if self._latest and self._latest.periods <= gap:
            bids.append(Bid(applying / self._latest.periods, 0, self._latest.periods, True))
        best = min(bids)
        return best if self._in_step(span) else Bid(best.cost)

    def advance(
        self, electrons: Electrons, spans: Sequence[Span], times: Sequence[Array], sink: Sink
    ) -> None:
        [span] = spans
        if span.pieces:  # one more period, on the way to the phase at which the known cycle starts
            way, _ = cheapest(self._by_span, Outlook(span, electrons.count, len(times[0])))
            return way.advance(electrons, spans, times, sink)
        if not self._knows(span):
            self._origin = self._cycle = self._latest = None
            self._cycle, self._origin = self._probe(span), span
        assert self._cycle
        with logged("SWPASquare"):
            if not self._latest or self._latest.periods != span.periods:
                self._latest = None
                self._latest = self._power(self._cycle, span.periods // self._cycle.periods)
            return self._apply(self._latest, electrons, sink)

    def _apply(self, period_map: _Map, electrons: Electrons, sink: Sink) -> None:
        ranks, size = self._ranks, self._size
        passed = np.zeros(self._counted)
        for panel in electrons.panels:
            for k, charge in enumerate(period_map.charges):
                image = DenseMap(ranks, charge, size).apply(panel.amplitudes)
                passed[k] += (panel.amplitudes.conj() * image).real.sum(axis=0) @ panel.weights
        sink.add_passed(summed(ranks.world, passed) + period_map.constants)
        for panel in electrons.moving:
            panel.amplitudes = DenseMap(ranks, period_map.motion, size).apply(panel.amplitudes)
        tol = compression_tol(self.parts.problem, period_map.periods * self._period)
        electrons.extend(*compressed_share(ranks, period_map.entered.copy("F"), tol))

    def _power(self, cycle: _Map, count: int) -> _Map:
        result = cycle
        for bit in bin(count)[3:]:
            result = self._composed(result, result)
            if bit == "1":
                result = self._composed(result, cycle)
        return result

    def _composed(self, first: _Map, second: _Map) -> _Map:
        """M₂M₁, M₂F₁M₂† + F₂, C₁ + M₁†C₂M₁ and c₁ + c₂ + tr(C₂F₁)."""
        ranks, size = self._ranks, self._size
        earlier = ranks.gather(first.motion, size)
        entered = second.entered.copy("F")
        add_outer(
            entered,
            product(second.motion, ranks.gather(first.entered, size)),
            ranks.gather(second.motion, size),
        )
        charges = [
            before
            + product(adjoint(earlier[:, ranks.own(size)]), ranks.gather(product(after, earlier), size))
            for before, after in zip(first.charges, second.charges)
        ]
        traces = summed(ranks.rows, np.array([(first.entered.conj() * c).real.sum() for c in second.charges]))
        motion = product(second.motion, earlier)
        drop_underflow(motion)  # what has left
        constants = first.constants + second.constants + traces
        return _Map(first.periods + second.periods, motion, entered, charges, constants)

    def _probe(self, first: Span) -> _Map:
        """Step all modes through one cycle, as if they were electrons."""
        ranks, size, rows = self._ranks, self._size, self._ranks.own(self._size)
        probes = Electrons(ranks, identity_blocks(np.arange(size)[rows], size), shared=False)
        charges = [np.zeros((ranks.own_count(size), size), complex, "F") for _ in range(self._counted)]
        constants, length = np.zeros(self._counted), self._periods_in_cycle(first)
        self.cycle_spans = []
        for k in range(length):
            start, end = first.start + k * self._period, first.start + (k + 1) * self._period
            pieces = [Piece(start, end, first.steady[None])]
            if first.varying.any():
                pieces = self.parts.schedule.ahead(start, end, first.steady, first.varying)
            span = first._replace(start=start, end=end, pieces=pieces, periods=1)
            self.cycle_spans.append(span)
            rules = [self.parts.flow.nodes(piece, 2) for piece in pieces if self._counted]
            nodes, samples = np.concatenate([np.empty(0), *rules]), Samples()
            cheapest(self._by_span, Outlook(span, size, len(nodes)))[0].advance(
                probes, [span], [nodes], samples
            )
            if self._counted:
                weights = [chebyshev.weights(len(rule), a, b) for rule, (a, b, _) in zip(rules, pieces)]
                self._count(
                    np.concatenate(samples, axis=2), nodes, np.concatenate(weights), charges, constants
                )
        moved = probes.taken()
        entered = np.zeros((len(moved), size), complex, "F")
        add_outer(entered, moved[:, size:], ranks.gather(moved[:, size:], size))
        return _Map(length, np.array(moved[:, :size], order="F"), entered, charges, constants)

    def _count(
        self, psi: Array, nodes: Array, weights: Array, charges: list[Array], constants: Array
    ) -> None:
        """Adds a span's integrals to C and c, from ψ (nodes, watched, the modes and then the entered)."""
        problem, size, rows = self.parts.problem, self._size, self._ranks.own(self._size)
        meter, offset = problem.meter, self.parts.modes.offset
        with together(self._ranks.world):
            coefficients = problem.region.coefficients(nodes)
        for pair in meter.integrated:
            # The meter is linear: it reads Re(z ρ[a, b]), and these two readings give z.
            unit = np.outer(weights, np.arange(len(meter.pairs[0])) == pair)
            real, imaginary = (meter.read(z * unit, coefficients) - meter.offsets for z in (1 + 0j, 1j))
            factors = real - 1j * imaginary
            left, right = psi[:, meter.pairs[0][pair]], psi[:, meter.pairs[1][pair]]
            rest = (left[:, size:] * right[:, size:].conj()).sum(axis=1) + (
                0 if offset is None else offset[pair]
            )
            for k, factor in enumerate(factors[:, meter.cumulative].T):
                constants[k] += (factor @ rest).real
                if factor.any():
                    sides = factor[:, None] * left[:, :size] / 2, right[:, :size]
                    charges[k] += product(adjoint(np.vstack(sides[::-1])[:, rows]), np.vstack(sides))
