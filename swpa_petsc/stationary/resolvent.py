"""The Green function of a region whose leads are folded into self-energies."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..leads.fermi import Fermi
from ..leads.wires import Chain, Port, Wire, needs_first_cell
from ..model.frozen import frozen_matrix, reservoir_of
from ..model.region import Region, spectrum_bounds
from ..model.system import System
from ..numerics.arrays import Array, Sparse
from .open_system import OpenSystem, adjoint


class Contact(NamedTuple):
    """A wire of lead `lead`, lifted by `bias`; `rows` are its rows in the coupling matrix.

    In a frozen system with `charge`, `lead` numbers the reservoirs of `model/frozen.py`.
    """

    lead: int
    wire: Wire
    bias: float
    rows: slice


class Channels(NamedTuple):
    """One column for each channel that is open at one of some real energies."""

    leads: Array  # (columns): where each comes from
    sources: Array  # (energies, extent, columns): those of the scattering states
    incoming: Array  # (energies, rows of C, columns): the standing waves of the cut wires on their surface
    leaving: Array  # (energies, rows of C, columns): its adjoint takes a state's u to the outgoing amplitudes
    reflections: list[Array]  # S of each contact


def cells_needed(system: System, ports: Sequence[list[Port]], observed: Sequence[int]) -> list[int]:
    return [max(n, needs_first_cell(lead, p)) for lead, p, n in zip(system.leads, ports, observed)]


def lead_occupations(system: System, fermi: Fermi) -> list[Fermi]:
    return [
        Fermi(fermi.mu if lead.mu is None else lead.mu, fermi.kT if lead.kT is None else lead.kT)
        for lead in system.leads
    ]


class Resolvent(OpenSystem):
    """G(z) = (z − H − C† g(z) C)⁻¹, with C = H[surface orbitals of all wires, region].

    g is infinite at a lead's end states and flat bands, so it is never formed. G is the corner of the
    inverse of a *bordered* matrix, in which the wires, of hopping s, enter by their reflection S:

        ⎡ z − H    i C† (1 − S) ⎤
        ⎣  −C       s (1 + S)   ⎦
    """

    def __init__(
        self, region: Region, ports: Sequence[list[Port]], coefficients: Array | None = None
    ) -> None:
        self.matrix = frozen_matrix(region, coefficients)
        self.size, self.device_size = region.size, region.system.size
        self.contacts: list[Contact] = []
        blocks, count = [sparse.csr_matrix((0, self.size), dtype=complex)], 0
        for lead, lead_ports in enumerate(ports):
            contact = region.contact(lead)
            for wire, orbitals in lead_ports:
                block = sparse.csr_matrix(orbitals.conj().T) @ contact
                if np.abs(block.data).max(initial=0) > 1e-14 * np.abs(contact.data).max(initial=0):
                    reservoir, sign = lead, 1
                    if coefficients is not None:
                        reservoir, sign = reservoir_of(region.system, lead, orbitals)
                    bias = 0.0 if coefficients is None else sign * float(coefficients[lead])
                    self.contacts.append(Contact(reservoir, wire, bias, slice(count, count + wire.size)))
                    blocks.append(block)
                    count += wire.size
        self.coupling: Sparse = sparse.vstack(blocks, "csr")
        self.touched = np.unique(self.coupling.indices)
        self.border: Array = self.coupling[:, self.touched].toarray()
        self._lay_out(region.system.energy_unit)

    def _lay_out(self, unit: float) -> None:
        """The positions of the bordered matrix's entries: first the constant ones, then those with S."""
        extent = self.size + len(self.border)
        matrix, coupling, diagonal = self.matrix.tocoo(), self.coupling.tocoo(), np.arange(extent)
        rows = [diagonal, matrix.row, self.size + coupling.row]
        columns = [diagonal, matrix.col, coupling.col]
        self._constant = np.r_[-matrix.data, -coupling.data]
        self._reached = []  # for each contact, the columns of `border` that it touches
        for contact in self.contacts:
            self._reached.append(np.flatnonzero(self.border[contact.rows].any(axis=0)))
            waves = self.size + np.arange(contact.rows.start, contact.rows.stop)
            block = np.meshgrid(np.r_[self.touched[self._reached[-1]], waves], waves, indexing="ij")
            rows.append(block[0].ravel())
            columns.append(block[1].ravel())
        positions = np.concatenate(rows), np.concatenate(columns)
        super().__init__(self.size, extent, positions, extent + len(self._constant), unit)

    @property
    def device_orbitals(self) -> Array:
        return np.arange(self.device_size)

    def general_wires(self) -> list[tuple[Wire, Array]]:
        general = {(c.wire.key(), c.bias): c for c in self.contacts if not isinstance(c.wire, Chain)}
        return [(contact.wire, np.array([contact.bias])) for contact in general.values()]

    def flat_orders(self, energy: float, height: float) -> set[int]:
        return {n for wire, [bias] in self.general_wires() for n in wire.flat_orders(energy - bias, height)}

    def thresholds(self, low: float = -np.inf, high: float = np.inf) -> Array:
        found = [c.wire.bands_between(low - c.bias, high - c.bias).thresholds + c.bias for c in self.contacts]
        energies = np.unique(np.concatenate([[], *found]))
        return energies[(energies >= low) & (energies <= high)]

    def open_channels(self, energies: Array) -> Array:
        return sum(
            (c.wire.open_channels(energies - c.bias) for c in self.contacts), np.zeros(len(energies), int)
        )

    def bounds(self) -> tuple[float, float]:
        return self._bounds

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        edges = [*spectrum_bounds(self.matrix)]
        edges += [edge + c.bias for c in self.contacts for edge in c.wire.band_range]
        margin = float(np.linalg.norm(self.border, 2)) if self.border.size else 0.0
        return min(edges) - margin, max(edges) + margin

    def reflections(self, z: Array) -> list[Array]:
        """S (z, size, size) of each contact's wire."""
        known: dict[tuple[bytes, float], Array] = {}
        for _, wire, bias, _ in self.contacts:
            if (wire.key(), bias) not in known:
                known[wire.key(), bias] = wire.reflection(z - bias)
        return [known[wire.key(), bias] for _, wire, bias, _ in self.contacts]

    def surface_green(self, z: Array) -> Array:
        """g of all wires, block-diagonal, shape (z, rows, rows)."""
        green = np.zeros((len(z), len(self.border), len(self.border)), complex)
        for contact, reflection in zip(self.contacts, self.reflections(z)):
            green[:, contact.rows, contact.rows] = contact.wire.green_from(reflection)
        return green

    def self_energy(self, green: Array) -> Array:
        """On the `touched` orbitals."""
        return self.border.conj().T @ green @ self.border

    def values(self, z: Array, reflections: Sequence[Array] | None = None) -> Array:
        parts = [np.outer(z, np.arange(self.extent) < self.size), np.tile(self._constant, (len(z), 1))]
        for contact, reached, reflection in zip(
            self.contacts, self._reached, reflections or self.reflections(z)
        ):
            one = np.eye(contact.wire.size)
            back = 1j * self.border[contact.rows, reached].conj().T @ (one - reflection)
            block = np.concatenate([back, contact.wire.scale * (one + reflection)], axis=1)
            parts.append(block.reshape(len(z), -1))
        return np.hstack(parts).astype(complex, copy=False)

    def channels(self, energies: Array) -> Channels:
        """With 1 − S S† = Y Y† and b = Y/√(4πs), the bordered matrix maps a state (ψ, u) to (C† b, i s b).

        With 1 − S† S = Y′ Y′†, the amplitudes that leave are √(4πs) Y′† u.
        """
        count, reflections = len(self.border), self.reflections(energies)
        arriving, leaving, standing = np.zeros((3, len(energies), count, count), complex)
        leads, hoppings = np.zeros(count, int), np.zeros((count, 1))
        for (lead, wire, bias, rows), reflection in zip(self.contacts, reflections):
            waves, norm = wire.channel_waves(energies - bias, reflection), np.sqrt(4 * np.pi * wire.scale)
            arriving[:, rows, rows] = waves / norm
            leaving[:, rows, rows] = wire.channel_waves(energies - bias, adjoint(reflection)) * norm
            standing[:, rows, rows] = wire.standing_waves(reflection, waves)
            leads[rows], hoppings[rows] = lead, wire.scale
        is_open = arriving.any(axis=(0, 1))
        sources = np.zeros((len(energies), self.extent, is_open.sum()), complex)
        sources[:, self.touched] = self.border.conj().T @ arriving[:, :, is_open]
        sources[:, self.size :] = 1j * hoppings * arriving[:, :, is_open]
        return Channels(leads[is_open], sources, standing[:, :, is_open], leaving[:, :, is_open], reflections)

    def sources(self, energy: float) -> Array:
        return self.channels(np.array([energy])).sources[0]
