"""Measures the sharp levels inside the window, which magnify the model's errors.

The precision is planned for a continuum like a chain's. An orbital on a sharp level answers more strongly, in
proportion to its local density of states. But a signal that lasts for the time τ sees the levels only with
the width 1/τ. So the *response* of an orbital at the energy E is

    π · energy_unit · LDOS(E) = energy_unit · Σ_n w_n γ/((E − E_n)² + γ²),    γ = 1/τ,

which is about 1 in a chain. The *weights* w_n = |ψ_n|² are those of the model's eigenstates on the orbital.
"""

from collections.abc import Callable

import numpy as np

from ... import costs
from ...numerics.arrays import Array
from .demand import Demand

NARROWEST_WIDTH = 2.0  # in 1/horizon: the run cannot tell a narrower level from a bound state

_RESONANT = 6.0  # a response above this has the model built again; an empirical value
_MOST_ENERGIES = 4000  # at which the response is measured; if they are too few, the levels are widened
_HEAVIEST = 32  # eigenstates around which the weight is summed; the sharpest level is among the heaviest
_LENGTHS = 24  # of time, in a geometric series, between which the summed weight is interpolated
_SHORTEST_LENGTH = 1e-2  # in 1/energy_unit: so short a time resolves no level of the band


def eigenstate_weights(amplitudes: Callable[[Array], Array], orbitals: Array) -> Array:
    """Return the weights (orbitals, eigenstates), from a function that gives ψ on some of the orbitals.

    A map has many orbitals, so they are taken a few at a time, and the weights are in single precision.
    """
    blocks = np.array_split(orbitals, 1 + len(orbitals) // costs.window.BLOCK_ROWS)
    return np.vstack([(np.abs(amplitudes(block)) ** 2).astype(np.float32) for block in blocks])


def response_energies(window: Demand) -> Array:
    """Return the energies across the window at which `responses` are given."""
    count = int(np.ptp(window.edges) / (NARROWEST_WIDTH / window.horizon)) + 2
    return np.linspace(*window.edges, min(count, _MOST_ENERGIES))


def responses(energies: Array, weights: Array, window: Demand, durations: Array | None = None) -> Array:
    """Return the largest response of any orbital, at each of the `response_energies`.

    The eigenstates' `energies` count from mu. `durations` are the τ at the window's distances; by default
    every signal lasts for the whole run.
    """
    centres = response_energies(window)
    widths = np.full(len(centres), max(NARROWEST_WIDTH / window.horizon, centres[1] - centres[0]))
    if durations is not None:
        widths = np.maximum(widths, 1 / np.interp(window.distance(centres), window.distances, durations))
    lorentzians = widths * window.unit / ((energies[:, None] + window.mu - centres) ** 2 + widths**2)
    lorentzians = lorentzians.astype(weights.dtype)
    blocks = np.array_split(weights, 1 + len(weights) * len(centres) // costs.window.BLOCK_ENTRIES)
    return np.max([(block @ lorentzians).max(axis=0, initial=0) for block in blocks], axis=0)


def finer_window(window: Demand, lasting: Array, passing: Array) -> Demand | None:
    """Return a window whose precision makes up for strong responses, or None if there are none.

    `lasting` are the responses of the watched orbitals to a signal that lasts for the whole run. The Fermi
    edge is such a signal, however brief the drives are. `passing` are those to the drives themselves.
    """
    centres = response_energies(window)
    planned, finer = window.precision(centres), window
    magnification = float((lasting * planned).max() / window.peak)
    if magnification > _RESONANT:
        finer = finer.magnified(magnification)
    if (is_resonant := passing > _RESONANT).any():
        finer = finer.raised(window.distance(centres)[is_resonant], (passing * planned)[is_resonant])
    return None if finer is window else finer


def concentrated_weights(weights: Array, energies: Array, window: Demand) -> tuple[Array, Array]:
    """Return lengths of time τ, and the most weight (lengths, orbitals) within about 1/τ of any one level.

    That weight says how strongly the error of a step of length τ shows on the orbital. The levels that are
    tried are the heaviest in the window, and mu.
    """
    inside = np.flatnonzero(np.abs(energies) < window.half_width)
    heaviest = inside[weights.max(axis=0, initial=0)[inside].argsort()[-_HEAVIEST:]]
    offsets = energies[:, None] - np.r_[0, energies[heaviest]]
    lengths = np.geomspace(min(_SHORTEST_LENGTH / window.unit, window.horizon / 2), window.horizon, _LENGTHS)
    lorentzians = ((1 / (1 + (offsets * length / 2) ** 2)).astype(weights.dtype) for length in lengths)
    return lengths, np.array([(weights @ lorentzian).max(axis=1) for lorentzian in lorentzians], float)


def sharpest_rows(weights: Array, energies: Array, window: Demand) -> Array:
    """Return the weights of just those orbitals that have the most concentrated weight, at some length."""
    _, concentrated = concentrated_weights(weights, energies, window)
    return weights[np.unique(concentrated.argmax(axis=1))].astype(float)
