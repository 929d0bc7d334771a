"""A wire's surface Green function and incoming waves on a whole ladder of energies."""

from collections.abc import Callable

import numpy as np

from ..leads.wires import Wire
from ..numerics.arrays import Array


def surface_green(wire: Wire) -> Callable[[Array], Array]:
    """`wire.green`, or its closed form for the s-wave chain, of which most superconducting leads consist.

    That chain has hop = hτ and cell = ετ + B + D, with τ² = 1 and D² = Δ² anticommuting with τ. With
    Ω² = (z − B)² − Δ² and the plain chain's g± = g₀(Ω ± ε),

        g = (g₋ − g₊) τ / 2 + (g₋ + g₊) (z − B + D) / 2Ω .
    """
    hopping, one = wire.scale, np.eye(2)
    tau = wire.hop / hopping
    if (
        tau.shape != (2, 2)
        or max(np.abs(tau - tau.conj().T).max(), np.abs(tau @ tau - one).max(), abs(np.trace(tau))) > 1e-14
    ):
        return wire.green
    onsite, zeeman = np.trace(tau @ wire.cell).real / 2, np.trace(wire.cell).real / 2
    pairing = wire.cell - onsite * tau - zeeman * one
    gap = np.linalg.norm(pairing, 2)
    tau, pairing = (wire.surface.conj().T @ matrix @ wire.surface for matrix in (tau, pairing))

    def root(z: Array, edge: float) -> Array:
        z = z.real + 1j * np.maximum(z.imag, 1e-100 * hopping)
        return np.sqrt(z - edge) * np.sqrt(z + edge)

    def green(energies: Array) -> Array:
        z = (energies - zeeman + 0j)[:, None, None]
        omega = root(z, gap)
        minus, plus = (2 / (x + root(x, 2 * hopping)) for x in (omega - onsite, omega + onsite))
        return (minus - plus) / 2 * tau + (minus + plus) / (2 * omega) * (z * one + pairing)

    return green


def standing_waves(wire: Wire, energies: Array, green: Array) -> tuple[Array, Array]:
    """For each open channel the index of its energy, and its wave w on the surface; ρ_s = Σ w w†."""
    density, vectors = np.linalg.eigh(1j * (green - green.conj().swapaxes(1, 2)) / (2 * np.pi))
    which, channel = np.nonzero(np.arange(wire.size)[::-1] < wire.open_channels(energies)[:, None])
    return which, vectors[which, :, channel] * np.sqrt(np.maximum(density[which, channel, None], 0))
