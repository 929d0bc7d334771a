"""What the bias of a lead with `charge`, such as a superconductor, is to the window.

The region holds such a bias U as the factor exp(i · charge · φ) on the lead's contact, with φ = ∫U dt, and
its two coefficients are cos φ − 1 and sin φ (`model/drives.py`). Such a lead is called *turned* here. Taken
as it stands, the factor would be a drive as large as the hopping. But it excites electrons only as a voltage
does, so the window treats it apart:

- To the spectrum it is the potential 2U between particles and holes, and Andreev reflections widen the core.
- The particles and the holes of the lead are parts of their own, so each mode has one charge. The factor is
  then exact in any modes, and needs no term of the model.
- Filon–Magnus steps are taken in the gauge where the pairing turns and the contact does not, since there all
  that changes is small. In that gauge each turned lead adds three terms to H, with the coefficients U,
  cos 2φ − 1 and sin 2φ.

`charges` (turned leads, modes) is +1 on the particles of each turned lead, −1 on its holes, and else 0.
Without a turned lead, the functions of this file add nothing.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial.chebyshev import chebder

from ...model.charges import pairing
from ...model.region import Region
from ...model.survey import Piece
from ...numerics.arrays import Array

_ANDREEV_CLIMB = 0.5  # of the voltage between particles and holes: how far reflections climb beyond the gap


def turned_leads(region: Region) -> Array:
    """Return a mask of the leads whose bias turns their contact."""
    return np.isin(np.arange(len(region.cells)), list(region.phases))


def phase_coefficients(region: Region) -> Array:
    """Return a mask of the region's coefficients that are cos φ − 1 or sin φ of a turned lead."""
    mask = np.zeros(region.driven, bool)
    for terms in region.phase_terms.values():
        mask[terms] = True
    return mask


def orbital_charges(region: Region) -> Array:
    """Return the charge of each orbital of the region that lies in a turned lead, and 0 for the others."""
    return np.where(np.isin(region.owners(), list(region.phases)), region.charges(), 0)


def mode_charges(region: Region, part_of_lead: Array, part_of_mode: Array) -> Array:
    """Return `charges`, from the part of each mode and the parts (leads, charge) of each lead."""
    turned = part_of_lead[turned_leads(region)]
    particles, holes = turned[:, [1]], turned[:, [-1]]
    return np.select([part_of_mode == particles, part_of_mode == holes], [1, -1])


def _turns(region: Region, values: Array) -> list[Array]:
    """Return exp(iφ) of each turned lead, from the region's coefficients along the last axis of `values`."""
    return [1 + values[..., terms] @ [1, 1j] for terms in region.phase_terms.values()]


def potentials(region: Region, values: Array, step: float) -> list[Array]:
    """Return the potential 2U of each turned lead, from coefficients (times, coefficients) `step` apart."""
    return [2 * np.gradient(np.unwrap(np.angle(turn)), step, edge_order=2) for turn in _turns(region, values)]


def sampled_strengths(region: Region, step: float) -> Array:
    """Return the potential that an error of 1 in each coefficient stands for, in samples `step` apart.

    An error in a phase is an error in the voltage, times the step.
    """
    return np.where(phase_coefficients(region), 2 / step, region.strengths())


def largest_gap(region: Region) -> float:
    """Return a bound on the largest superconducting gap, or 0 if no lead is turned."""
    if not region.phases:
        return 0.0
    system = region.system
    blocks = [(system.device, system.charge)]
    blocks += [(matrix, lead.charge) for lead in system.leads for matrix in (lead.cell, 2 * lead.hop)]
    return max(
        float(abs(pairing(matrix, charge, charge)).sum(axis=1).max())
        for matrix, charge in blocks
        if charge is not None
    )


def andreev_reach(region: Region, voltage: float) -> float:
    """Return how far from mu multiple Andreev reflections carry electrons, however slow the bias is."""
    gap = largest_gap(region)
    return gap + _ANDREEV_CLIMB * voltage if gap else 0.0


def pairing_activity(region: Region, voltage: float, duration: float) -> float:
    """Return ∫ √|dH/dt| dt of the pairing that turns under this voltage, which counts its steps."""
    return float(np.sqrt(largest_gap(region) * voltage) * duration)


def turn_contacts(region: Region, charges: Array, coefficients: Array, matrix: Array, rows: slice) -> None:
    """Put the factor exp(±iφ) on each turned contact in `matrix`, which holds these rows of the model's H."""
    for charge, turn in zip(charges, _turns(region, coefficients)):
        is_contact = (charge[rows, None] == 0) != (charge == 0)
        signs = (charge[rows, None] - charge)[is_contact]
        matrix[is_contact] *= turn.real + 1j * signs * turn.imag


def gauged_terms(hamiltonian: Array, charges: Array) -> Iterator[tuple[Array, float]]:
    """Yield the three terms of each turned lead in the gauge of the steps, each with a bound on its norm."""
    for charge in charges:
        pairs: Array = hamiltonian * np.outer(charge > 0, charge < 0)
        gap = float(np.linalg.norm(pairs, 2))
        yield np.diag(charge + 0j), 2.0  # U parts a particle from a hole by 2U
        yield pairs + pairs.conj().T, gap
        yield (pairs.conj().T - pairs) * 1j, gap


def gauged_coefficients(region: Region, piece: Piece, times: Array, values: Array) -> Iterator[Array]:
    """Yield the coefficient of each of the `gauged_terms`, at times where the piece has these `values`."""
    for terms, turn in zip(region.phase_terms.values(), _turns(region, values)):
        slopes = piece._replace(series=chebder(piece.series[:, terms]) * 2 / (piece.end - piece.start))
        yield (slopes.at(times) @ [1, 1j] * turn.conj()).imag  # U = dφ/dt
        yield (turn**2).real - 1
        yield (turn**2).imag


def gauge(region: Region, charges: Array, coefficients: Array) -> Array:
    """Return exp(iφ · charge) (modes, 1), which takes amplitudes out of the gauge of the steps."""
    return np.exp(1j * (np.angle(_turns(region, coefficients)) @ charges))[:, None]
