"""TS moves the electrons' own components in the active space. This way can do any update."""

from collections.abc import Sequence

from ... import costs
from ...numerics.arrays import Array
from ..electrons import Electrons, Sink
from ..span import Span
from ..way import Bid, Outlook, Way


class Integrate(Way):
    """Pays when the electrons are fewer than the columns of a propagator would be."""

    name = "integrate"

    def bid(self, outlook: Outlook) -> Bid:
        stepping = self.parts.flow.block_cost(outlook.span, outlook.columns)
        return Bid(stepping + outlook.columns * self.parts.mover.cost + costs.machine.UPDATE)

    def advance(
        self, electrons: Electrons, spans: Sequence[Span], times: Sequence[Array], sink: Sink
    ) -> None:
        flow, [span], [wanted] = self.parts.flow, spans, times
        self.parts.mover.move(electrons, span, sink, lambda block: flow.integrate(block, span, wanted))
