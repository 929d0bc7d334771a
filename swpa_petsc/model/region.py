"""The device together with the first cells of its leads, as one time-dependent matrix.

A calculation treats a *region* site by site, and the rest of each lead by its modes or its self-energy. The
region takes in as many cells as the observables reach. Its orbitals are those of the device, then the cells
of lead 0 outwards, then those of lead 1, and so on. Its Hamiltonian is

    H(t) = static + Σ_k c_k(t) · term_k,

where the real *coefficients* c_k are those of all its drives, one after the other.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from ..numerics.arrays import Array, Sparse
from .drives import BaseDrive, ContactPhase, Drive, Entries, SwitchedOff
from .survey import Survey, Values
from .system import DEVICE, Orbital, System
from .waveforms import Step


class Region:
    """The device of `system` and the first `cells[l]` cells of each lead l, with `size` orbitals in all.

    H is held on one list of entries at (`rows`, `columns`), which includes the diagonal. `static` has the
    value of each entry, and the sparse matrix `terms` (entries, coefficients) what each coefficient adds.

    The `drives` have `driven` coefficients together. They come in this order:

    1. The bias of each lead. Its coefficient also lifts the part of the lead outside the region.
    2. The system's drives.
    3. For each biased lead l with `charge`, the phase `phases[l]` on its contact, whose coefficients are the
       slice `phase_terms[l]`. The bias coefficient of such a lead is 0, and its first cell is in the region.

    A region that is `switched_off` has the same terms, but all their coefficients stay zero.
    """

    def __init__(self, system: System, cells: Sequence[int], switched_off: bool = False) -> None:
        self.system = system
        self.cells = [
            max(count, 1) if lead.turns_contact else count for count, lead in zip(cells, system.leads)
        ]
        lead_sizes = [count * lead.size for count, lead in zip(self.cells, system.leads)]
        self._first = np.cumsum([system.size, *lead_sizes])  # the first orbital of each lead, and the size
        self.size = int(self._first[-1])

        biases = [self._bias(k) for k in range(len(system.leads))]
        self.phases = {k: self._phase(k) for k, lead in enumerate(system.leads) if lead.turns_contact}
        self.drives: list[BaseDrive] = [*biases, *system.drives, *self.phases.values()]
        if switched_off:
            self.drives = [SwitchedOff(drive) for drive in self.drives]
        self._starts = np.cumsum([0] + [drive.size for drive in self.drives])
        self.driven = int(self._starts[-1])
        self.phase_terms = dict(zip(self.phases, self.drive_terms()[len(biases) + len(system.drives) :]))
        self.set_hamiltonian(self._static(), self._driven_entries(), self.driven)

    def set_hamiltonian(self, static: Sparse, driven: Entries, count: int) -> None:
        """Lay out H on the list of entries from its `static` matrix and the terms of `count` coefficients."""
        static, diagonal = static.tocoo(), np.arange(self.size)
        rows = np.concatenate([static.row, driven.rows, diagonal])
        columns = np.concatenate([static.col, driven.columns, diagonal])
        self._keys = np.unique(self._key(rows, columns))
        self.rows, self.columns = np.divmod(self._keys, self.size)
        self.static = np.zeros(len(self._keys), complex)
        self.static[self.entry(static.row, static.col)] = static.data
        places = self.entry(driven.rows, driven.columns), driven.terms
        self.terms = sparse.csr_matrix((driven.values, places), (len(self._keys), count), dtype=complex)

    def _key(self, rows: Array, columns: Array) -> Array:
        """Return one integer for each place in the matrix, by which the entries are sorted."""
        return np.asarray(rows, np.int64) * self.size + columns

    def _bias(self, k: int) -> Drive:
        """Return the drive that lifts the cells of lead k. It is empty if no bias does."""
        lead, shape = self.system.leads[k], (self.size, self.size)
        if lead.bias is None or lead.turns_contact:
            return Drive(Step(0.0), sparse.csr_matrix(shape))
        inside = np.arange(self._first[k], self._first[k + 1])
        return Drive(lead.bias, sparse.csr_matrix((np.ones(len(inside)), (inside, inside)), shape))

    def _phase(self, k: int) -> ContactPhase:
        """Return the drive by which the bias of lead k turns its contact."""
        lead = self.system.leads[k]
        block = lead.contact.tocoo()
        placed = sparse.csr_matrix((block.data, (block.row + self._first[k], block.col)), (self.size,) * 2)
        return ContactPhase(lead.bias, placed, self.charges(), self.system.energy_unit)

    def _static(self) -> Sparse:
        """Return H before t = 0: a block for the device and each lead, and the contacts between them."""
        blocks, contacts = [self.system.device], []
        for lead, count in zip(self.system.leads, self.cells):
            if count:
                hops = sparse.kron(sparse.eye(count, k=-1), lead.hop, "csr")
                blocks.append(sparse.kron(sparse.eye(count), lead.cell, "csr") + hops + hops.conj().T)
                contacts.append(sparse.kron(sparse.eye(count, 1), lead.contact, "csr"))
        border = sparse.vstack([sparse.csr_matrix(self.system.device.shape), *contacts], "csr")
        border.resize(self.size, self.size)
        matrix = sparse.block_diag(blocks, "csr") + border + border.conj().T
        matrix.eliminate_zeros()
        return matrix

    def _driven_entries(self) -> Entries:
        """Return the terms of all drives, with their coefficients numbered through."""
        parts = [drive.entries() for drive in self.drives] or [Entries(*np.empty((4, 0), int))]
        parts = [part._replace(terms=part.terms + start) for part, start in zip(parts, self._starts)]
        return Entries(*(np.concatenate(field) for field in zip(*parts)))

    def owners(self) -> Array:
        """Return the lead to which each orbital belongs, or DEVICE (−1)."""
        return np.repeat(np.arange(DEVICE, len(self.cells)), np.diff(self._first, prepend=0))

    def charges(self) -> Array:
        """Return +1 for each orbital that is a particle, and −1 for each hole."""
        if self.system.charge is None:
            return np.ones(self.size, int)
        cells = [np.tile(lead.charge, count) for lead, count in zip(self.system.leads, self.cells)]
        return np.concatenate([self.system.charge, *cells])

    def index(self, orbitals: Iterable[Orbital] | Array) -> Array:
        """Return the positions in the region of `orbitals`, or of an array's rows (lead, cell, within)."""
        table = orbitals if isinstance(orbitals, np.ndarray) else np.array(list(orbitals), np.int64)
        lead, cell, within = table.reshape(-1, 3).T
        # The device is lead −1, and so takes the last element of both tables.
        starts = np.append(self._first[:-1], 0)
        cell_sizes = np.array([*(each.size for each in self.system.leads), 0])
        return starts[lead] + cell * cell_sizes[lead] + within

    def entry(self, rows: Array, columns: Array) -> Array:
        """Return the positions of H[rows, columns] in the list of entries, or −1 where H is always zero."""
        keys = self._key(rows, columns)
        found = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where(self._keys[found] == keys, found, -1)

    def contact(self, k: int) -> Sparse:
        """Return H[first cell of lead k outside the region, region]."""
        lead = self.system.leads[k]
        block = (lead.hop if self.cells[k] else lead.contact).tocoo()
        offset = self._first[k + 1] - lead.size if self.cells[k] else 0
        return sparse.csr_matrix((block.data, (block.row, block.col + offset)), (lead.size, self.size))

    def matrix(self, coefficients: Array | None = None) -> Sparse:
        """Return H as a CSR matrix. `coefficients` that are not given, or missing at the end, are zero."""
        values = self.static
        if coefficients is not None:
            values = values + self.terms[:, : len(coefficients)] @ coefficients
        return sparse.csr_matrix((values, (self.rows, self.columns)), (self.size, self.size))

    def drive_terms(self) -> list[slice]:
        """Return for each of the `drives` the slice of the coefficients that are its own."""
        return [slice(first, last) for first, last in pairwise(self._starts)]

    def coefficients(self, times: Array) -> Array:
        """Return the coefficients of all drives, shape (times, driven). They are zero before t = 0."""
        values = np.zeros((len(times), self.driven))
        on = times >= 0
        if on.any():
            for drive, terms in zip(self.drives, self.drive_terms()):
                values[on, terms] = drive.coefficients(times[on])
        return values

    def kinks(self) -> Array:
        """Return the times that no step may cross, rising: t = 0, and those that the drives name."""
        return np.unique(np.concatenate([[0.0], *(drive.kinks() for drive in self.drives)]))

    def strengths(self) -> Array:
        """Return a bound on the norm of each term: the largest sum of the moduli in one of its rows."""
        by_row = sparse.csr_matrix((np.ones(len(self.rows)), (self.rows, np.arange(len(self.rows)))))
        sums = (by_row @ abs(self.terms)).tocoo()
        norms = np.zeros(self.terms.shape[1])
        np.maximum.at(norms, sums.col, sums.data)
        norms[: len(self.cells)] = 1  # a bias lifts its lead, even if no cell of that is in the region
        return norms

    def resolution(self, energy: float) -> Array:
        """Return for each coefficient the change that changes H by at most `energy`."""
        strengths = self.strengths()[: self.driven]
        return np.divide(energy, strengths, out=np.full(self.driven, np.inf), where=strengths > 0)

    def survey(self, energy: float, time_scale: float, values: Values | None = None) -> Survey:
        """Return a survey of all coefficients that misses at most `energy` of H.

        `values` may stand in for the drives' own coefficients, as a forecast does.
        """
        grain = min((drive.grain(self.system.energy_unit) for drive in self.drives), default=math.inf)
        return Survey(values or self.coefficients, self.resolution(energy), time_scale, self.kinks(), grain)


def spectrum_bounds(matrix: Sparse, outside: Sequence[Sparse] = ()) -> tuple[float, float]:
    """Return an interval that holds all eigenvalues of a Hermitian matrix, by Gershgorin's circle theorem.

    The couplings `outside`, each of shape (other orbitals, those of the matrix), add to the radii.
    """
    centres = matrix.diagonal().real
    radii = sum(np.asarray(abs(part).sum(axis=0)).ravel() for part in (matrix, *outside)) - abs(centres)
    return float((centres - radii).min()), float((centres + radii).max())
