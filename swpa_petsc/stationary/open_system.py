"""The operator A(z) = z − H − Σ(z) of a region with its leads, and solves with it.

The sum over the Fermi sea, the search for poles and the integral along the real axis know a system only
through this class. `Resolvent` is the operator of a system at rest, and `Ladder` that of a periodic one.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from .. import costs
from ..errors import RunError
from ..leads.wires import Wire
from ..linalg.selected_inverse import SelectedInverse
from ..linalg.sparse_lu import SingularMatrix, SparseLU
from ..numerics.arrays import Array, Sparse

Solver = Callable[[Array, bool], Array]  # (block, adjoint) → A⁻¹ · block, or (A†)⁻¹ · block

ROUNDING = 2.2e-16
_ENTRIES = 2**20  # of the matrices or waves of one batch of energies
_CLEARANCE = 2e6  # in units of a wire's rounding
_LIFT = 1e-17  # above the real axis, in energy units: less than rounding, but no pivot is exactly zero


class OpenSystem:
    """A square matrix of `extent` rows, whose inverse has the Green function in its first `size` rows.

    The other rows belong to the leads. A subclass gives the `positions` of the entries, of which several may
    share a place: first the whole diagonal, which holds z, then the constant ones, and from the number
    `first_of_leads` on those that depend on the leads' energy. `unit` is the system's energy unit.
    """

    def __init__(
        self, size: int, extent: int, positions: tuple[Array, Array], first_of_leads: int, unit: float
    ) -> None:
        self.size, self.extent, self.positions, self.unit = size, extent, positions, unit
        self._first_of_leads = first_of_leads
        self._factors = SparseLU(extent, *positions)

    def values(self, z: Array) -> Array:
        """The matrix on its `positions`, shape (z, entries), on or above the real axis."""
        raise NotImplementedError

    def sources(self, energy: float) -> Array | Sparse:
        """s (extent, open channels), such that A⁻¹ s are the scattering states, normalised to δ(E − E′)."""
        raise NotImplementedError

    def general_wires(self) -> list[tuple[Wire, Array]]:
        """Each wire that has no closed form, with all the energies by which copies of it are lifted."""
        raise NotImplementedError

    def thresholds(self, low: float = -np.inf, high: float = np.inf) -> Array:
        """The rising energies between `low` and `high` at which channels open, close or cross."""
        raise NotImplementedError

    def bounds(self) -> tuple[float, float]:
        """An interval that holds the spectrum of the whole coupled system."""
        raise NotImplementedError

    def flat_orders(self, energy: float, height: float) -> set[int]:
        """The orders N > 1 with which bands of the leads touch `energy`, seen from `height` above it."""
        raise NotImplementedError

    @property
    def device_orbitals(self) -> Array:
        """The rows on which the device's own densities are read."""
        raise NotImplementedError

    @cached_property
    def lead_noise(self) -> float:
        """By how much rounding moves an energy of the wires that have no closed form."""
        noises = [wire.noise + ROUNDING * np.abs(lifts).max() for wire, lifts in self.general_wires()]
        return float(max(noises, default=0.0))

    @property
    def clearance(self) -> float:
        """The distance from a band edge of such a wire at which its waves are good to six digits."""
        return _CLEARANCE * self.lead_noise

    def nearest_edge(self, energies: Array) -> Array:
        """The nearest energy at which a wave stands still in a wire without a closed form; inf if none."""
        edges = [np.array([-np.inf, np.inf])]
        for wire, lifts in self.general_wires():
            own = (energies[:, None] - lifts).ravel()
            edges.append((wire.bands_between(own, own).edges[:, None] + lifts).ravel())
        points = np.sort(np.concatenate(edges))
        above = np.searchsorted(points, energies)
        return points[above - (energies - points[above - 1] < points[above] - energies)]

    def largest_surface_green(self, z: complex) -> float:
        """The largest norm of a surface Green function among the wires without a closed form."""
        norms = [
            np.linalg.norm(wire.green(z - lifts), 2, (1, 2)).max() for wire, lifts in self.general_wires()
        ]
        return float(max(norms, default=0.0))

    def matrix_of(self, entries: Array) -> Sparse:
        """The sparse matrix with these entries on the `positions`."""
        return sparse.csr_matrix((entries, self.positions), (self.extent,) * 2)

    def slope(self, energy: float, step: float) -> Sparse:
        """dA/dE on the real axis. The leads' part is a central difference over ± `step`."""
        ends = energy + np.array([-step, step])
        entries = np.diff(self.values(ends), axis=0)[0] / np.diff(ends)
        entries[: self._first_of_leads] = np.arange(self._first_of_leads) < self.size
        return self.matrix_of(entries)

    @cached_property
    def _row_sizes(self) -> Array:
        """The sum of the moduli of the constant entries in each row of the region."""
        constant = slice(self._first_of_leads)
        entries = self.values(np.array([1j * self.unit]))[0, constant]
        entries[: self.size] = entries[: self.size].real
        return np.bincount(self.positions[0][constant], np.abs(entries), self.extent)[: self.size]

    def level_noise(self, energies: Array | float, states: Array) -> Array:
        """By how much rounding in the region moves a level with the `states` (…, extent, columns).

        Only the entries count on which the states lie, so a hard wall elsewhere does not.
        """
        density = (np.abs(states[..., : self.size, :]) ** 2).sum(axis=-1)
        return 2 * ROUNDING * (density @ self._row_sizes / density.sum(axis=-1) + np.abs(energies))

    def generic(self, columns: int) -> Array:
        """Vectors (extent, columns) with random phases on the region. Each column is always the same."""
        vectors = np.zeros((self.extent, columns), complex)
        vectors[: self.size] = np.exp(2j * np.pi * np.random.default_rng(0).random((columns, self.size))).T
        return vectors

    @cached_property
    def probes(self) -> Array:
        """The two `generic` vectors between which the Green function is searched for poles."""
        return self.generic(2)

    @cached_property
    def _scatter(self) -> tuple[Array, Sparse]:
        """The places of a flat dense matrix that hold entries, and the matrix that sums those."""
        places, which = np.unique(self.positions[0] * self.extent + self.positions[1], return_inverse=True)
        return places, sparse.csr_matrix((np.ones(len(which), complex), (which, np.arange(len(which)))))

    def dense(self, values: Array) -> Array:
        """The matrices (z, extent, extent)."""
        matrices, (places, sums) = np.zeros((len(values), self.extent**2), complex), self._scatter
        matrices[:, places] = (sums @ values.T).T
        return matrices.reshape(-1, self.extent, self.extent)

    def _factorised(self, entries: Array) -> "SparseLU | _DenseLU":
        if self.extent > costs.scattering.DENSE_ROWS:
            return self._factors.factorise(entries)
        return _DenseLU(self.dense(entries[None])[0])

    def solvers(self, z: Array) -> Iterator[Solver]:
        """For each z above the real axis, solve(block, adjoint) = G · block or G† · block.

        Each is valid until the next is taken.
        """
        for batch in self.batches(len(z)):
            for point, entries in zip(z[batch], self.values(z[batch])):
                with self.solving(point.real):
                    factors = self._factorised(entries)
                yield partial(self._on_region, factors.solve)

    def _on_region(self, solve: Solver, block: Array, adjoint: bool) -> Array:
        source = np.zeros((self.extent, block.shape[1]), complex, "F")
        source[: self.size] = block
        return solve(source, adjoint)[: self.size]

    def solvers_on_axis(self, values: Array) -> Iterator[tuple[slice, Solver]]:
        """Groups of the matrices `values` at real energies, each with a solver for the whole extent.

        A solver takes a block (extent, columns), or one for each energy of its group, and returns one for
        each. It is valid until the next is taken.
        """
        values[:, : self.size] += 1j * _LIFT * self.unit
        if self.extent <= costs.scattering.BATCHED_ROWS and len(values) > 1:
            yield slice(None), partial(_solve_all, self.dense(values))
            return
        for k, entries in enumerate(values):
            try:
                factors = self._factorised(entries)
            except SingularMatrix:  # right on a bound level, rounding can swallow the lift
                entries[: self.size] += 1j * ROUNDING * np.abs(entries[: self.size]).clip(self.unit)
                factors = self._factorised(entries)
            yield slice(k, k + 1), partial(_solve_one, factors.solve)

    def rows_of_green(self, z: Array, left: Array) -> Iterator[Array]:
        """left · G(z) for each z, above the real axis."""
        return (solve(left.conj().T, True).conj().T for solve in self.solvers(z))

    def entries_of_green(self, z: Array, rows: Array, columns: Array) -> Iterator[Array]:
        """G(z)[rows, columns] for each z, above the real axis."""
        selected = (
            None
            if self.extent <= costs.scattering.DENSE_ROWS
            else SelectedInverse(self.extent, *self.positions, (rows, columns))
        )
        for batch in self.batches(len(z)):
            for point, values in zip(z[batch], self.values(z[batch])):
                with self.solving(point.real):
                    if selected:
                        entries = selected.entries(values)
                    else:
                        entries = np.linalg.inv(self.dense(values[None])[0])[rows, columns]
                yield entries

    @contextmanager
    def solving(self, energy: float) -> Iterator[None]:
        """Turns a failed factorisation into an error that a user can act on."""
        try:
            yield
        except (np.linalg.LinAlgError, SingularMatrix):
            raise RunError(
                f"Near E = {energy:.9g} the device with its leads has a state within rounding. "
                "Move mu or the energy a little, or take kT > 0."
            ) from None

    def batches(self, count: int) -> list[slice]:
        """Slices of `count` energies whose matrices and waves fit in a few tens of megabytes."""
        widest = max(self.extent - self.size, min(self.extent, costs.scattering.DENSE_ROWS))
        step = max(1, _ENTRIES // max(self.extent * widest, len(self.positions[0])))
        return [slice(k, k + step) for k in range(0, count, step)]


def adjoint(blocks: Array) -> Array:
    """That of each matrix in the last two axes."""
    return blocks.conj().swapaxes(-1, -2)


def _solve_all(matrices: Array, block: Array, transposed: bool) -> Array:
    blocks = np.broadcast_to(block, (len(matrices), *block.shape[-2:]))
    return np.linalg.solve(adjoint(matrices) if transposed else matrices, blocks)


def _solve_one(solve: Solver, block: Array, transposed: bool) -> Array:
    return solve(block.reshape(block.shape[-2:]), transposed)[None]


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
