"""Foretells the probe's readings over a long step: free motion at a frozen H, and Kubo's linear response.

With H frozen, ω = E_a − E_b and f the fillings of its eigenstates, a change δs of the term V gives

    δm(t) = Re Σ_ab A_ab ∫₀ᵗ exp(−iω(t − σ)) δs(σ) dσ,    A_ab = −i M_ab V_ab (f_b − f_a).

It only speeds up an iteration, so its errors do not enter the result.
"""

from functools import cache

import numpy as np
from scipy import sparse

from ..bases.modes import Modes
from ..linalg.operators import DenseMap, adjoint, product
from ..linalg.ranks import on_root, summed
from ..numerics.arrays import Array, Sparse
from .collocation import NODES, radau
from .probe import Probe

# ω · length: evenly spaced as far as the nodes resolve it, since beyond that the response is adiabatic.
_RADIANS = np.r_[np.arange(0, 2 * NODES, 0.2), np.geomspace(2 * NODES, 1e9, 400)]


def _binning(radians: Array) -> Sparse:
    """Shares each of `radians` out between its two neighbours on the grid."""
    places = np.interp(radians, _RADIANS, np.arange(len(_RADIANS)))
    below = np.minimum(places.astype(int), len(_RADIANS) - 2)
    shares, rows = np.c_[below + 1 - places, places - below].ravel(), np.c_[below, below + 1].ravel()
    return sparse.csc_matrix((shares, rows, 2 * np.arange(len(places) + 1)), (len(_RADIANS), len(places)))


@cache
def _convolutions() -> Array:
    """(grid, nodes, nodes): δs → ∫ exp(−iω(t − σ)) δs(σ) dσ, over a step of length 1."""
    integral = radau().integral
    return np.linalg.solve(np.eye(NODES) + 1j * _RADIANS[:, None, None] * integral, integral[None])


def on_nodes(lines: Array, fraction: float, longest: float) -> Array:
    """(nodes, readings, nodes, terms) for a `fraction` of the `longest` step, from `Frozen.lines`."""
    flat = _binning(fraction * _RADIANS) @ lines.reshape(len(lines), -1)
    response = np.tensordot(_convolutions(), flat, (0, 0)).real * (fraction * longest)
    return response.reshape(NODES, NODES, *lines.shape[1:]).transpose(0, 2, 1, 3)


class Frozen:
    """The electrons (all modes, this group's columns) in the eigenbasis of one H. Collective."""

    def __init__(
        self, modes: Modes, probe: Probe, unit: float, coefficients: Array, block: Array, weights: Array
    ) -> None:
        from scipy.linalg import eigh

        self._modes, self._probe, self._unit, self._coefficients = modes, probe, unit, coefficients
        self._hamiltonian, self._weights = self._matrix(coefficients), weights
        self._energies, self._states = on_root(modes.ranks.world, lambda: eigh(self._hamiltonian))
        self._block = product(adjoint(self._states), block)
        self._rows = product(self._whole(modes.overlap(np.empty(0)), probe.watched)[probe.rows], self._states)

    def _whole(self, operator: object, rows: int) -> Array:
        assert isinstance(operator, DenseMap)
        return self._modes.ranks.gather(operator.own_rows, rows)

    def _matrix(self, coefficients: Array) -> Array:
        return (
            1j * self._unit * self._whole(self._modes.generator(np.empty(0), coefficients), self._modes.size)
        )

    def rho(self, delays: Array) -> Array:
        """On the probe's pairs, (delays, pairs)."""
        turned = self._rows * np.exp(-1j * np.outer(delays, self._energies))[:, None]
        psi = product(turned.reshape(-1, len(self._energies)), self._block)
        psi = psi.reshape(len(delays), len(self._rows), len(self._weights))
        rho = np.ascontiguousarray(self._probe.contract(psi * self._weights, psi))
        return summed(self._modes.ranks.across, rho)

    def lines(self, directions: Array, rates: Array, longest: float) -> Array:
        """A, summed on the grid of ω · `longest`: (grid, readings, terms).

        Each term changes the coefficients along one of the `directions`. Where `rates` is true, δs is
        the speed of that change, as a bias is that of a contact's phase.
        """
        filling = summed(self._modes.ranks.across, np.abs(self._block) ** 2 @ self._weights)
        above, below = np.tril_indices(len(filling), -1)
        omega, (a, b) = self._energies[above] - self._energies[below], self._probe.pairs
        kicks = np.empty((len(omega), len(directions)), complex)
        for k, direction in enumerate(directions):
            term = self._matrix(self._coefficients + direction) - self._hamiltonian
            term = product(adjoint(self._states), product(term, self._states))[above, below]
            if rates[k]:  # in the frame that follows the change, the term is iV/ω
                term = term * 1j * omega / (omega**2 + (0.05 / longest) ** 2)
            kicks[:, k] = -1j * term * (filling[below] - filling[above])
        weights, binning = self._probe.weights(self._coefficients), _binning(omega * longest)
        lines = np.zeros((len(_RADIANS), len(weights), len(directions)), complex)
        for k, weight in enumerate(weights if len(directions) else []):
            used = np.flatnonzero(weight)
            reading = product(self._rows[a[used]].T * weight[used], self._rows[b[used]].conj())
            lines[:, k] = binning @ ((reading + reading.conj().T)[above, below, None] * kicks)
        return lines
