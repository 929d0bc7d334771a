"""Chosen entries of the stationary density matrix: the sum of `sea.py` plus the integral of `excess.py`."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..leads.fermi import Fermi
from ..linalg.ranks import Communicator, on_root
from ..numerics.arrays import Array
from .excess import excess_integral
from .open_system import OpenSystem
from .real_axis import EnergyIntegral
from .sea import Sea, fermi_sea, sum_over_sea
from .terminals import Occupations
from .waves import Waves

_SKIPPED_SHARE = 1 / 30  # of tol, for the poles that the sum over the sea leaves out


def stationary_density(
    system: OpenSystem,
    pairs: tuple[Array, Array],
    base: Fermi,
    leads: Sequence[Fermi],
    tol: float,
    world: Communicator | None = None,
) -> tuple[Array, float]:
    """Return ρ[a, b] of one spin for the `pairs` (a, b) of orbitals of the region, and its possible error.

    `base` fills the bound states, and `leads` are the Fermi functions of the reservoirs. All ranks of `world`
    must call this, and they share the poles of the sea.
    """
    a, b = pairs
    occupations = Occupations(base, leads)

    def on_pairs(waves: Waves) -> Array:
        """Return the integrand (nodes, pairs) of the excess."""
        coherences = waves.states[:, a] * waves.states[:, b].conj()
        return (coherences * waves.excess(occupations)[:, None]).sum(axis=2)

    def sea_and_excess() -> tuple[Sea, Array, float]:
        """Return what one rank finds for all: the poles, the excess, and the error of both."""
        sea = fermi_sea(system, base, tol)
        excess = excess_integral(system, occupations, on_pairs, tol) if len(a) else EnergyIntegral()
        return sea, excess.total(len(a)), sea.error + excess.error + excess.filling_error

    sea, excess, error = on_root(world, sea_and_excess) if world else sea_and_excess()
    # G† needs each entry in both orders. Entries that then occur twice are found once.
    keys, which = np.unique(np.r_[a, b] * np.int64(system.size) + np.r_[b, a], return_inverse=True)
    rows, columns = np.divmod(keys, system.size)
    green = partial(system.entries_of_green, rows=rows, columns=columns)
    forward, backward = np.split(sum_over_sea(system, sea, green, world, _SKIPPED_SHARE * tol)[which], 2)
    return np.where(a == b, 0.5, 0) + forward + backward.conj() + excess, error
