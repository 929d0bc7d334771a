"""Reads a system as a local change to one infinite chain, which the paper's basis needs.

The paper writes H = H⁰ + H¹ + H²(t), its Eq. (1). H⁰ is the chain of Eq. (2), whose band is
E = ε + 2 t_B cos K by Eq. (6). H¹ turns a piece of the chain into the device, and H²(t) holds the biases and
drives.
"""

from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from ...errors import InputError
from ...leads.fermi import Fermi
from ...model.system import System
from ...numerics.arrays import Array
from ...stationary.resolvent import lead_occupations

_ROUNDING = 1e-12  # the relative difference up to which two energies count as equal
_NARROWEST_BAND = 1e-9  # of half the chain's band; closer edges count as one, since the period would be huge


class InfiniteChain(NamedTuple):
    """H⁰[l, l] = onsite and H⁰[l + 1, l] = hop. Lead 0 is l ≤ 0, the device l = 1 … N, lead 1 the rest."""

    onsite: float  # ε
    hop: complex  # t_B, which may have any phase here

    def band_edges(self, mu: float, divisions: Sequence[float]) -> Array:
        """Return the rising edges of the paper's bands, counted from ε.

        They are the two ends of the chain's band, mu, and the given `divisions`.
        """
        half = 2 * abs(self.hop)
        given = np.array(divisions) - self.onsite
        if (np.abs(given) > half * (1 + _ROUNDING)).any():
            raise InputError(
                f"The band edges must lie between {self.onsite - half:g} and {self.onsite + half:g}."
            )
        edges = np.sort(np.clip(np.r_[-half, half, mu - self.onsite, given], -half, half))
        return edges[np.diff(edges, prepend=-np.inf) > _NARROWEST_BAND * half]

    def gauge(self, sites: Array) -> Array:
        """Return the phases that take a wave on these sites from the chain with t_B = −|hop| to this one."""
        return (-self.hop / abs(self.hop)) ** sites


def read_chain(system: System, fermi: Fermi) -> InfiniteChain:
    """Return the chain whose ends are the system's leads, or raise an InputError that says why not."""
    if system.charge is not None:
        _refuse("has particles and holes")
    if len(system.leads) != 2:
        _refuse(f"has {len(system.leads)} leads")
    if any(lead.size != 1 for lead in system.leads):
        _refuse("has leads with several orbitals a cell")
    left, right = system.leads
    onsite, hop = right.cell[0, 0].real, complex(right.hop[0, 0])
    # Each lead's hop points away from the device, so the left one is the conjugate.
    if max(abs(left.cell[0, 0] - onsite), abs(np.conj(left.hop[0, 0]) - hop)) > _ROUNDING * abs(hop):
        _refuse("has leads that differ")
    if fermi.kT > 0:
        _refuse("is at kT > 0")
    if any(occupation != fermi for occupation in lead_occupations(system, fermi)):
        _refuse("has leads with their own mu or kT")
    return InfiniteChain(float(onsite), hop)


def _refuse(fault: str) -> NoReturn:
    """Raise the error for a system that the paper's basis cannot take. `fault` completes "this system …"."""
    raise InputError(
        f"The paper's basis needs a local change to one chain at kT = 0, but this system {fault}; "
        "use the closed basis, which is the default."
    )
