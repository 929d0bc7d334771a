"""The Floquet matrix A(E) = E + lω − H_{l−l′} − Σ(E + lω) on a ladder of sidebands l.

A state is ψ(t) = Σ_l ψ_l exp(−i(E + lω)t). Each rung l has its own copy of the leads, so a finite ladder
is a constant scatterer, and conserves probability exactly.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..leads.fermi import Fermi
from ..leads.wires import Port, Wire
from ..model.frozen import reservoir_of
from ..model.region import spectrum_bounds
from ..numerics.arrays import Array, Sparse
from ..numerics.memory import require_memory
from ..stationary.open_system import OpenSystem
from .frame import MOST_RUNGS, Frame, Harmonics, too_many_sidebands
from .surface import Surface

_NEAR_EDGE = 1e-5  # in energy units: a band that is flat further away does not show at a sharp Fermi step
_ENTRY_BYTES = 150  # that an entry of the matrix takes in all its copies, before any factors
_FILL_BYTES = 128  # of the factors for each row, and each layer that the sidebands give the device's graph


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
        """g or S (*z.shape, size, size) of each outlet."""
        distinct = dict.fromkeys((outlet.wire, outlet.shift) for outlet in self.outlets)
        solved = {(wire, shift): self.surfaces[wire].solve(z.ravel() - shift) for wire, shift in distinct}
        return [solved[x.wire, x.shift].reshape(*z.shape, x.wire.size, x.wire.size) for x in self.outlets]

    def openings(self, direction: int) -> Array:
        """The energies at which a further channel opens, on the way up (+1) or down (−1)."""
        found = [
            x.wire.thresholds[direction * np.diff(x.wire.bands.channels) > 0] + x.shift for x in self.outlets
        ]
        return np.concatenate([[], *found])

    def are_open(self, energy: float) -> bool:
        return any(x.wire.open_channels(np.array([energy - x.shift]))[0] for x in self.outlets)


class Incoming(NamedTuple):
    """The open channels α at one energy. Their states, normalised to δ(E − E′), are A⁻¹ sources."""

    sources: Sparse  # (extent, α)
    outlets: Array  # from which each comes
    rungs: Array  # and on which rung


class Ladder(OpenSystem):
    """The rungs l = `first` … `last`, joined by `harmonics`. Its rows are the region's, rung after rung."""

    def __init__(self, frame: Frame, leads: Leads, harmonics: Harmonics, first: int, last: int) -> None:
        self.frame, self.leads, self.harmonics, self.first = frame, leads, harmonics, first
        self.count, self.orbitals = last + 1 - first, frame.region.size
        if self.count > MOST_RUNGS:
            raise too_many_sidebands(frame.omega)
        require_memory(
            ladder_memory(frame, harmonics, self.count), f"A periodic state of {self.count} sidebands"
        )
        self.offsets = frame.omega * np.arange(first, last + 1)
        self.hamiltonian = self._hamiltonian()
        self._lay_out()

    def _hamiltonian(self) -> Sparse:
        orders, rows, columns, values = self.harmonics
        onto = np.arange(self.count)[:, None]
        rung, entry = np.nonzero((onto - orders >= 0) & (onto - orders < self.count))
        where = rung * self.orbitals + rows[entry], (rung - orders[entry]) * self.orbitals + columns[entry]
        return sparse.csr_matrix((values[entry], where), (self.count * self.orbitals,) * 2)

    def _lay_out(self) -> None:
        """The entries' positions, in the order of the `values`."""
        size, rungs = self.count * self.orbitals, np.arange(self.count)[:, None]
        near = [self.orbitals * rungs + touched for touched in self.leads.touched]
        blocks, extent = [], size
        for lead, wire, *_ in self.leads.outlets:
            if self.leads.surfaces[wire].borders:
                border = extent + wire.size * rungs + np.arange(wire.size)
                blocks += [(near[lead], border), (border, near[lead]), (border, border)]
                extent += border.size
        blocks += [(near[lead], near[lead]) for lead in self.leads.folded]
        grids = [np.broadcast_arrays(rows[:, :, None], columns[:, None]) for rows, columns in blocks]
        entries = self.hamiltonian.tocoo()
        self._constant = -entries.data  # a copy, since SciPy may reorder the matrix's own
        rows, columns = (
            np.concatenate([np.arange(extent), positions, *(grid[side].ravel() for grid in grids)])
            for side, positions in enumerate((entries.row, entries.col))
        )
        unit = self.frame.region.system.energy_unit
        super().__init__(size, extent, (rows, columns), extent + entries.nnz, unit)

    def on_all_rungs(self, orbitals: Array) -> Array:
        return (self.orbitals * np.arange(self.count)[:, None] + orbitals).ravel()

    @property
    def device_orbitals(self) -> Array:
        return np.arange(self.frame.region.system.size) - self.first * self.orbitals

    def general_wires(self) -> list[tuple[Wire, Array]]:
        distinct = dict.fromkeys((outlet.wire, outlet.shift) for outlet in self.leads.outlets)
        return [(wire, shift - self.offsets) for wire, shift in distinct if self.leads.surfaces[wire].borders]

    def flat_orders(self, energy: float, height: float) -> set[int]:
        orders: set[int] = set()
        for wire, lifts in self.general_wires():
            to_edge = np.abs((energy - lifts)[:, None] - wire.bands.edges).min(axis=1, initial=np.inf)
            for lift in lifts[to_edge < _NEAR_EDGE * self.unit]:
                orders |= wire.flat_orders(energy - lift, height)
        return orders

    def thresholds(self, low: float = -np.inf, high: float = np.inf) -> Array:
        folded = (self.leads.thresholds[:, None] - self.offsets).ravel()
        return np.unique(folded[(folded >= low) & (folded <= high)])

    def bounds(self) -> tuple[float, float]:
        return self._bounds

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        edges = [*spectrum_bounds(self.hamiltonian), *self.leads.thresholds]
        hop = max((outlet.wire.scale for outlet in self.leads.outlets), default=0)
        return min(edges) - hop - self.offsets[-1], max(edges) + hop - self.offsets[0]

    def wires_at(self, z: Array) -> list[Array]:
        """g or S (z, rungs, size, size) of each outlet."""
        return self.leads.solve(z[:, None] + self.offsets)

    def values(self, z: Array, wires: Sequence[Array] | None = None) -> Array:
        diagonal = np.zeros((len(z), self.extent), complex)
        diagonal[:, : self.size] = np.repeat(z[:, None] + self.offsets, self.orbitals, axis=1)
        values = [diagonal, np.broadcast_to(self._constant, (len(z), len(self._constant)))]
        sigmas = dict.fromkeys(self.leads.folded, np.zeros(1))
        for (lead, wire, _, _, coupling), solved in zip(self.leads.outlets, wires or self.wires_at(z)):
            if self.leads.surfaces[wire].borders:
                one = np.eye(wire.size)
                values.append(1j * coupling.conj().T @ (one - solved))
                values += [np.tile(-coupling.ravel(), (len(z), self.count)), wire.scale * (one + solved)]
            else:
                sigmas[lead] = sigmas[lead] - coupling.conj().T @ solved @ coupling
        return np.hstack([part.reshape(len(z), -1) for part in (*values, *sigmas.values())])

    def incoming(self, energies: Array, wires: Sequence[Array]) -> list[Incoming]:
        """The open channels at each of the real `energies`, from the `wires_at` them."""
        found = []
        for (lead, wire, shift, _, coupling), solved in zip(self.leads.outlets, wires):
            own = (energies[:, None] + self.offsets).ravel() - shift
            which, waves = self.leads.surfaces[wire].standing_waves(
                own, solved.reshape(-1, wire.size, wire.size)
            )
            energy, rung = np.divmod(which, self.count)
            columns = rung, self.orbitals * rung[:, None] + self.leads.touched[lead], waves @ coupling.conj()
            ends = np.searchsorted(energy, np.arange(1, len(energies)))
            found.append(zip(*(np.split(column, ends) for column in columns)))
        return [self._gathered(outlets) for outlets in zip(*found)]

    def _gathered(self, outlets: Sequence[tuple[Array, ...]]) -> Incoming:
        """From the rungs, rows and values of each outlet's open channels at one energy."""
        rungs, rows, values = (np.concatenate([part.ravel() for part in parts]) for parts in zip(*outlets))
        counts, lengths = np.transpose([places.shape for _, places, _ in outlets])
        ends = np.r_[0, np.cumsum(np.repeat(lengths, counts))]
        sources = sparse.csc_matrix((values, rows, ends), (self.extent, len(rungs)))
        return Incoming(sources, np.repeat(np.arange(len(counts)), counts), rungs)

    def incoming_at(self, energy: float) -> Incoming:
        return self.incoming(np.array([energy]), self.wires_at(np.array([energy])))[0]

    def sources(self, energy: float) -> Sparse:
        return self.incoming_at(energy).sources


def ladder_memory(frame: Frame, harmonics: Harmonics, count: int) -> float:
    """The bytes that a ladder of `count` rungs and its factors need at the least.

    Where a drive acts, the rungs stack the device's graph in layers, and the factors fill in across the
    thinnest of the three directions.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    (orders, rows, columns, _), size = harmonics, frame.region.size
    graph = sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), (size, size))
    places = np.argsort(reverse_cuthill_mckee(graph, True))
    width = max(int(np.abs(places[rows] - places[columns]).max(initial=0)), 1)
    layers = max(min(width, size / width, count * len(np.unique(rows[orders != 0])) / size), 1)
    return count * (_ENTRY_BYTES * float(len(rows) + size) + _FILL_BYTES * size * layers)
