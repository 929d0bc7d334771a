"""The Floquet operator A(E) = E + lω − H_{l−l′} − Σ(E + lω) on a ladder of sidebands l.

A state is ψ(t) = Σ_l ψ_l exp(−i(E + lω)t), and H_m are the harmonics of the Hamiltonian (Shirley, Phys. Rev.
138, 1965; Sambe, Phys. Rev. A 7, 1973). Each sideband, or *rung*, has its own copy of the leads. A finite
ladder is therefore a constant scatterer, and conserves probability exactly.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .. import costs
from ..numerics.memory import require_memory
from ..stationary.open_system import OpenSystem
from ..stationary.terminals import Terminal
from .frame import MOST_RUNGS, Frame, Harmonics, too_many_sidebands


class Ladder(OpenSystem):
    """The region of `frame` on the rungs l = `first` … `last`, joined by the `harmonics`."""

    def __init__(
        self, frame: Frame, terminals: Sequence[Terminal], harmonics: Harmonics, first: int, last: int
    ) -> None:
        self.frame = frame
        self.harmonics = harmonics
        count, size = last + 1 - first, frame.region.size
        if count > MOST_RUNGS:
            raise too_many_sidebands(frame.omega)
        require_memory(_least_memory(harmonics, size, count), f"A periodic state of {count} sidebands")
        # The harmonic m takes the rung l − m to the rung l, if both are on the ladder.
        sources = np.arange(count)[:, None] - harmonics.orders
        rung, entry = np.nonzero((sources >= 0) & (sources < count))
        rows = rung * size + harmonics.rows[entry]
        columns = sources[rung, entry] * size + harmonics.columns[entry]
        hamiltonian = sparse.csr_matrix((harmonics.values[entry], (rows, columns)), (count * size,) * 2)
        super().__init__(frame.region, hamiltonian, terminals, first, frame.omega)


def _least_memory(harmonics: Harmonics, size: int, count: int) -> float:
    """Return the bytes that `count` rungs of `size` orbitals and their factors need at the least.

    Where a drive acts, the rungs stack the device's graph in layers. The factors fill in across the thinnest
    of the three directions: the device's width, its length, and the driven rungs.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    rows, columns = harmonics.rows, harmonics.columns
    graph = sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), (size, size))
    places = np.argsort(reverse_cuthill_mckee(graph, True))
    width = max(int(np.abs(places[rows] - places[columns]).max(initial=0)), 1)
    driven_share = len(np.unique(rows[harmonics.orders != 0])) / size
    layers = max(min(width, size / width, count * driven_share), 1)
    return count * costs.scattering.sideband_bytes(len(rows), size, layers)
