"""The columns of amplitudes that stand for all electrons while TS moves them with the classical variables."""

from typing import NamedTuple

import numpy as np

from ..bases.modes import Modes
from ..engine.electrons import Electrons
from ..linalg.operators import adjoint, product
from ..linalg.ranks import Ranks, on_root, share, summed
from ..numerics.arrays import Array
from .probe import Probe

_FEW_ROWS = 8  # an eigenproblem costs about as much as 1/8 of all rows do over a span


class Columns(NamedTuple):
    """X (this rank's active rows, this group's columns), such that Q† ρ Q = X W X† where the probe looks.

    W is diagonal, with this group's `weights`; or it is a dense `density` over the columns of all groups.
    """

    block: Array
    weights: Array | None = None
    density: Array | None = None
    frame: Array | None = None  # X of all groups at the start, on the chosen rows, if not the identity

    def rho(self, ranks: Ranks, probe: Probe, psi: Array) -> Array:
        """ρ (…, the probe's pairs), from ψ (…, the probe's rows, this group's columns). Collective."""
        if self.density is None:
            return summed(ranks.across, np.ascontiguousarray(probe.contract(psi * self.weights, psi)))
        if ranks.groups > 1:
            mine, psi = psi, np.zeros((*psi.shape[:-1], len(self.density)), complex)
            psi[..., share(len(self.density), ranks.group, ranks.groups)] = mine
            summed(ranks.across, psi)
        return probe.contract(psi @ self.density, psi)


def of_electrons(modes: Modes, electrons: Electrons) -> Columns:
    """The own components of the electrons, and of the weightless columns that travel with them."""
    empty = np.empty((modes.ranks.own_count(modes.active), 0), complex)
    blocks = [modes.reduce.apply(panel.amplitudes) for panel in electrons.moving]
    weights = np.concatenate([np.empty(0), *(panel.weights for panel in electrons.moving)])
    return Columns(np.asfortranarray(np.hstack([empty, *blocks])), weights)


def of_propagator(modes: Modes, electrons: Electrons, chosen: Array, probe: Probe) -> Columns:
    """The `chosen` columns of the identity, shared out among the groups, with their part of Q† ρ Q.

    For a probe with many rows it pays to take that part's eigenvectors in their place.
    """
    ranks, density = modes.ranks, np.zeros((len(chosen),) * 2, complex, "F")
    for panel in electrons.panels:
        block = ranks.gather(modes.reduce.apply(panel.amplitudes), modes.active)[chosen]
        density += product(block * panel.weights, adjoint(block))
    rows = np.arange(modes.active)[ranks.own(modes.active), None]
    density, part = summed(ranks.across, density), share(len(chosen), ranks.group, ranks.groups)
    if len(probe.rows) <= max(_FEW_ROWS, len(chosen) / _FEW_ROWS):
        return Columns(np.asfortranarray(rows == chosen[part], complex), density=density)
    weights, frame = on_root(ranks.world, lambda: np.linalg.eigh(density))
    block = np.zeros((modes.active, len(weights[part])), complex)
    block[chosen] = frame[:, part]
    return Columns(np.asfortranarray(block[rows[:, 0]]), weights[part], frame=frame)
