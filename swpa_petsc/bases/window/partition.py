"""Cuts the system into parts, each of which gets modes of its own.

A drive that lifts a whole part alike is exact in any modes of that part, and excites electrons only at its
boundary. So the modes need only hold the waves that leave the boundaries, and those serve any observable.
The parts are:

- one part `AT_REST`, with all orbitals and leads that no drive lifts;
- each biased lead, and separately its particles and its holes if the bias turns its contact;
- each large set of the device's orbitals that the drives lift alike, as an even gate does.

The orbitals under an uneven gate are left `UNREDUCED`: each is a mode. Where those are many and the watched
ones few, they join the part at rest instead, whose modes then hold the waves that reach the watched orbitals.
"""

from typing import NamedTuple

import numpy as np

from ... import costs
from ...model.region import Region
from ...numerics.arrays import Array
from ..problem import Problem
from . import contact_phases
from .requirements import INCOMING, OUTGOING, Requirements

UNREDUCED, AT_REST = -1, 0
_CHARGES = 3  # 0, +1 and −1; a charge serves as its own index


class Partition(NamedTuple):
    """The part of each orbital and lead, as a number, and the orbitals from which waves are followed."""

    of_orbital: Array  # the part of each orbital of the region
    of_lead: Array  # (leads, charge): the part of each lead's levels; the charge is 0 unless it is turned
    boundary: Array  # the orbitals of the region that have a neighbour in another part
    driven: Array  # those at which the drives can excite electrons
    sources: Array  # those from which the Krylov spaces of the large parts start
    half_planes: tuple[int, ...]  # of the shifts: OUTGOING, INCOMING or both
    reduces_gates: bool  # whether gates act unevenly within the part at rest

    @property
    def unreduced(self) -> int:
        """The number of orbitals that are modes themselves."""
        return int((self.of_orbital == UNREDUCED).sum())


def partition_of(problem: Problem, requirements: Requirements, swings: Array, faint: float) -> Partition:
    """Cut the system for drives that vary by the columns of `swings` (coefficients, k).

    A change of H by less than `faint` does not part an orbital from the rest.
    """
    region, leads = problem.region, len(problem.system.leads)
    # Two orbitals that one random mixture of the drives lifts alike are lifted alike by all drives.
    mixture = swings @ (1 + np.random.default_rng(0).random(swings.shape[1]))
    entries, is_diagonal = region.terms @ mixture, region.rows == region.columns
    is_felt = np.abs(entries) > faint
    potentials = np.where(is_felt, entries.real, 0)[is_diagonal]

    is_apart = (mixture[:leads] != 0) | contact_phases.turned_leads(region) | requirements.separates_leads
    of_lead = np.where(is_apart[:, None], 1 + np.arange(_CHARGES * leads).reshape(leads, _CHARGES), AT_REST)
    of_owner = np.vstack([of_lead, np.full(_CHARGES, AT_REST)])  # the device is the owner −1
    by_leads = of_owner[region.owners(), contact_phases.orbital_charges(region)]

    of_orbital = _with_even_gates(region, by_leads, of_lead, potentials)
    of_orbital[region.rows[is_felt & ~is_diagonal]] = UNREDUCED
    uneven = np.flatnonzero(of_orbital == UNREDUCED)
    reduces_gates = requirements.may_reduce_gates and costs.window.worth_reducing_gates(
        len(uneven), len(problem.watched)
    )
    if reduces_gates:
        of_orbital = by_leads

    boundary = np.flatnonzero(_on_boundary(region, of_orbital, of_lead))
    sources = np.union1d(boundary[of_orbital[boundary] != UNREDUCED], requirements.further_sources)
    if reduces_gates:
        sources = np.union1d(sources, problem.watched)
    half_planes = requirements.sampled_half_planes or (INCOMING if reduces_gates else OUTGOING,)
    driven = np.union1d(boundary, uneven)
    return Partition(of_orbital, of_lead, boundary, driven, sources, half_planes, reduces_gates)


def _with_even_gates(region: Region, by_leads: Array, of_lead: Array, potentials: Array) -> Array:
    """Return the part of each orbital, with a new part for each value of the potential in the device.

    A new part that is small, or mostly boundary, is left unreduced.
    """
    first_new = 1 + of_lead.size
    _, which_value = np.unique(potentials, return_inverse=True)
    is_gated = (region.owners() < 0) & (potentials != 0)
    of_orbital = np.where(is_gated, first_new + which_value, by_leads)
    sizes = np.bincount(of_orbital)
    interiors = np.bincount(of_orbital, weights=~_on_boundary(region, of_orbital, of_lead))
    is_small = interiors < np.maximum(sizes / 2, costs.window.SMALLEST_PART)
    return np.where(is_gated & is_small[of_orbital], UNREDUCED, of_orbital)


def _on_boundary(region: Region, of_orbital: Array, of_lead: Array) -> Array:
    """Return a mask of the orbitals that have a neighbour in another part, within the region or in a lead."""
    mask = np.zeros(region.size, bool)
    mask[region.rows[of_orbital[region.rows] != of_orbital[region.columns]]] = True
    for lead, parts in enumerate(of_lead):
        touched = np.unique(region.contact(lead).indices)
        mask[touched] |= ~np.isin(of_orbital[touched], parts)
    return mask
