"""Filon–Magnus steps move all columns at once, since preparing a step costs more than taking it."""

from collections.abc import Sequence

from ... import costs
from ...numerics.arrays import Array
from ..electrons import Electrons, Sink, joined
from ..magnus_flow import MagnusFlow
from ..mover import by_panel
from ..recorder import Recorder
from ..span import Span
from ..way import Bid, Outlook, Parts, Way


class LongSteps(Way):
    """The counterpart of `Integrate` for the stiff flow."""

    name = "long steps"

    def __init__(self, parts: Parts, flow: MagnusFlow) -> None:
        super().__init__(parts)
        self._flow = flow

    def bid(self, outlook: Outlook) -> Bid:
        stepping = self._flow.block_cost(outlook.span, outlook.columns)
        return Bid(stepping + outlook.columns * self.parts.mover.cost + costs.machine.UPDATE)

    def advance(
        self, electrons: Electrons, spans: Sequence[Span], times: Sequence[Array], sink: Sink
    ) -> None:
        modes, panels, [span], [wanted] = self.parts.modes, electrons.moving, spans, times
        block, weights = joined(modes, panels)
        if isinstance(sink, Recorder) and not any(panel.reader for panel in panels):
            # ρ is summed as it comes, since ψ of a whole map at all times would not fit in memory.
            own_weights = weights[modes.ranks.own(len(weights))]
            final = self._flow.through(
                modes.ranks.to_columns(block, modes.active),
                span,
                wanted,
                lambda k, instant: sink.add_at(k, instant.psi_in_parts, own_weights),
            )
            motion = by_panel(panels, modes.ranks.to_rows(final), None)
        else:
            motion = by_panel(panels, *self._flow.integrate(block, span, wanted))
        self.parts.mover.move(electrons, span, sink, motion)
