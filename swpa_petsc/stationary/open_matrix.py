"""Lays out, assembles and factorises the operator A(z) = z − H − Σ(z) of a region with its terminals.

The region may be repeated on several *sidebands*, or *rungs*, each at an energy z + offset and with its own
copy of the terminals. H then also joins the rungs. A system at rest has one rung, with the offset 0.

A terminal with the coupling C and the surface Green function g has the self-energy Σ = C† g C. A *folded*
terminal enters in just that form. But the g of a general wire is infinite at its end states and flat bands,
so it is never formed. Such a wire, of the hopping s, *borders* the matrix with rows of its own, in which it
enters by its reflection matrix S (see `leads/surface.py`):

        ⎡ z − H    i C† (1 − S) ⎤
        ⎣  −C       s (1 + S)   ⎦

Eliminating those rows gives z − H − Σ, so the Green function G(z) is the corner of the inverse.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .. import costs
from ..errors import RunError
from ..leads.wires import ROUNDING
from ..linalg.selected_inverse import SelectedInverse
from ..linalg.sparse_lu import SingularMatrix, SparseLU
from ..numerics.arrays import Array, Sparse
from .terminals import Terminal

Solver = Callable[[Array, bool], Array]  # (block, adjoint) → A⁻¹ · block, or (A†)⁻¹ · block

_ENTRIES = 2**20  # of the matrices or waves of one batch of energies: 16 MB
_LIFT = 1e-17  # above the real axis, in energy units: less than rounding, but no pivot is exactly zero


class _FoldedLead(NamedTuple):
    """The folded terminals of one lead, whose self-energies share one block of the matrix."""

    numbers: list[int]  # their places in the list of terminals
    coupling: Array  # their C, one above the other
    pattern: tuple[Array, ...]  # the rows and columns of that block that are not always zero


class OpenMatrix:
    """A(z) for a `hamiltonian` on all rungs, the `terminals` of one rung, and the rungs' `offsets`.

    The first `size` rows are the region's `orbitals` on each of the `count` rungs in turn. The rest, up to
    `extent`, are the `border_rows` (rungs, surface orbitals) of the terminals that are not folded.

    The matrix is a list of entries at fixed `positions`, of which several may share a place. First comes the
    whole diagonal, which holds z. Then follow −H, the −C of the border, and last what the wires make of z.
    `unit` is the system's energy unit.
    """

    def __init__(
        self, hamiltonian: Sparse, terminals: Sequence[Terminal], unit: float, offsets: Array | None = None
    ) -> None:
        self.hamiltonian = hamiltonian
        self.terminals = terminals
        self.unit = unit
        self.offsets = np.zeros(1) if offsets is None else offsets
        self.count = len(self.offsets)
        self.size: int = hamiltonian.shape[0]
        self.orbitals = self.size // self.count
        self.extent = self.size
        self.border_rows: dict[int, Array] = {}
        self._folded: list[_FoldedLead] = []
        self._lay_out()
        self._is_dense = self.extent <= costs.scattering.DENSE_ROWS
        self._sparse_factors = SparseLU(self.extent, *self.positions)

    def on_rungs(self, orbitals: Array) -> Array:
        """Return the rows (rungs, orbitals) that these orbitals of the region have on each rung."""
        return self.orbitals * np.arange(self.count)[:, None] + orbitals

    def _lay_out(self) -> None:
        """Give the border its rows, and fix the `positions` in the order in which `values` fills them."""
        entries = self.hamiltonian.tocoo()
        fixed, constants = [(entries.row, entries.col)], [-entries.data]
        varying = []
        folded: dict[int, list[int]] = {}
        for number, terminal in enumerate(self.terminals):
            if terminal.folded:
                folded.setdefault(terminal.lead, []).append(number)
                continue
            near, width = self.on_rungs(terminal.orbitals), terminal.wire.size
            own = self.border_rows[number] = self.extent + np.arange(self.count * width).reshape(-1, width)
            self.extent += own.size
            surface, orbital = np.nonzero(terminal.coupling)
            fixed.append((own[:, surface], near[:, orbital]))
            constants.append(np.tile(-terminal.coupling[surface, orbital], self.count))
            rows = np.hstack([near[:, terminal.coupling.any(axis=0)], own])
            varying.append((np.repeat(rows, width, axis=1), np.tile(own, rows.shape[1])))
        for numbers in folded.values():
            couplings = [self.terminals[number].coupling for number in numbers]
            reached = np.array([coupling.any(axis=0) for coupling in couplings], float)
            pattern = np.nonzero(reached.T @ reached)
            self._folded.append(_FoldedLead(numbers, np.vstack(couplings), pattern))
            near = self.on_rungs(self.terminals[numbers[0]].orbitals)
            varying.append((near[:, pattern[0]], near[:, pattern[1]]))
        diagonal = np.arange(self.extent)
        blocks = [(diagonal, diagonal), *fixed, *varying]
        rows, columns = (np.concatenate([part.ravel() for part in side]) for side in zip(*blocks))
        self.positions = rows, columns
        self._constants = np.concatenate(constants)

    def responses(self, z: Array) -> list[Array]:
        """Return for each terminal (z, rungs, size, size) its wire's g if it is folded, and else its S.

        Equal wires with the same lift are solved once.
        """
        known: dict[tuple[int, float], Array] = {}
        for terminal in self.terminals:
            wire, key = terminal.wire, (id(terminal.wire), terminal.lift)
            if key not in known:
                solve = wire.green if terminal.folded else wire.reflection
                known[key] = solve(self.wire_energies(terminal, z)).reshape(-1, self.count, *[wire.size] * 2)
        return [known[id(terminal.wire), terminal.lift] for terminal in self.terminals]

    def wire_energies(self, terminal: Terminal, z: Array) -> Array:
        """Return the energies (z · rungs) at which the terminal's own, unlifted wire is met."""
        return (z[:, None] + self.offsets).ravel() - terminal.lift

    def _energy_entries(self, energies: Array) -> Array:
        """Return the first entries (z, extent) for the rungs' `energies` (z, rungs): energy times overlap.

        The orbitals are orthonormal, so the overlap is 1 on the region's diagonal. It enters nowhere else.
        """
        entries = np.zeros((len(energies), self.extent), complex)
        entries[:, : self.size] = np.repeat(energies, self.orbitals, axis=1)
        return entries

    def values(self, z: Array, responses: Sequence[Array] | None = None) -> Array:
        """Return the entries (z, positions) of A(z). `responses` spares solving the wires again."""
        responses = responses or self.responses(z)
        parts = [
            self._energy_entries(z[:, None] + self.offsets),
            np.broadcast_to(self._constants, (len(z), len(self._constants))),
        ]
        for number in self.border_rows:
            wire, coupling = self.terminals[number].wire, self.terminals[number].coupling
            one, reflection = np.eye(wire.size), responses[number]
            into_region = 1j * adjoint(coupling[:, coupling.any(axis=0)]) @ (one - reflection)
            parts.append(np.concatenate([into_region, wire.scale * (one + reflection)], axis=2))
        for lead in self._folded:
            on_surfaces = [responses[number] @ self.terminals[number].coupling for number in lead.numbers]
            self_energy = adjoint(lead.coupling) @ np.concatenate(on_surfaces, axis=2)
            parts.append(-self_energy[:, :, lead.pattern[0], lead.pattern[1]])
        return np.hstack([part.reshape(len(z), -1) for part in parts])

    def slope(self, energy: float, step: float) -> Sparse:
        """Return dA/dE on the real axis. The wires' part is a central difference over ± `step`."""
        ends = energy + np.array([-step, step])
        entries = np.diff(self.values(ends), axis=0)[0] / np.diff(ends)
        entries[: self.extent] = self._energy_entries(np.ones((1, self.count)))
        return sparse.csr_matrix((entries, self.positions), (self.extent, self.extent))

    @cached_property
    def _summation(self) -> tuple[Array, Sparse]:
        """The places of a flat dense matrix that hold entries, and the matrix that sums the entries there."""
        rows, columns = self.positions
        places, which = np.unique(rows * self.extent + columns, return_inverse=True)
        return places, sparse.csr_matrix((np.ones(len(which), complex), (which, np.arange(len(which)))))

    def dense(self, values: Array) -> Array:
        """Return the dense matrices (z, extent, extent) that have these `values`."""
        places, summation = self._summation
        matrices = np.zeros((len(values), self.extent**2), complex)
        matrices[:, places] = (summation @ values.T).T
        return matrices.reshape(-1, self.extent, self.extent)

    def _factorised(self, entries: Array) -> Solver:
        """Return a solver for one matrix, on its whole extent. It is valid until the next is made."""
        if self._is_dense:
            return _dense_solver(self.dense(entries[None])[0])
        return self._sparse_factors.factorise(entries).solve

    def _each(self, z: Array) -> Iterator[tuple[float, Array]]:
        """Yield the real part of each z with the entries of A(z), which are assembled in batches."""
        for batch in self.batches(len(z)):
            yield from zip(z[batch].real, self.values(z[batch]))

    def solvers(self, z: Array, change: Array | None = None) -> Iterator[Solver]:
        """Yield for each z off the real axis a solver that applies G(z) or G(z)† to a block (size, columns).

        Each is valid until the next is taken. `change` is added to the stored entries of the Hamiltonian.
        """
        for energy, entries in self._each(z):
            if change is not None:
                entries[self.extent : self.extent + len(change)] -= change
            with self.solving(energy):
                solve = self._factorised(entries)
            yield partial(self._on_region, solve)

    def _on_region(self, solve: Solver, block: Array, adjoint: bool) -> Array:
        """Solve for a block that is zero on the border, and return the region's rows."""
        source = np.zeros((self.extent, block.shape[1]), complex, "F")
        source[: self.size] = block
        return solve(source, adjoint)[: self.size]

    def solvers_on_axis(self, values: Array) -> Iterator[tuple[slice, Solver]]:
        """Yield groups of the matrices `values` at real energies, each with a solver for the whole extent.

        A solver takes a block (extent, columns), or one for each energy of its group, and returns one for
        each. It is valid until the next is taken. `values` is moved slightly off the axis, in place.
        """
        values[:, : self.size] += 1j * _LIFT * self.unit
        if self.extent <= costs.scattering.BATCHED_ROWS and len(values) > 1:
            yield slice(0, len(values)), partial(self._solve_all, values, self.dense(values))
            return
        for k, entries in enumerate(values):
            try:
                solve = self._factorised(entries)
            except SingularMatrix:
                solve = self._factorised(self._lifted_further(entries))
            yield slice(k, k + 1), partial(_solve_one, solve)

    def _lifted_further(self, values: Array) -> Array:
        """Return the entries a full rounding above the axis; on a bound level a smaller lift can be lost."""
        values = values.copy()
        values[..., : self.size] += 1j * ROUNDING * np.abs(values[..., : self.size]).clip(self.unit)
        return values

    def _solve_all(self, values: Array, matrices: Array, block: Array, transposed: bool) -> Array:
        """Solve with all the small dense `matrices`, which have these `values`, in one call."""
        blocks = np.broadcast_to(block, (len(matrices), *block.shape[-2:]))
        try:
            return np.linalg.solve(adjoint(matrices) if transposed else matrices, blocks)
        except np.linalg.LinAlgError:
            matrices = self.dense(self._lifted_further(values))
            return np.linalg.solve(adjoint(matrices) if transposed else matrices, blocks)

    def entries_of_green(self, z: Array, rows: Array, columns: Array) -> Iterator[Array]:
        """Yield G(z)[rows, columns] for each z above the real axis."""
        selected = None if self._is_dense else SelectedInverse(self.extent, *self.positions, (rows, columns))
        for energy, values in self._each(z):
            with self.solving(energy):
                if selected:
                    entries = selected.entries(values)
                else:
                    entries = np.linalg.inv(self.dense(values[None])[0])[rows, columns]
            yield entries

    @contextmanager
    def solving(self, energy: float) -> Iterator[None]:
        """Turn a failed factorisation near `energy` into an error that a user can act on."""
        try:
            yield
        except (np.linalg.LinAlgError, SingularMatrix):
            raise RunError(
                f"Near E = {energy:.9g} the device with its leads has a state within rounding. "
                "Move mu or the energy a little, or take kT > 0."
            ) from None

    def batches(self, count: int) -> list[slice]:
        """Return slices of `count` energies whose matrices and waves fit in a few tens of megabytes."""
        channels = self.count * sum(terminal.wire.size for terminal in self.terminals)
        columns = max(channels, min(self.extent, costs.scattering.DENSE_ROWS))
        step = max(1, _ENTRIES // max(self.extent * columns, len(self.positions[0])))
        return [slice(k, k + step) for k in range(0, count, step)]


def adjoint(blocks: Array) -> Array:
    """Return the adjoint of each matrix in the last two axes."""
    return blocks.conj().swapaxes(-1, -2)


def _solve_one(solve: Solver, block: Array, transposed: bool) -> Array:
    """Solve for a group of one energy, whose block may or may not have an axis for the energies."""
    return solve(block.reshape(block.shape[-2:]), transposed)[None]


def _dense_solver(matrix: Array) -> Solver:
    """Return a solver from the LU factors of a small matrix. SciPy's wrappers would cost more than LAPACK."""
    from scipy.linalg import lapack

    factors, swaps, singular = lapack.zgetrf(matrix)
    if singular:
        raise SingularMatrix("A matrix is singular.")

    def solve(block: Array, adjoint: bool) -> Array:
        """Substitute forwards and back; LAPACK's code for the adjoint is 2."""
        return lapack.zgetrs(factors, swaps, block, 2 if adjoint else 0)[0] if block.size else block

    return solve
