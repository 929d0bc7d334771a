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
from ..model.frozen import reservoir_of
from ..numerics.arrays import Array, Sparse
from .factors import Factors
from .frame import Frame
from .surface import Surface

_COLUMNS = 128  # solved for at once


class Outlet(NamedTuple):
    """A wire that is lifted by `shift` and filled by `fermi`."""

    lead: int
    wire: Wire
    shift: float
    fermi: Fermi
    coupling: Array  # H[the wire's surface, the region's orbitals next to this lead]


class Leads:
    """The wires outside the region. `touched[k]` are the orbitals that lead k reaches.

    The leads in `folded` have wires that enter by a self-energy.
    """

    def __init__(self, frame: Frame, ports: Sequence[list[Port]], fermi: Fermi) -> None:
        self.outlets: list[Outlet] = []
        self.touched: list[Array] = []
        for k, lead in enumerate(frame.region.system.leads):
            contact = frame.region.contact(k)
            self.touched.append(np.unique(contact.indices))
            contact = contact[:, self.touched[k]].toarray()
            for wire, orbitals in ports[k]:
                shift = float(frame.shifts[k]) * reservoir_of(frame.region.system, k, orbitals)[1]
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
        self.surfaces = {outlet.wire: Surface(outlet.wire) for outlet in self.outlets}
        self.folded = sorted({x.lead for x in self.outlets if not self.surfaces[x.wire].borders})

    def solve(self, z: Array) -> list[Array]:
        """g or S (z, size, size) of each outlet."""
        distinct = dict.fromkeys((outlet.wire, outlet.shift) for outlet in self.outlets)
        solved = {(wire, shift): self.surfaces[wire].solve(z - shift) for wire, shift in distinct}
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
        self._factors = self._lay_out()
        self._solved: tuple[complex, list[Array]] | None = None

    def _lay_out(self) -> Factors:
        """The entries' positions, in the order of the values in `factorise`."""
        rungs, extent = np.arange(self.count)[:, None], self.size
        near = [self.orbitals * rungs + touched for touched in self.leads.touched]
        blocks = []
        for lead, wire, *_ in self.leads.outlets:
            if self.leads.surfaces[wire].borders:
                border = extent + wire.size * rungs + np.arange(wire.size)
                blocks += [(near[lead], border), (border, near[lead]), (border, border)]
                extent += border.size
        blocks += [(near[lead], near[lead]) for lead in self.leads.folded]
        grids = [np.broadcast_arrays(rows[:, :, None], columns[:, None]) for rows, columns in blocks]
        rows, columns = (
            np.concatenate([positions, np.arange(self.size), *(grid[side].ravel() for grid in grids)])
            for side, positions in enumerate((self.hamiltonian.row, self.hamiltonian.col))
        )
        return Factors(self.size, extent, rows, columns)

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

    def _wires_at(self, z: complex) -> list[Array]:
        if self._solved is None or self._solved[0] != z:
            self._solved = z, self.leads.solve(z + self.offsets)
        return self._solved[1]

    def factorise(self, z: complex) -> Factors:
        """A(z), on or above the real axis. The factors last until the next call."""
        values = [-self.hamiltonian.data, np.repeat(z + self.offsets, self.orbitals)]
        sigmas = dict.fromkeys(self.leads.folded, np.zeros(1))
        for (lead, wire, _, _, coupling), solved in zip(self.leads.outlets, self._wires_at(z)):
            if self.leads.surfaces[wire].borders:
                one = np.eye(wire.size)
                values += [1j * coupling.conj().T @ (one - solved), np.tile(-coupling.ravel(), self.count)]
                values.append(wire.scale * (one + solved))
            else:
                sigmas[lead] = sigmas[lead] - coupling.conj().T @ solved @ coupling
        self._factors.factorise(np.concatenate([part.ravel() for part in (*values, *sigmas.values())]))
        return self._factors

    def incoming(self, energy: float) -> Incoming:
        rows, values, rungs, fillings, lengths = ([np.empty(0, int)] for _ in range(5))
        for (lead, wire, shift, fermi, coupling), solved in zip(self.leads.outlets, self._wires_at(energy)):
            rung, waves = self.leads.surfaces[wire].standing_waves(energy + self.offsets - shift, solved)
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
