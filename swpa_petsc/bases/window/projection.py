"""Projects the system on a first, generous set of modes, which `truncation.py` then thins out.

With each lead replaced by its levels, the system is a finite lattice. Each large part of it is projected on a
rational Krylov space, and each small part is kept whole. With these modes as the columns of Q, the
Hamiltonian is Q† H Q: a Galerkin projection, which stays Hermitian.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ... import costs
from ...linalg.operators import adjoint, product
from ...linalg.ranks import on_root
from ...numerics.arrays import Array, unit_rows
from ...stationary.resolvent import Resolvent
from ..problem import Problem
from .demand import Demand
from .directions import potential_range
from .krylov import KrylovSampler
from .lattice import Lattice
from .partition import AT_REST, UNREDUCED, Partition
from .plan import WindowPlan
from .subspace import Subspace

_LIVE_SWING = 1 / 4  # of the margin: the potential that a live term is taken to reach, like a typical drive
_INITIAL_WAVE_FACTOR = 3.0  # a safety factor on the precision to which the modes hold the initial waves


class ProjectedSystem(NamedTuple):
    """The undriven system in the modes of `space`. Energies count from mu."""

    lattice: Lattice
    space: Subspace
    hamiltonian: Array
    energies: Array  # its eigenvalues
    states: Array  # its eigenvectors, as columns
    wave_density: Array | None  # (modes, modes): what the initial ρ holds besides f(H), if anything
    misfit: float  # the largest error at fresh energies, of a lead or a large part, over the tolerated one
    shifts: int  # the number of sparse factorisations


def project(problem: Problem, plan: WindowPlan, window: Demand, resolvent: Resolvent) -> ProjectedSystem:
    """Return the system in modes that hold this window. All ranks must call this."""
    world, partition = problem.world, plan.partition
    lattice = Lattice(problem, plan.arms, plan.requirements.for_leads(window))
    part_of, is_reduced = _lattice_parts(lattice, partition)
    space = Subspace(world, part_of, is_reduced)
    misfit, shifts = lattice.misfit, 0
    sources = _sources(lattice, partition, is_reduced)
    if len(sources):
        gate_values = _gate_values(problem, plan) if partition.reduces_gates else None
        sampler = KrylovSampler(world, lattice, space, window, sources, gate_values)
        misfit = max(misfit, sampler.fill(partition.half_planes, plan.probed_channels()))
        shifts = sampler.shifts
    elif is_reduced.any():  # nothing drives the large parts, but a model needs at least one mode
        space.extend([2 * unit_rows(np.flatnonzero(is_reduced)[:1], lattice.size).T])
    waves = plan.requirements.initial_waves(problem, resolvent, lattice, window)
    wave_density = _absorbed_density(space, waves, _INITIAL_WAVE_FACTOR * window.peak)
    hamiltonian = space.projected(lattice.hamiltonian)
    energies, states = on_root(world, lambda: np.linalg.eigh(hamiltonian))
    return ProjectedSystem(lattice, space, hamiltonian, energies, states, wave_density, misfit, shifts)


def _lattice_parts(lattice: Lattice, partition: Partition) -> tuple[Array, Array]:
    """Return the part of each orbital of the lattice, and a mask of those that a Krylov space replaces.

    The levels of a lead that is a part of its own are few already, and so are kept whole.
    """
    levels = slice(lattice.region.size, None)
    part_of = np.r_[partition.of_orbital, partition.of_lead[lattice.lead[levels], lattice.charge[levels]]]
    parts, sizes = np.unique(partition.of_orbital, return_counts=True)
    is_reduced = np.isin(part_of, parts[(parts != UNREDUCED) & (sizes > costs.window.LARGE_PART)])
    is_reduced[levels] &= part_of[levels] == AT_REST
    return part_of, is_reduced


def _sources(lattice: Lattice, partition: Partition, is_reduced: Array) -> Array:
    """Return the orbitals of the region from which waves enter the large parts.

    These are the partition's sources within those parts, and any orbital of a boundary that touches the
    levels of a lead which belongs to one.
    """
    size = lattice.region.size
    reduced_levels = size + np.flatnonzero(is_reduced[size:])
    touching = np.intersect1d(partition.boundary, lattice.hamiltonian[reduced_levels].indices)
    return np.union1d(partition.sources[is_reduced[partition.sources]], touching)


def _gate_values(problem: Problem, plan: WindowPlan) -> Array:
    """Return values (a few, coefficients) of the drives within the device, spread over all that they take."""
    region = problem.region
    is_gate = np.arange(region.driven) >= len(problem.system.leads)  # the biases come first
    values = list(np.where(is_gate, plan.spectrum.snapshots @ plan.directions @ plan.directions.T, 0))
    for term in np.flatnonzero(is_gate & problem.live_terms & plan.directions.any(axis=1)):
        [direction] = np.eye(1, region.driven, term)
        swing = _LIVE_SWING * plan.window.margin / potential_range(region, direction) * direction
        values += [swing, -swing]
    return np.array(values)


def _absorbed_density(
    space: Subspace, waves: Iterable[tuple[Array, Array]], precision: float
) -> Array | None:
    """Extend the subspace by blocks of waves ψ with signs w, and return Σ w ψ ψ† in it; None for no waves.

    The blocks are too many to keep, so the sum is formed while the subspace still grows.
    """
    density, parts = np.zeros((0, 0), complex), np.empty(0, int)
    for block, signs in waves:
        space.extend([precision * block])
        columns = space.coordinates(block)
        density = _padded(density, parts, space.part_of) + product(columns * signs, adjoint(columns))
        parts = space.part_of
    return density if len(density) else None


def _padded(matrix: Array, parts_before: Array, parts_now: Array) -> Array:
    """Return a matrix over the modes, with zeros for those that have since joined the end of each part."""
    places = np.empty(len(parts_before), int)
    for part, count in zip(*np.unique(parts_before, return_counts=True)):
        places[parts_before == part] = np.flatnonzero(parts_now == part)[:count]
    padded = np.zeros((len(parts_now), len(parts_now)), complex)
    padded[np.ix_(places, places)] = matrix
    return padded
