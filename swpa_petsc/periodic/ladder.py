"""The Floquet matrix A(E) = E + lω − H_{l−l′} − Σ(E + lω) on a ladder of sidebands l.

A state is ψ(t) = Σ_l ψ_l exp(−i(E + lω)t). Each rung l has its own copy of the leads, so a finite ladder
is a constant scatterer, and conserves probability exactly.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..leads.fermi import Fermi
from ..leads.wires import Port, Wire
from ..linalg.sparse_lu import SparseLU
from ..numerics.arrays import Array, Sparse
from .frame import Frame
from .surface import standing_waves, surface_green

_COLUMNS = 128  # solved for at once


class Outlet(NamedTuple):
    """A wire that is lifted by `shift` and filled by `fermi`."""

    lead: int
    wire: Wire
    shift: float
    fermi: Fermi
    coupling: Array  # H[the wire's surface, the region's orbitals next to this lead]


class Leads:
    """The wires outside the region. `touched[k]` are the orbitals that lead k reaches."""

    def __init__(self, frame: Frame, ports: Sequence[list[Port]], fermi: Fermi) -> None:
        self.outlets: list[Outlet] = []
        self.touched: list[Array] = []
        for k, lead in enumerate(frame.region.system.leads):
            contact = frame.region.contact(k)
            self.touched.append(np.unique(contact.indices))
            contact = contact[:, self.touched[k]].toarray()
            for wire, orbitals in ports[k]:
                is_hole = lead.charge is not None and lead.charge @ np.abs(orbitals[:, 0]) ** 2 < 0
                shift = float(frame.shifts[k]) * (-1 if is_hole and not frame.paired[k] else 1)
                mu, kT = (
                    (fermi.mu if lead.mu is None else lead.mu),
                    (fermi.kT if lead.kT is None else lead.kT),
                )
                self.outlets.append(
                    Outlet(k, wire, shift, Fermi(mu + shift, kT), orbitals.conj().T @ contact)
                )
        self.thresholds = np.unique(
            np.concatenate([[], *(x.wire.thresholds + x.shift for x in self.outlets)])
        )
        self._solvers = {outlet.wire: surface_green(outlet.wire) for outlet in self.outlets}

    def greens(self, z: Array) -> list[Array]:
        """g (z, size, size) of each outlet."""
        distinct = dict.fromkeys((outlet.wire, outlet.shift) for outlet in self.outlets)
        solved = {(wire, shift): self._solvers[wire](z - shift) for wire, shift in distinct}
        return [solved[outlet.wire, outlet.shift] for outlet in self.outlets]

    def are_open(self, energy: float) -> bool:
        return any(x.wire.open_channels(np.array([energy - x.shift]))[0] for x in self.outlets)


class Incoming(NamedTuple):
    """The open channels α at one energy. Their states, normalised to δ(E − E′), are A⁻¹ sources."""

    sources: Sparse  # (rungs · orbitals, α)
    rungs: Array  # on which each comes in
    fillings: Array


class Ladder:
    """The rungs l = `first` … `last`. Vectors have the shape (rungs · orbitals, columns).

    Fermi functions are taken at no less than the temperature `sharpest`.
    """

    def __init__(self, frame: Frame, leads: Leads, first: int, last: int, sharpest: float) -> None:
        self.frame, self.leads, self.first, self.sharpest = frame, leads, first, sharpest
        self.offsets = frame.omega * np.arange(first, last + 1)
        self.count, self.orbitals = len(self.offsets), frame.region.size
        self.size = self.count * self.orbitals
        self.unit = frame.region.system.energy_unit
        self.hamiltonian = self._hamiltonian().tocoo()
        starts = self.orbitals * np.arange(self.count)[:, None]
        rows, columns = (
            [self.hamiltonian.row, np.arange(self.size)],
            [self.hamiltonian.col, np.arange(self.size)],
        )
        for touched in leads.touched:
            rows.append((starts + np.repeat(touched, len(touched))).ravel())
            columns.append((starts + np.tile(touched, len(touched))).ravel())
        self._factors = SparseLU(self.size, np.concatenate(rows), np.concatenate(columns))
        self._solved: tuple[complex, list[Array]] | None = None

    def _hamiltonian(self) -> Sparse:
        orders, rows, columns, values = self.frame.harmonics
        onto = np.arange(self.count)[:, None]
        rung, entry = np.nonzero((onto - orders >= 0) & (onto - orders < self.count))
        where = rung * self.orbitals + rows[entry], (rung - orders[entry]) * self.orbitals + columns[entry]
        return sparse.csr_matrix((values[entry], where), (self.size, self.size))

    def on_all_rungs(self, orbitals: Array) -> Array:
        return (self.orbitals * np.arange(self.count)[:, None] + orbitals).ravel()

    def filling(self, fermi: Fermi, energy: float) -> Array:
        """f on each rung."""
        return Fermi(fermi.mu, max(fermi.kT, self.sharpest))(energy + self.offsets)

    def _greens(self, z: complex) -> list[Array]:
        if self._solved is None or self._solved[0] != z:
            self._solved = z, self.leads.greens(z + self.offsets)
        return self._solved[1]

    def factorise(self, z: complex) -> SparseLU:
        """A(z), on or above the real axis. The factors last until the next call."""
        sigmas = [np.zeros((self.count, len(near), len(near)), complex) for near in self.leads.touched]
        for outlet, green in zip(self.leads.outlets, self._greens(z)):
            sigmas[outlet.lead] += outlet.coupling.conj().T @ green @ outlet.coupling
        diagonal = np.repeat(z + self.offsets, self.orbitals)
        return self._factors.factorise(
            np.concatenate([-self.hamiltonian.data, diagonal, *(-s.ravel() for s in sigmas)])
        )

    def incoming(self, energy: float) -> Incoming:
        rows, values, rungs, fillings, lengths = ([np.empty(0, int)] for _ in range(5))
        for (lead, wire, shift, fermi, coupling), green in zip(self.leads.outlets, self._greens(energy)):
            rung, waves = standing_waves(wire, energy + self.offsets - shift, green)
            values.append((waves @ coupling.conj()).ravel())
            rows.append((self.orbitals * rung[:, None] + self.leads.touched[lead]).ravel())
            lengths.append(np.full(len(rung), coupling.shape[1]))
            rungs.append(rung)
            fillings.append(self.filling(fermi, energy)[rung])
        ends = np.r_[0, np.cumsum(np.concatenate(lengths))]
        sources = sparse.csc_matrix(
            (np.concatenate(values), np.concatenate(rows), ends), (self.size, len(ends) - 1)
        )
        return Incoming(sources, np.concatenate(rungs), np.concatenate(fillings))

    def solve(self, sources: Sparse, sites: Array) -> Array:
        """A⁻¹ sources with the last factors, shape (rungs, sites, columns)."""
        rows, count = self.on_all_rungs(sites), sources.shape[1]
        found = np.empty((len(rows), count), complex)
        for k in range(0, count, _COLUMNS):
            block = sources if count <= _COLUMNS else sources[:, k : k + _COLUMNS]
            found[:, k : k + _COLUMNS] = self._factors.solve(block.toarray())[rows]
        return found.reshape(self.count, len(sites), count)

    def generic(self, columns: int) -> Array:
        """Vectors with random phases, the same in every call."""
        return np.exp(2j * np.pi * np.random.default_rng(0).random((self.size, columns)))
