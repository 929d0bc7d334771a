"""The model's electrons at t = 0."""

from typing import NamedTuple

import numpy as np

from ..bases.problem import Problem
from ..leads.fermi import Fermi
from ..linalg.operators import adjoint, product
from ..numerics.arrays import Array
from ..stationary.resolvent import Resolvent
from ..stationary.sea import fermi_contour
from .demand import Demand


class Start(NamedTuple):
    amplitudes: Array  # (modes, electrons)
    weights: Array


def too_close(energies: Array, demand: Demand) -> Array:
    """A mask of the levels so near mu that the model cannot tell on which side they are."""
    accuracy = min(0.03, 100 / demand.peak) / (demand.horizon * demand.peak)
    return (np.abs(energies) < accuracy) & (demand.kT < accuracy)


def fillings(resolvent: Resolvent, energies: Array, close: Array, demand: Demand, tol: float) -> Array:
    """f of each level. `close` (region, levels) are those `too_close`; the exact G says where they lie."""
    filling = Fermi(0.0, demand.kT)(energies)
    if close.shape[1]:
        height = fermi_contour(resolvent, Fermi(demand.mu, demand.kT), tol)[0][0].imag
        orbitals = np.abs(close).argmax(axis=0)
        [green] = resolvent.entries_of_green(np.array([demand.mu + 1j * height]), orbitals, orbitals)
        step = Fermi(0.0, height / np.pi)
        filling[too_close(energies, demand)] = step(height * green.real / green.imag)
    return filling


def initial_electrons(
    energies: Array, states: Array, filling: Array, excess: Array | None, demand: Demand, tol: float
) -> Start:
    """ρ = states · filling · states†, with the `excess` (modes, modes) of unlike leads."""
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
