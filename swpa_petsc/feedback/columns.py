"""The columns of amplitudes that stand for all electrons while TS moves them with the classical variables.

The feedback needs ρ on a few orbitals at every stage. If X(t) are the moving columns and S the overlap, then
ρ = S X W X† S†, with a matrix W that is fixed over the span. The columns may be the electrons themselves, and
W their weights. Or they are columns of the propagator, and W is the electrons' density Q† ρ Q at the start.
"""

from typing import NamedTuple

import numpy as np

from .. import costs
from ..bases.modes import Modes
from ..engine.electrons import Electrons
from ..linalg.operators import adjoint, product
from ..linalg.ranks import Ranks, on_root, share, summed
from ..numerics.arrays import Array
from .probe import Probe


class WeightedColumns(NamedTuple):
    """X at the span's start, and W: either diagonal `weights` or a dense `density`."""

    block: Array  # (this rank's rows of the active space, this group's columns)
    weights: Array | None = None  # of this group's columns
    density: Array | None = None  # over the columns of all groups
    rotation: Array | None = None  # by which the columns of all groups were mixed to make W diagonal

    def rho(self, ranks: Ranks, probe: Probe, psi: Array) -> Array:
        """Return ρ on the probe's pairs from ψ (the probe's rows, this group's columns), on all ranks."""
        if self.density is None:
            return summed(ranks.across, np.ascontiguousarray(probe.contract(psi * self.weights, psi)))
        if ranks.groups > 1:
            whole = np.zeros((len(psi), len(self.density)), complex)
            whole[:, share(len(self.density), ranks.group, ranks.groups)] = psi
            psi = summed(ranks.across, whole)
        return probe.contract(psi @ self.density, psi)


def identity_columns(modes: Modes, electrons: Electrons, chosen: Array, probe: Probe) -> WeightedColumns:
    """Return the `chosen` columns of the identity, shared out among the groups, with their part of Q† ρ Q.

    For a probe with many rows they are rotated into that part's eigenvectors, which saves a product with it
    at every stage.
    """
    ranks = modes.ranks
    density = np.zeros((len(chosen), len(chosen)), complex, "F")
    for panel in electrons.panels:
        block = ranks.gather(modes.reduce.apply(panel.amplitudes), modes.active)[chosen]
        density += product(block * panel.weights, adjoint(block))
    density = summed(ranks.across, density)
    own_rows = np.arange(modes.active)[ranks.own(modes.active)]
    own_columns = share(len(chosen), ranks.group, ranks.groups)
    if not costs.feedback.worth_diagonalising(len(probe.rows), len(chosen)):
        identity = np.asfortranarray(own_rows[:, None] == chosen[own_columns], complex)
        return WeightedColumns(identity, density=density)
    weights, rotation = on_root(ranks.world, lambda: np.linalg.eigh(density))
    block = np.zeros((modes.active, len(weights[own_columns])), complex)
    block[chosen] = rotation[:, own_columns]
    return WeightedColumns(np.asfortranarray(block[own_rows]), weights[own_columns], rotation=rotation)
