"""Keeps of each part only the modes that a signal in the window can fill before the horizon T.

This is the reachability half of balanced truncation (Moore, IEEE Trans. Autom. Control 26, 17 (1981)), with
a Gramian that is limited in time and frequency (Gawronski and Juang, Int. J. Systems Sci. 21, 349 (1990)).
Let the columns of B be the orbitals at which signals enter, and P the precision. The Gramian

    W = ∫dω/2π P(ω)² F(H − ω) B B† F(H − ω)† + Σ_±y P(y)² y G(±iy) B B† G(±iy)†

has one term for the window, with the response F(ν) = ∫₀ᵀ exp(−iνt) dt to a tone that lasts until T, and one
for the Fermi sea, with G(z) = (z − H)⁻¹. An eigenvalue of W is the squared amplitude that its eigenvector can
reach, in units of the allowed error. Each part keeps the eigenvectors of its block of W that exceed 1.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...linalg.operators import adjoint, product
from ...linalg.ranks import Communicator, shared_out
from ...numerics.arrays import Array, unit_rows
from .demand import Demand
from .partition import AT_REST, UNREDUCED, Partition
from .plan import WindowPlan
from .projection import ProjectedSystem
from .requirements import OUTGOING

_FADING_TIME = 3.0  # in 1/margin: a tone that ended more abruptly would spread beyond the window
_LONGEST_FADING = 1 / 4  # of the horizon
_FADINGS_AFTER_HORIZON = 2  # at which the tone has fallen to a half, so that it is nearly whole until T
_FADINGS_TO_SILENCE = 3  # after that, at which it has ended
_STEPS_BEYOND_EDGES = 10  # of the sum over ω, since a tone of finite length has a width of a few steps
_OFF_RESONANCE = 1e-12  # in steps: moves ν off 0, where the formula for F is 0/0
_SEA_RATIO = 2.0  # between neighbouring heights y; an empirical value
_ROUNDING = 1e-15  # of the largest eigenvalue of W: a smaller one is noise


def truncated_modes(
    world: Communicator, plan: WindowPlan, window: Demand, system: ProjectedSystem
) -> tuple[Array, Array]:
    """Return the modes that stay, as orthonormal columns over those of the `system`, and the part of each."""
    partition, part_of = plan.partition, system.space.part_of
    window, half_planes = plan.requirements.for_truncation(window, partition.half_planes)
    # Outgoing waves alone tell what the device needs only if it needs no others. Else just leads are cut.
    candidates = part_of if half_planes == (OUTGOING,) else partition.of_lead[partition.of_lead != AT_REST]
    truncated = np.intersect1d(part_of[part_of != UNREDUCED], candidates)
    gramian = _gramian(system.energies, _inputs(partition, system), window, half_planes)
    tasks = [partial(_reachable, system.states[part_of == part], gramian) for part in truncated]

    is_whole = ~np.isin(part_of, truncated)
    columns, parts = [unit_rows(np.flatnonzero(is_whole), len(part_of)).T], [part_of[is_whole]]
    for part, vectors in zip(truncated, shared_out(world, tasks)):
        embedded = np.zeros((len(part_of), vectors.shape[1]), complex)
        embedded[part_of == part] = vectors
        columns.append(embedded)
        parts.append(np.full(vectors.shape[1], part))
    return np.hstack(columns), np.concatenate(parts)


def _inputs(partition: Partition, system: ProjectedSystem) -> Array:
    """Return B (eigenstates, columns): the sources and boundaries, and the leads' surfaces next to those."""
    lattice, space = system.lattice, system.space
    orbitals = np.union1d(partition.sources, partition.boundary)
    neighbours = np.unique(lattice.hamiltonian[orbitals].indices)
    surfaces = lattice.surfaces[:, np.unique(lattice.surfaces[neighbours].indices)]
    levels = np.unique(surfaces.nonzero()[0])
    in_region = adjoint(space.amplitudes(orbitals, system.states))
    in_leads = product(adjoint(system.states), space.coordinates(surfaces[levels].toarray(), levels))
    return np.hstack([in_region, in_leads])


def _gramian(energies: Array, inputs: Array, window: Demand, half_planes: Sequence[int]) -> Array:
    """Return W in the eigenbasis of H, whose `energies` count from mu.

    F and G are diagonal there, so W is B B† times a matrix of the energies alone, entry by entry. Incoming
    waves run backwards in time, and have the conjugate response.
    """
    outgoing = _tone_responses(energies, window)
    heights, precisions = window.sea_heights(_SEA_RATIO)
    sea = precisions * np.sqrt(heights) / (1j * heights - energies[:, None])
    tones = [outgoing if half_plane == OUTGOING else outgoing.conj() for half_plane in half_planes]
    responses = np.hstack([sea, sea.conj(), *tones])
    return product(inputs * window.unit, adjoint(inputs)) * product(responses, adjoint(responses))


def _tone_responses(energies: Array, window: Demand) -> Array:
    """Return P(ω) F(E − ω) √(dω/2π), shape (energies E, frequencies ω), for tones that fade out after T."""
    fading = min(_FADING_TIME / window.margin, _LONGEST_FADING * window.horizon)
    end = window.horizon + _FADINGS_AFTER_HORIZON * fading
    step = np.pi / (end + _FADINGS_TO_SILENCE * fading)  # by the sampling theorem, the sum is the integral
    (low, high), beyond = window.edges, _STEPS_BEYOND_EDGES * step
    omega = np.arange(low - beyond, high + beyond, step)
    nu = energies[:, None] - (omega - window.mu) + _OFF_RESONANCE * step
    responses = -np.expm1(-1j * nu * end - (nu * fading) ** 2 / 2) / (1j * nu)
    responses *= window.precision(omega) * np.sqrt(step / (2 * np.pi))
    return np.asarray(responses)


def _reachable(states: Array, gramian: Array) -> Array:
    """Return the eigenvectors above 1 of a part's block of W, given the part's rows of the eigenstates."""
    sizes, vectors = np.linalg.eigh(product(product(states, gramian), adjoint(states)))
    count = int((sizes > max(1, _ROUNDING * sizes[-1])).sum())
    return vectors[:, -max(count, 1) :]  # a model of an undriven system needs one mode too
