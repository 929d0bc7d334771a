"""The electrons by which leads with their own mu or kT differ from the equilibrium, on the lattice."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ..bases.problem import Problem
from ..leads.fermi import Fermi
from ..linalg.ranks import on_root, shared_out
from ..numerics.arrays import Array
from ..stationary import window
from ..stationary.resolvent import Resolvent
from ..stationary.waves import Waves, scatter
from .demand import Demand
from .lattice import Lattice

_PANEL = 14.0  # radians that a wave turns over the horizon, across a panel of the quadrature
_COLUMNS = 96  # waves in a block


def excess_waves(
    problem: Problem, resolvent: Resolvent, lattice: Lattice, leads: Sequence[Fermi], demand: Demand
) -> Iterator[tuple[Array, Array]]:
    """Blocks ψ (lattice, waves) and signs w, with Σ w ψ ψ† = Σ_leads ∫dE (f_lead − f) |ψ_E⟩⟨ψ_E|."""
    base, world = problem.fermi, problem.world

    def rule() -> tuple[Array, Array]:
        cuts = np.arange(*demand.edges, _PANEL / demand.horizon)
        intervals = window.window_panels(resolvent, leads, base, problem.tol * 1e-2, cuts.tolist())
        if not len(intervals):
            return np.empty(0), np.empty(0)
        sample = problem.watched[:: len(problem.watched) // 64 + 1]

        def density(energies: Array, waves: Waves) -> Array:
            filling = np.abs(window.excess_filling(waves, leads, base, energies))
            return (np.abs(waves.states[:, sample]) ** 2 * filling[:, None]).sum(axis=2)

        return window.integrate(resolvent, intervals, density, problem.tol * 0.1)[:2]

    def block(energy: float, weight: float) -> tuple[Array, Array]:
        point = np.array([energy])
        waves = scatter(resolvent, point)
        filling = window.excess_filling(waves, leads, base, point)[0] * weight
        used = waves.incoming[0].any(axis=0) & (filling != 0)
        inside = waves.states[0][:, used]
        surface = waves.incoming[0][:, used] + resolvent.surface_green(point)[0] @ resolvent.coupling @ inside
        return lattice.of_waves(energy, inside, surface) * np.sqrt(np.abs(filling[used])), np.sign(
            filling[used]
        )

    nodes = np.transpose(on_root(world, rule))
    count = max(_COLUMNS // 4, world.size)
    for k in range(0, len(nodes), count):
        blocks, signs = zip(*shared_out(world, [partial(block, *node) for node in nodes[k : k + count]]))
        yield np.hstack(blocks), np.concatenate(signs)
