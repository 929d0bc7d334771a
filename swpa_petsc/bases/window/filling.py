"""The model's electrons at t = 0.

The model is finite and Hermitian, so its equilibrium is ρ = Σ_n f(E_n) |n⟩⟨n| over its own eigenstates. That
is exactly at rest in the model. Only a bound state at mu needs care, since the least error in its energy
would fill or empty it. Its energy is therefore taken from the exact Green function.

Energies count from mu in this file.
"""

from typing import NamedTuple

import numpy as np

from ... import costs
from ...leads.fermi import Fermi
from ...linalg.operators import adjoint, product
from ...numerics.arrays import Array
from ...stationary.resolvent import Resolvent
from ...stationary.sea import fermi_contour
from ..problem import Problem
from .demand import Demand

# The model's errors may mix a level with a spurious one within the smaller of two energies; both empirical.
_UNCERTAIN_RADIANS = 0.03  # over the horizon
_UNCERTAIN_SHARE = 0.1  # of energy_unit, over the peak precision

_BOUND_WEIGHT = 10.0  # a bound state weighs that many times more in the region than a continuum on one site
_NEGLIGIBLE_FILLING = 1e-3  # in tol: a level with less gets no electron; a safety factor for many such levels
_LARGEST_LIFT = 0.9  # of the margin; it keeps the partly filled levels of the core from counting as outside
_DRIFT_TIMES = 9  # from 0 to the horizon, at which the undriven model is looked at


class InitialState(NamedTuple):
    """ρ = amplitudes · diag(weights) · amplitudes†."""

    amplitudes: Array  # (modes, electrons)
    weights: Array  # ±1


class FilledLevels(NamedTuple):
    """Eigenstates of the model, with the number of electrons in each."""

    energies: Array
    states: Array  # (modes, levels)
    fillings: Array


def is_at_mu(energies: Array, window: Demand) -> Array:
    """Return a mask of the levels so near a sharp Fermi edge that the model cannot tell their side."""
    uncertainty = _uncertainty(window)
    return (np.abs(energies) < uncertainty) & (window.kT < uncertainty)


def _uncertainty(window: Demand) -> float:
    """Return the energy by which the model's errors may couple a level to a spurious one."""
    return min(_UNCERTAIN_RADIANS / window.horizon, _UNCERTAIN_SHARE * window.unit / window.peak)


def filled_levels(
    resolvent: Resolvent, energies: Array, states: Array, in_region: Array, window: Demand, tol: float
) -> FilledLevels:
    """Return the model's eigenstates with their fillings.

    `in_region` (the region's orbitals, levels) are the amplitudes of the levels at mu. The model may have
    split a bound state at mu into a full and an empty level. So the bound states are taken out of those
    levels again, and filled by their exact energies. The remainder is diagonalised anew.
    """
    fermi, at_mu = Fermi(0.0, window.kT), is_at_mu(energies, window)
    bound, bound_energies, bound_fillings = _bound_states(resolvent, in_region, window, tol)
    if not len(bound_energies):
        return FilledLevels(energies, states, fermi(energies))
    remainder = np.linalg.qr(bound, "complete")[0][:, len(bound_energies) :]
    free_energies, free = np.linalg.eigh(adjoint(remainder) * energies[at_mu] @ remainder)
    return FilledLevels(
        np.r_[energies[~at_mu], bound_energies, free_energies],
        np.hstack([states[:, ~at_mu], states[:, at_mu] @ np.hstack([bound, remainder @ free])]),
        np.r_[fermi(energies[~at_mu]), bound_fillings, fermi(free_energies)],
    )


def _bound_states(
    resolvent: Resolvent, in_region: Array, window: Demand, tol: float
) -> tuple[Array, Array, Array]:
    """Return the mixtures (levels at mu, bound states) that are bound, their energies and their fillings.

    Among states with a pole near mu, the exact Green function is 1/(z − H_eff), where H_eff has their
    energies and widths. Among all others it is small. So one solve just above mu gives H_eff.
    """
    uncertainty = _uncertainty(window)
    weights, mixtures = np.linalg.eigh(adjoint(in_region) @ in_region)
    is_heavy = weights > _BOUND_WEIGHT * uncertainty / window.unit
    weights, mixtures = weights[is_heavy], mixtures[:, is_heavy]
    if not is_heavy.any():
        return mixtures, np.empty(0), np.empty(0)

    # The exact Fermi sum rounds the step off at the height of its lowest pole, and the model must match it.
    poles, *_ = fermi_contour(resolvent, Fermi(window.mu, 0.0), tol)
    height = poles[0].imag
    duals = in_region @ mixtures / weights  # vectors in the region, each of which overlaps one mixture by 1
    [solve] = resolvent.solvers(np.array([window.mu + 1j * height]))
    green = adjoint(duals) @ solve(duals, False)

    singular_vectors, sizes, _ = np.linalg.svd(green)
    resonant = singular_vectors[:, sizes > 1 / (2 * uncertainty)]
    inverse = np.linalg.inv(adjoint(resonant) @ green @ resonant)  # i · height − H_eff
    eigenvalues, eigenvectors = np.linalg.eig(inverse)
    has_no_width = eigenvalues.imag < 2 * height + tol * np.abs(eigenvalues)
    bound, _ = np.linalg.qr(eigenvectors[:, has_no_width])
    energies, states = np.linalg.eigh(-adjoint(bound) @ (inverse + adjoint(inverse)) @ bound / 2)
    fermi = Fermi(0.0, max(window.kT, height / np.pi))
    return mixtures @ resonant @ bound @ states, energies, fermi(energies)


def initial_state(
    levels: FilledLevels, wave_density: Array | None, window: Demand, tol: float
) -> InitialState:
    """Return the electrons of the filled levels, together with a further ρ (modes, modes) if there is one."""
    energies, states, fillings = levels
    if wave_density is not None:
        # The model's leads end, and a wave that is cut off there would spill to all energies.
        filtered = states * window.passband(energies + window.mu)
        density = product(adjoint(filtered), product(wave_density, filtered)) + np.diag(fillings)
        fillings, mixtures = np.linalg.eigh(density)
        states = product(states, mixtures)
    used = np.abs(fillings) > _NEGLIGIBLE_FILLING * tol
    amplitudes = np.asfortranarray(states[:, used] * np.sqrt(np.abs(fillings[used])))
    return InitialState(amplitudes, np.sign(fillings[used]))


def electrons_near_edges(
    energies: Array, states: Array, initial: InitialState, window: Demand, voltage: float
) -> float:
    """Return how many electrons and holes start beyond the window, or so near that a voltage lifts them out.

    They are thermal ones. Finding them outside later is no sign that the window is too narrow.
    """
    fillings = np.abs(product(adjoint(states), initial.amplitudes)) ** 2 @ initial.weights
    return window.electrons_outside(energies, fillings, min(voltage, _LARGEST_LIFT * window.margin))


def undriven_drift(
    overlap: Array, energies: Array, states: Array, initial: InitialState, horizon: float
) -> float:
    """Return the largest change of a watched orbital's density without any drive, which should be none."""
    in_eigenbasis = product(adjoint(states), initial.amplitudes)
    blocks = np.array_split(overlap, 1 + overlap.size // costs.window.BLOCK_ENTRIES)
    densities = []
    for time in np.linspace(0, horizon, _DRIFT_TIMES):
        moved = product(states * np.exp(-1j * energies * time), in_eigenbasis)
        on_blocks = [np.abs(product(block, moved)) ** 2 @ initial.weights for block in blocks]
        densities.append(np.concatenate(on_blocks))
    return float(np.abs(densities - densities[0]).max())


def initial_density(problem: Problem, overlap: Array, initial: InitialState) -> Array:
    """Return the model's ρ on the meter's pairs, a few electrons at a time, since a map has many pairs."""
    density = np.zeros(len(problem.meter.pairs[0]), complex)
    count = costs.stepping.columns_read_at_once(max(len(density), len(overlap)))
    for first in range(0, len(initial.weights), count):
        electrons = slice(first, first + count)
        psi = product(overlap, initial.amplitudes[:, electrons])
        density += problem.meter.contract(psi[None], initial.weights[electrons])[0]
    return density
