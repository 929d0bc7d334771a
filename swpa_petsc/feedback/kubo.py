"""Forecasts the readings over a long step: free motion at a frozen H, and Kubo's linear response.

Let f_a be the fillings of the eigenstates of H, ω = E_a − E_b, and M the matrix of an observable. A change
δs(t) of the coefficient of a term V then changes that observable by

    δm(t) = Re Σ_ab A_ab ∫₀ᵗ exp(−iω(t − σ)) δs(σ) dσ,    A_ab = −i M_ab V_ab (f_b − f_a).

The pairs of levels are many, so their A are summed on a grid of ω; that is the *spectrum* of the response.
The forecast only speeds up an iteration, and its errors do not enter the result.
"""

from functools import cache

import numpy as np
from scipy import sparse

from ..engine.magnus_flow import MagnusFlow
from ..linalg.operators import DenseMap, LinearMap, adjoint, product
from ..linalg.radau import NODES, radau_rule
from ..linalg.ranks import on_root, summed
from ..numerics.arrays import Array, Sparse
from .probe import Probe

# The grid of ω times the length of a step. It is even as far as the nodes resolve a wave, with a spacing at
# which linear interpolation errs by half a percent. Beyond, the response is adiabatic and smooth in log ω.
_RADIANS = np.r_[np.arange(0, 2 * NODES, 0.2), np.geomspace(2 * NODES, 1e9, 400)]
_DEGENERATE = 0.05  # radians in the longest step: levels that part more slowly are taken as one


def _binning(radians: Array) -> Sparse:
    """Return the matrix (grid, values) that shares each of `radians` between its neighbours on the grid."""
    places = np.interp(radians, _RADIANS, np.arange(len(_RADIANS)))
    below = np.minimum(places.astype(int), len(_RADIANS) - 2)
    shares = np.c_[below + 1 - places, places - below].ravel()
    rows = np.c_[below, below + 1].ravel()
    return sparse.csc_matrix((shares, rows, 2 * np.arange(len(places) + 1)), (len(_RADIANS), len(places)))


@cache
def _convolutions() -> Array:
    """Return the maps (grid, nodes, nodes) from δs to y = ∫ exp(−iω(t − σ)) δs(σ) dσ on a step of length 1.

    Each solves dy/dt = −iωy + δs by Radau's rule.
    """
    integral = radau_rule().integral
    return np.linalg.solve(np.eye(NODES) + 1j * _RADIANS[:, None, None] * integral, integral[None])


def response_on_nodes(spectrum: Array, length: float, longest: float) -> Array:
    """Return ∂m/∂s (nodes, readings, nodes, terms) on a step, from a spectrum for the `longest` step."""
    rebinned = _binning(_RADIANS * (length / longest)) @ spectrum.reshape(len(spectrum), -1)
    response = length * np.tensordot(_convolutions(), rebinned, (0, 0)).real
    return response.reshape(NODES, NODES, *spectrum.shape[1:]).transpose(0, 2, 1, 3)


class FrozenElectrons:
    """The electrons in the eigenbasis of H at these `coefficients`. All ranks call each method together.

    `block` has all rows of this group's columns, whose `weights` are given.
    """

    def __init__(
        self, flow: MagnusFlow, probe: Probe, coefficients: Array, block: Array, weights: Array
    ) -> None:
        from scipy.linalg import eigh

        self._modes, self._unit = flow.modes, flow.unit
        self._probe = probe
        self._coefficients = coefficients
        self._hamiltonian = self._hamiltonian_at(coefficients)
        self._energies, self._states = on_root(self._modes.ranks.world, lambda: eigh(self._hamiltonian))
        self._block, self._weights = product(adjoint(self._states), block), weights
        overlap = self._all_rows(self._modes.overlap(np.empty(0)), flow.watched)
        self._overlap = product(overlap[probe.rows], self._states)  # ψ of each eigenstate on the probe's rows

    def _all_rows(self, operator: LinearMap, rows: int) -> Array:
        """Return the whole matrix of a map whose rows are spread over the ranks."""
        assert isinstance(operator, DenseMap)
        return self._modes.ranks.gather(operator.own_rows, rows)

    def _hamiltonian_at(self, coefficients: Array) -> Array:
        """Return H as a dense matrix."""
        generator = self._modes.generator(np.empty(0), coefficients)
        return 1j * self._unit * self._all_rows(generator, self._modes.active)

    def rho(self, delays: Array) -> Array:
        """Return ρ (delays, the probe's pairs) after these times of free motion."""
        turned = self._overlap * np.exp(-1j * np.outer(delays, self._energies))[:, None]
        psi = product(turned.reshape(-1, len(self._energies)), self._block)
        psi = psi.reshape(len(delays), len(self._overlap), len(self._weights))
        rho = np.ascontiguousarray(self._probe.contract(psi * self._weights, psi))
        return summed(self._modes.ranks.across, rho)

    def spectrum(self, directions: Array, is_phase: Array, longest: float) -> Array:
        """Return A summed on the grid of ω · `longest`, as (grid, readings, terms).

        Each term V is the change of H along one of the `directions` (terms, coefficients). Where `is_phase`
        is true, δs is the speed of that change, as a bias is the speed of a contact's phase.
        """
        fillings = summed(self._modes.ranks.across, np.abs(self._block) ** 2 @ self._weights)
        upper, lower = np.tril_indices(len(fillings), -1)
        omega = self._energies[upper] - self._energies[lower]
        kicks = np.empty((len(omega), len(directions)), complex)  # A without the observable
        for k, direction in enumerate(directions):
            term = self._hamiltonian_at(self._coefficients + direction) - self._hamiltonian
            term = product(adjoint(self._states), product(term, self._states))[upper, lower]
            if is_phase[k]:  # in the frame that follows the change, the term is iV/ω
                term = term * 1j * omega / (omega**2 + (_DEGENERATE / longest) ** 2)
            kicks[:, k] = -1j * term * (fillings[lower] - fillings[upper])

        a, b = self._probe.pairs
        weights, binning = self._probe.weights(self._coefficients), _binning(omega * longest)
        spectrum = np.zeros((len(_RADIANS), len(weights), len(directions)), complex)
        for k, weight in enumerate(weights if len(directions) else []):
            used = np.flatnonzero(weight)
            half = product(self._overlap[a[used]].T * weight[used], self._overlap[b[used]].conj())
            spectrum[:, k] = binning @ ((half + half.conj().T)[upper, lower, None] * kicks)
        return spectrum
