"""Takes several periods in one update of the electrons, with outputs at any time in between.

While the biases are constant, the electrons feel the device over p periods only through a subspace with the
orthonormal columns Z (`interacting_space.py`). The rest undergoes the free remap B. So the amplitudes go to

    A → Bᵖ A + L Z† A,

and ψ on the way is a table times Z† A. Carrying the few columns of Z through the periods, in place of the
many electrons, gives L and that table. While all of H is constant, both serve every later leap too.

In a small basis Z is the identity, and L is the whole map.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ... import costs
from ...linalg.factorise import left_singular
from ...linalg.low_rank import TallMap
from ...linalg.operators import LinearMap, adjoint, linear_map, product
from ...linalg.ranks import collected, on_root
from ...linalg.runtime import logged
from ...numerics import chebyshev
from ...numerics.arrays import Array
from ..electrons import PANEL, Electrons, Panel, Sink
from ..mover import read_out
from ..span import Span, phase_factors
from ..way import Bid, Outlook, Parts, Way, cheapest
from .carry import carry, own_identity
from .interacting_space import InteractingSpace

# Of the error that its periods are allowed, the share that each of a leap's three truncations may spend:
# that of the directions of Z, and those within Z and L.
_TRUNCATION_SHARE = 1 / 4


class _LeapMap(NamedTuple):
    """The map over a number of `periods`, at the given constant `coefficients` of H."""

    periods: int
    coefficients: Array
    free: LinearMap | None  # Bᵖ, or None if Z is the identity
    project: LinearMap | None  # Z†, likewise
    change: TallMap  # L
    entered: Array  # the final amplitudes of the electrons that enter on the way
    # For each period (times, watched orbitals, the columns of Z and then of `entered`).
    # A map that is kept has the degrees of Chebyshev series in place of the times.
    psi: list[Array]


class Leap(Way):
    """Applies Bᵖ + L Z†. The ways `by_span` carry the columns of Z."""

    name = "leap"

    def __init__(self, parts: Parts, by_span: Sequence[Way]) -> None:
        super().__init__(parts)
        self._by_span = by_span
        self._modes, self._ranks = parts.modes, parts.modes.ranks
        self._space = InteractingSpace(parts)
        self._kept: _LeapMap | None = None

    @property
    def shape(self) -> tuple[int, int] | None:
        """The periods and the number of columns of Z of the map that is kept, if there is one."""
        return (self._kept.periods, self._kept.change.shape[1]) if self._kept else None

    def _expected_width(self, periods: int) -> int:
        """Estimate the number of columns of Z. It is that of the modes if the whole space is cheaper."""
        modes = self._modes
        return costs.ways.leap_width(modes.size, modes.active, modes.clocks[0].fresh.shape[1], periods)

    def _kept_for(self, span: Span) -> _LeapMap | None:
        """Return the kept map if it was made for the constant coefficients of `span`."""
        kept = self._kept
        return kept if kept and self.parts.schedule.same(kept.coefficients, span.steady) else None

    def bid(self, outlook: Outlook) -> Bid | None:
        """Offer the kept map if it fits, and else the cheapest of a few lengths of a new one."""
        kept = self._kept_for(outlook.span)
        if kept and kept.periods <= min(outlook.constant, outlook.allowed):
            per_column = sum(factor.cost for factor in (kept.free, kept.project, kept.change) if factor)
            return Bid(self._applying_cost(outlook, kept.periods, per_column), periods=kept.periods)
        # A leap that starts at constant H ends where H changes, so that its map can be kept.
        longest = min(outlook.allowed, outlook.constant or outlook.biased)
        lengths = costs.ways.leap_lengths(longest, outlook.constant)
        bids = [bid for periods in lengths if (bid := self._new_map_bid(outlook, periods))]
        return min(bids, key=lambda bid: bid.cost + bid.investment, default=None)

    def _new_map_bid(self, outlook: Outlook, periods: int) -> Bid | None:
        """Return the bid for a map of so many periods that is yet to be made; None if it would not fit."""
        span, flow, size = outlook.span, self.parts.flow, self._modes.size
        width = self._expected_width(periods)
        nodes = costs.stepping.psi_nodes(flow.frequency(span.pieces[0]) * (span.end - span.start))
        samples = periods * max(outlook.samples, nodes)
        if not costs.ways.leap_fits(size, width, outlook.columns, flow.watched, samples):
            return None
        _, carrying = cheapest(self._by_span, outlook._replace(columns=width))
        uses = max(outlook.constant // periods, 1)
        applying = self._applying_cost(outlook, periods, costs.ways.leap(size, width))
        return Bid(applying, carrying.investment + carrying.cost / uses, periods)

    def _applying_cost(self, outlook: Outlook, periods: int, per_column: float) -> float:
        """Return the nanoseconds a period for applying a map that costs `per_column`, and for reading ψ."""
        readouts = outlook.samples * self.parts.flow.watched
        reading = costs.machine.dense(readouts, self._expected_width(periods), outlook.columns)
        return (outlook.columns * per_column + costs.machine.UPDATE) / periods + reading

    def advance(
        self, electrons: Electrons, spans: Sequence[Span], times: Sequence[Array], sink: Sink
    ) -> None:
        """Leap over the spans by the kept map, or by a new one, which is kept if it can serve again."""
        first = spans[0]
        constant_periods = 0 if first.varying.any() else first.repeats
        leaps = constant_periods / len(spans)  # that one map could serve
        kept = self._kept_for(first) if leaps >= 1 else None
        if not (kept and kept.periods == len(spans)):
            self._kept = kept = None  # frees it before the next is built
            if leaps < costs.ways.FEWEST_LEAPS:
                once = self._new_map(spans, times, electrons.count)
                self._apply(once, np.concatenate(once.psi), electrons, sink)
                return
            nodes = [self.parts.flow.nodes(span.pieces[0]) for span in spans]
            self._kept = kept = self._new_map(spans, nodes, electrons.count * leaps)
            for table in kept.psi:
                table[...] = chebyshev.fit(table)
        readout = [
            chebyshev.evaluate(series, wanted, span.start, span.end)
            for series, wanted, span in zip(kept.psi, times, spans)
        ]
        self._apply(kept, np.concatenate(readout), electrons, sink)

    def _apply(self, leap: _LeapMap, readout: Array, electrons: Electrons, sink: Sink) -> None:
        """Set A to Bᵖ A + L Z† A, add the entering electrons, and hand the ψ of all to `sink`.

        `readout` is the map's table of ψ at the wanted times of all its periods.
        """
        width = leap.change.shape[1]
        own_readout = np.ascontiguousarray(readout[:, :, self._ranks.own(width)])
        with logged("SWPALeap"):
            for panel in electrons.moving:
                projected = leap.project.apply(panel.amplitudes) if leap.project else panel.amplitudes
                sink.add(read_out(self._ranks, own_readout, projected, sink.needed), panel)
                moved = leap.change.apply(projected)
                if leap.free:
                    moved += leap.free.apply(panel.amplitudes)
                panel.amplitudes = moved
        share = electrons.own_share(leap.entered.shape[1])
        entered = leap.entered[:, share]
        sink.add(readout[:, :, width:][:, :, share], Panel(entered, np.ones(entered.shape[1])))
        electrons.insert(leap.entered)

    def _new_map(self, spans: Sequence[Span], times: Sequence[Array], uses: float) -> _LeapMap:
        """Return the map of the spans, with ψ at their `times`. It will move `uses` columns in all."""
        modes, ranks = self._modes, self._ranks
        periods, steady = len(spans), spans[0].steady
        if self._expected_width(periods) == modes.size:
            moved, psi = carry(ranks, self._by_span, own_identity(ranks, modes.size), spans, times)
            whole = TallMap(ranks, moved[:, : modes.size], None)
            return _LeapMap(periods, steady, None, None, whole, moved[:, modes.size :].copy(), psi)
        bias_phases = phase_factors(spans[0].turned(), modes.lead_of_mode)
        remap = modes.clocks[0].remap @ sparse.diags(bias_phases)
        space, free = self._space.columns(remap, bias_phases, periods), linear_map(ranks, remap**periods)
        width = space.shape[1]
        moved, psi = carry(ranks, self._by_span, space, spans, times)
        change, entered = moved[:, :width], moved[:, width:].copy()
        for k in range(0, width, PANEL):  # a panel at a time, so that the temporaries stay small
            change[:, k : k + PANEL] -= free.apply(space[:, k : k + PANEL])
        drop, weights = None, np.ones(width)
        if costs.machine.worth_compressing(modes.size, uses):
            drop = _TRUNCATION_SHARE * self.parts.accuracy * periods
            directions, weights = self._acting_directions(change, psi, drop)
            space, change = product(space, directions), product(change, directions)
            psi = [np.dstack([table[:, :, :width] @ directions, table[:, :, width:]]) for table in psi]
        project = TallMap(ranks, space, drop, weights).adjoint()
        return _LeapMap(periods, steady, free, project, TallMap(ranks, change, drop), entered, psi)

    def _acting_directions(self, change: Array, psi: list[Array], drop: float) -> tuple[Array, Array]:
        """Return the directions within Z that show in L or in ψ by more than `drop`, and by how much.

        They are the right singular vectors and values of L stacked on the tables of ψ. About half of Z only
        passes the device by.
        """
        comm, width = self._ranks.rows, change.shape[1]
        rows = [change]
        if comm.rank == 0:  # every rank has the same ψ, which must count once
            rows += [table[:, :, :width].reshape(-1, width) for table in psi]
        triangles = collected(comm, np.linalg.qr(np.vstack(rows), mode="r"))
        directions, values = on_root(comm, lambda: left_singular(adjoint(np.vstack(triangles))))
        count = max(int((values > drop).sum()), 1)
        return directions[:, :count], values[:count]
