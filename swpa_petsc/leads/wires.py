"""Splits a lead into independent wires, and gives the surface Green function of each."""

from typing import Any, NamedTuple

import numpy as np

from ..model.system import Lead
from ..numerics.arrays import Array
from .dispersion import open_intervals

_ZERO = 1e-12  # relative size of a matrix element that counts as none


class Wire:
    """A semi-infinite lead as seen from its `size` surface orbitals: those that `hop` arrives on.

    `intervals` (n, 2) lie between neighbouring `thresholds` and hold `channels` open channels.
    """

    def __init__(self, cell: Array, hop: Array) -> None:
        self.cell, self.hop = cell, hop
        left, strengths, _ = np.linalg.svd(hop)
        self.scale = float(strengths[0])
        self.surface = left[:, strengths > _ZERO * self.scale]
        self.size: int = self.surface.shape[1]
        self.thresholds, self.intervals, self.channels = open_intervals(cell, hop)

    def key(self) -> bytes:
        """Equal for wires that are the same."""
        return (self.cell + 0).tobytes() + (self.hop + 0).tobytes()

    def green(self, energies: Array) -> Array:
        """The retarded surface Green function (energies, size, size), on or above the real axis."""
        from scipy import linalg

        # The small height tells outgoing waves from incoming ones, also where bands cross.
        z = np.real(energies) + 1j * np.maximum(np.imag(energies), 1e-13 * self.scale)
        n = len(self.cell)
        cell, hop, one = self.cell / self.scale, self.hop / self.scale, np.eye(n)
        step = np.block([[0 * one, one], [-hop, 0 * one]])
        mass = linalg.block_diag(one, hop.conj().T)
        inverse = np.empty((len(z), n, n), complex)
        for k, energy in enumerate(z / self.scale):
            step[n:, n:] = energy * one - cell
            decaying = linalg.ordqz(step, mass, _smaller_half, "complex", check_finite=False)[5][:, :n]
            inverse[k] = step[n:, n:] - hop.conj().T @ np.linalg.solve(decaying[:n].T, decaying[n:].T).T
        return self.surface.conj().T @ np.linalg.inv(inverse) @ self.surface / self.scale

    def open_channels(self, energies: Array) -> Array:
        inside = (energies[:, None] > self.intervals[:, 0]) & (energies[:, None] < self.intervals[:, 1])
        return inside @ self.channels

    def eigenchannels(self, energies: Array, green: Array | None = None) -> tuple[Array, Array]:
        """Roots of the eigenvalues of ρ_s(E), rising and exactly 0 if closed, and its eigenvectors."""
        green = self.green(energies) if green is None else green
        density, vectors = np.linalg.eigh(1j * (green - green.conj().swapaxes(1, 2)) / (2 * np.pi))
        is_open = np.arange(self.size)[::-1] < self.open_channels(energies)[:, None]
        return np.sqrt(np.maximum(density, 0)) * is_open, vectors

    def amplitude(self, energies: Array) -> Array:
        """The Hermitian root of the surface density of states ρ_s, smooth between thresholds."""
        roots, vectors = self.eigenchannels(energies)
        return (vectors * roots[:, None, :]) @ vectors.conj().swapaxes(1, 2)


def _smaller_half(alpha: Array, beta: Array) -> Array:
    order = np.argsort(np.arctan2(abs(alpha), abs(beta)))
    return np.argsort(order) < len(order) // 2


class Chain(Wire):
    """One orbital a cell: everything in closed form."""

    def __init__(self, onsite: float, hopping: float) -> None:
        self.onsite, self.scale = onsite, hopping
        self.cell, self.hop, self.surface = np.array([[onsite]]), np.array([[-hopping]]), np.ones((1, 1))
        self.size = 1
        self.thresholds = onsite + np.array([-2, 2]) * hopping
        self.intervals, self.channels = self.thresholds[None], np.ones(1, int)

    def green(self, energies: Array) -> Array:
        z = energies + 0j
        root = np.sqrt(z - self.thresholds[0]) * np.sqrt(z - self.thresholds[1])
        return (2 / (z - self.onsite + root))[:, None, None]


class Port(NamedTuple):
    """A wire of a lead. `orbitals` (lead's cell, wire.size) are its surface orbitals."""

    wire: Wire
    orbitals: Array


def split_lead(lead: Lead) -> list[Port]:
    """The wires of a lead. Orbitals that no hop reaches belong to none."""
    cell, hop = lead.cell.toarray(), lead.hop.toarray()
    if lead.size == 1:
        return [Port(Chain(cell.item().real, abs(hop.item())), np.ones((1, 1)))]
    zero = _ZERO * max(np.abs(hop).max(), 1e-2 * np.abs(cell).max())
    ports = []
    for part in _blocks(cell, hop, np.eye(len(cell)), zero):
        for basis in _blocks(cell, hop, part @ _generic_eigenvectors(cell, hop, part), zero):
            basis = part if basis.shape == part.shape else basis
            own_cell, own_hop = (basis.conj().T @ matrix @ basis for matrix in (cell, hop))
            if np.abs(own_hop).max() > zero:
                single = len(own_cell) == 1
                wire = Chain(own_cell.item().real, abs(own_hop.item())) if single else Wire(own_cell, own_hop)
                ports.append(Port(wire, basis @ wire.surface))
    return ports


def _generic_eigenvectors(cell: Array, hop: Array, basis: Array) -> Array:
    """Those of a generic combination of cell and hop, which every symmetry of the lead preserves."""
    cell, hop = (basis.conj().T @ matrix @ basis for matrix in (cell, hop))
    cell = cell - np.trace(cell) / len(cell) * np.eye(len(cell))
    mixed: Any = (0.4839 + 0.3571j) * hop + (0.2713 - 0.1381j) * cell @ hop / (np.abs(hop).max() or 1)
    return np.linalg.eigh(cell + mixed + mixed.conj().T)[1]


def _blocks(cell: Array, hop: Array, basis: Array, zero: float) -> list[Array]:
    from scipy.sparse import csgraph

    linked = sum(np.abs(basis.conj().T @ matrix @ basis) for matrix in (cell, hop)) > zero
    count, labels = csgraph.connected_components(linked, directed=False)
    return [basis[:, labels == k] for k in range(count)]


def needs_first_cell(lead: Lead, ports: list[Port]) -> bool:
    """Whether the contact touches more than the surface orbitals, so cell 0 must join the device."""
    contact = lead.contact[:, np.unique(lead.contact.indices)].toarray()
    rest = contact - sum(port.orbitals @ (port.orbitals.conj().T @ contact) for port in ports)
    return bool(np.abs(rest).max(initial=0) > _ZERO * np.abs(contact).max(initial=0))
