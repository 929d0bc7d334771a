"""The region with each wire replaced by its levels: a finite system that is exact until the horizon."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...leads.wires import Wire
from ...linalg.ranks import shared_out
from ...linalg.sparse_lu import SparseLU
from ...numerics.arrays import Array, Sparse
from ...stationary.resolvent import Resolvent
from ..problem import Problem
from .condensate import strands
from .demand import Demand
from .levels import Levels, wire_levels


class Arm(NamedTuple):
    """A wire as the lattice holds it. With a gap it has two *sides*, its particles and its holes."""

    lead: int
    wire: Wire
    contacts: list[Sparse]  # of each side: H[its surface, region]
    surfaces: list[Array]  # of each side: its surface orbitals, in those of all the resolvent's wires
    charge: int = 0  # of the first side, in a lead whose bias turns its contact
    gap: float = 0.0


def arms_of(problem: Problem, resolvent: Resolvent) -> list[Arm]:
    """The resolvent's wires, except that a lead whose contact turns is split anew by charge."""
    region, rows = problem.region, np.eye(len(resolvent.border))
    arms = [
        Arm(contact.lead, contact.wire, [resolvent.coupling[contact.rows]], [rows[contact.rows]])
        for contact in resolvent.contacts
        if contact.lead not in region.phases
    ]
    for lead in region.phases:
        # The region holds this lead's first cell, so each surface orbital has a coupling of its own.
        own = np.vstack([rows[contact.rows] for contact in resolvent.contacts if contact.lead == lead])
        to_surfaces = np.linalg.pinv(own @ resolvent.border) @ own
        for wire, orbitals, charge, gap, partners in strands(problem.system.leads[lead], lead):
            sides = [orbitals] if partners is None else [orbitals, partners]
            contacts = [sparse.csr_matrix(side.conj().T) @ region.contact(lead) for side in sides]
            surfaces = [contact[:, resolvent.touched] @ to_surfaces for contact in contacts]
            arms.append(Arm(lead, wire, contacts, surfaces, charge, gap))
    return arms


class Lattice:
    """Its orbitals are the region's and then the levels. `hamiltonian` counts energies from mu.

    `lead` and `charge` are those of each orbital: −1 in the device, and 0 where no bias turns it.
    """

    def __init__(self, problem: Problem, arms: list[Arm], demand: Demand) -> None:
        region = self.region = problem.region
        wires = {arm.wire.key(): arm.wire for arm in arms}
        built = shared_out(problem.world, [partial(wire_levels, wire, demand) for wire in wires.values()])
        self.misfit = max((misfit for _, misfit in built), default=0.0)
        self._arms = arms
        self._levels: list[Levels] = [built[list(wires).index(arm.wire.key())][0] for arm in arms]

        blocks, contacts, surfaces, labels = [], [], [], []
        for arm, levels in zip(arms, self._levels):
            sides = list(zip(arm.contacts, (arm.charge, -1)))
            pattern = np.diag([1, -1] if arm.gap else [1]), 1 - np.eye(len(sides))
            blocks.append(
                sparse.kron(pattern[0], sparse.diags(levels.energies))
                + sparse.kron(arm.gap * pattern[1], sparse.identity(len(levels.energies)))
            )
            for contact, charge in sides:
                surfaces.append(sparse.csr_matrix(levels.couplings.conj().T))
                contacts.append(surfaces[-1] @ contact)
                labels += [(arm.lead, charge)] * len(levels.energies)
        empty = sparse.csr_matrix((0, 0))
        self._wires = sparse.block_diag([empty, *blocks], "csr")
        self._radii = np.sqrt(abs((self._wires @ self._wires).diagonal()))
        self.surfaces: Sparse = sparse.block_diag([sparse.csr_matrix((region.size, 0)), *surfaces], "csr")
        contact = sparse.vstack([sparse.csr_matrix((0, region.size)), *contacts], "csr")
        device = region.matrix() - demand.mu * sparse.identity(region.size)
        self.hamiltonian: Sparse = sparse.bmat([[device, contact.conj().T], [contact, self._wires]], "csr")
        self.size: int = self.hamiltonian.shape[0]
        owners, (lead, charge) = region.owners(), np.array(labels, int).reshape(-1, 2).T
        self.lead = np.r_[owners, lead]
        self.charge = np.r_[region.charges() * np.isin(owners, list(region.phases)), charge]

        self._mu, self._touched = demand.mu, np.unique(contact.indices)
        self._contact = contact[:, self._touched].toarray()
        self._folded = np.nonzero(
            np.abs(self._contact).T @ (abs(self._wires) @ np.abs(self._contact) + np.abs(self._contact))
        )
        rows, columns = (self._touched[side] for side in self._folded)
        self._factors = SparseLU(region.size, np.r_[region.rows, rows], np.r_[region.columns, columns])

    def term(self, coefficients: Array) -> Sparse:
        """The part of H that these coefficients of the region add."""
        region = self.region
        entries = region.terms[:, : len(coefficients)] @ coefficients
        inside = sparse.csr_matrix((entries, (region.rows, region.columns)), (region.size,) * 2)
        matrix = sparse.block_diag([inside, sparse.diags(coefficients[self.lead[region.size :]])], "csr")
        matrix.eliminate_zeros()
        return matrix

    def of_waves(self, energy: float, inside: Array, on_surfaces: Array) -> Array:
        """Scattering states (lattice, waves), given on the region and on the resolvent's surface orbitals."""
        outside = [
            levels.of_wave(
                energy - self._mu,
                [surface @ on_surfaces for surface in arm.surfaces],
                [contact @ inside for contact in arm.contacts],
                arm.gap,
            )
            for arm, levels in zip(self._arms, self._levels)
        ]
        return np.vstack([inside, *outside])

    def solve(self, z: complex, sources: Array, gates: Array | None = None) -> Array:
        """(z − H)⁻¹ · sources, for sources (region, columns). `gates` are coefficients for the region."""
        region, energy = self.region, z - self._mu
        # The square of the levels' Hamiltonian is diagonal, also with a gap.
        response = energy * self._contact + self._wires @ self._contact
        response /= ((energy - self._radii) * (energy + self._radii))[:, None]
        values = z * (region.rows == region.columns) - region.static
        if gates is not None:
            values = values - region.terms[:, : len(gates)] @ gates
        self_energy = self._contact.conj().T @ response
        inside = self._factors.factorise(np.r_[values, -self_energy[self._folded]]).solve(sources)
        return np.vstack([inside, response @ inside[self._touched]])
