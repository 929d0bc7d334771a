"""The packets that enter the modes at each remap, filled and empty.

The engine inserts only the filled packets, which are the columns of the clock's `fresh`, F. But the modes are
complete, so whatever the remap B does not bring over from the old modes is new:

    1 − B B† = F F† + the projector on the empty packets.

Within a leap, packets enter at every remap, and then move for the rest of the leap.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..bases.modes import Clock
from ..engine.engine import Engine
from ..engine.span import Span
from ..engine.ways.carry import carry
from ..linalg.ranks import on_root
from ..numerics import chebyshev
from ..numerics.arrays import Array

_ROUNDING = 1e-10  # a diagonal entry of the projector below this is rounding, and no further packet


def _empty_packets(clock: Clock) -> Array:
    """Return the empty packets (modes, packets), by a pivoted Cholesky factorisation of their projector."""
    size = clock.remap.shape[0]
    taken = clock.remap @ clock.remap.conj().T + clock.fresh @ clock.fresh.conj().T
    projector = sparse.csc_matrix(sparse.identity(size) - taken)
    packets, remaining = np.empty((size, 0), complex), projector.diagonal().real
    while remaining.max() > _ROUNDING:
        pivot = int(remaining.argmax())
        column = projector[:, pivot].toarray()[:, 0] - packets @ packets[pivot].conj()
        column /= np.sqrt(remaining[pivot])
        packets = np.column_stack([packets, column])
        remaining = remaining - np.abs(column) ** 2
    return packets


class _SteadyEntry(NamedTuple):
    """What `EnteringPackets._carried` gives for a leap at these constant `coefficients` of H."""

    coefficients: Array
    amplitudes: Array
    series: list[Array]  # the Chebyshev series of ψ, for each period after the first


class EnteringPackets:
    """The `amplitudes` (modes, packets) and `fillings` of all that enter at one remap.

    Their ψ is read on `orbitals`, which are positions among the watched orbitals.
    """

    def __init__(self, engine: Engine, orbitals: Array) -> None:
        self._engine, self._orbitals = engine, orbitals
        modes = engine.modes
        filled = empty = np.empty((modes.size, 0), complex)
        if modes.clocks:
            [clock] = modes.clocks
            filled, empty = clock.fresh.toarray(), on_root(modes.ranks.world, lambda: _empty_packets(clock))
        self.amplitudes = np.hstack([filled, empty])
        self.fillings = np.concatenate([np.ones(filled.shape[1]), np.zeros(empty.shape[1])])
        self._own_rows = self.amplitudes[modes.ranks.own(modes.size)]
        self._steady: _SteadyEntry | None = None

    def entered(self, spans: Sequence[Span], times: Sequence[Array]) -> tuple[Array, list[Array]]:
        """Return all packets that entered at the ends of the spans, in that order, and their ψ.

        The amplitudes (this rank's modes, packets) are those at the end of the last span. ψ is given for
        each span after the first, as (that span's `times`, orbitals, the packets that have entered by then).
        """
        first, later = spans[0], spans[1:]
        if later and not first.varying.any() and first.repeats >= len(spans):
            _, amplitudes, series = self._steady_entry(first.steady, later)
            psi = [
                chebyshev.evaluate(terms, wanted, span.start, span.end)
                for terms, wanted, span in zip(series, times[1:], later)
            ]
        else:
            amplitudes, psi = self._carried(later, times[1:])
        return np.hstack([amplitudes, self._own_rows]), psi

    def _steady_entry(self, coefficients: Array, spans: Sequence[Span]) -> _SteadyEntry:
        """Return the entry over periods at constant H. It is kept, since all such leaps repeat it."""
        kept, parts = self._steady, self._engine.parts
        if kept and len(kept.series) == len(spans) and parts.schedule.same(kept.coefficients, coefficients):
            return kept
        amplitudes, psi = self._carried(spans, [parts.flow.nodes(span.pieces[0]) for span in spans])
        self._steady = _SteadyEntry(coefficients, amplitudes, [chebyshev.fit(table) for table in psi])
        return self._steady

    def _carried(self, spans: Sequence[Span], times: Sequence[Array]) -> tuple[Array, list[Array]]:
        """Let packets enter at the start of each span. Return them at the end, and their ψ in each span."""
        engine, block, psi = self._engine, self._own_rows[:, :0], []
        for span, wanted in zip(spans, times):
            block = np.hstack([block, self._own_rows])
            moved, [table] = carry(engine.modes.ranks, engine.ways, block, [span], [wanted], self._orbitals)
            ours = slice(block.shape[1])  # `carry` appends the filled packets of the span's end
            block = moved[:, ours]
            psi.append(table[:, :, ours])
        return block, psi
