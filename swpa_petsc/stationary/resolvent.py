"""The Green function of a region whose leads are folded into self-energies."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..leads.fermi import Fermi
from ..leads.wires import Port, Wire, needs_first_cell
from ..model.region import Region, spectrum_bounds
from ..model.system import System
from ..numerics.arrays import Array, Sparse

_DENSE = 48  # up to this size, many energies are solved at once by dense LAPACK
_HEIGHT = 1e-12  # above the real axis, in energy units: states narrower than this count as bound


class Contact(NamedTuple):
    """A wire of lead `lead`, lifted by `bias`; `rows` are its rows in the coupling matrix."""

    lead: int
    wire: Wire
    bias: float
    rows: slice


def cells_needed(system: System, ports: Sequence[list[Port]], observed: Sequence[int]) -> list[int]:
    return [max(n, needs_first_cell(lead, own)) for lead, own, n in zip(system.leads, ports, observed)]


def lead_occupations(system: System, fermi: Fermi) -> list[Fermi]:
    return [
        Fermi(fermi.mu if lead.mu is None else lead.mu, fermi.kT if lead.kT is None else lead.kT)
        for lead in system.leads
    ]


class Resolvent:
    """G(z) = (z − H − C† g(z) C)⁻¹, with C = H[surface orbitals of all wires, region]."""

    def __init__(
        self, region: Region, ports: Sequence[list[Port]], coefficients: Array | None = None
    ) -> None:
        self.matrix = region.matrix(coefficients)
        self.size = region.size
        self.unit = region.system.energy_unit
        self.contacts: list[Contact] = []
        blocks, count = [sparse.csr_matrix((0, self.size), dtype=complex)], 0
        for lead, own in enumerate(ports):
            contact = region.contact(lead)
            for wire, orbitals in own:
                block = sparse.csr_matrix(orbitals.conj().T) @ contact
                if np.abs(block.data).max(initial=0) > 1e-14 * np.abs(contact.data).max(initial=0):
                    bias = 0.0 if coefficients is None else float(coefficients[lead])
                    self.contacts.append(Contact(lead, wire, bias, slice(count, count + wire.size)))
                    blocks.append(block)
                    count += wire.size
        self.coupling: Sparse = sparse.vstack(blocks, "csr")
        self.touched = np.unique(self.coupling.indices)
        self.border: Array = self.coupling[:, self.touched].toarray()

    def thresholds(self) -> Array:
        return np.unique(np.concatenate([[], *(c.wire.thresholds + c.bias for c in self.contacts)]))

    def bounds(self) -> tuple[float, float]:
        """An interval that holds the spectrum of the whole coupled system."""
        edges = [*spectrum_bounds(self.matrix)]
        edges += [edge + c.bias for c in self.contacts for edge in c.wire.band_range]
        margin = float(np.linalg.norm(self.border, 2)) if self.border.size else 0.0
        return min(edges) - margin, max(edges) + margin

    def surface_green(self, z: Array) -> Array:
        """g of all wires, block-diagonal, shape (z, rows, rows)."""
        green = np.zeros((len(z), len(self.border), len(self.border)), complex)
        known: dict[tuple[bytes, float], Array] = {}
        for _, wire, bias, rows in self.contacts:
            if (wire.key(), bias) not in known:
                known[wire.key(), bias] = wire.green(z - bias)
            green[:, rows, rows] = known[wire.key(), bias]
        return green

    def self_energy(self, green: Array) -> Array:
        """On the `touched` orbitals."""
        return self.border.conj().T @ green @ self.border

    def dense_inverse_green(self, z: Array, green: Array) -> Array:
        matrices = z[:, None, None] * np.eye(self.size) - self.matrix.toarray()
        matrices = matrices.astype(complex, copy=False)
        matrices[:, self.touched[:, None], self.touched] -= self.self_energy(green)
        return matrices

    def factorise(self, z: complex, green: Array) -> "sparse.linalg.SuperLU":
        from scipy.sparse.linalg import splu

        sigma = self.self_energy(green)
        rows, columns = np.nonzero(sigma)
        own, diagonal = self.matrix.tocoo(), np.arange(self.size)
        where = (
            np.r_[own.row, diagonal, self.touched[rows]],
            np.r_[own.col, diagonal, self.touched[columns]],
        )
        values = np.r_[-own.data, np.full(self.size, z), -sigma[rows, columns]]
        return splu(sparse.csc_matrix((values, where), own.shape), permc_spec="MMD_AT_PLUS_A")

    def rows_of_green(self, z: Array, left: Array) -> Iterator[Array]:
        """left · G(z) for each z, above the real axis."""
        for point, green in zip(z, self.surface_green(z)):
            if self.size <= _DENSE:
                yield left @ np.linalg.inv(self.dense_inverse_green(np.array([point]), green[None])[0])
            else:
                yield self.factorise(point, green).solve(left.T, "T").T

    def scatter(self, energies: Array) -> "Waves":
        """The scattering states at real energies."""
        green = self.surface_green(energies)
        incoming = np.zeros_like(green)
        for _, wire, bias, rows in self.contacts:
            roots, vectors = wire.eigenchannels(energies - bias, green[:, rows, rows])
            incoming[:, rows, rows] = vectors * roots[:, None, :]
        sources = np.zeros((len(energies), self.size, len(self.border)), complex)
        sources[:, self.touched] = self.border.conj().T @ incoming
        height = 1j * _HEIGHT * self.unit
        if self.size <= _DENSE:
            matrices = self.dense_inverse_green(energies + height, green)
            states = _without_null_space(lambda b: np.linalg.solve(matrices, b), sources, height)
            return Waves(incoming, states, np.linalg.slogdet(matrices)[1])
        log_det = np.empty(len(energies))
        for k, energy in enumerate(energies):
            factors = self.factorise(energy + height, green[k])
            sources[k] = _without_null_space(factors.solve, sources[k], height)
            log_det[k] = np.log(np.abs(factors.U.diagonal())).sum()
        return Waves(incoming, sources, log_det)

    def batches(self, count: int) -> list[slice]:
        """Slices of `count` energies whose waves fit in a few tens of megabytes."""
        each = self.size * max(len(self.border), min(self.size, _DENSE))
        step = max(1, 2**20 // each)
        return [slice(k, k + step) for k in range(0, count, step)]


class Waves(NamedTuple):
    """One column for each row of the coupling matrix, zero for a closed channel; normalised to δ(E − E′)."""

    incoming: Array  # (energies, rows, rows): the standing waves of the cut wires on their surface
    states: Array  # (energies, region, rows)
    log_det: Array  # log |det G⁻¹|, which dips at every resonance however narrow


def _without_null_space(solve: Callable[[Array], Array], source: Array, height: complex) -> Array:
    """A⁻¹ source from solves with A + height.

    With y = height/(A + height) the factor 1 + y − 2y² undoes the shift to first order, and removes
    the rounding noise that a state with nodes on all contacts (y = 1) would blow up.
    """
    first = solve(source)
    second = height * solve(first)
    return first + second - 2 * height * solve(second)
