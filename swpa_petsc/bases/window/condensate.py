"""Splits a biased lead with `charge` into wires that hold only particles or only holes.

The bias turns the phases of the two against each other, and only modes that are wholly one or the other can
follow that. A normal lead falls apart by charge. A superconductor does not, but with one on-site gap Δ and no
field its Hamiltonian is [[h, Δ], [Δ, −h]]. The wires of h then serve for the particles, and their mirror
images for the holes.
"""

from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...leads.wires import Port, Wire, split_lead
from ...model.system import Lead
from ...numerics.arrays import Array

_EXACT = 1e-11  # relative deviation from that form which counts as rounding


class ChargedWire(NamedTuple):
    """A wire of one `charge`. If it has a `gap`, its mirror image of holes is its second side."""

    wire: Wire
    sides: list[Array]  # the surface orbitals (the lead's cell, wire.size) of each side
    charge: int
    gap: float = 0.0


def wires_by_charge(lead: Lead, number: int) -> list[ChargedWire]:
    """Return the wires of the lead `number`, which has `charge`. Refuse a superconductor of another form."""
    assert lead.charge is not None
    cell, hop = lead.cell.toarray(), lead.hop.toarray()
    one = np.eye(lead.size)
    particles, holes = one[:, lead.charge > 0], one[:, lead.charge < 0]

    def ports(side: Array) -> list[Port]:
        """Return the wires of the lead within the orbitals `side`, with their surfaces in the whole cell."""
        if not (side.T @ hop @ side).any():
            return []
        normal = Lead(side.T @ cell @ side, side.T @ hop @ side, side[:1].T)  # any contact will do
        return [Port(wire, side @ orbitals) for wire, orbitals in split_lead(normal)]

    if not lead.paired:
        sides = (1, particles), (-1, holes)
        return [ChargedWire(x.wire, [x.orbitals], charge) for charge, side in sides for x in ports(side)]
    pairing = particles.T @ cell @ holes
    gap = float(np.linalg.norm(pairing, 2))
    mirror = holes @ pairing.conj().T @ particles.T / (gap or 1)  # takes a particle to its partner
    swap, charge = mirror + mirror.conj().T, np.diag(lead.charge)
    defects = [(swap @ swap - one) * gap]  # every orbital has the same gap
    for part in (cell - gap * swap, hop):
        defects += [swap @ part @ swap + part, charge @ part @ charge - part]  # the rest is diag(h, −h)
    if np.abs(defects).max() > _EXACT * max(np.abs(hop).max(), np.abs(cell).max()):
        raise InputError(
            f"The window takes a bias on a superconductor only if it has one on-site gap and no field, "
            f"unlike lead {number}. Bias another lead, or use the closed basis."
        )
    return [ChargedWire(wire, [orbitals, mirror @ orbitals], 1, gap) for wire, orbitals in ports(particles)]
