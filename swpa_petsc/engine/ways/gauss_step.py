"""Adds a drive of low rank to the undriven propagator of a period, in one step of Gauss collocation.

Let U₀(t) be the undriven propagator, and ΔV = W C(t) W† the drive. The few columns of W are those of
`drive_rows.py`: the driven rows, and then E and B of each gauged bias. In the interaction picture X = U₀ Y,

    i dY/dt = R† C R Y,    R(t) = W† U₀(t).

Collocation at the Gauss nodes t_l replaces an integral from 0 to t by a sum with the weights s_l(t), so that

    Y(t) = 1 − i Σ_l s_l(t) R_l† C_l y_l,    y_l = R_l Y(t_l).

At the nodes this is a linear system of only nodes × rank unknowns for each column,

    y_j + i Σ_l s_l(t_j) R_j R_l† C_l y_l = R_j.

A Gauss step keeps quadratic invariants, so the result is unitary (Hairer, Lubich and Wanner, Geometric
Numerical Integration, Springer, 2006). An axis of *unknowns* runs over the nodes, and within each node over
the columns of W.
"""

import numpy as np

from ...linalg.factorise import solve
from ...linalg.operators import DenseMap, adjoint, product
from ...linalg.ranks import summed
from ...model.survey import Piece
from ...numerics import chebyshev
from ...numerics.arrays import Array, unit_rows
from ..mover import Propagator
from ..way import Parts
from .drive_rows import DriveRows, apply_hamiltonian
from .reuse import Period


class GaussStep:
    """The step with `count` nodes, for any drive that acts through the rows of `drive` on `period`.

    All its times count from the start of the period. `sources` is R (unknowns, active columns).
    """

    def __init__(self, parts: Parts, period: Period, drive: DriveRows, count: int) -> None:
        self._parts, self._ranks = parts, parts.modes.ranks
        self.period, self.drive = period, drive
        self._size = parts.modes.active
        self._length = parts.modes.clocks[0].period
        self.nodes, self._weight_series = chebyshev.gauss_integrals(count, self._length)
        self._undriven = [self.driven_block(node, period.coefficients) for node in self.nodes.tolist()]
        self.sources = self._sources()
        back = adjoint(self.sources)
        self._kernel = 1j * self._weights(self.nodes, drive.rank) * product(self.sources, back)
        at_end = self._weights(np.array([self._length]), 1)
        self._final = -1j * at_end * product(period.matrix.own_rows, back)  # −i s_l U₀ R_l† at the end

    def _weights(self, times: Array, repeats: int) -> Array:
        """Return s_l(t) as (times, unknowns), with the row of each time repeated `repeats` times."""
        weights = chebyshev.evaluate(self._weight_series, times, 0, self._length)
        return np.repeat(np.repeat(weights, self.drive.rank, axis=1), repeats, axis=0)

    def _block(self, time: float, coefficients: Array, rows: Array, columns: Array) -> Array:
        """Return the given rows and columns of v."""
        if not len(columns):
            return np.empty((len(rows), 0), complex)
        return apply_hamiltonian(self._parts, time, coefficients, unit_rows(columns, self._size).T)[rows]

    def driven_block(self, time: float, coefficients: Array) -> Array:
        """Return v in the driven rows and columns. Collective."""
        return self._block(time, coefficients, self.drive.driven, self.drive.driven)

    def _sources(self) -> Array:
        """Return R = W† U₀ at all nodes, from the rows of U₀(t) that the period tabulates."""
        period, sources = self.period, []
        for node in self.nodes.tolist():
            own_columns = chebyshev.evaluate(period.row_series, np.array([node]), 0, self._length)[0]
            table = self._ranks.gather(own_columns.T, self._size).T
            sources.append(table[np.searchsorted(period.rows, self.drive.driven)])
            for bias in self.drive.biases:
                # The energy unit of B goes into C: with rows of unlike sizes, LU would choose bad pivots.
                border = (
                    self._block(node, period.coefficients, bias.inner, bias.outer) / self._parts.flow.unit
                )
                sources.append(table[np.searchsorted(period.rows, bias.outer)])
                sources.append(border.conj().T @ table[np.searchsorted(period.rows, bias.inner)])
        return np.asfortranarray(np.vstack(sources))

    def angles(self, piece: Piece, times: Array) -> tuple[Array, Array]:
        """Return φ = ∫ dt of each coefficient of `piece`, as (nodes, terms) and as (`times`, terms)."""
        series = chebyshev.integral(piece.series, 0, self._length)
        angles = chebyshev.evaluate(series, np.concatenate([self.nodes, times]), 0, self._length)
        return angles[: len(self.nodes)], angles[len(self.nodes) :]

    def coefficients(self, piece: Piece) -> Array:
        """Return the coefficients of H (nodes, terms) for a `piece` that covers a whole period."""
        return chebyshev.evaluate(piece.series, self.nodes, 0, self._length)

    def driven_couplings(self, coefficients: Array, angles: Array) -> Array:
        """Return the part (nodes, driven, driven) of C, from the coefficients and φ at the nodes. Collective.

        It is the change of v on the driven rows, in the gauge of the biases.
        """
        blocks = [self.driven_block(node, values) for node, values in zip(self.nodes.tolist(), coefficients)]
        changes = np.array(blocks) - self._undriven
        for bias in self.drive.biases:
            lifted = bias.lifted[self.drive.driven]
            changes -= coefficients[:, bias.lead, None, None] * np.diag(lifted)
            gauge = np.exp(-1j * np.outer(angles[:, bias.lead], lifted))
            changes *= gauge.conj()[:, :, None] * gauge[:, None, :]
        return changes

    def _couplings(self, driven_couplings: Array, angles: Array) -> Array:
        """Return C (nodes, rank, rank): the given block of the driven rows, and then those of the biases."""
        couplings = np.zeros((len(self.nodes), self.drive.rank, self.drive.rank), complex)
        first = len(self.drive.driven)
        couplings[:, :first, :first] = driven_couplings
        for bias in self.drive.biases:
            of_e = first + np.arange(len(bias.outer))
            of_b = of_e + len(bias.outer)
            factor = (np.exp(1j * angles[:, bias.lead, None]) - 1) * self._parts.flow.unit
            couplings[:, of_b, of_e], couplings[:, of_e, of_b] = factor, factor.conj()
            first += 2 * len(bias.outer)
        return couplings

    def scattered(self, driven_couplings: Array, angles: Array, sources: Array) -> Array:
        """Solve the collocation system, and return C y (unknowns, columns).

        `sources` is R times the columns in question, and `angles` is φ at the nodes.
        """
        count, rank = len(self.nodes), self.drive.rank
        couplings = self._couplings(driven_couplings, angles)
        kernel_by_node = self._kernel.reshape(count * rank, count, rank).swapaxes(0, 1)
        system = (kernel_by_node @ couplings).swapaxes(0, 1).reshape(self._kernel.shape)
        system[np.diag_indices(len(system))] += 1
        solution = solve(system, sources).reshape(count, rank, sources.shape[1])
        return (couplings @ solution).reshape(sources.shape)

    def readout(self, series: Array, times: Array) -> tuple[Array, Array]:
        """Return the two tables that make up ψ = ψ₀ + K · C y at `times`, in the gauge of the biases.

        `series` is the period's on some orbitals. ψ₀ has the shape (times × orbitals, this rank's active
        columns), and K = −i s_l(t) ψ₀ R_l† the shape (times × orbitals, unknowns). Collective.
        """
        _, orbitals, columns = series.shape
        undriven = chebyshev.evaluate(series, times, 0, self._length).reshape(len(times) * orbitals, columns)
        own_sources = self.sources[:, self._ranks.own(self._size)]
        overlaps = summed(self._ranks.rows, product(undriven, adjoint(own_sources)))
        return undriven, -1j * self._weights(times, orbitals) * overlaps

    def undo_gauge(self, psi: Array, angles: Array, orbitals: Array | slice = slice(None)) -> None:
        """Multiply ψ (times, the watched `orbitals`, columns) by exp(−iφP), given φ (times, terms)."""
        for bias in self.drive.biases:
            psi[:, bias.watched[orbitals]] *= np.exp(-1j * angles[:, bias.lead])[:, None, None]

    def propagator(self, piece: Piece, times: Array) -> Propagator:
        """Return exp(−iφP) U₀ Y under the drive of `piece`, with its readout at `times`."""
        period, own = self.period, self._ranks.own(self._size)
        at_nodes, later = self.angles(piece, np.append(times, self._length))
        at_times, at_end = later[:-1], later[-1]
        driven_couplings = self.driven_couplings(self.coefficients(piece), at_nodes)
        scattered = self.scattered(driven_couplings, at_nodes, self.sources)
        matrix = period.matrix.own_rows + product(self._final, scattered)
        for bias in self.drive.biases:
            matrix[bias.lifted[own]] *= np.exp(-1j * at_end[bias.lead])
        undriven, response = self.readout(period.series, times)
        undriven += product(response, scattered[:, own])
        psi = undriven.reshape(len(times), *period.series.shape[1:])
        self.undo_gauge(psi, at_times)
        return Propagator(DenseMap(self._ranks, matrix, self._size), psi)
