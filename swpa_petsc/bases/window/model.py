"""Builds the reduced model: H(t) = hamiltonian + Σ_k c_k(t) · terms[k], in a few hundred modes."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...linalg.operators import adjoint, product
from ...linalg.ranks import agreed, on_root, shared_out
from ...numerics.arrays import Array, unit_rows
from ...stationary.density import stationary_density
from ...stationary.resolvent import Resolvent
from ..problem import Problem
from .demand import Demand
from .filling import Start, density_on, filled_levels, initial_electrons, too_close, unrest, warm_fringe
from .imbalance import excess_waves
from .lattice import Lattice
from .parts import KEPT
from .plan import Plan
from .resonances import farthest_level, responses, sharpest
from .sampling import Sampler
from .spectrum import strength
from .subspace import Subspace
from .truncation import reachable, strongest

WHOLE = 300  # orbitals up to which a part is cheaper to diagonalise than to sample
_ROWS = 4096  # observed orbitals whose amplitudes are held at once
_RESONANT = 6.0  # a response that many times stronger than planned for has the model built again

# Is told the distance and the effect of a level that lies outside the window, and matters.
TooNarrow = Callable[[float, float], None]


class Model(NamedTuple):
    """Energies count from mu."""

    hamiltonian: Array
    terms: Array  # (k, modes, modes)
    directions: Array  # c = the region's coefficients · directions
    charges: Array  # (leads whose bias turns their contact, modes): ±1 on the modes of that lead, else 0
    overlap: Array  # S (watched orbitals, modes)
    offset: Array  # the exact ρ at rest on the meter's pairs, less the model's
    energies: Array  # the eigenvalues of `hamiltonian`
    weights: Array  # (the watched orbitals with the sharpest levels, eigenstates): |ψ|²
    misfit: float  # the largest error at fresh energies, in units of what is allowed
    doubt: float  # about the initial fillings
    shifts: int  # sparse factorisations
    unrest: float = 0.0  # by how much ρ on the watched orbitals drifts if nothing is driven


class Built(NamedTuple):
    model: Model
    start: Start
    demand: Demand  # the one that the model meets; resonances may have raised it
    fringe: float  # the electrons that may be found outside the window although it serves


class _Draft(NamedTuple):
    """The model before its truncation."""

    lattice: Lattice
    space: Subspace
    hamiltonian: Array
    energies: Array
    states: Array
    excess: Array | None  # ρ of the unlike leads
    misfit: float
    shifts: int


def build_model(problem: Problem, plan: Plan, demand: Demand, too_narrow: TooNarrow) -> Built:
    world, resolvent = problem.world, Resolvent(problem.region, problem.ports)
    draft = _draft(problem, plan, demand, resolvent)
    if finer := _for_resonances(problem, plan, demand, draft, resolvent, too_narrow):
        demand = finer
        del draft
        draft = _draft(problem, plan, demand, resolvent)
    lattice, space = draft.lattice, draft.space
    basis, part_of = _truncated(problem, plan, demand, draft)

    def reduced(matrix: Array) -> Array:
        return product(adjoint(basis), product(matrix, basis))

    hamiltonian, size = reduced(draft.hamiltonian), basis.shape[1]
    terms = [reduced(space.projected(lattice.term(direction))) for direction in plan.directions.T]
    overlap = space.on(problem.watched, basis)
    excess = None if draft.excess is None else reduced(draft.excess)
    energies, states = on_root(world, lambda: np.linalg.eigh(hamiltonian))
    close = space.on(np.arange(resolvent.size), product(basis, states[:, too_close(energies, demand)]))
    levels = partial(filled_levels, resolvent, energies, states, close, demand, problem.tol / 3)
    start = on_root(world, lambda: initial_electrons(levels(), excess, demand, problem.tol))
    misfit, shifts = draft.misfit, draft.shifts
    del draft, lattice, space

    exact, doubt = _at_rest(problem, plan, resolvent)
    weights = _weights(lambda rows: product(overlap[rows], states), np.arange(len(overlap)))
    turned = plan.parts.of_lead[list(problem.region.phases)]
    model = Model(
        hamiltonian,
        np.array(terms).reshape(-1, size, size),
        plan.directions,
        1 * (part_of == turned[:, 1:2]) - (part_of == turned[:, 2:]),
        overlap,
        exact - density_on(problem, overlap, start),
        energies,
        sharpest(weights, energies, demand),
        misfit,
        doubt,
        shifts,
        unrest(overlap, energies, states, start, demand.horizon) if plan.unlike else 0.0,
    )
    return Built(model, start, demand, warm_fringe(energies, states, start, demand, plan.spectrum.shift))


def _at_rest(problem: Problem, plan: Plan, resolvent: Resolvent) -> tuple[Array, float]:
    """The exact ρ on the meter's pairs, and its doubt. It is left 0 where that gives the same observables."""
    meter, wanted = problem.meter, exact_pairs(problem, plan)
    rho, doubt = np.zeros(len(wanted), complex), 0.0
    if wanted.any():
        a, b = (meter.sites[side[wanted]] for side in meter.pairs)
        rho[wanted], doubt = stationary_density(
            resolvent, (a, b), problem.fermi, plan.fillings, problem.tol / 3, problem.world
        )
    return rho, doubt


def exact_pairs(problem: Problem, plan: Plan) -> Array:
    """A mask over the meter's pairs."""
    return ~problem.meter.only_flows | plan.unlike | (problem.system.charge is not None)


def _draft(problem: Problem, plan: Plan, demand: Demand, resolvent: Resolvent) -> _Draft:
    world, parts, size = problem.world, plan.parts, problem.region.size
    # Waves that come in for the whole run need leads twice as long as those that only return.
    longer = demand.stretched() if plan.unlike else demand
    longer = longer._replace(horizon=longer.horizon * (1 + (plan.unlike or problem.all_energies)))
    lattice = Lattice(problem, plan.arms, longer)
    part_of = np.r_[parts.of_orbital, parts.of_lead[lattice.lead[size:], lattice.charge[size:]]]
    large = np.flatnonzero(np.bincount(parts.of_orbital[parts.of_orbital != KEPT], minlength=1) > WHOLE)
    reduced = np.isin(part_of, large)
    reduced[size:] &= part_of[size:] == 0
    space = Subspace(world, part_of, reduced)
    misfit, shifts = lattice.misfit, 0
    # The other orbitals act on a large part only through its boundary, or through the levels of its leads.
    at_levels = np.unique(lattice.hamiltonian[size + np.flatnonzero(reduced[size:])].indices)
    sources = np.union1d(parts.sources[reduced[parts.sources]], np.intersect1d(parts.boundary, at_levels))
    if reduced.any() and not len(sources):  # nothing stirs there
        space.add([2 * unit_rows(np.flatnonzero(reduced)[:1], lattice.size).T])
    elif reduced.any():
        gates = _gates(problem, plan) if parts.gated else None
        sampler = Sampler(world, lattice, space, sources, gates)
        misfit = max(
            misfit, sampler.fill(demand, parts.sides, int(plan.channels().sum() / (1 if plan.unlike else 2)))
        )
        shifts = sampler.shifts
    excess = _excess(problem, plan, demand, resolvent, lattice, space) if plan.unlike else None
    hamiltonian = space.projected(lattice.hamiltonian)
    energies, states = on_root(world, lambda: np.linalg.eigh(hamiltonian))
    return _Draft(lattice, space, hamiltonian, energies, states, excess, misfit, shifts)


def _gates(problem: Problem, plan: Plan) -> Array:
    """Values of the drives inside the device, spread over the range that they take."""
    values = plan.spectrum.snapshots @ plan.directions @ plan.directions.T
    values[:, : len(problem.system.leads)] = 0
    chosen = list(values)
    # What a feedback will do is not known, but it stays well within the window.
    for k in np.flatnonzero(problem.live_terms & plan.directions.any(axis=1)):
        if k >= len(problem.system.leads):
            alone = np.eye(1, problem.region.driven, k)[0]
            chosen += [
                sign * plan.demand.margin / 4 / strength(problem.region, alone) * alone for sign in (1, -1)
            ]
    return np.array(chosen)


def _excess(
    problem: Problem, plan: Plan, demand: Demand, resolvent: Resolvent, lattice: Lattice, space: Subspace
) -> Array:
    """ρ (modes, modes) of the unlike leads. The subspace grows to hold it."""
    rho, before = np.zeros((0, 0), complex), np.empty(0, int)
    for waves, signs in excess_waves(problem, resolvent, lattice, plan.fillings, demand):
        space.add([waves * demand.peak * 3])
        now, columns = space.part_of, space.coordinates(waves)
        rho, before = _grown(rho, before, now) + product(columns * signs, adjoint(columns)), now
    return _grown(rho, before, space.part_of)


def _grown(rho: Array, before: Array, now: Array) -> Array:
    """With zeros for the modes that have joined the end of each part."""
    places = np.empty(len(before), int)
    for part in np.unique(before):
        places[before == part] = np.flatnonzero(now == part)[: (before == part).sum()]
    grown = np.zeros((len(now), len(now)), complex)
    grown[np.ix_(places, places)] = rho
    return grown


def _weights(amplitudes: Callable[[Array], Array], orbitals: Array) -> Array:
    """|ψ|² (orbitals, eigenstates) in single precision, since a map has many orbitals."""
    parts = map(amplitudes, np.array_split(orbitals, 1 + len(orbitals) // _ROWS))
    return np.vstack([(np.abs(part) ** 2).astype(np.float32) for part in parts])


def _for_resonances(
    problem: Problem, plan: Plan, demand: Demand, draft: _Draft, resolvent: Resolvent, too_narrow: TooNarrow
) -> Demand | None:
    """A finer demand, if sharp levels make an observed orbital answer far more strongly than planned for."""
    places, (tail, action) = (problem.watched, plan.parts.stirred), plan.measures(demand)
    observed, driven = (_weights(partial(draft.space.on, vectors=draft.states), some) for some in places)
    # The Fermi edge is sharp for as long as the run lasts, however brief the drive.
    whole_run = np.full(len(tail), demand.horizon)
    centres, lasting = responses(draft.energies, observed, demand, whole_run)
    inside = centres, np.sqrt(lasting * responses(draft.energies, driven, demand, whole_run)[1])
    search = partial(farthest_level, resolvent, places, demand, action, inside, problem.tol)
    distance, effect = on_root(problem.world, search)
    if distance:
        too_narrow(distance, effect)
    overall = float((lasting * demand.at(centres)).max() / demand.peak)
    _, passing = responses(draft.energies, observed, demand, action / tail)
    distances, resonant = demand.distance(centres), passing > _RESONANT
    finer = demand.sensitive(overall) if overall > _RESONANT else demand
    if resonant.any():
        finer = finer.raised(distances[resonant], (passing * demand.at(centres))[resonant])
    changed: Demand | None = agreed(problem.world, None if finer is demand else finer)
    return changed


def _truncated(problem: Problem, plan: Plan, demand: Demand, draft: _Draft) -> tuple[Array, Array]:
    """The modes that stay, as columns over those of the draft, and the part of each."""
    lattice, parts, part_of = draft.lattice, plan.parts, draft.space.part_of
    everywhere = parts.sides == (1,) and not plan.unlike
    cuttable = [p for p in np.unique(part_of) if p != KEPT and (everywhere or (p and p in parts.of_lead))]
    across = np.union1d(parts.sources, parts.boundary)
    levels = np.unique(lattice.hamiltonian[across].indices)
    surfaces = lattice.surfaces[:, np.unique(lattice.surfaces[levels].indices)]
    rows = np.unique(surfaces.nonzero()[0])
    sources = np.hstack(
        [
            adjoint(draft.space.on(across, draft.states)),
            product(adjoint(draft.states), draft.space.coordinates(surfaces[rows].toarray(), rows)),
        ]
    )
    demand, sides = (demand.stretched(), (1, -1)) if plan.unlike else (demand, parts.sides)
    gramian = reachable(draft.energies, sources, demand, sides)
    tasks = [partial(strongest, draft.states[part_of == part], gramian) for part in cuttable]
    kept = ~np.isin(part_of, cuttable)
    columns, labels = [unit_rows(np.flatnonzero(kept), len(kept)).T], [part_of[kept]]
    for part, vectors in zip(cuttable, shared_out(problem.world, tasks)):
        columns.append(np.zeros((len(kept), vectors.shape[1]), complex))
        columns[-1][part_of == part] = vectors
        labels.append(np.full(vectors.shape[1], part))
    return np.hstack(columns), np.concatenate(labels)
