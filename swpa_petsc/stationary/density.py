"""Chosen entries of the stationary density matrix."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..leads.fermi import Fermi
from ..linalg.ranks import Communicator, on_root, shared_out
from ..numerics.arrays import Array
from . import window
from .resolvent import Resolvent
from .sea import fermi_sea
from .waves import Waves


def stationary_density(
    resolvent: Resolvent,
    pairs: tuple[Array, Array],
    base: Fermi,
    leads: Sequence[Fermi],
    tol: float,
    world: Communicator | None = None,
) -> tuple[Array, float]:
    """ρ[pairs] of one spin, for orbitals of the region, and by how much it may be off.

        ρ = ½ + Σ_z w (G(z) + G(z)†) + Σ_leads ∫dE (f_lead − f_base) |ψ⟩⟨ψ|

    All ranks of `world` must call this, and share the poles z.
    """
    a, b = pairs

    def excess(energies: Array, waves: Waves) -> Array:
        filling = window.excess_filling(waves, leads, base, energies)
        return (waves.states[:, a] * waves.states[:, b].conj() * filling[:, None]).sum(axis=2)

    def outline() -> tuple[Array, Array, Array, float]:
        z, weights, doubt, *_ = fermi_sea(resolvent, base, tol)
        rho, edge_doubt = window.excess(resolvent, leads, base, excess, len(a), tol * 1e-2)
        return z, weights, rho + 0.5 * (a == b), doubt + edge_doubt

    z, weights, rho, doubt = on_root(world, outline) if world else outline()
    keys, which = np.unique(np.r_[a, b] * np.int64(resolvent.size) + np.r_[b, a], return_inverse=True)

    def sea(poles: slice) -> Array:
        greens = resolvent.entries_of_green(z[poles], *np.divmod(keys, resolvent.size))
        return sum((weight * green for weight, green in zip(weights[poles], greens)), np.zeros(len(keys)))

    if world:
        half = sum(shared_out(world, [partial(sea, slice(k, None, world.size)) for k in range(world.size)]))
    else:
        half = sea(slice(None))
    forward, backward = np.split(np.asarray(half)[which], 2)
    return rho + forward + backward.conj(), doubt
