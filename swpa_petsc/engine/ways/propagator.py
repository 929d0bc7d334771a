"""TS moves the identity of the active space, and the electrons follow by a dense product."""

from collections.abc import Callable, Sequence

import numpy as np

from ... import costs
from ...bases.modes import Modes
from ...linalg.operators import DenseMap
from ...linalg.ranks import collected, share
from ...numerics.arrays import Array, drop_underflow
from ..electrons import Electrons, Sink
from ..mover import Motion, Propagator
from ..span import Span
from ..way import Bid, Outlook, Parts, Way


class Propagate(Way):
    name = "propagator"

    def bid(self, outlook: Outlook) -> Bid:
        parts = self.parts
        return Bid(parts.flow.block_cost(outlook.span, parts.modes.active) + following_cost(parts, outlook))

    def advance(
        self, electrons: Electrons, spans: Sequence[Span], times: Sequence[Array], sink: Sink
    ) -> None:
        parts, [span] = self.parts, spans
        propagator = whole_propagator(parts.modes, lambda block: parts.flow.integrate(block, span, times[0]))
        parts.mover.move(electrons, span, sink, propagator)


def following_cost(parts: Parts, outlook: Outlook) -> float:
    """Nanoseconds to move the columns over a span, once its propagator is known."""
    active = parts.modes.active
    products = costs.machine.dense(active + outlook.samples * parts.flow.watched, active)
    return outlook.columns * (parts.mover.cost + products) + costs.machine.UPDATE


def whole_propagator(modes: Modes, motion: Motion) -> Propagator:
    matrix, readout = propagator_columns(modes, np.arange(modes.active), lambda block, _: motion(block))
    return Propagator(
        DenseMap(modes.ranks, matrix, modes.active), readout[:, :, modes.ranks.own(modes.active)]
    )


def propagator_columns(
    modes: Modes, columns: Array, motion: Callable[[Array, slice], tuple[Array, Array]]
) -> tuple[Array, Array]:
    """U[this rank's rows, columns] and their ψ (times, watched, columns).

    The groups of ranks share the columns out, and `motion` is told which part it gets.
    """
    ranks, size = modes.ranks, modes.active
    part = share(len(columns), ranks.group, ranks.groups)
    final, psi = motion(
        np.asfortranarray(np.arange(size)[ranks.own(size), None] == columns[part], complex), part
    )
    drop_underflow(final)  # what one period does not reach in a long device
    if ranks.groups == 1:
        return final, psi
    finals, readouts = zip(*collected(ranks.across, (final, psi)))
    return np.hstack(finals), np.concatenate(readouts, axis=2)
