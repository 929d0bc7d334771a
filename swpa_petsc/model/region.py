"""The device together with the first cells of its leads, as one time-dependent matrix."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from ..numerics.arrays import Array, Sparse
from .drives import ContactPhase, Drive, Entries, SwitchedOff
from .survey import Survey, Values
from .system import Orbital, System
from .waveforms import Step


class Region:
    """H = static + Σ_k c_k · term_k, on a fixed list of entries (`rows`, `columns`).

    The coefficients c are the bias of each lead, then those of the drives.
    `cells[l]` cells of lead l belong to the region.

    A biased lead with `charge` has the bias coefficient 0. It has instead a drive `phases[l]`, after those
    of the system, with the coefficients `phase_terms[l]`. Its first cell always belongs to the region.

    A region that is `switched_off` has the same terms, but all their coefficients stay zero.
    """

    def __init__(self, system: System, cells: Sequence[int], switched_off: bool = False) -> None:
        self.system = system
        self.cells = cells = [max(n, int(lead.turns_contact)) for n, lead in zip(cells, system.leads)]
        self._first = np.cumsum([system.size] + [n * lead.size for n, lead in zip(cells, system.leads)])
        self.size = int(self._first[-1])
        self.phases = {
            k: ContactPhase(lead.bias, self._placed_contact(k), self.charges(), system.energy_unit)
            for k, lead in enumerate(system.leads)
            if lead.turns_contact
        }
        self.drives = [*map(self._bias, range(len(cells))), *system.drives, *self.phases.values()]
        if switched_off:
            self.drives = [SwitchedOff(drive) for drive in self.drives]
        self._starts = np.cumsum([0] + [drive.size for drive in self.drives])
        self.driven = int(self._starts[-1])
        self.phase_terms = dict(zip(self.phases, self.drive_terms()[len(cells) + len(system.drives) :]))

        static = self._static().tocoo()
        parts = [drive.entries() for drive in self.drives] or [Entries(*np.empty((4, 0), int))]
        parts = [part._replace(terms=part.terms + start) for part, start in zip(parts, self._starts)]
        rows, columns, terms, values = (np.concatenate(column) for column in zip(*parts))
        diagonal = np.arange(self.size)
        self._keys = np.unique(
            self._key(np.r_[static.row, rows, diagonal], np.r_[static.col, columns, diagonal])
        )
        self.rows, self.columns = np.divmod(self._keys, self.size)
        self.static = np.zeros(len(self._keys), complex)
        self.static[self.entry(static.row, static.col)] = static.data
        shape = (len(self._keys), self.driven)
        self.terms = sparse.csr_matrix((values, (self.entry(rows, columns), terms)), shape, dtype=complex)

    def _key(self, rows: Array, columns: Array) -> Array:
        return np.asarray(rows, np.int64) * self.size + columns

    def _bias(self, k: int) -> Drive:
        bias = None if k in self.phases else self.system.leads[k].bias
        inside = np.arange(self._first[k], self._first[k + 1]) if bias else np.empty(0, int)
        projector = sparse.csr_matrix((np.ones(len(inside)), (inside, inside)), (self.size, self.size))
        return Drive(bias or Step(0.0), projector)

    def _placed_contact(self, k: int) -> Sparse:
        block = self.system.leads[k].contact.tocoo()
        return sparse.csr_matrix((block.data, (block.row + self._first[k], block.col)), (self.size,) * 2)

    def owners(self) -> Array:
        """The lead of each orbital, or −1 in the device."""
        return np.repeat(np.arange(-1, len(self.cells)), np.diff(self._first, prepend=0))

    def charges(self) -> Array:
        """+1 for each orbital that is a particle, −1 for a hole."""
        if self.system.charge is None:
            return np.ones(self.size, int)
        cells = [np.tile(lead.charge, count) for lead, count in zip(self.system.leads, self.cells)]
        return np.concatenate([self.system.charge, *cells])

    def _static(self) -> Sparse:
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

    def index(self, orbitals: Iterable[Orbital] | Array) -> Array:
        """Positions in the region of orbitals, or of the rows (lead, cell, within) of an array."""
        table = orbitals if isinstance(orbitals, np.ndarray) else np.array(list(orbitals), np.int64)
        lead, cell, within = table.reshape(-1, 3).T
        # The device is lead −1, and so takes the last of each.
        starts, sizes = np.append(self._first[:-1], 0), np.array([*(x.size for x in self.system.leads), 0])
        return starts[lead] + cell * sizes[lead] + within

    def entry(self, rows: Array, columns: Array) -> Array:
        """Positions in the list of entries, or −1 where H is always zero."""
        keys = self._key(rows, columns)
        found = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where(self._keys[found] == keys, found, -1)

    def contact(self, k: int) -> Sparse:
        """H[first cell of lead k outside the region, region]."""
        lead = self.system.leads[k]
        block = (lead.hop if self.cells[k] else lead.contact).tocoo()
        offset = self._first[k + 1] - lead.size if self.cells[k] else 0
        return sparse.csr_matrix((block.data, (block.row, block.col + offset)), (lead.size, self.size))

    def matrix(self, coefficients: Array | None = None) -> Sparse:
        values = self.static
        if coefficients is not None:
            values = values + self.terms[:, : len(coefficients)] @ coefficients
        return sparse.csr_matrix((values, (self.rows, self.columns)), (self.size, self.size))

    def coefficients(self, times: Array) -> Array:
        """Those of the biases and drives, shape (times, driven). All are zero before t = 0."""
        values = np.zeros((len(times), self.driven))
        on = times >= 0
        if on.any():
            for drive, terms in zip(self.drives, self.drive_terms()):
                values[on, terms] = drive.coefficients(times[on])
        return values

    def kinks(self) -> Array:
        """The times that no step may cross, rising: t = 0, and those that the waveforms name."""
        return np.unique(np.concatenate([[0.0], *(drive.kinks() for drive in self.drives)]))

    def resolution(self, energy: float) -> Array:
        """The change of each coefficient that changes H by at most `energy`."""
        strengths = self.strengths()[: self.driven]
        return np.divide(energy, strengths, out=np.full(self.driven, np.inf), where=strengths > 0)

    def survey(self, energy: float, time_scale: float, values: Values | None = None) -> Survey:
        """A survey of all coefficients that misses at most `energy` of H. `values` may stand in for them."""
        grain = min((drive.grain(self.system.energy_unit) for drive in self.drives), default=math.inf)
        return Survey(values or self.coefficients, self.resolution(energy), time_scale, self.kinks(), grain)

    def drive_terms(self) -> list[slice]:
        return [slice(a, b) for a, b in zip(self._starts, self._starts[1:])]

    def strengths(self) -> Array:
        """A bound on the norm of each term."""
        by_row = sparse.csr_matrix((np.ones(len(self.rows)), (self.rows, np.arange(len(self.rows)))))
        norms = np.zeros(self.terms.shape[1])
        sums = (by_row @ abs(self.terms)).tocoo()
        np.maximum.at(norms, sums.col, sums.data)
        norms[: len(self.cells)] = 1
        return norms


def spectrum_bounds(matrix: Sparse, outside: Sequence[Sparse] = ()) -> tuple[float, float]:
    """Gershgorin's interval, with the couplings to `outside` counted in."""
    centres = matrix.diagonal().real
    radii = sum(np.asarray(abs(part).sum(axis=0)).ravel() for part in (matrix, *outside)) - abs(centres)
    return float((centres - radii).min()), float((centres + radii).max())
