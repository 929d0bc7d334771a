"""Moves the identity of the active space by TS, and then the electrons by one dense product.

The moved identity is the span's propagator U. Its ψ is the *readout*, which turns any column at the span's
start into that column's ψ. This pays when the electrons outnumber the active columns.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ... import costs
from ...bases.modes import Modes
from ...linalg.operators import DenseMap
from ...linalg.ranks import collected, share
from ...numerics.arrays import Array, drop_underflow
from ..electrons import Electrons, Sink
from ..mover import Propagator
from ..span import Span
from ..way import Bid, Outlook, Parts, Way


class Propagate(Way):
    """Integrates the propagator of each span anew."""

    name = "propagator"

    def bid(self, outlook: Outlook) -> Bid:
        """Offer any span, at the cost of integrating the active columns and applying the result."""
        parts = self.parts
        return Bid(parts.flow.block_cost(outlook.span, parts.modes.active) + applying_cost(parts, outlook))

    def advance(
        self, electrons: Electrons, spans: Sequence[Span], times: Sequence[Array], sink: Sink
    ) -> None:
        """Integrate the propagator of the one span, and apply it."""
        [span], modes = spans, self.parts.modes
        matrix, readout = integrated_columns(self.parts, np.arange(modes.active), span, times[0])
        own_readout = readout[:, :, modes.ranks.own(modes.active)]
        propagator = Propagator(DenseMap(modes.ranks, matrix, modes.active), own_readout)
        self.parts.mover.move(electrons, span, sink, propagator)


def applying_cost(parts: Parts, outlook: Outlook) -> float:
    """Return the nanoseconds in which the columns cross a span whose propagator is known."""
    active = parts.modes.active
    products = costs.machine.dense(active + outlook.samples * parts.flow.watched, active)
    return outlook.columns * (parts.mover.cost + products) + costs.machine.UPDATE


def integrated_columns(parts: Parts, columns: Array, span: Span, times: Array) -> tuple[Array, Array]:
    """Return the `propagator_columns` of a span as the flow integrates them, with their ψ at `times`."""
    return propagator_columns(parts.modes, columns, lambda block, _: parts.flow.integrate(block, span, times))


def propagator_columns(
    modes: Modes, columns: Array, motion: Callable[[Array, slice], tuple[Array, Array]]
) -> tuple[Array, Array]:
    """Return this rank's rows of the given `columns` of U, and their ψ (times, watched orbitals, columns).

    The groups of ranks share the columns out. `motion` gets this group's columns of the identity and their
    slice of `columns`, and returns them moved, with their ψ.
    """
    ranks, size = modes.ranks, modes.active
    part = share(len(columns), ranks.group, ranks.groups)
    identity = np.arange(size)[ranks.own(size), None] == columns[part]
    final, psi = motion(np.asfortranarray(identity, complex), part)
    drop_underflow(final)  # in a long device, one period reaches most orbitals only with tiny amplitudes
    if ranks.groups == 1:
        return final, psi
    finals, readouts = zip(*collected(ranks.across, (final, psi)))
    return np.hstack(finals), np.concatenate(readouts, axis=2)
