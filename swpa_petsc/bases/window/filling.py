"""The model's electrons at t = 0."""

from typing import NamedTuple

import numpy as np

from ...leads.fermi import Fermi
from ...linalg.operators import adjoint, product
from ...numerics.arrays import Array
from ...stationary.resolvent import Resolvent
from ...stationary.sea import fermi_contour
from ..problem import Problem
from .demand import Demand

_HEAVY = 10.0  # a bound state weighs that many times more in the region than the continuum on a chain's site


class Start(NamedTuple):
    amplitudes: Array  # (modes, electrons)
    weights: Array


class FilledLevels(NamedTuple):
    energies: Array
    states: Array  # (modes, levels)
    filling: Array


def too_close(energies: Array, demand: Demand) -> Array:
    """A mask of the levels so near mu that the model cannot tell on which side they are."""
    return (np.abs(energies) < _blur(demand)) & (demand.kT < _blur(demand))


def _blur(demand: Demand) -> float:
    """The energy by which the model's errors may couple a level to a spurious one."""
    return min(0.03 / demand.horizon, 0.1 * demand.unit / demand.peak)


def filled_levels(
    resolvent: Resolvent, energies: Array, states: Array, close: Array, demand: Demand, tol: float
) -> FilledLevels:
    """The model's levels with their fillings. `close` (region, levels) are those `too_close`.

    The model may split a bound state at mu into a full and an empty level. So the bound states are taken
    out of those levels again, and filled by their exact energies.
    """
    fermi, near = Fermi(0.0, demand.kT), too_close(energies, demand)
    bound, exact, height = _bound_states(resolvent, close, demand, tol)
    if not len(exact):
        return FilledLevels(energies, states, fermi(energies))
    rest = np.linalg.qr(bound, "complete")[0][:, len(exact) :]
    free, mixtures = np.linalg.eigh(adjoint(rest) * energies[near] @ rest)
    return FilledLevels(
        np.r_[energies[~near], exact, free],
        np.hstack([states[:, ~near], states[:, near] @ np.hstack([bound, rest @ mixtures])]),
        np.r_[fermi(energies[~near]), Fermi(0.0, max(demand.kT, height / np.pi))(exact), fermi(free)],
    )


def _bound_states(
    resolvent: Resolvent, close: Array, demand: Demand, tol: float
) -> tuple[Array, Array, float]:
    """The mixtures of the `close` levels that are bound, their energies, and the height that resolves those.

    Between states with a pole near mu, the exact Green function is 1/(z − H), where H has their energies
    and widths. Between the others it is small.
    """
    weights, mixtures = np.linalg.eigh(adjoint(close) @ close)
    heavy = weights > _HEAVY * _blur(demand) / demand.unit
    if not heavy.any():
        return mixtures[:, heavy], weights[heavy], 0.0
    height = fermi_contour(resolvent, Fermi(demand.mu, 0.0), tol)[0][0].imag
    duals = close @ mixtures[:, heavy] / weights[heavy]
    [solve] = resolvent.solvers(np.array([demand.mu + 1j * height]))
    green = adjoint(duals) @ solve(duals, False)
    poles, sizes, _ = np.linalg.svd(green)
    poles = poles[:, sizes > 0.5 / _blur(demand)]
    inverse = np.linalg.inv(adjoint(poles) @ green @ poles)
    distances, vectors = np.linalg.eig(inverse)
    sharp = np.linalg.qr(vectors[:, distances.imag < 2 * height + tol * np.abs(distances)])[0]
    energies, states = np.linalg.eigh(-adjoint(sharp) @ (inverse + adjoint(inverse)) @ sharp / 2)
    return mixtures[:, heavy] @ poles @ sharp @ states, energies, height


def initial_electrons(levels: FilledLevels, excess: Array | None, demand: Demand, tol: float) -> Start:
    """ρ = states · filling · states†, with the `excess` (modes, modes) of unlike leads."""
    energies, states, filling = levels
    if excess is not None:
        # The model's leads end, and a wave that is cut there would spill to all energies.
        passed = states * demand.passband(energies + demand.mu)
        rho = product(adjoint(passed), product(excess, passed)) + np.diag(filling)
        filling, mixtures = np.linalg.eigh(rho)
        states = product(states, mixtures)
    used = np.abs(filling) > 1e-3 * tol
    return Start(np.asfortranarray(states[:, used] * np.sqrt(np.abs(filling[used]))), np.sign(filling[used]))


def warm_fringe(energies: Array, states: Array, start: Start, demand: Demand, shift: float) -> float:
    """The electrons and holes of the initial state that a bias of `shift` may lift out of the window."""
    filling = np.abs(product(adjoint(states), start.amplitudes)) ** 2 @ start.weights
    return demand.outside(energies, filling, min(shift, 0.9 * demand.margin))


def unrest(overlap: Array, energies: Array, states: Array, start: Start, horizon: float) -> float:
    """The largest change of ρ_aa without a drive, for the `overlap` (orbitals a, modes)."""
    rotated, densities = product(adjoint(states), start.amplitudes), []
    for time in np.linspace(0, horizon, 9):
        moved = product(states * np.exp(-1j * energies * time), rotated)
        parts = np.array_split(overlap, 1 + overlap.size // 2**22)
        densities.append(
            np.concatenate([np.abs(product(part, moved)) ** 2 @ start.weights for part in parts])
        )
    return float(np.abs(densities - densities[0]).max())


def density_on(
    problem: Problem, overlap: Array, electrons: Start, pairs: Array | slice = slice(None)
) -> Array:
    """ρ on the meter's `pairs`, a few electrons at a time, since a map has many pairs."""
    meter = problem.meter
    rho = np.zeros(len(meter.pairs[0][pairs]), complex)
    step = max(2**22 // max(len(rho), len(overlap)), 16)
    for k in range(0, len(electrons.weights), step):
        psi = product(overlap, electrons.amplitudes[:, k : k + step])
        rho += meter.contract(psi[None], electrons.weights[k : k + step], pairs)[0]
    return rho
