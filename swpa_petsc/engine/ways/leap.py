"""Takes many periods in one update of the electrons.

Over p periods at constant bias the electrons feel the device only through a space Z, the active
space and its preimages under the free remap B. So the map is B^p + L Z†. Stepping the few columns
of Z in place of the electrons gives L, and while the Hamiltonian is constant L is reused.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ... import costs
from ...linalg.factorise import left_singular, orthonormal_range, project_out
from ...linalg.low_rank import TallMap
from ...linalg.operators import LinearMap, adjoint, linear_map, product
from ...linalg.ranks import on_root
from ...linalg.runtime import logged
from ...numerics import chebyshev
from ...numerics.arrays import Array, Sparse, unit_rows
from ..electrons import PANEL, Electrons, Panel, Samples, Sink, identity_blocks
from ..mover import read_out
from ..span import Span, phase_factors
from ..way import Bid, Outlook, Parts, Way, cheapest


class _Map(NamedTuple):
    periods: int
    coefficients: Array
    free: LinearMap | None  # B^p, or None if Z is everything
    project: LinearMap | None  # Z†
    change: TallMap  # L
    entered: Array  # where the electrons that enter on the way end up
    psi: list[Array]  # for each period (times or degrees, watched orbitals, columns of Z and entered)


class Leap(Way):
    name = "leap"

    def __init__(self, parts: Parts, by_span: Sequence[Way]) -> None:
        super().__init__(parts)
        self._by_span, self._modes, self._ranks = by_span, parts.modes, parts.modes.ranks
        self._map: _Map | None = None
        self._frame: tuple[Array, Array, list[int]] | None = None  # bias phases, Z, its width for each p
        self._entering: int = parts.modes.clocks[0].fresh.shape[1]

    @property
    def shape(self) -> tuple[int, int] | None:
        """The periods and the columns of Z of the map in use."""
        return (self._map.periods, self._map.change.shape[1]) if self._map else None

    def _width(self, periods: int) -> int:
        return costs.ways.leap_width(self._modes.size, self._modes.active, self._entering, periods)

    def _reusable(self, coefficients: Array) -> _Map | None:
        known = self._map
        return known if known and self.parts.schedule.same(known.coefficients, coefficients) else None

    def bid(self, outlook: Outlook) -> Bid | None:
        known = self._reusable(outlook.span.steady)
        if known and known.periods <= min(outlook.constant, outlook.allowed):
            maps = sum(part.cost for part in (known.free, known.project, known.change) if part)
            return Bid(self._applying(outlook, known.periods, maps), periods=known.periods)
        # A leap is constant throughout or not at all, so that its map can be reused.
        longest = min(outlook.allowed, outlook.constant or outlook.biased, costs.ways.LONGEST_LEAP)
        if outlook.constant > 2 * longest:  # what is left over needs a map of its own
            longest = min(
                range(longest, longest * 2 // 3, -1), key=lambda periods: outlook.constant % periods
            )
        bids, span = [], outlook.span
        nodes = costs.stepping.psi_nodes(self.parts.flow.frequency(span.pieces[0]) * (span.end - span.start))
        for periods in sorted({2, 4, 8, longest}):
            width, samples = self._width(periods), periods * max(outlook.samples, nodes)
            fits = costs.ways.leap_fits(
                self._modes.size, width, outlook.columns, self.parts.flow.watched, samples
            )
            if 2 <= periods <= longest and fits:
                probing = cheapest(self._by_span, outlook._replace(columns=width))[1]
                investment = probing.investment + probing.cost / max(outlook.constant // periods, 1)
                bids.append(Bid(self._applying(outlook, periods), investment, periods))
        return min(bids, key=lambda bid: bid.cost + bid.investment, default=None)

    def _applying(self, outlook: Outlook, periods: int, maps: float = 0.0) -> float:
        width = self._width(periods)
        reading = costs.machine.dense(outlook.samples * self.parts.flow.watched, width, outlook.columns)
        return (
            outlook.columns * (maps or costs.ways.leap(self._modes.size, width)) + costs.machine.UPDATE
        ) / periods + reading

    def advance(
        self, electrons: Electrons, spans: Sequence[Span], times: Sequence[Array], sink: Sink
    ) -> None:
        first = spans[0]
        constant = 0 if first.varying.any() else first.repeats
        known = self._reusable(first.steady) if constant >= len(spans) else None
        if not (known and known.periods == len(spans)):
            self._map = known = None  # frees it before the next is built
            if constant < 2 * len(spans):
                once = self._probe(spans, times, electrons.count)
                self._apply(once, np.concatenate(once.psi), electrons, sink)
                return
            nodes = [self.parts.flow.nodes(span.pieces[0]) for span in spans]
            self._map = known = self._probe(spans, nodes, electrons.count * constant / len(spans))
            for table in known.psi:
                table[...] = chebyshev.fit(table)
        readout = [
            chebyshev.evaluate(series, wanted, span.start, span.end)
            for series, wanted, span in zip(known.psi, times, spans)
        ]
        self._apply(known, np.concatenate(readout), electrons, sink)

    def _apply(self, leap: _Map, readout: Array, electrons: Electrons, sink: Sink) -> None:
        """A ← B^p A + L Z† A, with ψ = `readout` (times, watched, columns of Z and entered) · Z† A."""
        width = leap.change.shape[1]
        local_readout = np.ascontiguousarray(readout[:, :, self._ranks.own(width)])
        with logged("SWPALeap"):
            for panel in electrons.moving:
                projected = leap.project.apply(panel.amplitudes) if leap.project else panel.amplitudes
                sink.add(read_out(self._ranks, local_readout, projected, sink.needed), panel)
                moved = leap.change.apply(projected)
                if leap.free:
                    moved += leap.free.apply(panel.amplitudes)
                panel.amplitudes = moved
        taken = electrons.own_share(leap.entered.shape[1])
        entered = leap.entered[:, taken]
        sink.add(readout[:, :, width:][:, :, taken], Panel(entered, np.ones(entered.shape[1])))
        electrons.insert(leap.entered)

    def _probe(self, spans: Sequence[Span], times: Sequence[Array], uses: float) -> _Map:
        """Step the columns of Z as if they were electrons. In all, `uses` columns will take the leap."""
        modes, ranks, periods = self._modes, self._ranks, len(spans)
        free, rows = None, np.arange(modes.size)[ranks.own(modes.size)]
        if (width := self._width(periods)) == modes.size:
            probes = Electrons(ranks, identity_blocks(rows, width), shared=False)
        else:
            factors = phase_factors(spans[0].turned(), modes.lead_of_mode)
            remap = modes.clocks[0].remap @ sparse.diags(factors)
            frame, free = self._interacting_space(remap, factors, periods), linear_map(ranks, remap**periods)
            width = frame.shape[1]
            probes = Electrons(ranks, [(frame, np.ones(width))], shared=False)
        psi: list[Array] = []
        for span, wanted in zip(spans, times):
            samples = Samples()
            way, _ = cheapest(self._by_span, Outlook(span, self._width(periods), len(wanted)))
            way.advance(probes, [span], [wanted], samples)
            later = width + periods * self._entering - sum(part.shape[2] for part in samples)
            psi.append(
                np.concatenate([*samples, np.zeros((len(wanted), self.parts.flow.watched, later))], axis=2)
            )
        moved = probes.taken()
        change, entered = moved[:, :width], moved[:, width:].copy()
        if not free:
            return _Map(periods, spans[0].steady, None, None, TallMap(ranks, change, None), entered, psi)
        for columns in (slice(k, min(k + PANEL, width)) for k in range(0, width, PANEL)):
            change[:, columns] -= free.apply(frame[:, columns])
        drop, weights = None, np.ones(width)
        if costs.machine.worth_compressing(modes.size, uses):
            drop = self.parts.accuracy * periods / 4
            directions, weights = self._acting_directions(change, psi, drop)
            frame, change = product(frame, directions), product(change, directions)
            psi = [
                np.concatenate([table[:, :, :width] @ directions, table[:, :, width:]], axis=2)
                for table in psi
            ]
        project = TallMap(ranks, frame, drop, weights).adjoint()
        return _Map(periods, spans[0].steady, free, project, TallMap(ranks, change, drop), entered, psi)

    def _acting_directions(self, change: Array, psi: list[Array], drop: float) -> tuple[Array, Array]:
        """The right singular vectors and values above `drop` of L and ψ; half of Z only passes by."""
        ranks, width = self._ranks, change.shape[1]
        rows = [change, *(table[:, :, :width].reshape(-1, width) for table in psi if ranks.rows.rank == 0)]
        triangles = ranks.rows.gather(np.linalg.qr(np.vstack(rows), mode="r"))
        directions, values = on_root(ranks.rows, lambda: left_singular(adjoint(np.vstack(triangles))))
        count = max(int((values > drop).sum()), 1)
        return directions[:, :count], values[:count]

    def _interacting_space(self, remap: Sparse, factors: Array, periods: int) -> Array:
        """Z (this rank's modes, width), by block Krylov from Q."""
        modes, ranks = self._modes, self._ranks
        if self._frame and len(self._frame[2]) >= periods and np.abs(self._frame[0] - factors).max() < 1e-11:
            return self._frame[1][:, : self._frame[2][periods - 1]]
        self._frame = None
        back = linear_map(ranks, remap.conj().T)
        # A bound state meets what Z lacks in every leap, so a long run must keep more.
        drop = max(
            min(self.parts.flow.interpolation_error, self.parts.accuracy * costs.ways.LONGEST_LEAP), 1e-13
        )
        frame = modes.expand.apply(unit_rows(np.arange(modes.active)[ranks.own(modes.active)], modes.active))
        earlier, widths = frame * modes.relevance, [modes.active]
        for _ in range(periods - 1):
            earlier = back.apply(earlier)
            # Each period adds about as few directions as the last, so a few random mixtures find them.
            probes = widths[-1] - widths[-2] + 16 if len(widths) > 1 else modes.active
            mixing = np.exp(2j * np.pi * np.random.default_rng(probes).random((modes.active, probes)))
            for block in [product(earlier, mixing / np.sqrt(probes))] * (probes < modes.active) + [earlier]:
                added = orthonormal_range(ranks, project_out(ranks, frame, block), drop)[0]
                if added.shape[1] <= probes - 8:
                    break
            if added.shape[1]:  # weak directions have magnified the rounding, so once more
                added = orthonormal_range(ranks, project_out(ranks, frame, added), 0.5)[0]
            frame = np.asfortranarray(np.hstack([frame, added]))
            widths.append(frame.shape[1])
        self._frame = factors, frame, widths
        return frame
