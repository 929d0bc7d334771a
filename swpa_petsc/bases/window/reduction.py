"""Builds the reduced model that a plan describes.

The system is projected on a generous set of modes. Its eigenstates then show whether sharp levels need a
finer or a wider window; if they do, it is projected once more. The modes are truncated and filled with
electrons. Last, the exact ρ at rest is computed on the whole sparse system, and the model gets as its
`offset` the difference from its own.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...linalg.operators import adjoint, product
from ...linalg.ranks import on_root
from ...numerics.arrays import Array
from ...stationary.density import stationary_density
from ...stationary.resolvent import Resolvent
from ..problem import Problem
from . import contact_phases, filling, resonances
from .demand import Demand, broadened
from .far_levels import FarLevelSearch
from .model import ReducedModel
from .plan import WindowPlan
from .projection import ProjectedSystem, project
from .truncation import truncated_modes

_SHARE_AT_REST = 1 / 3  # of tol, that the state at rest may spend; the rest is left to its change

# Is called with the distance of a sharp level beyond the window, and the error that the level may cause.
FarLevelHandler = Callable[[float, float], None]


class Reduction(NamedTuple):
    """A model that has just been built, with what only the start of a run needs."""

    model: ReducedModel
    window: Demand  # the one that the model holds; resonances may have raised its precision
    initial: filling.InitialState
    expected_outside: float  # the electrons that may be found outside the window although it serves


def build_model(
    problem: Problem, plan: WindowPlan, window: Demand, on_far_level: FarLevelHandler
) -> Reduction:
    """Build a model that holds this window. All ranks must call this."""
    world, region, tol = problem.world, problem.region, problem.tol
    resolvent = Resolvent(region, problem.ports)
    system = project(problem, plan, window, resolvent)
    if finer := _checked_for_sharp_levels(problem, plan, window, system, resolvent, on_far_level):
        window = finer
        del system  # two would not fit where one barely does
        system = project(problem, plan, window, resolvent)
    modes, part_of_mode = truncated_modes(world, plan, window, system)

    def truncated(matrix: Array) -> Array:
        """Return a matrix of the projected system in the modes that stay."""
        return product(adjoint(modes), product(matrix, modes))

    hamiltonian = truncated(system.hamiltonian)
    terms = [truncated(system.space.projected(system.lattice.term(d))) for d in plan.directions.T]
    overlap = system.space.amplitudes(problem.watched, modes)
    wave_density = None if system.wave_density is None else truncated(system.wave_density)
    energies, states = on_root(world, lambda: np.linalg.eigh(hamiltonian))
    at_mu = product(modes, states[:, filling.is_at_mu(energies, window)])
    at_mu_in_region = system.space.amplitudes(np.arange(region.size), at_mu)
    misfit, shifts = system.misfit, system.shifts
    del system  # the exact state at rest needs the memory

    def fill() -> filling.InitialState:
        """Return the model's electrons. One rank decides on them, since their number turns on rounding."""
        levels = filling.filled_levels(
            resolvent, energies, states, at_mu_in_region, window, _SHARE_AT_REST * tol
        )
        return filling.initial_state(levels, wave_density, window, tol)

    initial, drift = on_root(world, fill), 0.0
    if wave_density is not None:  # f(H) alone is exactly at rest
        drift = filling.undriven_drift(overlap, energies, states, initial, window.horizon)
    exact, filling_error = _exact_density(problem, plan, resolvent)
    weights = resonances.eigenstate_weights(
        lambda rows: product(overlap[rows], states), np.arange(len(overlap))
    )
    model = ReducedModel(
        hamiltonian=hamiltonian,
        terms=np.reshape(terms, (-1, *hamiltonian.shape)),
        directions=plan.directions,
        charges=contact_phases.mode_charges(region, plan.partition.of_lead, part_of_mode),
        overlap=overlap,
        offset=exact - filling.initial_density(problem, overlap, initial),
        energies=energies,
        sharp_weights=resonances.sharpest_rows(weights, energies, window),
        is_band_limited=plan.requirements.is_band_limited,
        shifts=shifts,
        misfit=misfit,
        filling_error=filling_error,
        drift=drift,
    )
    near_edges = filling.electrons_near_edges(energies, states, initial, window, plan.spectrum.voltage)
    return Reduction(model, window, initial, near_edges)


def _checked_for_sharp_levels(
    problem: Problem,
    plan: WindowPlan,
    window: Demand,
    system: ProjectedSystem,
    resolvent: Resolvent,
    on_far_level: FarLevelHandler,
) -> Demand | None:
    """Report a sharp level beyond the window, and return a finer window if those inside it need one."""
    watched, driven, spectrum = problem.watched, plan.partition.driven, plan.spectrum
    eigenstates_on = partial(system.space.amplitudes, vectors=system.states)
    on_watched = resonances.eigenstate_weights(eigenstates_on, watched)
    on_driven = resonances.eigenstate_weights(eigenstates_on, driven)

    def judge() -> tuple[tuple[float, float], Demand | None]:
        """Return the distance and the effect of the farthest level that matters, and the finer window."""
        signals, amplitudes = (
            broadened(spectrum.distances, values, window.distances, plan.requirements.warmest)
            for values in (spectrum.signals, spectrum.fourier_amplitudes)
        )
        lasting = resonances.responses(system.energies, on_watched, window)
        passing = resonances.responses(system.energies, on_watched, window, durations=amplitudes / signals)
        mean = np.sqrt(lasting * resonances.responses(system.energies, on_driven, window))
        far_level = FarLevelSearch(window, amplitudes, mean).farthest(resolvent, watched, driven, problem.tol)
        return far_level, resonances.finer_window(window, lasting, passing)

    (distance, effect), finer = on_root(problem.world, judge)
    if distance:
        on_far_level(distance, effect)
    return finer


def _exact_density(problem: Problem, plan: WindowPlan, resolvent: Resolvent) -> tuple[Array, float]:
    """Return the exact ρ at rest on the meter's pairs, and its possible error.

    It is left 0 on the pairs where that gives the same observables.
    """
    meter, wanted = problem.meter, plan.requirements.exact_pairs
    density, error = np.zeros(len(wanted), complex), 0.0
    if wanted.any():
        rows, columns = (meter.sites[side[wanted]] for side in meter.pairs)
        occupations, tol = plan.requirements.occupations, _SHARE_AT_REST * problem.tol
        density[wanted], error = stationary_density(
            resolvent, (rows, columns), problem.fermi, occupations, tol, problem.world
        )
    return density, error
