"""Chosen entries of the stationary density matrix."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from .. import costs
from ..leads.fermi import Fermi
from ..linalg.ranks import Communicator, on_root, shared_out
from ..numerics.arrays import Array
from . import window
from .nodes import Nodes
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

    def excess(nodes: Nodes, waves: Waves) -> Array:
        filling = window.excess_filling(waves, leads, base, nodes)
        return (waves.states[:, a] * waves.states[:, b].conj() * filling[:, None]).sum(axis=2)

    def outline() -> tuple[Array, Array, Array, float]:
        z, weights, doubt, *_ = fermi_sea(resolvent, base, tol)
        integral = window.integrate(resolvent, leads, base, excess, tol) if len(a) else window.Integral([])
        rho = integral.total(len(a)) + 0.5 * (a == b)
        return z, weights, rho, doubt + integral.doubt + integral.filling_doubt

    z, weights, rho, doubt = on_root(world, outline) if world else outline()
    keys, which = np.unique(np.r_[a, b] * np.int64(resolvent.size) + np.r_[b, a], return_inverse=True)

    half = _sea(resolvent, z, weights, np.divmod(keys, resolvent.size), tol / 30, world)
    forward, backward = np.split(half[which], 2)
    return rho + forward + backward.conj(), doubt


def _sea(
    resolvent: Resolvent,
    z: Array,
    weights: Array,
    entries: tuple[Array, Array],
    negligible: float,
    world: Communicator | None,
) -> Array:
    """Σ w G(z) on the entries.

    Each costs a factorisation, so they are taken from the top until G has settled on its lowest value.
    A level at a distance d < y from mu keeps y · |G(iy) − G(lowest)| above its weight.
    """
    rising = np.argsort(z.imag)  # the poles that sharpen the step at mu come last, but lie low
    z, weights = z[rising], weights[rising]

    def green(poles: Array) -> list[Array]:
        return list(resolvent.entries_of_green(z[poles], *entries))

    ranks = world.size if world else 1
    batch = ranks * (len(z) if resolvent.size < costs.scattering.COSTLY_DENSITY else 2)
    order, total = np.r_[0, len(z) - 1 : 0 : -1], np.zeros(len(entries[0]), complex)
    for first in range(0, len(z), batch):
        shares = [poles for poles in np.array_split(order[first : first + batch], ranks) if len(poles)]
        tasks = [partial(green, poles) for poles in shares]
        parts = shared_out(world, tasks) if world else [task() for task in tasks]
        greens = [values for part in parts for values in part]
        if first == 0:
            lowest = greens[0]
        poles = np.concatenate(shares)
        total += weights[poles] @ np.array(greens).reshape(len(poles), -1)
        height = z[poles[-1]].imag
        if (
            poles[-1]
            and height < 1e-2 * resolvent.unit
            and height * np.abs(greens[-1] - lowest).max(initial=0) < negligible
        ):
            return total + weights[1 : poles[-1]].sum() * lowest
    return total
