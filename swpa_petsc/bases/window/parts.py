"""Cuts the system into parts, each of which gets modes of its own.

A drive that lifts a whole part alike is exact in any modes of that part, and excites electrons only at its
boundary. So the model needs only what comes from the boundaries: that serves any observable. The
orbitals under an uneven gate are kept as they are. Where those are many and the observed ones few, the
model holds instead what reaches the observed ones.
"""

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array
from ..problem import Problem

KEPT = -1
_SMALLEST = 16  # orbitals of a part that is worth reducing
_MANY = 150  # orbitals under a gate, which cost as much as the waves that it scatters
_PER_OBSERVED = 6  # modes that an observed orbital costs, with the closed channels around it


class Parts(NamedTuple):
    of_orbital: Array  # for the region; 0 is the part at rest, and KEPT is none
    of_lead: Array  # (leads, 3): for the levels of charge 0, +1 and −1
    boundary: Array  # the orbitals of the region that touch another part
    sources: Array  # those from which the large parts are sampled
    sides: tuple[int, ...]  # +1 if the waves that leave the sources count, −1 if those that reach them
    gated: bool  # whether gates act unevenly within a part
    stirred: Array  # the orbitals at which the drives can excite electrons


def cut(
    problem: Problem,
    directions: Array,
    swings: Array,
    faint: float,
    touched: list[Array],
    unlike: bool,
    two_time: bool,
) -> Parts:
    """`directions` (coefficients, k) vary by `swings`. Each lead's levels meet its `touched` orbitals.

    Where the drives change H by less than `faint`, they get no modes of their own.
    """
    region, leads = problem.region, len(problem.system.leads)
    rng = np.random.default_rng(0)
    diagonal = region.rows == region.columns
    generic = directions @ (swings * (1 + rng.random(len(swings))))
    entries = region.terms[:, : len(generic)] @ generic
    potentials = np.where(np.abs(entries[diagonal]) > faint, entries[diagonal].real, 0)
    hopping = np.zeros(region.size, bool)
    hopping[region.rows[~diagonal & (np.abs(entries) > faint)]] = True

    apart = np.array([unlike or k in region.phases or generic[k] != 0 for k in range(leads)], bool)
    of_lead = (1 + np.arange(3 * leads).reshape(leads, 3)) * apart[:, None]
    owners = region.owners()
    in_leads = np.r_[of_lead, [[0] * 3]][owners, region.charges() * np.isin(owners, list(region.phases))]
    values = np.unique(np.r_[0, potentials], return_inverse=True)[1]
    of_orbital = np.where((owners >= 0) | (values[1:] == values[0]), in_leads, 1 + 3 * leads + values[1:])
    inner = np.bincount(of_orbital, ~_boundary(problem, of_orbital, of_lead, touched))
    small = (inner < np.maximum(np.bincount(of_orbital) / 2, _SMALLEST)) & (np.arange(len(inner)) > 3 * leads)
    of_orbital[small[of_orbital] | hopping] = KEPT

    uneven = np.flatnonzero(of_orbital == KEPT)
    gated = len(uneven) > _MANY + _PER_OBSERVED * len(problem.watched) and not unlike
    if gated:
        of_orbital = in_leads
    boundary = np.flatnonzero(_boundary(problem, of_orbital, of_lead, touched))
    sources = boundary[of_orbital[boundary] != KEPT]
    if gated or two_time:
        sources = np.union1d(sources, problem.watched)
    sides = (1, -1) if two_time else (-1,) if gated else (1,)
    return Parts(of_orbital, of_lead, boundary, sources, sides, gated, np.union1d(boundary, uneven))


def _boundary(problem: Problem, of_orbital: Array, of_lead: Array, touched: list[Array]) -> Array:
    """A mask of the orbitals that have a neighbour in another part."""
    region = problem.region
    mask = np.zeros(region.size, bool)
    mask[region.rows[of_orbital[region.rows] != of_orbital[region.columns]]] = True
    for parts, orbitals in zip(of_lead, touched):
        mask[orbitals] |= ~np.isin(of_orbital[orbitals], parts)
    return mask
