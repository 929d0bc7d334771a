"""The region with each wire replaced by a few levels: a finite system that is exact until the horizon.

`levels.py` gives the energies ε and the surface amplitudes B of those levels. To the open-system operator
they are one more kind of wire, whose surface Green function is the closed form g(z) = B (z − H_levels)⁻¹ B†.
So the levels are folded into the region, each z costs one factorisation of the region's size, and the
amplitudes on the levels follow from those on the region.

A biased superconductor with the gap Δ has a mirror level −ε, of holes, beside each level ε of particles. Then
H_levels is [[ε, Δ], [Δ, −ε]]. With or without a gap, its square is diagonal.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...leads.wires import Wire
from ...linalg.ranks import shared_out
from ...numerics.arrays import Array, Sparse
from ...stationary.open_matrix import OpenMatrix
from ...stationary.resolvent import Resolvent
from ...stationary.terminals import Terminal
from ..problem import Problem
from .condensate import wires_by_charge
from .demand import Demand
from .levels import wire_levels


class Arm(NamedTuple):
    """A wire as the lattice holds it. With a gap it has two *sides*, its particles and its holes."""

    lead: int
    wire: Wire
    contacts: list[Sparse]  # of each side: H[its surface, region]
    surfaces: list[Array]  # of each side: its surface orbitals, in those of all the resolvent's terminals
    charge: int = 0  # of the first side, in a lead whose bias turns its contact
    gap: float = 0.0


def arms_of(problem: Problem, resolvent: Resolvent) -> list[Arm]:
    """Return the wires of the resolvent, except that a lead whose contact turns is split anew by charge."""
    region, rows = problem.region, np.eye(len(resolvent.border))
    arms = [
        Arm(terminal.lead, terminal.wire, [resolvent.coupling[terminal.rows]], [rows[terminal.rows]])
        for terminal in resolvent.terminals
        if terminal.lead not in region.phases
    ]
    for lead in region.phases:
        # The region holds this lead's first cell, so each surface orbital has a coupling of its own.
        own = np.vstack([rows[terminal.rows] for terminal in resolvent.terminals if terminal.lead == lead])
        to_surfaces = np.linalg.pinv(own @ resolvent.border) @ own
        for part in wires_by_charge(problem.system.leads[lead], lead):
            contacts = [sparse.csr_matrix(side.conj().T) @ region.contact(lead) for side in part.sides]
            surfaces = [contact[:, resolvent.touched] @ to_surfaces for contact in contacts]
            arms.append(Arm(lead, part.wire, contacts, surfaces, part.charge, part.gap))
    return arms


class _FiniteWire:
    """Levels with these `energies` and `couplings` (surface orbitals, levels), mirrored if there is a `gap`.

    `hamiltonian` is H_levels, and `surface` is B, both for all sides.
    """

    def __init__(self, energies: Array, couplings: Array, gap: float) -> None:
        self.hamiltonian: Sparse = sparse.diags(energies, format="csr")
        self.surface = couplings
        if gap:
            pairing = gap * sparse.identity(len(energies))
            self.hamiltonian = sparse.bmat([[self.hamiltonian, pairing], [pairing, -self.hamiltonian]], "csr")
            self.surface = np.kron(np.eye(2), couplings)
        self.size = len(self.surface)
        self._moduli = np.sqrt((self.hamiltonian @ self.hamiltonian).diagonal())
        self._source = self.surface.conj().T
        self._moved_source = self.hamiltonian @ self._source

    def response(self, z: complex) -> Array:
        """Return (z − H_levels)⁻¹ B† (levels, surface orbitals), as (z + H_levels) B†/(z² − H_levels²)."""
        return (z * self._source + self._moved_source) / ((z - self._moduli) * (z + self._moduli))[:, None]

    def green(self, energies: Array) -> Array:
        """Return g (energies, size, size), anywhere off the real axis."""
        return np.array([self.surface @ self.response(z) for z in energies])


class Lattice:
    """The region of a `problem` with its `arms` as levels that meet the `demand`.

    Its orbitals are the region's and then the levels. `hamiltonian` counts energies from mu. `lead` is the
    lead of each orbital, or −1 in the device. `charge` is ±1 where a bias turns an orbital's phase, else 0.
    `surfaces` (orbitals, surface orbitals of all sides) holds the wires' surface orbitals, and `misfit` is
    the largest error of the levels, in units of what is allowed.
    """

    def __init__(self, problem: Problem, arms: list[Arm], demand: Demand) -> None:
        region = self.region = problem.region
        self._arms = arms
        self._mu = demand.mu
        wires = {arm.wire.key(): arm.wire for arm in arms}
        built = shared_out(problem.world, [partial(wire_levels, wire, demand) for wire in wires.values()])
        self.misfit = max((misfit for _, misfit in built), default=0.0)
        self._levels = [built[list(wires).index(arm.wire.key())][0] for arm in arms]

        terminals, contacts, leads, charges = [], [], [], []
        for arm, levels in zip(arms, self._levels):
            wire = _FiniteWire(levels.energies, levels.couplings, arm.gap)
            touched, contact = np.unique(region.contact(arm.lead).indices), sparse.vstack(arm.contacts, "csr")
            terminals.append(
                Terminal(arm.lead, wire, touched, contact[:, touched].toarray(), True, demand.mu)
            )
            contacts.append(sparse.csr_matrix(wire.surface.conj().T) @ contact)
            leads += [arm.lead] * wire.hamiltonian.shape[0]
            charges += [arm.charge] * len(levels.energies) + [-1] * (len(levels.energies) if arm.gap else 0)
        # In this form the entries keep the order of the region's terms, by which `solve` changes them.
        static = sparse.coo_matrix((region.static, (region.rows, region.columns)), (region.size,) * 2)
        self._operator = OpenMatrix(static, terminals, problem.system.energy_unit)

        surfaces = [sparse.csr_matrix(terminal.wire.surface.conj().T) for terminal in terminals]
        self.surfaces: Sparse = sparse.block_diag([sparse.csr_matrix((region.size, 0)), *surfaces], "csr")
        device = region.matrix() - demand.mu * sparse.identity(region.size)
        uncoupled = sparse.block_diag([device, *(terminal.wire.hamiltonian for terminal in terminals)], "csr")
        coupling = sparse.vstack([sparse.csr_matrix(device.shape), *contacts], "csr")
        coupling.resize(uncoupled.shape)
        self.hamiltonian: Sparse = uncoupled + coupling + coupling.conj().T
        self.size: int = self.hamiltonian.shape[0]
        owners = region.owners()
        self.lead = np.r_[owners, np.array(leads, int)]
        turned = np.isin(owners, list(region.phases))
        self.charge = np.r_[np.where(turned, region.charges(), 0), np.array(charges, int)]

    def term(self, coefficients: Array) -> Sparse:
        """Return the part of H that these coefficients of the region add. A bias lifts its levels too."""
        region = self.region
        entries = region.terms[:, : len(coefficients)] @ coefficients
        inside = sparse.csr_matrix((entries, (region.rows, region.columns)), (region.size,) * 2)
        matrix = sparse.block_diag([inside, sparse.diags(coefficients[self.lead[region.size :]])], "csr")
        matrix.eliminate_zeros()
        return matrix

    def of_waves(self, energy: float, inside: Array, on_surfaces: Array) -> Array:
        """Return scattering states (lattice, waves), from their values on the region and on the surfaces.

        `on_surfaces` has a row for each surface orbital of the resolvent's terminals.
        """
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
        """Return (z − H)⁻¹ · sources (lattice, columns), for sources (region, columns).

        `gates` are coefficients of the region's terms, which are added to H there.
        """
        change = None if gates is None else self.region.terms[:, : len(gates)] @ gates
        [solve] = self._operator.solvers(np.array([z]), change)
        inside = solve(sources, False)
        outside = [
            terminal.wire.response(z - terminal.lift) @ (terminal.coupling @ inside[terminal.orbitals])
            for terminal in self._operator.terminals
        ]
        return np.vstack([inside, *outside])
