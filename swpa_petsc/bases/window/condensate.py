"""The wires of a biased lead with `charge`, with particles and holes kept apart.

The bias turns the two against each other. Only modes that are wholly one or the other can follow that.
"""

from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...leads.wires import Wire, split_lead
from ...model.system import Lead
from ...numerics.arrays import Array


class Strand(NamedTuple):
    """A wire of one `charge`. If `gap` is not 0, `partners` are the orbitals of its mirror image −H."""

    wire: Wire
    orbitals: Array  # (the lead's cell, wire.size)
    charge: int
    gap: float = 0.0
    partners: Array | None = None


def strands(lead: Lead, number: int) -> list[Strand]:
    assert lead.charge is not None
    cell, hop, one = lead.cell.toarray(), lead.hop.toarray(), np.eye(lead.size)
    particles, holes = one[:, lead.charge > 0], one[:, lead.charge < 0]

    def wires(side: Array) -> list[tuple[Wire, Array]]:
        if not (side.T @ hop @ side).any():
            return []
        normal = Lead(side.T @ cell @ side, side.T @ hop @ side, side[:1].T)
        return [(wire, side @ orbitals) for wire, orbitals in split_lead(normal)]

    if not lead.paired:
        return [
            Strand(*wire, charge) for charge, side in ((1, particles), (-1, holes)) for wire in wires(side)
        ]
    pairing = particles.T @ cell @ holes
    gap = float(np.linalg.norm(pairing, 2))
    mirror = holes @ pairing.conj().T @ particles.T / (gap or 1)  # takes a particle to its partner
    swap, charge = mirror + mirror.conj().T, np.diag(lead.charge)
    normal = cell - gap * swap
    defects = [(swap @ swap - one) * gap, *(swap @ part @ swap + part for part in (normal, hop))]
    defects += [charge @ part @ charge - part for part in (normal, hop)]
    if max(np.abs(defect).max() for defect in defects) > 1e-11 * max(np.abs(hop).max(), np.abs(cell).max()):
        raise InputError(
            f"The window takes a bias on a superconductor only if it has one on-site gap and no field, "
            f"unlike lead {number}. Bias another lead, or use the closed basis."
        )
    return [Strand(wire, orbitals, 1, gap, mirror @ orbitals) for wire, orbitals in wires(particles)]
