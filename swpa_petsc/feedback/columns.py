"""The columns of amplitudes that stand for all electrons while TS moves them with the classical variables."""

from typing import NamedTuple

import numpy as np

from ..bases.modes import Modes
from ..engine.electrons import Electrons
from ..linalg.operators import adjoint, product
from ..linalg.ranks import Ranks, share, summed
from ..numerics.arrays import Array
from .probe import Probe


class Columns(NamedTuple):
    """X (this rank's active rows, this group's columns), such that Q† ρ Q = X W X† where the probe looks.

    W is diagonal, with this group's `weights`; or it is a dense `density` over the columns of all groups.
    """

    block: Array
    weights: Array | None = None
    density: Array | None = None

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


def of_propagator(modes: Modes, electrons: Electrons, chosen: Array) -> Columns:
    """The `chosen` columns of the identity, shared out among the groups, with their part of Q† ρ Q."""
    ranks, density = modes.ranks, np.zeros((len(chosen),) * 2, complex, "F")
    for panel in electrons.panels:
        block = ranks.gather(modes.reduce.apply(panel.amplitudes), modes.active)[chosen]
        density += product(block * panel.weights, adjoint(block))
    rows = np.arange(modes.active)[ranks.own(modes.active), None]
    block = np.asfortranarray(rows == chosen[share(len(chosen), ranks.group, ranks.groups)], complex)
    return Columns(block, density=summed(ranks.across, density))
