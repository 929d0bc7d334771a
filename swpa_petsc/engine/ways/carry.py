"""Moves given columns over some spans as if they were electrons.

The motion is linear, so this is how the map of several periods is found: a leap carries the columns of its
subspace, and a square the identity.
"""

from collections.abc import Sequence

import numpy as np

from ...linalg.ranks import Ranks
from ...numerics.arrays import Array
from ..electrons import Electrons, Samples
from ..span import Span
from ..way import Outlook, Way, cheapest


def carry(
    ranks: Ranks,
    ways: Sequence[Way],
    block: Array,
    spans: Sequence[Span],
    times: Sequence[Array],
    orbitals: Array | slice = slice(None),
) -> tuple[Array, list[Array]]:
    """Move `block` (this rank's modes, columns) over each span by the cheapest of the `ways`.

    The electrons that enter at the remaps are appended as further columns. Returns the amplitudes of all
    columns at the end, and for each span their ψ (the span's `times`, `orbitals`, all columns), which is zero
    until a column has entered. `orbitals` are positions among the watched orbitals.

    Every group of ranks must bring the same columns.
    """
    width = block.shape[1]
    columns = Electrons(ranks, [(block, np.ones(width))], shared=False)
    psi = []
    for span, wanted in zip(spans, times):
        samples = Samples()
        way, _ = cheapest(ways, Outlook(span, width, len(wanted)))
        way.advance(columns, [span], [wanted], samples)
        psi.append(np.concatenate([panel[:, orbitals] for panel in samples], axis=2))
    for k, table in enumerate(psi):  # one at a time, so that the tables are never held twice
        psi[k] = np.pad(table, [(0, 0), (0, 0), (0, columns.count - table.shape[2])])
    return columns.taken(), psi


def own_identity(ranks: Ranks, size: int) -> Array:
    """Return this rank's rows of the identity, as booleans, which take a sixteenth of the memory."""
    return np.eye(size, dtype=bool)[ranks.own(size)]
