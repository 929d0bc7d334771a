"""The state at t = 0 in the closed basis: equilibrium, or the steady state of unlike leads."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..leads.fermi import Fermi
from ..linalg.factorise import add_outer
from ..linalg.operators import product
from ..linalg.ranks import Ranks, on_root, share, shared_out
from ..numerics.arrays import Array, unit_rows
from ..stationary import window
from ..stationary.resolvent import Resolvent, Waves
from ..stationary.sea import fermi_contour
from .wire_modes import WireModes


def initial_density(
    ranks: Ranks,
    resolvent: Resolvent,
    wires: Sequence[WireModes],
    leads: Sequence[Fermi],
    base: Fermi,
    tol: float,
) -> tuple[Array, float]:
    """This rank's rows of ρ, and the doubt about levels at mu. `wires` go with the contacts.

    ρ = ρ⁰ + Σ_z w (δG + δG†) + Σ_leads ∫dE (f_lead − f_base)(|ψ⟩⟨ψ| − |free wave⟩⟨free wave|).
    """
    world = ranks.world
    edges = np.cumsum([resolvent.size] + [wire.size for wire in wires])
    size, blocks = int(edges[-1]), [slice(a, b) for a, b in zip(edges, edges[1:])]
    z, weights, doubt = on_root(world, lambda: fermi_contour(resolvent, base, tol))

    # Each rank takes every n-th row, so that the costly device rows are shared evenly.
    taken = np.arange(world.rank, size, world.size)
    half = _sea(world, resolvent, wires, blocks, z, weights, taken, size)
    diagonal = np.concatenate(
        [np.full(resolvent.size, 0.5), *(w.filling(base, z[0].imag / np.pi) for w in wires)]
    )
    half[np.arange(len(taken)), taken] += diagonal[taken] / 2
    if any(leads[contact.lead] != base for contact in resolvent.contacts):
        energies, weights = on_root(world, lambda: _window_rule(resolvent, wires, leads, base, tol))
        for start in range(0, len(energies), 256):
            batch = slice(start, start + 256)
            excess = window.excess_filling(resolvent, leads, base, energies[batch]) * weights[batch, None] / 2
            for sign, states in zip(
                (1, -1), _projected_waves(resolvent, wires, blocks, energies[batch], size)
            ):
                columns = states.swapaxes(0, 1)[:, excess != 0]
                add_outer(half, columns[taken] * (sign * excess[excess != 0]), columns)
    return _hermitian_rows(ranks, half, size), doubt


def _sea(
    world: Any,
    resolvent: Resolvent,
    wires: Sequence[WireModes],
    blocks: Sequence[slice],
    z: Array,
    weights: Array,
    taken: Array,
    size: int,
) -> Array:
    """Rows `taken` of Σ w δG(z), with δG = L G R: L and R carry the device's G into the modes."""
    distinct = list({id(wire): wire for wire in wires}.values())
    both = np.concatenate([z, z.conj()])[:, None]
    tasks = [lambda wire=wire: wire.transform(lambda energies: 1 / (both - energies)) for wire in distinct]
    transforms = dict(zip(map(id, distinct), shared_out(world, tasks)))

    sites = resolvent.size
    inside = taken[taken < sites]
    left = np.vstack([unit_rows(inside, sites), resolvent.coupling.toarray()])
    half = np.zeros((len(taken), size), complex, "F")
    into, out_of = (np.zeros((len(resolvent.border), size - sites), complex) for _ in range(2))
    for k, green in enumerate(resolvent.rows_of_green(z, left)):
        for contact, wire, block in zip(resolvent.contacts, wires, blocks):
            own = slice(block.start - sites, block.stop - sites)
            into[contact.rows, own] = transforms[id(wire)][k]
            out_of[contact.rows, own] = transforms[id(wire)][len(z) + k].conj()
        green = weights[k] * green
        from_modes = product(out_of[:, taken[len(inside) :] - sites].T, green[len(inside) :])
        for rows, part in (
            (slice(len(inside)), green[: len(inside)]),
            (slice(len(inside), None), from_modes),
        ):
            half[rows, :sites] += part
            half[rows, sites:] += product(part[:, resolvent.touched] @ resolvent.border.conj().T, into)
    return half


def _window_rule(
    resolvent: Resolvent, wires: Sequence[WireModes], leads: Sequence[Fermi], base: Fermi, tol: float
) -> tuple[Array, Array]:
    """Nodes that resolve both the device's resonances and the modes."""
    edges = np.concatenate([wire.spectrum.panels.ravel() for wire in wires])
    intervals = window.window_panels(resolvent, leads, base, tol * 1e-3, edges.tolist())
    if not len(intervals):
        return np.empty(0), np.empty(0)

    def local_density(energies: Array, waves: Waves) -> Array:
        excess = np.abs(window.excess_filling(resolvent, leads, base, energies))
        return (np.abs(waves.states) ** 2 * excess[:, None]).sum(axis=2)

    return window.integrate(resolvent, intervals, local_density, tol * 1e-2)[:2]


def _projected_waves(
    resolvent: Resolvent, wires: Sequence[WireModes], blocks: Sequence[slice], energies: Array, size: int
) -> tuple[Array, Array]:
    """The scattering states and the free waves in the basis, each (energies, modes, columns)."""
    waves = resolvent.scatter(energies)
    leaving = resolvent.border @ waves.states[:, resolvent.touched]
    free = np.zeros((len(energies), size, len(resolvent.border)), complex)
    scattered = np.zeros_like(free)
    scattered[:, : resolvent.size] = waves.states
    for contact, wire, block in zip(resolvent.contacts, wires, blocks):
        incoming = waves.incoming[:, contact.rows, contact.rows]
        norms = np.linalg.norm(incoming, axis=1, keepdims=True)
        directions = (incoming / np.where(norms > 0, norms, 1)).conj().swapaxes(1, 2)
        packets = slice(block.start, block.start + wire.packets)
        free[:, packets, contact.rows] = wire.packet_functions(energies, directions).conj().swapaxes(1, 2)
        scattered[:, block] = wire.on_axis(energies) @ leaving[:, contact.rows]
    return free + scattered, free


def _hermitian_rows(ranks: Ranks, half: Array, size: int) -> Array:
    """This rank's rows of X + X†, from every n-th row of X on each rank."""
    world, parts = ranks.world, ranks.rows.size
    own = ranks.own(size)
    rho = np.zeros((own.stop - own.start, size), complex, "F")
    for step in range(world.size):
        target, source = (world.rank + step) % world.size, (world.rank - step) % world.size
        theirs = share(size, target % parts, parts)
        taken = np.arange(world.rank, size, world.size)
        message = (
            half[np.searchsorted(taken, theirs.start) : np.searchsorted(taken, theirs.stop)],
            half[:, theirs],
        )
        rows, columns = world.sendrecv(message, target, source=source) if step else message
        rho[(source - own.start) % world.size :: world.size] += rows
        for k in range(0, len(rho), 512):
            rho[k : k + 512, source :: world.size] += columns[:, k : k + 512].conj().T
    return rho
