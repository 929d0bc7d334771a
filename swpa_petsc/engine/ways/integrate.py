"""TS moves the electrons' own components in the active space."""

from collections.abc import Sequence

import numpy as np

from ... import costs
from ...numerics.arrays import Array
from ..electrons import Electrons, Sink
from ..span import Span
from ..way import Bid, Outlook, Way


class Integrate(Way):
    name = "integrate"

    def bid(self, outlook: Outlook) -> Bid:
        parts = self.parts
        return Bid(
            parts.flow.block_cost(outlook.span, outlook.columns)
            + outlook.columns * parts.mover.cost
            + costs.machine.UPDATE
        )

    def advance(
        self, electrons: Electrons, spans: Sequence[Span], times: Sequence[Array], sink: Sink
    ) -> None:
        flow, mover, [span] = self.parts.flow, self.parts.mover, spans
        if not flow.joins_panels or len(electrons.moving) < 2:
            mover.move(electrons, span, sink, lambda block: flow.integrate(block, span, times[0]))
            return
        blocks = [self.parts.modes.reduce.apply(panel.amplitudes) for panel in electrons.moving]
        final, psi = flow.integrate(np.asfortranarray(np.hstack(blocks)), span, times[0])
        edges = np.cumsum([block.shape[1] for block in blocks])[:-1]
        moved = zip(np.split(final, edges, axis=1), np.split(psi, edges, axis=2))
        mover.move(electrons, span, sink, lambda block: next(moved))
