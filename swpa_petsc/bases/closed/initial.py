"""The state at t = 0 in the closed basis: equilibrium, or the steady state of leads with their own mu or kT.

The basis is the region's orbitals followed by the modes of each wire. In it,

    ρ = ρ⁰ + Σ_z w (δG(z) + δG(z)†) + Σ_leads ∫dE (f_lead − f_base)(|ψ⟩⟨ψ| − |free wave⟩⟨free wave|).

ρ⁰ belongs to the uncoupled parts, the poles z are those of `stationary/sea.py`, and the integral is the
excess of `stationary/excess.py`. δG = L G R is the Green function G of the region, carried into the modes: on
a wire, R = C† ⟨surface|(z − H_wire)⁻¹|mode⟩, and L is its counterpart on the left.

Each rank sums every n-th row of a matrix X with ρ = X + X†, so that the costly rows of the region are shared
evenly. The rows are sorted out at the end.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...leads.fermi import Fermi
from ...linalg.factorise import add_outer
from ...linalg.operators import product
from ...linalg.ranks import Communicator, Ranks, on_root, share, shared_out
from ...numerics.arrays import Array
from ...stationary.excess import excess_density, excess_integral, excess_intervals, excess_states
from ...stationary.nodes import Nodes
from ...stationary.resolvent import Resolvent
from ...stationary.sea import Sea, fermi_sea
from ...stationary.terminals import Occupations
from ...stationary.waves import Waves
from .wire_modes import WireModes

_SHOWING = 0.4  # the share of an error between two edge states that a drive may turn into one of a density
_NODES = 256  # real energies whose waves are projected at once
_ORDER = (
    18  # of their panels; not the wires' 16 or 20, since `on_axis` divides by the distance to those nodes
)
_NEGLIGIBLE = 1e-3  # of tol: a difference of fillings that is left out
_SHELL = 9  # ratio of the radii of the shells around a wire's singular energy
_LEAST_GROWTH = 0.1  # of the weight from one shell to the next, which keeps the sum over inner shells finite
_SAFETY = 3  # a safety factor on that sum
_INNER = 128  # the poles' terms wait until their product has this inner size, which makes it efficient
_ROWS = 512  # that are transposed at once, to keep the temporary small


class _WireModesInBasis(NamedTuple):
    """The modes of one terminal, its `rows` among the surface orbitals, and its `block` in the basis."""

    modes: WireModes
    rows: slice
    block: slice


def initial_density(
    ranks: Ranks,
    resolvent: Resolvent,
    wires: Sequence[WireModes],
    leads: Sequence[Fermi],
    base: Fermi,
    tol: float,
    driven: bool,
) -> tuple[Array, float]:
    """Return this rank's rows of ρ, and the error that may be left in the filling of levels at mu.

    `wires` go with the resolvent's terminals. Without any, ρ is that of the region alone.
    """
    world, occupations = ranks.world, Occupations(base, leads)
    edges = np.cumsum([resolvent.size] + [wire.size for wire in wires])
    size = int(edges[-1])
    placed = [
        _WireModesInBasis(wire, terminal.rows, slice(start, end))
        for wire, terminal, start, end in zip(wires, resolvent.terminals, edges, edges[1:])
    ]
    sea = on_root(world, partial(fermi_sea, resolvent, base, tol))
    error = sea.error + (_SHOWING * sea.coherence if driven else 0.0)

    taken = np.arange(world.rank, size, world.size)
    half = _sea_rows(world, resolvent, placed, sea, taken, size)
    uncoupled = np.concatenate([np.full(resolvent.size, 0.5), *(wire.filling() for wire in wires)])
    half[np.arange(len(taken)), taken] += uncoupled[taken] / 2
    if occupations.unlike_base(resolvent.terminals):
        nodes, excess_error = on_root(world, partial(_excess_rule, resolvent, wires, occupations, tol))
        error += excess_error
        for start in range(0, len(nodes.energies), _NODES):
            waves, weights = excess_states(resolvent, occupations, nodes.part(slice(start, start + _NODES)))
            used = weights != 0
            for sign, states in _projected_waves(resolvent, placed, waves, size):
                columns = states.swapaxes(0, 1)[:, used]
                add_outer(half, columns[taken] * (sign * weights[used] / 2), columns)
    return _hermitian_rows(ranks, half, size), error


def _sea_rows(
    world: Communicator,
    resolvent: Resolvent,
    wires: Sequence[_WireModesInBasis],
    sea: Sea,
    taken: Array,
    size: int,
) -> Array:
    """Return the rows `taken` of Σ w δG(z), which has `size` columns.

    Each rank needs its own rows of G at every pole, so the ranks share the rows and not the poles.
    """
    distinct = list({id(wire.modes): wire.modes for wire in wires}.values())
    tasks = [partial(modes.off_axis, sea.z, sea.weights, sea.sharpening) for modes in distinct]
    transforms = dict(zip(map(id, distinct), shared_out(world, tasks)))

    # The single levels at the end of a wire's modes have a sum of their own, even without the region.
    half = np.zeros((len(taken), size), complex, "F")
    for modes, _, block in wires:
        _, _, between_levels = transforms[id(modes)]
        first = block.start + modes.packets
        levels = np.flatnonzero((taken >= first) & (taken < block.stop))
        half[levels, first : block.stop] = between_levels[taken[levels] - first]

    sites, surfaces = resolvent.size, len(resolvent.border) if wires else 0
    inside = int((taken < sites).sum())  # this rank's rows that belong to the region
    taken_modes = taken[inside:] - sites
    sources = np.zeros((sites, inside + surfaces), complex, "F")
    sources[taken[:inside], np.arange(inside)] = 1
    waiting = []
    for k, solve in enumerate(resolvent.solvers(sea.z)):
        into, out_of = np.zeros((2, surfaces, size - sites), complex)
        for modes, rows, block in wires:
            into_modes, out_of_modes, _ = transforms[id(modes)]
            columns = slice(block.start - sites, block.stop - sites)
            into[rows, columns] = into_modes[k]
            # Towards a level near z, L is huge and G tiny. Their product keeps its digits only if that
            # direction is solved for on its own.
            directions, sizes, right = np.linalg.svd(out_of_modes[k], full_matrices=False)
            own = rows.start + np.arange(len(sizes))
            out_of[own, columns] = sizes[:, None] * right
            sources[resolvent.touched[:, None], inside + own] = (
                (directions.T @ resolvent.border[rows]).conj().T
            )
        green = solve(sources, True).T
        np.conjugate(green, out=green)
        green *= sea.weights[k]
        half[:inside, :sites] += green[:inside]
        if not wires:
            continue
        onto_surfaces = green[:, resolvent.touched] @ resolvent.border.conj().T
        from_surfaces = np.hstack([green[inside:], onto_surfaces[inside:] @ into])
        waiting.append((onto_surfaces[:inside].T, into, out_of[:, taken_modes], from_surfaces))
        if len(waiting) * surfaces >= _INNER or k == len(sea.z) - 1:
            from_sites, into, out_of, from_surfaces = (np.vstack(part) for part in zip(*waiting))
            half[:inside, sites:] += product(from_sites.T, into)
            half[inside:] += product(out_of.T, from_surfaces)
            waiting = []
    return half


def _excess_rule(
    resolvent: Resolvent, wires: Sequence[WireModes], occupations: Occupations, tol: float
) -> tuple[Nodes, float]:
    """Return nodes that resolve the device's resonances and the modes, and the error that they may leave.

    The narrow ranges of energy that a wire holds as single levels are left out. Their states are filled as
    bound states are, whichever lead they come from, and the excess that they lack counts as error.
    """
    density = partial(excess_density, occupations)
    if not wires:
        integral = excess_integral(resolvent, occupations, density, tol)
        return integral.nodes(), integral.error + integral.filling_error
    ranges = [(part.centre, part.radius) for wire in wires for part in wire.spectrum.lumps]
    centres, radii = np.reshape(ranges, (-1, 2)).T
    shells = centres + np.outer([-(_SHELL**2), -_SHELL, _SHELL, _SHELL**2], radii)
    cuts = np.concatenate([shells.ravel(), *(wire.spectrum.panels.ravel() for wire in wires)])
    intervals = excess_intervals(resolvent, occupations, _NEGLIGIBLE * tol, cuts.tolist())
    intervals = intervals[(np.abs(intervals.mean(axis=1)[:, None] - centres) > radii).all(axis=1)]
    integral = excess_integral(
        resolvent, occupations, density, tol, intervals, order=_ORDER, up_to_edges=True
    )
    places = np.array([panel.nodes.energies.mean() for panel in integral.panels])
    densities = np.reshape([panel.values for panel in integral.panels], (-1, resolvent.size))
    error = integral.error + integral.filling_error
    for centre, radius in ranges:
        # The weights of two shells around the range give the geometric series of those inside it.
        shell = np.floor(np.log(np.abs(places - centre) / radius) / np.log(_SHELL))
        inner, outer = (densities[shell == k].sum(axis=0).max() for k in (0, 1))
        if inner:
            error += _SAFETY * inner / np.clip(outer / inner - 1, _LEAST_GROWTH, _SHELL - 1)
    return integral.nodes(), error


def _projected_waves(
    resolvent: Resolvent, wires: Sequence[_WireModesInBasis], waves: Waves, size: int
) -> list[tuple[int, Array]]:
    """Return the scattering states (nodes, size, columns) with the sign +1, and the free waves with −1."""
    if not wires:
        return [(1, waves.states)]
    energies, standing = waves.nodes.energies, waves.channels.standing_waves()
    leaving = resolvent.border @ waves.states[:, resolvent.touched]
    free = np.zeros((len(energies), size, len(waves.columns)), complex)
    scattered = np.zeros_like(free)
    scattered[:, : resolvent.size] = waves.states
    for modes, rows, block in wires:
        # The standing waves are h · isometry, with h the Hermitian root of ρ_s on which the packets rest.
        left, roots, right = np.linalg.svd(standing[:, rows], full_matrices=False)
        is_open = np.arange(roots.shape[1]) < modes.wire.open_channels(energies)[:, None]
        directions = (np.where(is_open[:, None], left, 0) @ right).conj().swapaxes(1, 2)
        packets = slice(block.start, block.start + modes.packets)
        free[:, packets] = modes.packet_functions(energies, directions).conj().swapaxes(1, 2)
        scattered[:, block] = modes.on_axis(energies) @ leaving[:, rows]
    return [(1, free + scattered), (-1, free)]


def _hermitian_rows(ranks: Ranks, half: Array, size: int) -> Array:
    """Return this rank's rows of X + X†, from `half`: every n-th row of X, on each of the n ranks."""
    world, parts = ranks.world, ranks.rows.size
    local_rows = ranks.own(size)
    taken = np.arange(world.rank, size, world.size)
    rho = np.zeros((local_rows.stop - local_rows.start, size), complex, "F")
    for step in range(world.size):
        target, source = (world.rank + step) % world.size, (world.rank - step) % world.size
        theirs = share(size, target % parts, parts)
        first, last = np.searchsorted(taken, [theirs.start, theirs.stop])
        message = half[first:last], half[:, theirs]
        rows, columns = world.sendrecv(message, target, source=source) if step else message
        rho[(source - local_rows.start) % world.size :: world.size] += rows
        for k in range(0, len(rho), _ROWS):
            rho[k : k + _ROWS, source :: world.size] += columns[:, k : k + _ROWS].conj().T
    return rho
