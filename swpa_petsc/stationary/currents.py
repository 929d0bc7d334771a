"""The currents into the leads as operators, and their noise at zero frequency, on any number of sidebands.

The current into lead k is J_k = −i [its contact, the charge of the device]. With J_k,αβ its elements between
the scattering states α and β of one energy, which have the fillings f, each spin gives

    S_kl = 2π ∫ dE Σ_αβ Re(J_k,αβ J_l,βα) f_α (1 − f_β)

(Lesovik, JETP Lett. 49, 1989; Büttiker, Phys. Rev. Lett. 65, 1990). S is the rate at which the covariance of
the charges passed into the leads k and l grows.
"""

import numpy as np
from scipy import sparse

from ..numerics.arrays import Array, Sparse
from .open_matrix import adjoint
from .open_system import OpenSystem

_EMPTY = 1e-16  # a filling, or a lack of it, that is lost in rounding


def contact_orbitals(system: OpenSystem) -> Array:
    """Return the orbitals of the region at either end of a hopping between the device and a lead's cell."""
    entries, owners = system.hamiltonian.tocoo(), system.region.owners()
    rows, columns = entries.row % system.orbitals, entries.col % system.orbitals
    return np.unique(rows[owners[rows] != owners[columns]])


class LeadCurrents:
    """The `operators` J_k of a system whose region holds the first cell of every lead.

    They act on the `rows` that the contact `orbitals` have on all rungs, and states are given on those rows.
    """

    def __init__(self, system: OpenSystem) -> None:
        region = system.region
        self._spin = region.system.spin
        self.orbitals = contact_orbitals(system)
        self.rows = system.on_rungs(self.orbitals).ravel()
        owners = np.tile(region.owners()[self.orbitals], system.count)
        charges = np.tile(region.charges()[self.orbitals], system.count)
        device_charge = sparse.diags(np.where(owners < 0, charges, 0).astype(complex))
        from_device = -1j * system.hamiltonian[self.rows][:, self.rows] @ device_charge
        self.operators: list[Sparse] = []
        for lead in range(len(region.cells)):
            into_lead = sparse.diags((owners == lead).astype(float)) @ from_device
            self.operators.append((into_lead + into_lead.conj().T).tocsr())

    def carried(self, states: Array) -> Array:
        """Return the currents (leads, states) of one spin that the `states` (rows, states) carry."""
        return np.array([(states.conj() * (current @ states)).sum(axis=0).real for current in self.operators])

    def noise(self, states: Array, electrons: Array, vacancies: Array) -> Array:
        """Return the integrand (energies, leads, leads) of S, spin included.

        `states` (energies, rows, α) are all scattering states, with f_α and 1 − f_α (energies, α).
        """
        full, empty = _weighted(states, electrons), _weighted(states, vacancies)
        energies, rows, count = full.shape
        by_row = full.swapaxes(0, 1).reshape(rows, energies * count)
        elements = np.empty((energies, len(self.operators), count * empty.shape[2]), complex)
        for lead, current in enumerate(self.operators):
            applied = (current @ by_row).reshape(rows, energies, count).swapaxes(0, 1)
            elements[:, lead] = (adjoint(applied) @ empty).reshape(energies, -1)
        return 2 * np.pi * self._spin * (elements @ adjoint(elements)).real


def _weighted(states: Array, shares: Array) -> Array:
    """Return the states times the roots of their `shares`, without those that have none at any energy."""
    kept = (shares > _EMPTY).any(axis=0)
    return states[:, :, kept] * np.sqrt(shares[:, None, kept])
