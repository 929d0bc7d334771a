"""A wire's surface Green function and incoming waves on a whole ladder of energies."""

from collections.abc import Callable

import numpy as np

from ..leads.wires import Chain, Wire
from ..numerics.arrays import Array


class Surface:
    """A chain enters the Floquet matrix by its g. Any other wire may have end states, at which g is
    infinite, and so `borders` the matrix with its reflection S, as in `Resolvent`.
    """

    def __init__(self, wire: Wire) -> None:
        self._wire = wire
        green = wire.green if isinstance(wire, Chain) else _paired_chain(wire)
        self.borders = green is None
        self.solve = green or wire.reflection  # (energies, size, size)

    def standing_waves(self, energies: Array, solved: Array) -> tuple[Array, Array]:
        """For each open channel the index of its energy, and its wave w on the surface; ρ_s = Σ w w†."""
        wire = self._wire
        if self.borders:
            waves = wire.standing_waves(solved, wire.channel_waves(energies, solved))
        else:
            density, vectors = np.linalg.eigh(1j * (solved - solved.conj().swapaxes(1, 2)) / (2 * np.pi))
            waves = vectors * np.sqrt(np.maximum(density, 0))[:, None]
        which, channel = np.nonzero(np.arange(wire.size)[::-1] < wire.open_channels(energies)[:, None])
        return which, waves[which, :, channel]


def _paired_chain(wire: Wire) -> Callable[[Array], Array] | None:
    """g in closed form, if the wire is an s-wave chain, of which most superconducting leads consist.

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
        return None
    onsite, zeeman = np.trace(tau @ wire.cell).real / 2, np.trace(wire.cell).real / 2
    pairing = wire.cell - onsite * tau - zeeman * one
    gap = float(np.linalg.norm(pairing, 2))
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
