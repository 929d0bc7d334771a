"""Keeps of each part only the modes that its sources can fill before the horizon (balanced truncation)."""

from collections.abc import Sequence

import numpy as np

from ...linalg.operators import adjoint, product
from ...numerics.arrays import Array
from .demand import Demand

_FADE = 3.0  # in 1/margin: how gently the memory of an input ends after the horizon


def reachable(energies: Array, sources: Array, demand: Demand, sides: Sequence[int]) -> Array:
    """The Gramian W (modes, modes) in the eigenbasis, for `sources` B (modes, columns) and energies from mu.

    W = Σ_ω excess² F(H − ω) B B† F† + Σ_y excess² y G(iy) B B† G†, with F(ν) = ∫₀^horizon exp(−iνt) dt.
    """
    fade = min(_FADE / demand.margin, demand.horizon / 4)
    end = demand.horizon + 2 * fade
    step = np.pi / (end + 3 * fade)
    omega = np.arange(demand.edges[0] - 10 * step, demand.edges[1] + 10 * step, step)
    nu = energies[:, None] - (omega - demand.mu) + 1e-12 * step
    response = -np.expm1(-1j * nu * end - (nu * fade) ** 2 / 2) / (1j * nu)
    response *= demand.at(omega) * np.sqrt(step / (2 * np.pi))
    heights, excess = demand.heights(2.0)
    sea = excess * np.sqrt(heights) / (1j * heights - energies[:, None])
    filters = np.hstack([sea, sea.conj(), *(response if side > 0 else response.conj() for side in sides)])
    return product(sources * demand.unit, adjoint(sources)) * product(filters, adjoint(filters))


def strongest(states: Array, gramian: Array) -> Array:
    """Orthonormal columns for what exceeds 1 in Φ W Φ†, given a part's rows of the eigenstates Φ."""
    sizes, vectors = np.linalg.eigh(product(product(states, gramian), adjoint(states)))
    count = int((sizes > max(1, 1e-15 * sizes[-1])).sum())
    return vectors[:, -max(count, 1) :]  # a model of an undriven system needs one mode too
