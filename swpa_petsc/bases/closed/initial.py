"""The state at t = 0 in the closed basis: equilibrium, or the steady state of unlike leads."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...leads.fermi import Fermi
from ...linalg.factorise import add_outer
from ...linalg.operators import product
from ...linalg.ranks import Communicator, Ranks, on_root, share, shared_out
from ...numerics.arrays import Array
from ...stationary import window
from ...stationary.nodes import Nodes
from ...stationary.resolvent import Resolvent
from ...stationary.sea import Sea, fermi_sea
from ...stationary.waves import Waves, scatter_at
from .wire_modes import WireModes

_SHOWING = 0.4  # the share of an error between two edge states that a drive may turn into one of a density
_NODES = 256  # real energies whose waves are projected at once
_ORDER = (
    18  # of their panels. The wires' own have 16 or 20, and `on_axis` divides by the distance to those nodes
)
_SHELL = 9  # ratio of the radii of the shells around a lump
_INNER = 128  # the poles' terms wait until their product has this inner size


def initial_density(
    ranks: Ranks,
    resolvent: Resolvent,
    wires: Sequence[WireModes],
    leads: Sequence[Fermi],
    base: Fermi,
    tol: float,
    driven: bool,
) -> tuple[Array, float]:
    """This rank's rows of ρ, and the doubt about levels at mu. `wires` go with the contacts;
    without any, ρ is that of the region alone.

    ρ = ρ⁰ + Σ_z w (δG + δG†) + Σ_leads ∫dE (f_lead − f_base)(|ψ⟩⟨ψ| − |free wave⟩⟨free wave|).
    """
    world = ranks.world
    edges = np.cumsum([resolvent.size] + [wire.size for wire in wires])
    size, blocks = int(edges[-1]), [slice(a, b) for a, b in zip(edges, edges[1:])]
    sea = on_root(world, lambda: fermi_sea(resolvent, base, tol))
    doubt = sea.doubt + _SHOWING * sea.coherence * driven

    # Each rank takes every n-th row, so that the costly device rows are shared evenly.
    taken = np.arange(world.rank, size, world.size)
    half = _sea(world, resolvent, wires, blocks, sea, taken, size)
    diagonal = np.concatenate([np.full(resolvent.size, 0.5), *(w.filling() for w in wires)])
    half[np.arange(len(taken)), taken] += diagonal[taken] / 2
    if any(leads[contact.lead] != base for contact in resolvent.contacts):
        nodes, skipped = on_root(world, lambda: _window_rule(resolvent, wires, leads, base, tol))
        doubt += skipped
        for start in range(0, len(nodes.energies), _NODES):
            batch = nodes.part(slice(start, start + _NODES))
            waves = scatter_at(resolvent, batch)[0]
            excess = window.excess_filling(waves, leads, base, batch) * batch.weights[:, None] / 2
            for sign, states in zip(
                (1, -1) if wires else (1,),
                _projected_waves(resolvent, wires, blocks, batch.energies, waves, size),
            ):
                columns = states.swapaxes(0, 1)[:, excess != 0]
                add_outer(half, columns[taken] * (sign * excess[excess != 0]), columns)
    return _hermitian_rows(ranks, half, size), doubt


def _sea(
    world: Communicator,
    resolvent: Resolvent,
    wires: Sequence[WireModes],
    blocks: Sequence[slice],
    sea: Sea,
    taken: Array,
    size: int,
) -> Array:
    """Rows `taken` of Σ w δG(z), with δG = L G R: L and R carry the device's G into the modes."""
    z, weights = sea.z, sea.weights
    distinct = list({id(wire): wire for wire in wires}.values())
    tasks = [partial(wire.off_axis, z, weights, sea.sharpening) for wire in distinct]
    transforms = dict(zip(map(id, distinct), shared_out(world, tasks)))

    sites = resolvent.size
    inside = taken[taken < sites]
    half = np.zeros((len(taken), size), complex, "F")
    for wire, block in zip(wires, blocks):
        first = block.start + wire.packets
        levels = np.flatnonzero((taken >= first) & (taken < block.stop))
        half[levels, first : block.stop] = transforms[id(wire)][2][taken[levels] - first]

    sources = np.zeros((sites, len(inside) + len(resolvent.border) * bool(wires)), complex, "F")
    sources[inside, np.arange(len(inside))] = 1
    modes, waiting = taken[len(inside) :] - sites, []
    for k, solve in enumerate(resolvent.solvers(z)):
        into, out_of = np.zeros((2, len(resolvent.border), size - sites), complex)
        for contact, wire, block in zip(resolvent.contacts, wires, blocks):
            columns = slice(block.start - sites, block.stop - sites)
            into[contact.rows, columns] = transforms[id(wire)][0][k]
            # Towards a level near z, L is huge and G tiny. Their product keeps its digits only if that
            # direction is solved for on its own.
            turn, sizes, right = np.linalg.svd(transforms[id(wire)][1][k], full_matrices=False)
            rows = contact.rows.start + np.arange(len(sizes))
            out_of[rows, columns] = sizes[:, None] * right
            turned = turn.T @ resolvent.border[contact.rows]
            sources[resolvent.touched[:, None], len(inside) + rows] = turned.conj().T
        green = solve(sources, True).T
        np.conjugate(green, out=green)
        green *= weights[k]
        half[: len(inside), :sites] += green[: len(inside)]
        if wires:
            from_sites, from_surface = np.split(
                green[:, resolvent.touched] @ resolvent.border.conj().T, [len(inside)]
            )
            across = np.hstack([green[len(inside) :], from_surface @ into])
            waiting.append((from_sites.T, into, out_of[:, modes], across))
        if waiting and (len(waiting) * len(into) >= _INNER or k == len(z) - 1):
            from_sites, into, out_of, across = (np.vstack(part) for part in zip(*waiting))
            half[: len(inside), sites:] += product(from_sites.T, into)
            half[len(inside) :] += product(out_of.T, across)
            waiting = []
    return half


def _window_rule(
    resolvent: Resolvent, wires: Sequence[WireModes], leads: Sequence[Fermi], base: Fermi, tol: float
) -> tuple[Nodes, float]:
    """Nodes that resolve both the device's resonances and the modes, and the error that they may leave.

    The states within a lump are filled as bound states are, whichever lead they come from.
    """
    density = window.local_excess(leads, base)
    if not wires:
        integral = window.integrate(resolvent, leads, base, density, tol)
        return integral.nodes(), integral.doubt + integral.filling_doubt
    lumps = [lump for wire in wires for lump in wire.spectrum.lumps]
    centres, radii = np.reshape([(lump.centre, lump.radius) for lump in lumps], (-1, 2)).T
    shells = centres + np.outer([-(_SHELL**2), -_SHELL, _SHELL, _SHELL**2], radii)
    cuts = np.concatenate([shells.ravel(), *(wire.spectrum.panels.ravel() for wire in wires)])
    intervals = window.window_intervals(resolvent, leads, base, tol * 1e-3, cuts.tolist())
    intervals = intervals[(np.abs(intervals.mean(axis=1)[:, None] - centres) > radii).all(axis=1)]
    integral = window.integrate(
        resolvent, leads, base, density, tol, intervals, order=_ORDER, up_to_edges=True
    )
    places = np.array([piece.nodes.energies.mean() for piece in integral.pieces])
    densities = np.reshape([piece.values for piece in integral.pieces], (-1, resolvent.size))
    doubt = integral.doubt + integral.filling_doubt
    for centre, radius in zip(centres, radii):
        # The weights of two shells around the lump give the geometric series of those inside it.
        shell = np.floor(np.log(np.abs(places - centre) / radius) / np.log(_SHELL))
        inner, outer = (((shell == k) @ densities).max() for k in (0, 1))
        doubt += 3 * inner / np.clip(outer / inner - 1, 0.1, _SHELL - 1) if inner else 0
    return integral.nodes(), doubt


def _projected_waves(
    resolvent: Resolvent,
    wires: Sequence[WireModes],
    blocks: Sequence[slice],
    energies: Array,
    waves: Waves,
    size: int,
) -> tuple[Array, Array]:
    """The scattering states and the free waves in the basis, each (energies, modes, columns)."""
    leaving = resolvent.border @ waves.states[:, resolvent.touched]
    free = np.zeros((len(energies), size, len(waves.leads)), complex)
    scattered = np.zeros_like(free)
    scattered[:, : resolvent.size] = waves.states
    for contact, wire, block in zip(resolvent.contacts, wires, blocks):
        incoming = waves.incoming[:, contact.rows]
        # incoming = h · isometry, with h the Hermitian root of ρ_s that the packets are built on.
        left, roots, right = np.linalg.svd(incoming, full_matrices=False)
        is_open = np.arange(roots.shape[1]) < wire.wire.open_channels(energies)[:, None]
        directions = ((left * is_open[:, None]) @ right).conj().swapaxes(1, 2)
        packets = slice(block.start, block.start + wire.packets)
        free[:, packets] = wire.packet_functions(energies, directions).conj().swapaxes(1, 2)
        scattered[:, block] = wire.on_axis(energies) @ leaving[:, contact.rows]
    return free + scattered, free


def _hermitian_rows(ranks: Ranks, half: Array, size: int) -> Array:
    """This rank's rows of X + X†, from every n-th row of X on each rank."""
    world, parts = ranks.world, ranks.rows.size
    local_rows = ranks.own(size)
    rho = np.zeros((local_rows.stop - local_rows.start, size), complex, "F")
    for step in range(world.size):
        target, source = (world.rank + step) % world.size, (world.rank - step) % world.size
        theirs = share(size, target % parts, parts)
        taken = np.arange(world.rank, size, world.size)
        message = (
            half[np.searchsorted(taken, theirs.start) : np.searchsorted(taken, theirs.stop)],
            half[:, theirs],
        )
        rows, columns = world.sendrecv(message, target, source=source) if step else message
        rho[(source - local_rows.start) % world.size :: world.size] += rows
        for k in range(0, len(rho), 512):
            rho[k : k + 512, source :: world.size] += columns[:, k : k + 512].conj().T
    return rho
