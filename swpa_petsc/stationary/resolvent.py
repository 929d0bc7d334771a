"""The Green function of a region whose leads are folded into self-energies."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..errors import RunError
from ..leads.fermi import Fermi
from ..leads.wires import Chain, Port, Wire, needs_first_cell
from ..linalg.selected_inverse import SelectedInverse
from ..linalg.sparse_lu import SingularMatrix, SparseLU
from ..model.frozen import frozen_matrix, reservoir_of
from ..model.region import Region, spectrum_bounds
from ..model.system import System
from ..numerics.arrays import Array, Sparse

Solver = Callable[[Array, bool], Array]

_DENSE = 150  # up to this size a dense factorisation is the faster one
_BATCHED = 30  # and up to this one, many energies at once
_HEIGHT = 1e-12  # above the real axis, in energy units: states narrower than this count as bound


class Contact(NamedTuple):
    """A wire of lead `lead`, lifted by `bias`; `rows` are its rows in the coupling matrix.

    In a frozen system with `charge`, `lead` numbers the reservoirs of `model/frozen.py`.
    """

    lead: int
    wire: Wire
    bias: float
    rows: slice


def cells_needed(system: System, ports: Sequence[list[Port]], observed: Sequence[int]) -> list[int]:
    return [max(n, needs_first_cell(lead, p)) for lead, p, n in zip(system.leads, ports, observed)]


def lead_occupations(system: System, fermi: Fermi) -> list[Fermi]:
    return [
        Fermi(fermi.mu if lead.mu is None else lead.mu, fermi.kT if lead.kT is None else lead.kT)
        for lead in system.leads
    ]


class Resolvent:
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
        self.unit = region.system.energy_unit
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
        self._lay_out()

    def _lay_out(self) -> None:
        """The positions of the bordered matrix's entries: first the constant ones, then those with S."""
        matrix, coupling, diagonal = self.matrix.tocoo(), self.coupling.tocoo(), np.arange(self.extent)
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
        self.positions = np.concatenate(rows), np.concatenate(columns)
        self._factors = SparseLU(self.extent, *self.positions)

    @property
    def extent(self) -> int:
        """The size of the bordered matrix."""
        return self.size + len(self.border)

    def thresholds(self, low: float = -np.inf, high: float = np.inf) -> Array:
        """Those of all wires between `low` and `high`."""
        found = [c.wire.bands_between(low - c.bias, high - c.bias).thresholds + c.bias for c in self.contacts]
        energies = np.unique(np.concatenate([[], *found]))
        return energies[(energies >= low) & (energies <= high)]

    def nearest_edge(self, energies: Array) -> Array:
        """The nearest energy at which a wave stands still in a wire without a closed form; inf if none."""
        edges = [np.array([np.inf])]
        for _, wire, bias, _ in self.contacts:
            if not isinstance(wire, Chain):
                edges.append(wire.bands_between(energies - bias, energies - bias).edges + bias)
        points = np.concatenate(edges)
        return points[np.abs(energies[:, None] - points).argmin(axis=1)]

    def open_channels(self, energies: Array) -> Array:
        return sum(
            (c.wire.open_channels(energies - c.bias) for c in self.contacts), np.zeros(len(energies), int)
        )

    def bounds(self) -> tuple[float, float]:
        """An interval that holds the spectrum of the whole coupled system."""
        return self._bounds

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        edges = [*spectrum_bounds(self.matrix)]
        edges += [edge + c.bias for c in self.contacts for edge in c.wire.band_range]
        margin = float(np.linalg.norm(self.border, 2)) if self.border.size else 0.0
        return min(edges) - margin, max(edges) + margin

    @property
    def lead_noise(self) -> float:
        """By how much rounding moves an energy of the wires that have no closed form."""
        noises = [w.noise + 2e-16 * abs(bias) for _, w, bias, _ in self.contacts if not isinstance(w, Chain)]
        return max(noises, default=0.0)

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
        """The bordered matrix on its `positions`, shape (z, entries)."""
        parts = [np.outer(z, np.arange(self.extent) < self.size), np.tile(self._constant, (len(z), 1))]
        for contact, reached, reflection in zip(
            self.contacts, self._reached, reflections or self.reflections(z)
        ):
            one = np.eye(contact.wire.size)
            back = 1j * self.border[contact.rows, reached].conj().T @ (one - reflection)
            block = np.concatenate([back, contact.wire.scale * (one + reflection)], axis=1)
            parts.append(block.reshape(len(z), -1))
        return np.hstack(parts).astype(complex, copy=False)

    def dense(self, values: Array) -> Array:
        """The bordered matrices (z, extent, extent)."""
        matrices = np.zeros((len(values), self.extent**2), complex)
        rows, columns = self.positions
        flat = rows * self.extent + columns
        matrices[:, flat[self.extent :]] = values[:, self.extent :]
        matrices[:, flat[: self.extent]] += values[:, : self.extent]
        return matrices.reshape(-1, self.extent, self.extent)

    def solvers(self, z: Array) -> Iterator[Solver]:
        """For each z above the real axis, solve(block, adjoint) = G · block or G† · block.

        Each is valid until the next is taken.
        """
        for batch in self.batches(len(z)):
            for point, entries in zip(z[batch], self.values(z[batch])):
                with self.solving(point.real):
                    factors = self._factorised(entries)
                yield partial(self._on_region, factors.solve)

    def _factorised(self, values: Array) -> "SparseLU | _DenseLU":
        if self.extent > _DENSE:
            return self._factors.factorise(values)
        return _DenseLU(self.dense(values[None])[0])

    def _on_region(self, solve: Solver, block: Array, adjoint: bool) -> Array:
        source = np.zeros((self.extent, block.shape[1]), complex, "F")
        source[: self.size] = block
        return solve(source, adjoint)[: self.size]

    def rows_of_green(self, z: Array, left: Array) -> Iterator[Array]:
        """left · G(z) for each z, above the real axis."""
        return (solve(left.conj().T, True).conj().T for solve in self.solvers(z))

    def entries_of_green(self, z: Array, rows: Array, columns: Array) -> Iterator[Array]:
        """G(z)[rows, columns] for each z, above the real axis."""
        selected = (
            None if self.extent <= _DENSE else SelectedInverse(self.extent, *self.positions, (rows, columns))
        )
        for batch in self.batches(len(z)):
            for point, values in zip(z[batch], self.values(z[batch])):
                with self.solving(point.real):
                    if selected:
                        entries = selected.entries(values)
                    else:
                        entries = np.linalg.inv(self.dense(values[None])[0])[rows, columns]
                yield entries

    def solve_on_axis(self, values: Array, sources: Array) -> tuple[Array, Array]:
        """A⁻¹ sources, (energies, extent, columns), and log |det A|, without any bound state of A.

        The solves are with A + D, a little off the axis. With y = (A + D)⁻¹ D the factor 1 + y − 2y²
        undoes that to first order, and removes the rounding noise that a bound state (y = 1) blows up.
        """
        shift = _HEIGHT * self.unit * np.where(np.arange(self.extent) < self.size, 1j, 1)[:, None]
        values[:, : self.extent] += shift[:, 0]

        def filtered(solve: Callable[[Array], Array], source: Array) -> Array:
            first = solve(source)
            second = solve(shift * first)
            return first + second - 2 * solve(shift * second)

        if self.extent <= _BATCHED:
            matrices = self.dense(values)
            return filtered(partial(np.linalg.solve, matrices), sources), np.linalg.slogdet(matrices)[1]
        log_det = np.empty(len(values))
        for k, entries in enumerate(values):
            factors = self._factorised(entries)
            sources[k], log_det[k] = filtered(factors.solve, sources[k]), factors.log_determinant()
        return sources, log_det

    @contextmanager
    def solving(self, energy: float) -> Iterator[None]:
        """Turns a failed factorisation into an error that a user can act on."""
        try:
            yield
        except (np.linalg.LinAlgError, SingularMatrix):
            leads = ", ".join(map(str, sorted({contact.lead for contact in self.contacts}))) or "none"
            raise RunError(
                f"Near E = {energy:.9g} the device with its leads ({leads}) has a state within rounding. "
                "Move mu or the energy a little, or take kT > 0."
            ) from None

    def batches(self, count: int) -> list[slice]:
        """Slices of `count` energies whose matrices and waves fit in a few tens of megabytes."""
        step = max(1, 2**20 // (self.extent * max(len(self.border), min(self.extent, _DENSE))))
        return [slice(k, k + step) for k in range(0, count, step)]


class _DenseLU:
    """What `SparseLU` does, for a small matrix."""

    def __init__(self, matrix: Array) -> None:
        from scipy.linalg import lapack

        self._substitute = lapack.zgetrs
        self._factors, self._swaps, singular = lapack.zgetrf(matrix)
        if singular:
            raise SingularMatrix("A matrix is singular.")

    def solve(self, block: Array, adjoint: bool = False) -> Array:
        return self._substitute(self._factors, self._swaps, block, 2 * adjoint)[0] if block.size else block

    def log_determinant(self) -> float:
        return float(np.log(np.abs(self._factors.diagonal())).sum())
